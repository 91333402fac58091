"""Fits of a survey under its own design: their answers, their warnings, and the input that they refuse."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibration
from priors import Uniform
from simulators.households import Households
from simulators.households._design import DESIGNS
from targets import Survey, Target, read_survey
from targets.published.tecumseh import POOLED
from tests.helpers import fit, summary, warned
from tests.simulators.households import twin

pytestmark = pytest.mark.usefixtures("undrawn")

FIXED = {"period_cv": 0.5, "sensitivity": 0.9, "specificity": 0.99}
TRUTH = {"outside_risk": 0.1, "beta_household": 0.4, "susceptibility_child": 0.6} | FIXED
PLAIN = {"outside_risk": Uniform(0, 0.8), "beta_household": Uniform(0, 1)}
PRIORS = PLAIN | {"susceptibility_child": Uniform(0, 2)} | FIXED
COLDS = Survey.from_final_sizes({5: (0, 423, 131, 60, 36, 14)})


def survey_of(design, homes=300):
    return read_survey(twin.study(TRUTH, design, homes, np.random.default_rng(5), tested_share=0.9))


def fitted(survey, priors, design="population", **settings):
    return fit(Households(survey, design), priors, (), **{"method": "tempering", "particles": 200} | settings)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("method", ["tempering", pytest.param("wasserstein", marks=pytest.mark.slow)])
def test_the_posterior_is_that_of_an_independent_grid(design, method):
    survey, exact = survey_of(design), method == "tempering"
    means, sds, log_evidence = twin.grid_posterior(PRIORS, survey, design, points=18)
    abc = {} if exact else {"scale": "learned", "adjust": True}
    result = fitted(survey, PRIORS, design, method=method, particles=2000 if exact else 1000, **abc)
    for name, found in result.parameters.items():
        assert found["mean"] == pytest.approx(means[name], abs=(0.2 if exact else 0.5) * sds[name])
        assert 0.9 < found["sd"] / sds[name] < (1.1 if exact else 1.3)
    assert not exact or result.info["log_evidence"] == pytest.approx(log_evidence, abs=0.2)
    assert not warned(result, "design") and not warned(result, "identified") and not warned(result, "perfect")


@pytest.mark.parametrize("method", ["mle", pytest.param("profile", marks=pytest.mark.slow)])
def test_the_london_colds_give_the_independent_maximum(method):
    priors = {"outside_risk": 0, "beta_household": Uniform(0, 1)}
    found = fitted(COLDS, priors, "index-case", method=method).parameters["beta_household"]
    assert [found[key] for key in ("estimate", "low", "high")] == pytest.approx(
        [0.166, 0.148, 0.187], abs=0.001
    )
    found = fitted(COLDS, priors | {"period_cv": 0}, "index-case", method=method).info["derived"]["pair_risk"]
    assert [found[key] for key in ("estimate", "low", "high")] == pytest.approx(
        [0.1165, 0.1063, 0.1274], abs=0.0001
    )


def test_a_quantity_of_several_parameters_gets_its_profile_interval():
    priors = PLAIN | {"size_exponent": Uniform(-1, 3), "beta_household": Uniform(0, 3)}
    found = fitted(POOLED, priors, method="mle").info["derived"]["pair_risk_size_4"]
    risk, pair, exponent = np.meshgrid(
        np.linspace(0.12, 0.15, 21), np.linspace(0.09, 0.22, 261), np.linspace(0, 2, 21)
    )
    grid = {
        "outside_risk": risk,
        "beta_household": 0.25 * pair / (1 - pair) * 4**exponent,
        "size_exponent": exponent,
    }
    heights = twin.log_likelihood(grid, POOLED, "population")
    inside = pair[heights > heights.max() - 1.92]
    assert (found["low"], found["high"]) == pytest.approx((inside.min(), inside.max()), abs=0.001)


def test_a_survey_enrolled_through_cases_is_told_which_design_to_use():
    unmarked = twin.study(TRUTH, "index-case", 60, np.random.default_rng(6)).drop(columns="index")
    mixed = Survey.from_final_sizes({5: (20, 423, 131, 60, 36, 14)})
    for survey in (COLDS, unmarked, mixed, survey_of("index-case", 20)):
        assert warned(fitted(survey, PLAIN), 'design = "index-case"', 'design = "any-case"')
    released = fit(Households(COLDS), PLAIN, Target("final_sizes", COLDS), particles=100, generations=5)
    assert warned(released, 'design = "index-case"')
    assert not fitted(POOLED, PLAIN).warnings


def test_a_rare_infection_warns_of_the_perfect_test_until_it_is_given():
    truth = {"outside_risk": 0.004, "beta_household": 0.5, "specificity": 0.993}
    survey = Households(Survey.tally([2, 4], 0, households=3000)).simulate_survey(
        truth, np.random.default_rng(7)
    )
    naive = fitted(survey, PLAIN)
    assert warned(naive, "perfect test", "specificity")
    result = fitted(survey, PLAIN | {"specificity": Uniform(0.95, 1)})
    assert not warned(result, "perfect test")
    found = result.parameters["beta_household"]
    assert naive.parameters["beta_household"]["high"] < found["low"] < 0.5 < found["high"]


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"gamma": Uniform(0.1, 0.5)}, ["beta_household, gamma are not identified"]),
        (
            {"susceptibility_child": Uniform(0, 2), "susceptibility_adult": Uniform(0, 2)},
            ["beta_household, susceptibility_child, susceptibility_adult are not identified"],
        ),
        (
            {"outside_risk_child": 0.1, "outside_risk_adult": 0.1},
            ["outside_risk is not identified", "changes nothing"],
        ),
        ({"infectivity_child": Uniform(0, 3)}, ["infectivity_child is barely identified"]),
    ],
)
def test_parameters_that_the_survey_cannot_identify_are_named(more, words):
    assert warned(fitted(survey_of("population", 60), PLAIN | more), *words)


def test_a_default_that_the_study_did_not_choose_is_pointed_out():
    assert warned(
        fitted(COLDS, {"beta_household": Uniform(0, 1)}, "index-case"), "assumes outside_risk = 0.1"
    )


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
def test_check_draws_surveys_of_the_same_design(design):
    model, priors = Households(survey_of(design, 80), design), PRIORS | {"outside_risk": 0.1}
    result = calibration.check(
        model, priors, method="tempering", particles=100, datasets=6, jobs=1, progress=False
    )
    rows = result.tables["check"].query("parameter == 'beta_household'")
    assert rows["covered"].sum() >= 5
    assert np.corrcoef(rows["truth"], rows["estimate"])[0, 1] > 0.7


@pytest.mark.parametrize("design", DESIGNS)
def test_init_writes_a_study_that_suits_the_file(cli, design):
    people = twin.study(TRUTH, design, 80, np.random.default_rng(8)).rename(columns={"positive": "Ct < 35"})
    people.replace({"child": 'Kids "é"'}).to_csv("my homes.csv", index=False)
    said = cli(
        "init", "households", "mine", "--survey", "my homes.csv", "--columns", '{ positive = "Ct < 35" }'
    )
    assert f'design = "{design}"' in said and "80 households" in said and "hearthfit fit" in said
    cli("fit", "mine/study.toml", "--out", "run", "--jobs", 1)
    found = summary("run")
    assert {"beta_household"} < found["parameters"].keys()
    assert {"pair_risk_kids_é", "secondary_attack_rate_size_4"} < found["derived"].keys()
    counts = pd.read_csv("run/household_counts.csv").set_index(["size", "group"])
    contacts = people[~people["index"]] if design == "index-case" else people
    assert counts.loc[("all", "adult"), "observed"] == contacts.query("group == 'adult'")["Ct < 35"].sum()
    assert counts["observed"].between(counts["low"], counts["high"]).mean() > 0.8
    page = Path("run/report.html").read_text("utf-8")
    assert "Observed beside predicted" in page and "Share of contacts infected in the end" in page


def test_the_index_cases_template_fits_the_london_colds(cli):
    cli("init", "index-cases", ".")
    cli("fit", "study.toml", "--out", "run", "--jobs", 1)
    assert summary("run")["parameters"]["beta_household"]["mean"] == pytest.approx(0.167, abs=0.002)


GROUPS = "size_adult,positive_adult,size_child,positive_child\n2,1,1,0\n"
TARGET = '[[targets]]\noutput = "final_sizes"\ndata = "survey.csv"\n'


@pytest.mark.parametrize(
    ("rows", "design", "more", "message"),
    [
        (
            "household,index,positive\n1,yes,1\n1,no,0\n2,yes,0\n2,no,1\n",
            "index-case",
            "",
            "survey.csv, row 4",
        ),
        (
            "size,positive\n3,1\n4,0\n",
            "any-case",
            "",
            "survey.csv, row 3: nobody in this household is positive",
        ),
        ("size,positive\n3,1\n4,0\n", "index-case", "", "survey.csv, row 3"),
        ("size,index,positive\n3,1,1\n4,0,2\n", "index-case", "", "row 3: this household has no index case"),
        (GROUPS + "2,1,1,1\n", "index-case", "", "row 3: this household has positives in several groups"),
        (GROUPS + "50,1,50,1\n", "population", "", "row 3: this household is too large"),
        (GROUPS, "population", "susceptibility_teen = 2", "groups are adult, child"),
        ("size,positive\n3,1\n", "population", "infectivity_child = 2", "has no groups"),
        ("size,positive\n3,1\n", "index", "", "Did you mean 'index-case'?"),
        ("size,positive\n1,1\n", "index-case", "", "nothing to fit"),
        (
            "size,positive\n3,0\n3,1\n",
            "population",
            "outside_risk = 0",
            "row 3: this household's results are impossible",
        ),
        ("size,positive\n3,1\n", "population", f"sensitivity = 0.9\n{TARGET}", "Remove [[targets]]"),
        ("size,tested,positive\n3,2,1\n", "index-case", TARGET, "Remove [[targets]]"),
    ],
)
def test_bad_input_exits_2_with_the_row_or_the_names(cli, rows, design, more, message):
    Path("survey.csv").write_text(rows)
    Path("study.toml").write_text(
        f'[simulator]\nuse = "households"\noptions = {{ survey = "survey.csv", design = "{design}" }}\n'
        f'[priors]\nbeta_household = {{ dist = "uniform", low = 0, high = 1 }}\n{more}\n[fit]\nmethod = "tempering"\n'
    )
    assert message in cli("fit", "study.toml", expect=2)
    assert not Path("runs").exists()


def test_init_touches_nothing_that_is_there(cli):
    Path("survey.csv").write_text("size,positive\n3,1\n4,0\n")
    assert "row 3" in cli("init", "index-cases", "new", "--survey", "survey.csv", expect=2)
    assert not Path("new").exists()
    cli("init", "households", ".", "--survey", "survey.csv")
    assert "already exists" in cli("init", "households", ".", "--survey", "survey.csv", expect=2)


def test_a_derived_quantity_may_use_the_models_outputs():
    homes = Survey.from_groups([[2, 2]], [[1, 0]], groups=["adult", "child"], index=[[1, 0]], households=400)
    model = Households(homes, "index-case")
    survey = model.simulate_survey({"outside_risk": 0, "beta_household": 0.4}, np.random.default_rng(2))
    priors = {"outside_risk": 0, "beta_household": Uniform(0, 2)}
    derived = {"ill": "infected", "gap": "attack_rate_adult - attack_rate_child"}
    found = fitted(survey, priors, "index-case", derived=derived).info["derived"]
    adults, children = survey.by_group.households @ survey.by_group.positive
    assert found["ill"]["estimate"] == pytest.approx(adults + children, rel=0.03)
    assert found["gap"]["estimate"] == pytest.approx((adults - children) / 800, abs=0.04)


def test_a_test_that_may_be_worse_than_chance_is_named():
    for low in (0, 0.7):
        priors = PLAIN | {"sensitivity": Uniform(low, 1), "specificity": Uniform(low, 1)}
        assert warned(fitted(survey_of("population", 30), priors), "add up to 1 or less") == (low == 0)


@pytest.mark.usefixtures("undrawn")
def test_keeping_the_runs_does_not_change_a_fit(tmp_path):
    priors = {"outside_risk": Uniform(0, 0.5), "beta_household": Uniform(0, 1)}
    settings = {"options": {"survey": POOLED}, "particles": 100, "generations": 1}
    kept, plain = (fit("households", priors, (), out=out, **settings) for out in (tmp_path, None))
    assert kept.parameters == plain.parameters
