import numpy as np
import pytest
from scipy import stats

from simulators.bangladesh import Cessation, Fertility, Households, Outbreak, Trial
from simulators.bangladesh._parameters import MULTISCALE
from simulators.bangladesh._setting import Projection, _grown, grown, populate
from simulators.bangladesh._transmission import LEVELS
from simulators.bangladesh._trial import trial_population
from targets import DataError
from tests.simulators.bangladesh import twin

SMALL = {"villages": [250, 350], "populations": 1, "conventions": "true-ages"}
EVENTS = [f"events_{level}" for level in LEVELS]


def trial_summary(run):
    shedding = run["raw_prevalence"].reshape(8, -1).sum(1) * run["cohort_sizes"]
    return [*(run[name] for name in EVENTS), run["dosed"], *run["cohort_sizes"], *shedding]


@pytest.mark.parametrize(
    ("mixing", "rates"),
    [
        ("multiscale", dict(zip(MULTISCALE, [1, 3.5, 2, 0.7], strict=True))),
        pytest.param("mass-action", {"beta": 6}, marks=pytest.mark.slow),
    ],
)
def test_the_trial_agrees_with_a_contact_by_contact_twin(mixing, rates):
    rng, weeks = np.random.default_rng(1), [1, 2, 4]
    design = {"enrolled": 0.9, "infant_dosed": 0.7, "contact_dosed": 0.3}
    model = Trial(mixing, weeks=weeks, days=28, **SMALL | {"villages": [400, 500]})
    roster, immunity, _ = trial_population(model._specs[0], False, 5)
    female = populate(model._specs[0])[1].female
    plain = np.array(
        [
            twin.trial(twin.hosts(roster, immunity), female, [*rates.values()], 1e-4, weeks, rng, design)
            for _ in range(150)
        ]
    )

    def ours(dose):
        params = rates | design | {"dose": dose}
        return np.array([trial_summary(model.simulate(params, rng)) for _ in range(2000)])

    fast = ours(1e-4)
    assert plain[:, :4].sum(1).mean() > 15
    assert twin.agree(fast, plain)
    assert stats.ks_2samp(fast[:, :4].sum(1), plain[:, :4].sum(1)).pvalue > 0.001
    assert not twin.agree(ours(0.6e-4), plain)


def test_an_outbreak_among_births_and_deaths_agrees_with_the_twin():
    rng = np.random.default_rng(2)
    model = Outbreak(3, "campaign", years=1, **SMALL | {"villages": [120, 130]})
    future, start = Projection(model._specs[0], 3), 3 * 365

    def plain():
        people = twin.hosts(future.year(0).roster, future.immunity)
        for person in people:
            young = start - 5 * 365 < person.born <= start
            if young and rng.random() < 0.8 * person.chance(1e6, start):
                person.infect(start, rng)
        history, events = twin.transmit(people, [1, 2, 1, 1], 1e-5, range(start + 1, start + 366), rng)
        return [*events, max(map(len, history)), len(history[69]), sum(map(bool, history))]

    def ours(dose):
        params = dict(zip(MULTISCALE, [1, 2, 1, 1], strict=True)) | {"dose": dose}
        runs = [model.simulate(params, rng) for _ in range(800)]
        return [
            [*(r[name] for name in EVENTS), r["peak_shedders"], r["shedders"][9], r["last_day"]] for r in runs
        ]

    slow = [plain() for _ in range(60)]
    assert twin.agree(ours(1e-5), slow)
    assert not twin.agree(ours(0.5e-5), slow)


@pytest.mark.parametrize("level", range(4))
def test_each_rate_infects_only_at_its_own_level(level):
    params = {name: 20 * (index == level) for index, name in enumerate(MULTISCALE)} | {"dose": 1e-3}
    run = Trial(**SMALL).simulate(params, np.random.default_rng(3))
    assert [run[name] > 0 for name in EVENTS] == [index == level for index in range(4)]


def test_a_lone_village_and_empty_cohorts_give_usable_output():
    run = Trial(**SMALL | {"villages": [100]}).simulate({"enrolled": 0}, np.random.default_rng(4))
    assert run["events_region"] == 0
    assert (run["prevalence"] == 0.5).all()


def test_traces_draw_on_several_populations_and_repeat_from_a_seed():
    model, everyone = Trial(**SMALL | {"villages": [400], "populations": 3}), {"enrolled": 1}
    infants = {
        model.simulate(everyone, np.random.default_rng(seed))["cohort_sizes"][:3].sum() for seed in range(30)
    }
    assert 1 < len(infants) <= 3
    first = model.simulate({}, np.random.default_rng(5))
    trial_population.cache_clear()
    _grown.clear()
    np.testing.assert_equal(model.simulate({}, np.random.default_rng(5)), first)


def test_grown_populations_are_shared_unchanged_and_few_are_kept(monkeypatch):
    options, kept = (
        SMALL | {"villages": [400], "populations": 1},
        "simulators.bangladesh._setting._MOST_PEOPLE_KEPT",
    )
    trial = Trial(**options)
    _grown.clear()
    trial_population.cache_clear()
    first = trial.simulate({}, np.random.default_rng(5))
    Outbreak(3, years=2, **options).simulate({}, np.random.default_rng(5))
    trial_population.cache_clear()
    np.testing.assert_equal(trial.simulate({}, np.random.default_rng(5)), first)
    assert len(_grown) == 1

    monkeypatch.setattr(kept, 1200)
    for seed in (1, 2, 1, 3, 4):
        grown(Trial(**options, population_seed=seed)._specs[0])
    assert [spec.seed for spec in _grown] == [1, 3, 4]


def test_people_keep_their_identity_from_year_to_year():
    future = Projection(Outbreak(**SMALL)._specs[0], 2)
    for index in (1, 2, 3):
        before, year, day = future.year(index - 1).roster.lives, future.year(index), 365 * (2 + index)
        stayed = year.earlier >= 0
        assert (year.roster.lives[stayed] == before[year.earlier[stayed]]).all()
        assert sorted(year.earlier[stayed]) == np.flatnonzero(before["dies"] > day).tolist()
        assert (~stayed).any()
        assert (year.roster.lives["born"][~stayed] >= day).all()
    later = Projection(Outbreak(**SMALL)._specs[0], 5)
    assert (later.year(0).roster.lives == future.year(3).roster.lives).all()


def test_shedding_carries_on_across_the_new_year():
    """With durations that lengthen with immunity and no contacts, the count only falls, and smoothly."""
    model = Outbreak(0, "campaign", years=2, population={"duration_delta": 0.7, "dose_gamma": 0}, **SMALL)
    rng = np.random.default_rng(6)
    weekly = np.mean([model.simulate({"dose": 0}, rng)["shedders"] for _ in range(20)], axis=0)
    assert (np.diff(weekly) <= 0).all()
    assert weekly[52] > 0.95 * weekly[51] > 10


def test_naive_seeds_make_a_campaign_take():
    def seeded(naive):
        return Outbreak(0, "campaign", naive_seeds=naive, **SMALL).simulate({}, np.random.default_rng(7))[
            "seeded"
        ]

    assert seeded(True) > 1.5 * seeded(False)


@pytest.mark.parametrize(("years", "published"), [(0, 0.02), (5, 0.18), (40, 0.76)])
def test_immunity_after_cessation_is_as_published(years, published):
    run = Cessation(years, villages=[8000], populations=1).simulate({})
    assert run["unprotected"] == pytest.approx(published, abs=0.025)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (Trial, {"mixing": "mass action"}, "Did you mean 'mass-action'"),
        (Outbreak, {"conventions": "author"}, "Did you mean 'authors'"),
        (Trial, {"weeks": [0, 1]}, "weeks is 0"),
        (Trial, {"weeks": [2, 1]}, "above the last"),
        (Trial, {"weeks": [1.5]}, "whole number"),
        (Trial, {"population": {"roh": 0.3}}, "Did you mean 'rho'"),
        (Trial, {"population": {"rho": 3}}, "population.rho is 3"),
        (Trial, {"population": 80000}, "must be a table"),
        (Outbreak, {"naive_seeds": "no"}, "true or false"),
        (Outbreak, {"years_since": -1}, "from 0 to 100"),
        (Households, {"villages": 45}, "list of numbers"),
        (Households, {"villages": []}, "list of numbers"),
        (Fertility, {"women": "many"}, "must be a number"),
    ],
)
def test_bad_options_are_named(model, options, message):
    with pytest.raises(DataError, match=message):
        model(**options)


def test_absurd_immunity_parameters_stay_finite():
    absurd = {"peak_months": 0.1, "boost_mean_slope": 1e6, "dose_gamma": 0}
    run = Trial(population=absurd, **SMALL | {"villages": [100]}).simulate({}, np.random.default_rng(8))
    assert np.isfinite(run["prevalence"]).all()
