"""A result's checks, derived quantities and plot of the data beside the model."""

import dataclasses
import typing

import numpy as np
import pytest

from hearthfit import Result, RunFolderError, Target, Uniform, open_run
from results._record import CheckResult
from tests.helpers import FIXTURES, fit

COUNTS = [4, 9, 11, 14]


@pytest.fixture(scope="module")
def result():
    def line(params):
        return {"cases": params["slope"] * np.arange(1, 5)}

    cases = Target("cases", COUNTS, "poisson")
    return fit(line, {"slope": Uniform(0, 20)}, cases, method="mle", derived={"twice": "2 * slope"})


def test_a_derived_quantity_is_read_like_a_parameter(result):
    assert result.parameters["slope"]["estimate"] == pytest.approx(sum(COUNTS) / 10, rel=1e-3)
    for key in ("estimate", "low", "high"):
        assert result.derived["twice"][key] == pytest.approx(2 * result.parameters["slope"][key], rel=0.01)


def test_checks_are_those_of_the_summary(result):
    assert len(result.checks) > 2
    assert [dataclasses.asdict(check) for check in result.checks] == [
        {"id": None} | each for each in result.info["checks"]
    ]
    outcomes = typing.get_args(CheckResult.__annotations__["outcome"])
    assert all(check.outcome in outcomes for check in result.checks)


def test_earlier_releases_have_no_ids_or_no_checks():
    made = {"name": "It has settled", "outcome": "failed", "about": "fit", "message": "Go on."}
    assert Result({"checks": [made]}, {}).checks == [CheckResult(None, **made)]
    oldest = open_run(FIXTURES / "run-format-1" / "run")
    assert (oldest.checks, oldest.derived) == ([], {})


def test_the_data_are_plotted_beside_the_model(result):
    drawn = {line.get_label(): line.get_ydata() for line in result.plot_predictive().axes[0].lines}
    assert list(drawn["observed"]) == COUNTS
    assert list(drawn["model: median and 95% range"]) == pytest.approx(3.8 * np.arange(1, 5), abs=1.5)
    with pytest.raises(RunFolderError, match="no predictions to plot"):
        Result({}, {}).plot_predictive()
