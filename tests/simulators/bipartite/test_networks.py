import math
from collections import Counter

import numpy as np
import pytest

from simulators.bipartite import PersonPlace
from simulators.bipartite._operations import close_places, resize, split_places
from simulators.bipartite._synthetic import synthetic_network

NETWORK = synthetic_network()


def sizes(network, kind):
    return sorted(network.sizes[network.of_type(kind)].tolist())


def members(network, kind):
    return Counter(network.row[network.member[network.of_type(kind)[network.place]]].tolist())


def test_the_synthetic_network_meets_the_published_counts():
    assert len(NETWORK) == sum(sizes(NETWORK, "household")) == 1942
    found = {kind: (len(sizes(NETWORK, kind)), sum(sizes(NETWORK, kind))) for kind in NETWORK.types}
    assert found == {
        "household": (374, 1942),
        "primary": (30, 685),
        "secondary": (20, 159),
        "worship": (69, 768),
        "bath": (35, 394),
    }
    survey = NETWORK.survey(np.zeros(1942, bool))
    assert (survey.households.sum(), survey.size @ survey.households) == (374 - 28, 1942 - 183)
    assert survey.tested @ survey.households / 1759 == pytest.approx(0.705, abs=0.0005)
    assert sizes(NETWORK, "worship").count(1) / 69 == pytest.approx(0.2, abs=0.03)
    assert (NETWORK.words("sex")[list(members(NETWORK, "bath"))] == "male").mean() > 0.95


def test_draws_of_the_synthetic_network_differ_only_in_who_joins_which_place():
    other = synthetic_network(1)
    assert all(sizes(other, kind) == sizes(NETWORK, kind) for kind in NETWORK.types)
    assert members(other, "bath") != members(NETWORK, "bath")
    for network in (NETWORK, synthetic_network(1, "worship from age 13")):
        assert len(set(zip(network.member, network.place, strict=True))) == len(network.member)
    np.testing.assert_array_equal(other.numbers("age"), NETWORK.numbers("age"))


def test_each_run_picks_one_of_the_networks():
    ensemble = PersonPlace(synthetic=True, networks=3, network_size=0.5, days=1)
    people = [len(ensemble.simulate({}, np.random.default_rng(seed))["infector"]) for seed in [*range(20), 0]]
    assert len(set(people)) == 3
    assert people[0] == people[-1]


@pytest.mark.parametrize("percentile", [0, 10, 55, 90, 100])
def test_splitting_makes_the_fewest_equal_places(percentile):
    split = split_places(NETWORK, "primary", percentile, np.random.default_rng(1))
    threshold = np.percentile(sizes(NETWORK, "primary"), percentile)
    expected = [
        len(piece)
        for size in sizes(NETWORK, "primary")
        for piece in np.array_split(range(size), math.ceil(size / threshold))
    ]
    assert sizes(split, "primary") == sorted(expected)
    assert members(split, "primary") == members(NETWORK, "primary")
    assert sizes(split, "worship") == sizes(NETWORK, "worship")


def test_closing_removes_the_largest():
    assert sizes(close_places(NETWORK, "worship", 3), "worship") == sizes(NETWORK, "worship")[:-3]
    closed = PersonPlace(synthetic=True, close=["bath", "synagogue"], close_largest=999)
    run = closed.simulate({}, np.random.default_rng(1))
    assert run["share_bath"] == run["share_worship"] == 0
    assert np.isnan(run["risk_bath"])


@pytest.mark.parametrize("factor", [0.5, 0.999, 1.2, 3])
def test_resizing_takes_whole_households_with_their_memberships(factor):
    changed = resize(NETWORK, factor, np.random.default_rng(1))
    assert len(sizes(changed, "household")) == round(374 * factor)
    assert len(set(changed.ids)) == len(changed)
    np.testing.assert_array_equal(changed.joined, NETWORK.joined[changed.row])

    def families(network):
        homes = np.flatnonzero(network.of_type("household"))
        return {frozenset(network.row[network.member[network.place == home]]) for home in homes}

    assert families(changed) <= families(NETWORK)


def test_clones_join_the_same_places():
    assert sizes(resize(NETWORK, 2, np.random.default_rng(1)), "bath") == [
        2 * n for n in sizes(NETWORK, "bath")
    ]


def test_community_size_replaces_the_population_in_well_mixed_rules():
    diluted = PersonPlace(synthetic=True, community_size=2 * 1942).simulate(
        {"beta_community": 0.1, "beta_women": 0.2}, np.random.default_rng(1)
    )
    plain = PersonPlace(synthetic=True).simulate(
        {"beta_community": 0.05, "beta_women": 0.1}, np.random.default_rng(1)
    )
    np.testing.assert_equal(diluted, plain)


def test_the_network_seed_decides_the_random_changes():
    first, again, other = (
        PersonPlace(synthetic=True, network_size=0.9, network_seed=s).people for s in (1, 1, 2)
    )
    assert first == again != other
