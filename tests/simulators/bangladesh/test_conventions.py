import tomllib
import warnings

import numpy as np
import pytest

import calibration
from priors import Uniform
from results import open_run
from simulators.bangladesh import Fertility, Outbreak, Trial
from simulators.bangladesh._conventions import PUBLISHED_RATES
from simulators.bangladesh._setting import Projection
from tests.helpers import ROOT

SMALL = {"villages": [1500], "populations": 1}
QUIET = {"jobs": 1, "progress": False}
PUBLISHED_EVENTS = {"household": (26, 5), "bari": (387, 49), "village": (113, 17), "region": (58, 10)}


def mean_of(model, params, outputs, runs):
    rng = np.random.default_rng(1)
    return np.mean(
        [[run[name] for name in outputs] for run in (model.simulate(params, rng) for _ in range(runs))], 0
    )


@pytest.mark.filterwarnings("ignore:This run mixes")
@pytest.mark.parametrize(("conventions", "agrees"), [("authors", True), (None, False)])
def test_the_published_counts_need_the_authors_conventions(conventions, agrees):
    names = [f"events_{level}" for level in PUBLISHED_EVENTS]
    means, sds = np.transpose(list(PUBLISHED_EVENTS.values()))
    ours = mean_of(Trial(populations=1, conventions=conventions), {}, names, 50)
    assert (np.abs(ours - means) < 2 * sds).all() == agrees


def test_the_true_age_rates_meet_the_priors_on_infections_that_they_were_fitted_to():
    ours = mean_of(Trial(populations=1, conventions="true-ages"), {}, ["events_village", "events_region"], 50)
    assert ours == pytest.approx([140, 54], rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize(("year", "coverage", "published"), [(0, 0.8, 7300), (5, 0.2, 5400)])
def test_campaigns_peak_as_the_authors_do_only_with_transmission(year, coverage, published):
    model = Outbreak(year, "campaign", years=1, populations=1, conventions="authors")
    ours, null = (
        mean_of(model, {"coverage": coverage} | each, ["peak_shedders"], 5)[0] for each in ({}, {"dose": 0})
    )
    assert null < 0.85 * published < ours < 1.15 * published


def test_whole_years_hold_on_the_first_day_and_people_then_age():
    future = Projection(Outbreak(2, conventions="authors", **SMALL)._specs[0], 2)
    born = future.year(0).roster.lives["born"]
    assert (born[born <= 730] % 365 == 0).all()
    assert (born[born > 730] % 365 != 0).all()
    later = future.year(1)
    stayed = later.earlier >= 0
    assert (later.roster.lives["born"][stayed] == born[later.earlier[stayed]]).all()


def test_options_that_are_given_override_the_conventions():
    def seeded(**options):
        return mean_of(
            Outbreak(0, "campaign", years=1, conventions="authors", **SMALL, **options), {}, ["seeded"], 5
        )

    assert seeded() > 1.5 * seeded(naive_seeds=False)
    changed = Trial(conventions="authors", population={"bari_limit": 20}, **SMALL)
    assert changed._specs[0].named_values()["bari_limit"] == 20


def test_the_authors_count_children_at_the_last_age_of_each_group():
    run = Fertility(women=1000, conventions="authors").simulate({}, np.random.default_rng(1))
    assert run["children_all"] @ np.arange(11) == pytest.approx(5 * run["rates"].cumsum()[:4])


@pytest.mark.parametrize(
    ("options", "params", "mixed"),
    [
        ({}, {}, True),
        ({"mixing": "mass-action"}, {}, True),
        ({"conventions": "true-ages"}, {"beta_bari": 15}, True),
        ({"conventions": "true-ages"}, {}, False),
        ({"conventions": "authors"}, {}, False),
        ({}, {"beta_bari": 20, "beta_village": 6, "beta_region": 3}, False),
    ],
)
@pytest.mark.parametrize("kind", [Trial, Outbreak])
def test_true_ages_at_the_authors_rates_say_so_once(kind, options, params, mixed):
    model = kind(**SMALL, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for seed in range(2):
            model.simulate(params, np.random.default_rng(seed))
    assert ["mixes true ages" in str(each.message) for each in caught] == [True] * mixed


def test_a_run_on_the_mixture_says_so_in_its_folder(tmp_path):
    with pytest.warns(UserWarning, match="mixes true ages") as caught:
        calibration.simulate(
            Trial(**SMALL), {"beta_bari": Uniform(0, 30)}, runs=2, out=tmp_path / "run", **QUIET
        )
    assert sum("mixes true ages" in str(each.message) for each in caught) == 1
    assert "(beta_village = 4, beta_region = 2)" in open_run(tmp_path / "run").warnings[0]


@pytest.mark.filterwarnings("error:This run mixes")
def test_a_sweep_over_the_conventions_is_no_mixture():
    values = {"conventions": ["authors", "true-ages"]}
    assert len(calibration.sweep(Trial(**SMALL), values=values, replicates=2, **QUIET)) == 4


@pytest.mark.parametrize("name", ["trial", "outbreak"])
def test_templates_use_a_consistent_pair(name):
    folder = ROOT / "calibration" / "templates" / f"bangladesh-{name}"
    study = tomllib.loads((folder / "study.toml").read_text())
    assert study["simulator"]["options"]["conventions"] == "true-ages"
    assert [name for name, rate in PUBLISHED_RATES.items() if study["priors"].get(name) == rate] in (
        [],
        ["beta_household"],
    )
