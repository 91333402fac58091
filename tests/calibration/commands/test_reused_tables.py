"""A table of runs means the same however it is split, ordered or exported."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import calibration
import results
from calibration import StudyError
from calibration._commands.from_runs import _doubt_predictions
from calibration._runs.sources import Needs, read_sources
from priors import Uniform
from results._report import _fit_sections
from simulators._internal import Adapter
from targets import DataError, Target
from targets._internal import Check

pytestmark = pytest.mark.usefixtures("undrawn")
QUIET = {"particles": 200, "jobs": 1, "progress": False, "seed": 1}
PRIORS = {"m": Uniform(1, 7)}


def fit(simulator, target, **settings):
    return calibration.fit(simulator, PRIORS, target, method="emulator", **QUIET, **settings)


def assumed(result):
    return " ".join(check.message for check in result.checks if check.outcome == "assumed")


def regions(m):
    noise = np.random.default_rng(0).normal(0, 0.5, (2, len(m)))
    return pd.DataFrame({"m": m, "y[north]": m + noise[0], "y[south]": 10 - m + noise[1]})


def test_tables_take_one_order_and_the_fit_says_what_it_assumed():
    runs = regions(np.random.default_rng(1).uniform(1, 7, 200))
    result = fit(None, Target("y", [3.0, 7.0]), reuse=[runs[:30], runs[30:].iloc[:, ::-1]], options={"c": 1})
    assert result.parameters["m"]["mean"] == pytest.approx(3, abs=0.2)
    assert "columns: north, south" in assumed(result) and "does not show c" in assumed(result)
    assert next(_fit_sections(result)).text.startswith(
        "The runs that lie nearest to draws from the posterior"
    )


def test_told_parts_take_one_order_and_need_five_digits(tmp_path):
    def ask():
        target = Target("y", [3.0, 7.0])
        return calibration.ask(PRIORS, target, out=tmp_path, max_simulations=150, batches=1, **QUIET)

    asked = ask()
    runs = asked[["id", "seed"]].join(regions(asked["m"].map(lambda m: float(f"{m:.5g}"))))
    with pytest.raises(DataError, match=r"seed is .* keep every digit"):
        calibration.tell(tmp_path, runs.assign(seed=runs["seed"].round(-4)))
    with pytest.raises(DataError, match="keep five digits"):
        calibration.tell(tmp_path, runs.assign(m=runs["m"].round(2)))
    calibration.tell(tmp_path, runs[:15])
    calibration.tell(tmp_path, runs[10:].iloc[:, ::-1])
    assert ask().empty
    result = results.open_run(tmp_path)
    assert result.parameters["m"]["mean"] == pytest.approx(3, abs=0.2)
    assert "columns: north, south" in assumed(result)


def test_equal_rows_are_one_run_only_if_something_says_so():
    def count(*tables):
        return sum(
            len(each.runs) for each in read_sources(tables, Needs(Adapter(None), {"m": ()}, {}, {"y": 1}))
        )

    one, other = (pd.DataFrame({"m": [1, 2, 3], "y": [0, 1, last]}) for last in (0, 1))
    assert count(one, other) == count(one, one.copy()) == 6 and count(one, one) == 3
    assert count(one.assign(seed=[1, 2, 3]), other.assign(seed=[1, 2, 4])) == 4
    assert count(one.assign(id=[1, 2, 3]), other.assign(id=[1, 2, 4])) == 4
    assert count(one.assign(id=[1, 2, 3]), other.assign(id=[1, 2, 3])) == 6


def days(m, rng, c=0, steps=(0, 1, 2, 3)):
    return {"y": pd.Series(m + c + np.array(steps) + rng.normal(0, 0.5, 4))}


def test_an_export_means_what_its_folder_means(tmp_path):
    target = Target("y", pd.DataFrame({"day": [1, 2, 3], "y": [5, 6, 7.0]}), by="day")
    options = {"c": 0, "steps": [0, 1, 2, 3]}
    export = results.export(fit(days, target, batches=1, max_simulations=150, out=tmp_path), "runs")
    for source in (tmp_path, export):
        result = fit(days, target, reuse=[source], max_simulations=0, options=options)
        assert result.parameters["m"]["mean"] == pytest.approx(4, abs=0.2)
        for other in ({"c": 3}, {"steps": [1, 2, 3, 4]}):
            with pytest.raises(StudyError, match="another model"):
                fit(days, target, reuse=[source], max_simulations=0, options=other)


def test_an_export_holds_its_options(tmp_path):
    options = {"c": 0, "steps": [3, 2, 1, 0]}
    made = fit(
        days, Target("y", [7, 6, 5, 4.0]), batches=1, max_simulations=100, out=tmp_path, options=options
    )

    def read(source, **given):
        return read_sources([source], Needs(Adapter(days, given), {"m": ()}, {}, {"y": 4}))[0].runs

    for source in (tmp_path, results.export(made, "runs")):
        assert len(read(source, **options)) == len(read(source, steps=options["steps"])) == 100
        for other in ({}, options | {"c": 3}, {"steps": [3, 2, 1, 1]}):
            with pytest.raises(StudyError, match="another model"):
                read(source, **other)


@pytest.mark.parametrize(("observed", "outcome"), [(1, "passed"), (3, "not checked")])
def test_nearest_runs_that_reach_no_point_do_not_pass(observed, outcome):
    points = pd.DataFrame({"output": "y", "observed": [observed, 3], "low": 0, "high": 2})
    found = SimpleNamespace(tables={"predictive": points}, checks=[Check("predictive", "", "model")])
    _doubt_predictions(found, "the runs")
    assert found.checks[0].outcome == outcome
