"""Households whose groups cross several traits, and the study that init writes for them."""

import itertools
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calibration._studies.traits import ratio_priors
from results import open_run
from targets import read_survey

RISKS = {("adult", "no"): 0.2, ("child", "no"): 0.4, ("adult", "yes"): 0.05, ("child", "yes"): 0.1}
BOTH = '{ group = ["age", "jab"] }'


def pairs(hazards=RISKS, homes=400):
    """Homes of an index case and one contact, who is infected with the chance h / (1 + h)."""
    rows = []
    for (age, jab), hazard in hazards.items():
        for home in range(round(homes * (1 + hazard))):
            name = f"{age}-{jab}-{home}"
            rows += [(name, "adult", "no", 1, 1), (name, age, jab, 0, int(home >= homes))]
    return pd.DataFrame(rows, columns=["household", "age", "jab", "index", "positive"])


def priors_of(folder):
    priors = tomllib.loads(Path(folder, "study.toml").read_text("utf-8"))["priors"]
    return {
        name: each.get("formula") for name, each in priors.items() if name.startswith(("ratio", "suscep"))
    }


def fitted(cli, hazards):
    pairs(hazards).to_csv("homes.csv", index=False)
    cli("init", "households", "s", "--survey", "homes.csv", "--columns", BOTH)
    study = Path("s/study.toml")
    study.write_text(study.read_text().replace('method = "tempering"', 'method = "mle"\nstarts = 2'))
    cli("fit", study, "--out", "run", "--jobs", 1)
    return open_run("run")


@pytest.mark.usefixtures("undrawn")
def test_one_fit_gives_the_vaccines_ratio_allowing_for_age(cli):
    result = fitted(cli, RISKS)
    assert priors_of("s") == {
        "ratio_age_child": None,
        "ratio_jab_yes": None,
        "susceptibility_child_no": "ratio_age_child",
        "susceptibility_adult_yes": "ratio_jab_yes",
        "susceptibility_child_yes": "ratio_age_child * ratio_jab_yes",
    }
    estimates = {name: each["estimate"] for name, each in result.parameters.items()}
    assert estimates == pytest.approx(
        {"beta_household": 0.1, "ratio_age_child": 2, "ratio_jab_yes": 0.25}, rel=2e-3
    )
    risks = (
        result.tables["household_risks"].query("quantity == 'pair risk' and size == 'all'").set_index("group")
    )
    for (age, jab), hazard in RISKS.items():
        assert risks.loc[f"{age}_{jab}", "estimate"] == pytest.approx(hazard / (1 + hazard), rel=2e-3)
    assert not result.warnings


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_traits_that_always_go_together_are_not_told_apart(cli):
    result = fitted(cli, {("adult", "no"): 0.2, ("child", "yes"): 0.1})
    assert any("ratio_age_child, ratio_jab_yes are not identified" in each for each in result.warnings)


def test_each_trait_takes_its_own_codes_and_none_is_a_level(cli):
    people = pairs(homes=20).replace(
        {"age": {"adult": "41", "child": "7"}, "jab": {"no": "none", "yes": "two"}}
    )
    people.loc[1, "jab"] = np.nan
    people.to_csv("homes.csv", index=False)
    survey = read_survey("homes.csv", {"group": ["age", "jab"]}, {"age": {"child": [7, 8], "adult": 41}})
    assert survey.groups == ("adult_none", "adult_two", "child_none", "child_two", "unknown")
    codes = "{ age = { child = [7, 8], adult = 41 } }"
    cli("init", "households", "s", "--survey", "homes.csv", "--columns", BOTH, "--codes", codes)
    assert priors_of("s")["susceptibility_child_two"] == "ratio_age_child * ratio_jab_two"
    assert priors_of("s")["susceptibility_unknown"] is None


def test_ratios_are_named_by_a_files_labels(cli):
    people = pairs(homes=20).astype({"age": "category", "jab": "category"})
    people.rename(columns={"index": "first"}).to_stata("homes.dta", write_index=False)
    cli(
        "init",
        "households",
        "s",
        "--survey",
        "homes.dta",
        "--columns",
        '{ group = ["age", "jab"], index = "first" }',
    )
    assert priors_of("s")["susceptibility_1_1"] == "ratio_age_child * ratio_jab_yes"


@pytest.mark.parametrize(
    ("levels", "ratios"),
    [
        ([["adult", "child"], ["unvaccinated", "vaccinated"]], ["ratio_child", "ratio_vaccinated"]),
        ([["adult", "under_5"], ["no", "yes"], ["f", "m"]], ["ratio_under_5", "ratio_yes", "ratio_m"]),
        ([["no", "yes"], ["no", "yes"]], ["ratio_trait1_yes", "ratio_trait2_yes"]),
        ([["under", "over"], ["5"]], []),
        ([["0_4", "5_14", "15_plus"]], []),
    ],
)
def test_groups_in_columns_names_are_traits_only_if_they_hold_every_combination(levels, ratios):
    assumed = []
    lines = ratio_priors({}, ["_".join(each) for each in itertools.product(*levels)], assumed)
    assert [name for name in tomllib.loads("\n".join(lines)) if name.startswith("ratio")] == ratios
    assert bool(assumed and assumed[0].startswith("By their names")) == bool(ratios)
