import numpy as np
import pytest

from simulators import find_simulator
from simulators.bipartite import PersonPlace
from targets import DataError
from tests.simulators.bipartite.village import MEMBERSHIPS, PEOPLE, PLACES, VILLAGE

BRISK = {"initial_share": 0.1, "beta_household": 0.8, "beta_community": 0.15}


@pytest.fixture(params=range(5))
def village(request):
    model = find_simulator("person-place")(**VILLAGE, days=30)
    return model, model.simulate(BRISK, np.random.default_rng(request.param))


def test_every_output_is_declared(village):
    model, run = village
    assert run.keys() == model.outputs.keys()


def test_counts_follow_from_who_was_infected_where(village):
    model, run = village
    where, infected = run["infected_in"], run["infected_in"] != -1
    assert (where == -2).sum() == 2
    assert run["infected"] == infected.sum() == 20 - run["trajectory"][-1, 0]
    assert run["infections"].tolist() == np.bincount(where[where >= 0], minlength=6).tolist()
    assert run["infected_by_sex"].tolist() == [
        infected[PEOPLE["sex"] == sex].sum() for sex in ("male", "female")
    ]
    assert run["attack_rate_primary_age"] == infected[PEOPLE["age"].between(6, 11)].mean()
    final_sizes, introductions, affected = np.zeros((7, 7)), np.zeros((7, 6)), np.zeros(7)
    for home in map(list, PLACES["household"]):
        final_sizes[len(home), infected[home].sum()] += 1
        introductions[len(home)] += [(where[home] == setting).sum() for setting in range(6)]
        affected[len(home)] += (where[home] >= 0).any()
    np.testing.assert_array_equal(run["final_sizes"], final_sizes)
    np.testing.assert_array_equal(run["introductions"], introductions)
    np.testing.assert_array_equal(run["affected_households"], affected)
    by_setting = dict(zip(model.settings, run["infections"], strict=True))
    assert run["risk_worship"] == by_setting["worship"] / 8
    assert run["risk_community"] == by_setting["community"] / 19
    assert run["share_household"] == by_setting["household"] / (infected.sum() - 2)


def test_the_trajectory_follows_the_times_of_infection(village):
    _, run = village
    assert (run["trajectory"].sum(axis=1) == 20).all()
    so_far = [(run["infection_day"] <= day).sum() for day in range(31)]
    assert (
        (20 - run["trajectory"][:, 0]).tolist()
        == so_far
        == (2 + run["incidence"].sum(axis=1).cumsum()).tolist()
    )
    assert run["peak_infectious"] == run["trajectory"][run["peak_day"], 2] == run["trajectory"][:, 2].max()


def test_an_infector_came_earlier_and_shares_the_place(village):
    model, run = village
    for person in np.flatnonzero(run["infected_in"] >= 0):
        source, setting = run["infector"][person], model.settings[run["infected_in"][person]]
        assert run["infection_day"][source] < run["infection_day"][person]
        assert any({person, source} <= set(place) for place in PLACES.get(setting, [range(20)]))


def test_the_order_of_rows_does_not_matter():
    shuffled = {"people": PEOPLE.sample(frac=1, random_state=1), "memberships": MEMBERSHIPS[::-1]}
    changes = {"split": "worship", "split_percentile": 10, "network_size": 1.5}
    first, second = (
        PersonPlace(**tables, **changes).simulate(BRISK, np.random.default_rng(1))
        for tables in (VILLAGE, shuffled)
    )
    assert first["infected"] > 5
    np.testing.assert_equal(first, second)


def test_without_infections_shares_are_undefined():
    run = PersonPlace(**VILLAGE).simulate({"initial_share": 0})
    assert run["attack_rate"] == run["risk_bath"] == 0
    assert np.isnan(run["share_bath"])


def test_a_fraction_of_a_seed_is_rounded_at_random():
    model, rng = PersonPlace(**VILLAGE, days=1), np.random.default_rng(1)
    seeds = [model.simulate({"initial_share": 0.01}, rng)["trajectory"][0, 2] for _ in range(1000)]
    assert set(seeds) == {0, 1}
    assert np.mean(seeds) == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize(("rate", "message"), [(1e9, "rates are per day"), (np.inf, "cannot be simulated")])
def test_an_absurd_rate_ends_in_an_error(rate, message):
    with pytest.raises(DataError, match=message):
        PersonPlace(**VILLAGE).simulate({"initial_share": 0.5, "beta_household": rate})
