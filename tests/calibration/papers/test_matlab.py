import re
from functools import cache

import numpy as np
import pytest

import calibration
from calibration._papers.matlab import _MAIN, PARTS, likelihood, rates, shedding
from calibration._papers.matlab.mass_action import lowess
from priors import Uniform
from simulators import simulator_names
from simulators.bangladesh import Marriage, Trial
from simulators.bangladesh._linked import Linked
from targets import Target
from targets._target_set import TargetSet
from targets.published import bangladesh as published
from tests.calibration.papers.left_studies import assert_fit_repeats, reproduce_in_a_folder
from tests.helpers import ROOT

TEMPLATES = ROOT / "calibration" / "templates"


@cache
def reproduced(*parts):
    if parts == PARTS:
        return reproduce_in_a_folder("matlab")
    return calibration.reproduce("matlab", quick=True, parts=parts, jobs=1, progress=False)


def quick(*parts):
    return reproduced(*parts).scorecard.set_index("quantity")


@pytest.mark.parametrize(
    ("part", "quantity", "tolerance"),
    [
        ("fertility", "fertility 2014, published priors: E", 0.05),
        ("immunity", "boosting: boost_mean", 0.05),
        ("immunity", "bOPV, wide prior: rho", 0.25),
        pytest.param("households", "people in a bari, on the map", 0.1, marks=pytest.mark.slow),
        pytest.param("trial", "infections at the level of the village", 0.15, marks=pytest.mark.slow),
        pytest.param("cessation", "share with a titre below 8, year 10", 0.05, marks=pytest.mark.slow),
    ],
)
def test_a_quick_run_lands_near_the_published_figures(part, quantity, tolerance):
    row = (quick(*PARTS) if part in ("households", "trial", "cessation") else quick(part)).loc[quantity]
    assert row["ours"] == pytest.approx(row["published"], rel=tolerance)


@pytest.mark.slow
def test_a_part_gives_the_same_result_by_itself():
    together = quick(*PARTS)
    for part in ("fertility", "immunity"):
        assert quick(part).equals(together.loc[quick(part).index])


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_the_studies_left_give_the_same_numbers(cli):
    result = reproduced(*PARTS)
    assert len(result.info["studies"]) == 15
    for study in result.info["studies"]:
        if (
            "design" not in study["file"] and "2-5e-06" not in study["file"]
        ):  # One profile of the trial will do.
            assert_fit_repeats(cli, (result.folder / study["file"]).parent)


@pytest.mark.slow
def test_every_row_but_an_identity_has_a_null():
    table = quick(*PARTS)
    assert list(table.index[table["baseline_verdict"].isna()]) == [
        "prior mean of infections between villages",
        "beta_household",
    ]
    assert (table.filter(like="peak shedders", axis=0)["role"] == "fitted").all()


@pytest.mark.slow
def test_the_trial_agrees_where_the_null_does_not():
    counts = quick(*PARTS).filter(like="infections at the level", axis=0)
    assert list(counts["verdict"]) == ["agrees"] * 4
    assert list(counts["baseline_verdict"]) == ["differs"] * 4


@pytest.mark.slow
def test_each_published_parameter_is_counted_once_and_every_main_result_is_found():
    refits = quick(*PARTS).query("kind == 'parameter' and counted")
    assert not refits.filter(regex="1.25e-06|bOPV, wide|, wide priors", axis=0).size
    assert len(refits.filter(like="mass action", axis=0)) == 2
    assert len(reproduced(*PARTS).info["papers"][0]["results"]) == len(_MAIN)


def test_shedding_is_scored_against_the_trials_own_intervals():
    share = published.column("trial-shedding", "shedding") / published.column("trial-shedding", "tested")
    too_few = np.r_[0.58, share[1:]]
    rows = shedding.rows({"raw_prevalence": np.tile(too_few, (2, 1))}, {"raw_prevalence": np.zeros((2, 104))})
    assert (rows[0].published, rows[0].ours) == pytest.approx((113 / 158, 0.58))
    assert [row.verdict for row in rows] == ["differs"] + ["agrees"] * 23
    assert [row.baseline_verdict == "agrees" for row in rows] == [row.published == 0 for row in rows]
    assert {row.role for row in rows} == {"fitted"}


@pytest.mark.slow
def test_importations_spread_where_the_nulls_do_not():
    wild = quick(*PARTS).loc["large outbreaks from one importation: wild, multiscale, year 5"]
    assert wild["ours"] > 0.3 > 0.05 > wild["baseline"]


@pytest.mark.slow
def test_the_chain_carries_uncertainty_through_to_the_rates():
    draws = reproduced(*PARTS).tables["chain"]
    assert draws[["median_20_29", "past_men_slope", "married_at_15"]].notna().all(axis=None)
    assert (draws[["parity_floor", "move_out", "boost_mean", "rho", "exposure_beta"]].nunique() > 1).all()
    assert draws["beta_village"].quantile(0.01) < 4 < draws["beta_village"].quantile(0.99) < 15


def test_a_link_fits_jointly_with_the_draws_before_it():
    """Only the second draw of the marriage rate can give the data, whatever the link's own parameter is."""
    truth = Marriage().simulate({"marriage_rate": 0.5, "ever_married": 0.9})["married"]
    linked = Linked(Marriage(), {"marriage_rate": [0.1, 0.5, 2.0], "unused": [1, 2, 3]})
    fit = calibration.fit(
        linked,
        {"ever_married": Uniform(0.5, 1), "draw": Uniform(0, 1)},
        Target("married", truth),
        particles=100,
        generations=7,
        jobs=1,
        progress=False,
    )
    assert {linked.row(draw) for draw in fit.posterior["draw"]} == {1}
    assert fit.parameters["ever_married"]["estimate"] == pytest.approx(0.9, abs=0.01)


@pytest.mark.slow
def test_the_surface_gives_the_mean_log_likelihood_of_fresh_traces():
    model, rng = Trial(populations=1, conventions="true-ages"), np.random.default_rng(1)

    def traces(points):
        runs = [model.simulate(dict(zip(rates.NAMES, point, strict=True)), rng) for point in points]
        return {name: np.array([run[name] for run in runs]) for name in runs[0]}

    design = rates._rates_at(rng.random((1000, 3)))
    surface = rates.Surface(design, np.zeros(1000, int), traces(design))
    points = np.array([[25, 6, 2.5], [5, 6, 2.5], [25, 13, 2.5], [25, 6, 6]])
    direct = np.array([likelihood.log_likelihoods(traces([point] * 150)).mean() for point in points])
    smooth = surface.log_likelihood(points, np.zeros(4, int))
    assert np.ptp(direct) > 10
    assert smooth - smooth.mean() == pytest.approx(direct - direct.mean(), abs=1.5)


def test_lowess_keeps_a_line_and_ignores_an_outlier():
    x = np.arange(30.0)
    y = 2 * x + np.random.default_rng(1).normal(0, 0.1, 30) + 50 * (x == 12)
    assert lowess(x, y) == pytest.approx(2 * x, abs=0.2)


def test_the_prior_on_infections_between_villages_is_derived():
    assert likelihood.expected_region_events() == pytest.approx(53.9, abs=0.05)


def test_the_trials_likelihood_prefers_the_published_rates_to_none_and_to_many():
    model, targets, rng = (
        Trial(populations=1, conventions="authors"),
        TargetSet(likelihood.targets()),
        np.random.default_rng(1),
    )

    def score(dose):
        records = np.array([targets.record(model.simulate({"dose": dose}, rng), rng) for _ in range(60)])
        return targets.log_likelihood(records, 1).mean()

    assert score(1.25e-6) > max(score(0), score(1e-5)) + 5


def test_every_simulator_has_a_template_with_the_published_tables():
    for name in (name for name in simulator_names() if name.startswith("bangladesh-")):
        assert f'use = "{name}"' in (TEMPLATES / name / "study.toml").read_text()
        for file in (TEMPLATES / name).glob("*.csv"):
            if file.stem in published.SOURCES:
                assert file.read_text() == published.path(file.stem).read_text(), file


def test_the_marriage_template_gives_the_published_fit():
    fit = calibration.run_study(TEMPLATES / "bangladesh-marriage" / "study.toml", jobs=1, progress=False)
    estimates = [found["estimate"] for found in fit.parameters.values()]
    assert estimates == pytest.approx([0.20979, 0.47890, 0.98557], rel=1e-3)


def test_the_pages_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "models" / "bangladesh.md").read_text()
    exec(re.search(r"```python\n(.*?)```", page, re.S)[1], {})
    assert (tmp_path / "people.csv").read_text().startswith("village,bari,household,age,female,state\n")
