import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simulators.bangladesh import Households
from simulators.bangladesh._life import FIRST_YEAR, advance, found_village, tabulate
from simulators.bangladesh._parameters import DEMOGRAPHY, defaults
from simulators.bangladesh._population import count_people, living
from simulators.bangladesh._succession import succeed_heads
from simulators.bangladesh._trees import NOBODY, NODE, State, Tally, without_history
from targets import DataError
from targets.published.bangladesh import column
from tests.simulators.bangladesh import twin


def rates(**changes):
    return tabulate(defaults(DEMOGRAPHY) | changes)


def check_village(village, now):
    people, nodes = village.people[: village.tally[Tally.PEOPLE]], village.nodes
    live = village.live[: village.tally[Tally.NODES]]
    listed = living(village)[:, 0]
    assert sorted(listed) == np.flatnonzero(people["dies"] > now).tolist()
    assert len(listed) == len(people) - village.tally[Tally.DEATHS]
    parents = nodes["parent"][live]
    assert np.isin(parents[parents != NOBODY], live).all()
    climbing = live
    for _ in range(len(live)):
        climbing = nodes["parent"][climbing]
        climbing = climbing[climbing != NOBODY]
        if not len(climbing):
            break
    assert not len(climbing), "a cycle"
    man, woman, state = (nodes[name][live] for name in ("man", "woman", "state"))
    assert not people["female"][man[man != NOBODY]].any()
    assert people["female"][woman[woman != NOBODY]].all()
    assert ((state == State.MARRIED) == ((man != NOBODY) & (woman != NOBODY))).all()
    assert ((state == State.DEAD) == ((man == NOBODY) & (woman == NOBODY))).all()
    assert (man[state == State.WIDOW] == NOBODY).all()
    assert (woman[state == State.WIDOWER] == NOBODY).all()
    assert np.isin(live[state == State.DEAD], parents).all(), "a dead leaf"
    assert (state[parents == NOBODY] != State.DEAD).all()
    for orphan in people[live[state == State.ORPHAN]]:
        assert people["dies"][[orphan["mother"], orphan["father"]]].max() <= now < orphan["may_marry"]


@settings(max_examples=15, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 2**32),
    couples=st.integers(1, 10),
    eldest_stays=st.floats(0, 1),
    move_out=st.floats(0, 1),
    past_hazard=st.floats(0.005, 0.03),
    bari_limit=st.sampled_from([2, 30, np.inf]),
)
def test_nobody_vanishes_or_is_counted_twice_and_each_tree_is_a_tree(seed, couples, **changes):
    rng, chosen = np.random.default_rng(seed), rates(**changes)
    village = found_village(rng, couples, chosen)
    for year in range(FIRST_YEAR, 10):
        village = advance(rng, village, chosen, year, year + 1)
        check_village(village, year + 1)


def test_the_check_notices_a_lost_person():
    rng = np.random.default_rng(0)
    village = advance(rng, found_village(rng, 10, rates()), rates(), FIRST_YEAR, -100)
    village.tally[Tally.NODES] -= 1
    with pytest.raises(AssertionError):
        check_village(village, -100)


def test_nobody_marries_within_a_bari():
    chosen, rng = rates(bari_limit=np.inf), np.random.default_rng(0)
    alone = advance(rng, found_village(rng, 1, chosen), chosen, FIRST_YEAR, -100)
    born = alone.people[2 : alone.tally[Tally.PEOPLE]]
    assert set(born["female"]) == {True, False}
    assert set(born["mother"]) == {1}


def after_succession(*rows, seed=0):
    """Each row is a node's parent and state, all in one bari. Returns the new parents."""
    nodes = np.zeros(len(rows), NODE)
    nodes["parent"], nodes["state"] = np.transpose(rows)
    nodes["man"] = np.where(np.isin(nodes["state"], [State.MARRIED, State.WIDOWER, State.SINGLE]), 0, NOBODY)
    succeed_heads(np.random.default_rng(seed), nodes, np.arange(len(rows), dtype=np.int32), 1)
    return tuple(nodes["parent"].tolist())


def test_couples_found_households_and_either_takes_all_the_dependants():
    family = [(-1, State.WIDOW), (0, State.MARRIED), (0, State.DEAD), (2, State.MARRIED), (2, State.ORPHAN)]
    outcomes = {after_succession(*family, (1, State.SINGLE), seed=seed) for seed in range(20)}
    assert outcomes == {(1, -1, 0, -1, 1, 1), (3, -1, 0, -1, 3, 1)}


def test_dependants_go_to_a_neighbour_or_else_stay_together():
    family = [(-1, State.WIDOW), (0, State.SINGLE), (0, State.WIDOWER), (2, State.SINGLE)]
    assert after_succession(*family, (-1, State.MARRIED)) == (4, 4, 4, 2, -1)
    assert after_succession(*family) == (-1, 0, 0, 2)


@pytest.mark.slow
def test_villages_grow_like_the_plain_twin():
    rng, shared = np.random.default_rng(3), {"eldest_stays": 0.6, "past_hazard": 0.015, "bari_limit": 15}

    def ours(chosen):
        village = advance(rng, found_village(rng, 15, chosen), chosen, FIRST_YEAR, FIRST_YEAR + 70)
        _, node, home, bari = living(village).T
        sizes = np.unique(home, return_counts=True)[1]
        widows = (village.nodes["state"][node] == State.WIDOW).sum()
        return [len(node), len(sizes), len(set(bari)), widows, (sizes == 1).sum()]

    def per_person(runs):
        runs = np.array(runs, float)
        return np.column_stack([runs[:, 0], runs[:, 1:] / runs[:, :1]])

    plain = per_person([twin.village(rates(**shared), 15, 70, rng) for _ in range(60)])
    assert twin.agree(per_person([ours(rates(**shared)) for _ in range(500)]), plain)
    assert not twin.agree(
        per_person([ours(rates(**shared | {"eldest_stays": 0.3})) for _ in range(500)]), plain
    )


def test_the_full_population_matches_the_census_and_the_survey():
    run = Households().simulate({}, np.random.default_rng(4))
    assert np.abs(run["village_sizes"] - column("villages", "people")).max() < 40
    assert np.abs(run["household_sizes"] - column("household-sizes", "percent_2014")).sum() / 200 < 0.05


def test_the_population_table_is_nested_and_repeatable():
    model = Households([300, 500], people=True)
    table, run = model.population({}, np.random.default_rng(5)), model.simulate({}, np.random.default_rng(5))
    assert table["age"].tolist() == run["age"].tolist()
    assert table["age"].between(0, 85).all()
    assert table.groupby("household")["bari"].nunique().max() == 1
    assert table.groupby("bari")["village"].nunique().max() == 1
    married = table[table["state"] == "married"]
    assert (married.groupby("household")["female"].mean() == 0.5).all()


def test_villages_come_from_a_users_table(tmp_path):
    (tmp_path / "villages.csv").write_text("Name;Population\nA;250\nB;400\n")
    run = Households(tmp_path / "villages.csv").simulate({}, np.random.default_rng(6))
    assert run["village_sizes"] == pytest.approx([250, 400], abs=30)
    (tmp_path / "villages.csv").write_text("people\n250\n3\n")
    with pytest.raises(DataError, match=r"villages\.csv, row 3: people is 3"):
        Households(tmp_path / "villages.csv")
    (tmp_path / "villages.csv").write_text("village,people\nA,250\nB,400\nTotal,650\n")
    with pytest.raises(DataError, match="row 4: this is the total"):
        Households(tmp_path / "villages.csv")


def test_a_village_that_dies_out_says_so():
    with pytest.raises(DataError, match="die out"):
        Households([100]).simulate({"fertility_scale": 0})


def test_a_village_has_the_same_future_without_its_history():
    rng, chosen = np.random.default_rng(1), rates()
    whole = advance(rng, found_village(rng, 20, chosen), chosen, FIRST_YEAR, 0)
    small = without_history(whole)
    assert len(small.people) < 0.8 * whole.tally[Tally.PEOPLE]
    one, other = (
        count_people([advance(np.random.default_rng(2), each, chosen, 0, 40)]) for each in (whole, small)
    )
    np.testing.assert_equal(one[1:], other[1:])
