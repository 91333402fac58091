"""Value labels, groups and identifiers mean what the file says, or the reader names what it cannot tell."""

import itertools
import random
import tomllib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from targets import DataError, read_survey, read_table
from targets._internal import gathering, reading_checks
from targets._survey.group_names import group_names


def read(source, **mapping):
    with gathering() as readings:
        read_survey(source, **mapping)
    return readings[0]


def labelled(tmp_path, labels, values, column="positive", **others):
    frame = pd.DataFrame({"household": np.arange(len(values)) // 2, **others, column: values})
    frame.to_stata(tmp_path / "s.dta", value_labels={column: labels}, write_index=False, version=118)
    return tmp_path / "s.dta"


def people(homes=24, seed=0):
    rng = np.random.default_rng(seed)
    rows = [(home, line) for home in range(1, homes + 1) for line in range(1, rng.integers(3, 7))]
    return pd.DataFrame(rows, columns=["household", "nr"]).assign(positive=rng.integers(0, 2, len(rows)))


@pytest.mark.parametrize(
    ("yes", "no", "understood"),
    [
        ("Positive", "Negative", True),
        ("+", "-", True),
        ("Positive", "Clear", False),
        ("Dodatni", "Ujemny", False),
        ("阳性", "阴性", False),
    ],
)
def test_the_number_behind_a_label_never_decides_in_silence(tmp_path, yes, no, understood):
    for one, other in itertools.permutations([0, 1, 2], 2):
        path = labelled(tmp_path, {one: yes, other: no}, [one, other, other, other])
        if understood:
            reading = read(path)
        elif (one, other) == (1, 0) or ({one, other} == {0, 1} and yes != "Positive"):
            (warning,) = read(path).warnings
            assert f"{one} ({yes}) as {'yes' if one else 'no'}" in warning
            reading = read(path, codes={"positive": {"yes": one, "no": other}})
            assert (reading.totals["positive"], reading.warnings) == (1, [])
            continue
        else:
            with pytest.raises(DataError) as raised:
                read(path)
            assert f"{one} ({yes}) in 1 row" in str(raised.value)
            assert f"{other} ({no}) in 3 rows" in str(raised.value)
            reading = read(path, codes={"positive": {"yes": yes, "no": no}})
        assert (reading.totals["tested"], reading.totals["positive"]) == (4, 1)
        assert reading.codes == {"positive": {f"{one} ({yes})": "yes", f"{other} ({no})": "no"}}


def test_labels_that_look_like_the_opposite_of_their_numbers_are_refused(tmp_path):
    assert read(labelled(tmp_path, {0: "Négatif", 1: "Positif"}, [0, 1, 1, 1])).totals["positive"] == 3
    with pytest.raises(DataError, match=r"0 \(Positif\) in 1 row"):
        read(labelled(tmp_path, {1: "Négatif", 0: "Positif"}, [0, 1, 1, 1]))


def test_labels_that_name_a_gap_their_value_or_their_column(tmp_path):
    path = labelled(tmp_path, {0: "Not tested", 1: "1. Yes", 2: "2. No"}, [0, 1, 2, 2])
    assert (read(path).totals["tested"], read(path).totals["positive"]) == (3, 1)
    path = labelled(tmp_path, {0: "Not infected", 1: "Infected"}, [0, 1, 1, 1], "infected")
    assert read(path).totals["positive"] == 3
    with pytest.raises(DataError, match="not understood"):
        read(labelled(tmp_path, {1: "Not infected", 0: "Infected"}, [0, 1, 1, 1], "infected"))


def test_a_value_with_no_label_does_not_borrow_another_values_meaning(tmp_path):
    with pytest.raises(DataError, match="positive is 1, which is not understood"):
        read(labelled(tmp_path, {0: "Positive"}, [0, 1, 1, 1]))


def test_unknown_labels_mark_no_index_case(tmp_path):
    reading = read(labelled(tmp_path, {0: "Caso", 1: "Contacto"}, [0, 1, 0, 1], "index", positive=1))
    assert "index cases" not in reading.totals
    assert "0 (Caso) is not yes or no" in reading.warnings[0]


@pytest.mark.parametrize("values", [["[+]", "[-]", "[-]"], [0, 1, 2, 2, 2], ["yes", "nein", "nein"]])
def test_no_hint_drops_a_common_result(values):
    with pytest.raises(DataError) as raised:
        read(pd.DataFrame({"household": 1, "positive": values}))
    assert "If " not in str(raised.value)
    assert "yes = [...]" in str(raised.value)


def test_no_hint_picks_one_column_of_a_wide_table():
    with pytest.raises(DataError, match="from cases1 to cases3, and one alone would lose the rest") as raised:
        read_table(pd.DataFrame([[1, 2, 3]], columns=["cases1", "cases2", "cases3"]), ["cases"])
    assert "columns =" not in str(raised.value)
    assert "Did you mean" not in str(raised.value)


@pytest.mark.parametrize(
    "labels", [["दादा", "दादी", "दीदी"], ["ปู่", "ป้า", "ปู"], ["A+", "A-", "A"], ["♀", "♂"], ["1.5", "1-5"]]
)
def test_different_labels_are_different_groups(labels):
    frame = pd.DataFrame({"household": 1, "group": labels, "positive": 0})
    wide = pd.DataFrame({f"{what}_{each}": [1] for each in labels[:2] for what in ("size", "positive")})
    with gathering():
        assert len(read_survey(frame).groups) == len(labels)
        assert labels[0] == "1.5" or len(read_survey(wide).groups) == 2


def test_case_and_spacing_make_no_new_group():
    assert set(group_names(["School age", "school-age", "SCHOOL_AGE"]).values()) == {"school_age"}
    assert set(group_names(["5-14", "5 - 14", "5\u201314"]).values()) == {"5_14"}


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.sets(st.text("aé1कािोปู่้بَِ.*/♀", min_size=1, max_size=3), min_size=2, max_size=8))
def test_any_labels_get_names_of_their_own_that_suit_a_parameter(labels):
    names = set(group_names(labels).values())
    assert len(names) == len(labels)
    assert all(f"risk_{name}".isidentifier() for name in names)


@pytest.mark.parametrize("name", ["grappe", "村", "x"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_identifiers_that_start_again_are_found_under_any_name(name, shuffled):
    frame = people().assign(**{name: lambda f: (f.household - 1) // 6}, household=lambda f: f.household % 6)
    frame = frame.sample(frac=1, random_state=1) if shuffled else frame.drop(columns="nr")
    (warning,) = read(frame).warnings
    line = warning.partition("If so, write ")[2].partition(". If not")[0]
    settled = read(frame, **tomllib.loads(line))
    assert (settled.totals["households"], settled.warnings) == (24, [])


@pytest.mark.parametrize("seed", range(12))
def test_a_clean_list_of_people_is_quiet_in_any_order(seed):
    frame, rng = people(seed=seed), random.Random(seed)
    traits = {"sex": [1, 2], "site": ["nose", "throat"], "doses": [1, 1, 1, 2, 2, 3], "weight": range(8, 90)}
    frame = frame.assign(**{name: rng.choices(values, k=len(frame)) for name, values in traits.items()})
    assert read(frame).warnings == read(frame).assumptions == []
    frame = frame.drop(columns="site")
    for order in ("sex", "nr", "doses", "weight", "positive"):
        assert read(frame.sort_values(order, kind="stable")).warnings == []


def test_weights_of_a_survey_are_not_taken_for_those_of_bodies():
    frame = people()
    for weights in (20 + frame.household, 0.5 + frame.nr / 4):
        assert "weight" in read(frame.assign(weight=weights)).warnings[0]


def test_rows_that_lie_apart_from_their_household_are_shown():
    frame = people().drop(columns="nr").assign(live=1)
    late = pd.DataFrame({"household": [2, 5, 7, 11, 20], "positive": 1, "live": 0})
    assert "5 later rows, and no others, have live = 0" in read(pd.concat([frame, late])).warnings[0]
    reading = read(pd.concat([frame, late.assign(live=1)]))
    assert "5 of the households lie apart" in " ".join(reading.lines())
    assert [check.outcome for check in reading_checks([reading])] == ["passed", "assumed", "not checked"]
    frame.loc[[3, 30, 60], "household"] = 9999
    assert "household is 9999, and its 3 rows" in read(frame).warnings[0]


def test_a_spike_of_99_is_a_count_but_a_far_or_repeated_one_is_questioned():
    for cases, doubted in [([4, 22, 99, 30], False), ([4, 7, 99, 3], True), ([4, 99, 99, 30], True)]:
        with gathering() as readings:
            read_table(pd.DataFrame({"cases": cases})).numbers("cases")
        assert bool(readings[0].warnings) == doubted
