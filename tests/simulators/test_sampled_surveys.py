"""The household and catalytic models under a sampling design."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq

import calibration
from calibration import StudyError
from priors import Uniform
from targets import DataError, Target

DESIGN = {"weights": "w", "clusters": "psu", "strata": "region"}
QUIET = {"jobs": 1, "progress": False}
RISKS = {"outside_risk": Uniform(0, 0.8), "beta_household": Uniform(0, 2)}


def fit(model, priors, survey, sampling, method="mle", **options):
    options |= {"survey": survey, "sampling": sampling}
    return calibration.fit(model, priors, options=options, method=method, starts=3, **QUIET)


def ends(result):
    return np.array([[each[key] for key in ("estimate", "low", "high")] for each in result.values()])


def homes(count=360, seed=2):
    rng = np.random.default_rng(seed)
    psu, size = np.arange(count) % 24, rng.integers(2, 5, count)
    risk = rng.beta(2, 8, 24)[psu]
    positive = rng.binomial(size, np.where(rng.random(count) < 2 * risk, 0.55, 0.03))
    return pd.DataFrame(
        {"size": size, "positive": positive, "w": 1 + (size == 4) * 2, "psu": psu, "region": psu % 3}
    )


def people(rows):
    """Households are numbered within their cluster, as in the Demographic and Health Surveys."""
    listed = rows.assign(hh=rows.groupby("psu").cumcount()).loc[rows.index.repeat(rows["size"])]
    listed["positive"] = 1 * (listed.groupby(level=0).cumcount() < listed.positive)
    return listed.drop(columns="size").sample(frac=1, random_state=0).reset_index(drop=True)


@pytest.fixture(scope="module")
def by_household():
    return fit("households", RISKS, homes(), DESIGN)


def test_a_weight_of_three_gives_the_estimates_and_risks_of_three_households(by_household):
    rows = homes()
    copied = fit("households", RISKS, rows.loc[rows.index.repeat(rows.w), ["size", "positive"]], None)
    for part in ("parameters", "derived"):
        assert ends(getattr(by_household, part))[:, 0] == pytest.approx(
            ends(getattr(copied, part))[:, 0], abs=1e-3
        )
    assert not by_household.warnings
    assert [check.outcome for check in copied.checks if check.id == "simple-random-sample"] == ["assumed"]


def test_each_layout_of_a_survey_gives_the_same_fit(by_household):
    rows = homes()
    kinds = rows.value_counts().rename("households").reset_index()
    listed = fit("households", RISKS, people(rows), DESIGN, columns={"household": ["psu", "hh"]})
    for other in (fit("households", RISKS, kinds, DESIGN), listed):
        assert ends(other.parameters) == pytest.approx(ends(by_household.parameters), abs=1e-3)


def test_without_clusters_a_row_of_households_alike_is_so_many_units():
    rows = homes().drop(columns=["psu", "region"])
    kinds = rows.value_counts().rename("households").reset_index()
    one, other = (fit("households", RISKS, each, {"weights": "w"}) for each in (rows, kinds))
    assert ends(one.parameters) == pytest.approx(ends(other.parameters), abs=1e-3)
    assert other.info["sampling"]["clusters"] == len(rows)


def test_clusters_of_copies_add_nothing_to_the_parameters_or_the_risks():
    rows = homes(150)[["size", "positive"]].assign(psu=np.arange(150))
    once, thrice = (fit("households", RISKS, pd.concat([rows] * n), {"clusters": "psu"}) for n in (1, 3))
    assert ends(thrice.parameters | thrice.derived) == pytest.approx(
        ends(once.parameters | once.derived), abs=3e-3
    )
    effects = [each.parameters["outside_risk"]["design_effect"] for each in (once, thrice)]
    assert effects[1] == pytest.approx(3 * effects[0], rel=0.02)


@pytest.mark.parametrize("design", ["population", "index-case"])
def test_a_subgroup_by_blank_results_is_the_one_by_weights_of_zero(design):
    rows = people(homes().query("positive > 0") if design == "index-case" else homes())
    kept, options = (
        (rows.psu < 12) & (rows.w == 3),
        {"columns": {"household": ["psu", "hh"]}, "design": design},
    )
    shown = kept
    if design == "index-case":
        rows["index"] = rows.positive * (rows.groupby(["psu", "hh"]).positive.cumsum() == 1)
        shown = kept | (rows["index"] == 1)
    zero, *blanks = (
        fit("households", RISKS, each, DESIGN, **options)
        for each in (
            rows.assign(w=rows.w * kept),
            rows.assign(positive=rows.positive.where(shown)),
            rows.assign(
                positive=rows.positive.where(shown),
                w=rows.w.where(kept),
                region=rows.region.where(kept | (rows.hh > 0)),
            ),
        )
    )
    for blank, slack in zip(blanks, (1e-4, 1e-2), strict=True):
        assert blank.info["sampling"] == zero.info["sampling"]
        assert ends(blank.parameters | blank.derived) == pytest.approx(
            ends(zero.parameters | zero.derived), abs=slack
        )


def test_tempering_agrees_with_mle_on_households(by_household):
    result = fit("households", RISKS, homes(), DESIGN, "tempering")
    for name in ("outside_risk", "pair_risk"):
        ours, theirs = ((each.parameters | each.derived)[name] for each in (result, by_household))
        assert ours["high"] - ours["low"] == pytest.approx(theirs["high"] - theirs["low"], rel=0.15)


def test_what_a_household_design_cannot_be_is_refused():
    rows = people(homes(48))
    with pytest.raises((DataError, StudyError), match="another member of this household"):
        fit("households", RISKS, rows.assign(w=rows.index + 1), DESIGN, columns={"household": ["psu", "hh"]})
    with pytest.raises(StudyError, match="cannot allow for a sampling design"):
        fit("households", RISKS, homes(48), DESIGN, "pmc")
    with pytest.raises((DataError, StudyError), match="targets of its own"):
        options = {"survey": homes(48), "sampling": DESIGN}
        calibration.fit("households", RISKS, Target("infected", 9), options=options, **QUIET)


def sera(seed=3):
    rng = np.random.default_rng(seed)
    psu, age = np.arange(24).repeat(60), rng.integers(1, 40, 1440)
    positive = rng.binomial(1, -np.expm1(-0.04 * rng.lognormal(0, 0.4, 24)[psu] * age))
    return pd.DataFrame({"age": age, "positive": positive, "w": 1 + psu % 4, "psu": psu, "region": psu % 3})


def test_a_constant_force_follows_the_sandwich_by_person_and_by_age():
    rows = sera()

    def scores(force):
        return rows.w * rows.age * (rows.positive / -np.expm1(-force * rows.age) - 1)

    force = brentq(lambda each: scores(each).sum(), 1e-3, 1)
    slope = (scores(force + 1e-6).sum() - scores(force - 1e-6).sum()) / 2e-6
    totals = scores(force).groupby([rows.region, rows.psu]).sum()
    error = (8 * totals.groupby(level=0).var().sum()) ** 0.5 / -slope
    counts = (
        rows.groupby(["age", "w", "psu", "region"]).positive.agg(positive="sum", tested="count").reset_index()
    )
    for survey in (rows, counts):
        result = fit("catalytic", {"force": Uniform(0, 0.5)}, survey, DESIGN)
        found = result.parameters["force"]
        assert found["estimate"] == pytest.approx(force, abs=0.01 * error)
        assert found["high"] - found["low"] == pytest.approx(2 * stats.t.ppf(0.975, 21) * error, rel=0.02)
        overall = [np.average(-np.expm1(-found[end] * rows.age), weights=rows.w) for end in ("low", "high")]
        assert [result.derived["seroprevalence"][end] for end in ("low", "high")] == pytest.approx(
            overall, abs=1e-3
        )
        assert not result.warnings


def test_a_serosurvey_without_sampling_says_so_and_names_the_columns():
    result = fit("catalytic", {"force": Uniform(0, 0.5)}, sera().rename(columns={"w": "weight"}), None)
    assert sum("write sampling" in warning for warning in result.warnings) == 2
    assert "The people tested are a simple random sample" in " ".join(str(result).split())


def test_a_posterior_keeps_the_log_likelihood_of_each_household():
    rows = homes(60)[["size", "positive"]]
    settings = {"method": "tempering", "particles": 100} | QUIET
    result = calibration.fit("households", RISKS, options={"survey": rows}, **settings)
    each = result.tables["log_likelihood_draws"].set_index("particle")
    assert each.shape[1] == len(rows)
    assert each.sum(axis=1).to_numpy() == pytest.approx(-result.posterior.distance[each.index], abs=1e-3)
