"""What was read from each table reaches the study, and `columns` and `codes` reach a model's tables."""

import warnings

import numpy as np
import pandas as pd
import pytest

from calibration._studies.file import read_study
from simulators._internal import Adapter
from simulators.amish._map import read_settlements
from simulators.bipartite import PersonPlace
from targets import DataError, DataWarning, read_table
from targets._internal import gathering, merged, near_duplicates

PEOPLE = pd.DataFrame({"pid": list("abcdef"), "family": [1, 1, 1, 2, 2, 2], "age": 30, "sex": [1, 2] * 3})
MAPPING = {"columns": {"person": "pid", "household": "family"}, "codes": {"sex": {"male": 1, "female": 2}}}


def memberships(*places):
    return pd.DataFrame({"pid": list("abcdef")[: len(places)], "place": places, "type": "primary"})


def readings(**options):
    return Adapter("person-place", {"people": PEOPLE, **MAPPING, **options}).readings


def test_one_mapping_serves_all_of_a_models_tables():
    people, places = (each.as_dict() for each in readings(memberships=memberships("North", "North", "South")))
    assert people["totals"] == {"people": 6, "households": 2, "primary places": 2}
    assert people["columns"] == {"pid": "person", "family": "household", "age": "age", "sex": "sex"}
    assert people["codes"] == {"sex": {"1": "male", "2": "female"}}
    assert (places["columns"]["pid"], places["warnings"]) == ("person", [])


def test_a_mapping_may_name_its_table():
    columns = {"people": MAPPING["columns"], "memberships": {"person": "who"}}
    table = memberships("North").rename(columns={"pid": "who"})
    assert readings(memberships=table, columns=columns)[1].meanings["who"] == "person"


def test_an_entry_that_suits_no_table_is_refused():
    with pytest.raises(DataError, match="'household' that suits none"):
        readings(memberships=memberships("North"), columns={"person": "pid", "household": "famly"})


def test_a_model_made_in_python_warns_of_a_rule_with_no_places():
    with pytest.warns(DataWarning) as caught:
        PersonPlace(people=PEOPLE, columns={"person": "pid"}, codes=MAPPING["codes"])
    said = " ".join(str(each.message) for each in caught)
    assert "no places of type household" in said
    assert 'columns = { household = "family" }' in said


def test_places_that_may_be_slips_are_named():
    people, places = readings(memberships=memberships("Hill school", "Hill school", "Hil school", "NA", "NA"))
    assert people.totals["primary places"] == 2
    assert "row 4: place is NA, so this row gives no membership" in places.warnings[0]
    assert "row 3: 'Hil school' and 'Hill school'" in places.warnings[1]


def test_names_that_differ_on_purpose_are_no_slips():
    assert near_duplicates(["School A", "School B", "School 1", "School 2", "S001a", "S001b"]) == []
    assert near_duplicates(["Bolton"] * 5 + ["Colton"] * 4) == []
    assert near_duplicates(["Mill Lane", "Mill Lane", "mill  lane"]) == [("mill  lane", "Mill Lane")]


@pytest.mark.parametrize(
    "slip", ["Ward 7\x81", "\xffWard 7", "Ward\u00c2 7", "Ward\u20197", "Wa\x1ard 7", "Ward 7\ufffd"]
)
def test_a_stray_byte_is_a_slip(slip):
    assert near_duplicates(["Ward 7", "Ward 7", "Ward 8", slip]) == [(slip, "Ward 7")]
    assert near_duplicates(["Zone A", "Zone A", "Zone \u00c9", "7\u53f7", "7\u5ba4", "7", "7"]) == []


@pytest.mark.parametrize(("names", "districts", "warned"), [(["A", "B"], 4, False), (["A", "A"], 2, True)])
def test_a_count_of_districts_under_another_name(names, districts, warned):
    frame = pd.DataFrame({"name": names, "state": "OH", "lat": 41, "lon": -81, "n_districts": 2})
    with gathering() as read:
        assert sum(each.districts for each in read_settlements(frame)) == districts
    assert any('{ districts = "n_districts" }' in each for each in read[0].warnings) == warned


def test_a_file_that_is_read_twice_has_one_record(tmp_path):
    (tmp_path / "t.csv").write_text("day,cases,deaths,note\n1,3,0,\n2,-99,1,x\n3,9,2,\n")
    with gathering() as read:
        for column in ("cases", "deaths"):
            read_table(tmp_path / "t.csv", [column]).numbers(column, allow_missing=True)
    (record,) = merged(read)
    assert record.ignored == ["day", "note"]
    assert "row 3: cases is -99" in record.warnings[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error", DataWarning)
        table = read_table(tmp_path / "t.csv", {"y": "cases"}, {"y": {"missing": -99}})
        np.testing.assert_equal(table.numbers("y", allow_missing=True), [3, np.nan, 9])


def test_a_study_holds_what_its_model_and_its_targets_read(tmp_path):
    (tmp_path / "homes.csv").write_text("n_people,positive,weight\n2,1,0.5\n3,0,2\n")
    (tmp_path / "rate.csv").write_text("share,note\n0.2,x\n")
    (tmp_path / "study.toml").write_text(
        '[simulator]\nuse = "households"\noptions = { survey = "homes.csv", columns = { size = "n_people" } }\n'
        '[[targets]]\noutput = "attack_rate"\ndata = "rate.csv"\ncolumns = { attack_rate = "share" }\n'
    )
    homes, rate = read_study(tmp_path).readings
    assert (homes.totals["people"], rate.ignored, rate.warnings) == (5, ["note"], [])
    assert "weights are not used" in homes.warnings[0]
