"""What a report puts first, and whether its tables and figures can be read."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import calibration
from priors import Uniform
from results import Result, open_run
from results._fit_plots import predictive_figure
from results._run_plots import response_figure
from results._summary_tables import estimates
from targets import Target
from tests.helpers import fit, noisy


def test_a_fit_opens_with_its_estimates_then_its_warnings(tmp_path):
    priors, derived = {"a": Uniform(0, 1), "idle": Uniform(0, 1)}, {"twice": "2 * a"}
    result = fit(noisy, priors, Target("y", 0.5), particles=100, generations=3, derived=derived, out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    order = ["95% interval", "2 * a", "Read these before", "The checks that passed", "were fitted by", "<img"]
    places = [page.index(words) for words in order]
    assert result.warnings and places == sorted(places)


@pytest.mark.usefixtures("undrawn")
def test_a_grid_is_summed_up_by_scenario_and_not_pooled(tmp_path):
    values = {"dose": [1, 2], "plan": ["none", "masks"]}
    calibration.sweep(
        lambda dose, plan: {"y": dose * len(plan)},
        values=values,
        replicates=1,
        out=tmp_path,
        jobs=1,
        progress=False,
    )
    lines = [" ".join(line.split()) for line in repr(open_run(tmp_path)).splitlines()]
    assert {"dose = 1 4.5", "dose = 2 9", "plan = none 6", "plan = masks 7.5"} <= set(lines)


def test_large_scores_keep_the_decimals_that_tell_them_apart():
    table = pd.DataFrame({"model": ["a", "b"], "log_evidence": [-12345.61, -12345.94]})
    info = {"command": "compare", "parameters": {}, "warnings": []}
    assert "-12345.94" in repr(Result(info, {"comparison": table}))


def response(values):
    rows = [("y", name, value) for name, each in values.items() for value in each]
    return pd.DataFrame(rows, columns=["output", "parameter", "value"]).assign(mean=1.0, low=0.0, high=2.0)


@pytest.mark.parametrize(
    "names", [["no intervention", "close primary schools", "masks"], [*map(str, "ABCDEFGHIJKLMNOPQRST")]]
)
def test_every_category_is_named_and_no_two_names_collide(names):
    figure = response_figure(response({"plan": names, **dict.fromkeys("abcd", (1, 2))}))
    figure.draw_without_rendering()
    ticks = figure.axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == names
    places = figure.axes[0].transData.transform([(at, 0) for at in range(len(names))])[:, 0]
    if slant := np.sin(np.radians(ticks[0].get_rotation())):
        assert np.diff(places).min() * slant > 0.9 * ticks[0].get_fontsize() * figure.dpi / 72
    else:
        assert not any(a.overlaps(b) for a, b in pairwise(tick.get_window_extent() for tick in ticks))
    assert "4 of the 5 parameters" in figure.get_supxlabel()


def test_a_target_with_many_panels_does_not_hide_the_next():
    rows = [("cases", f"ward {at}") for at in range(15)] + [("deaths", "")]
    numbers = dict.fromkeys(["x", "observed", "low", "median", "high"], 1.0)
    figure = predictive_figure(
        pd.DataFrame(rows, columns=["output", "panel"]).assign(x_label="day", **numbers)
    )
    assert figure.axes[-1].get_ylabel() == "deaths"
    assert "12 of the 16 panels" in figure.get_supxlabel()


def test_an_estimate_that_rounds_to_a_whole_number_keeps_its_digits():
    found = {
        "rate": {"estimate": 10.01, "low": 7.28, "high": 99.97},
        "n": {"estimate": 250.6, "low": 8, "high": 490.0},
    }
    shown = estimates(found, "parameter").to_numpy().tolist()
    assert shown == [["rate", "10.0", "7.28 to 100"], ["n", "251", "8 to 490"]]
