"""Every layout of a survey gives the same households, and nothing that could change them is passed over."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

from simulators.households import Households
from targets import DataError, DataWarning, Survey, read_survey
from targets._internal import require_of_households

PEOPLE = """household,group,index,positive
a,Child,yes,yes
a,Adult,no,no
a,Adult,no,
b,Adult,yes,
b,Child,no,yes
c,Child,1,1
c,Adult,0,0
c,adult,,NA
"""
WIDE = """size_adult,tested_adult,positive_adult,index_adult,size_child,positive_child,index_child,households
2,1,0,0,1,1,1,2
1,1,1,1,1,1,0,1
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **mapping):
        """The survey, and its warnings as one text."""
        (tmp_path / "s.csv").write_text(text.replace(" | ", "\n"), encoding="utf-8")
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DataWarning)
            survey = read_survey(tmp_path / "s.csv", **mapping)
        return survey, " ".join(str(each.message) for each in caught if each.category is DataWarning)

    return read


def totals(survey):
    """Households, people, tested and positive."""
    counts = (1, survey.size, survey.tested, survey.positive)
    return tuple(int(np.sum(each * survey.households)) for each in counts)


@pytest.mark.parametrize("text", [PEOPLE, WIDE])
def test_groups_and_index_cases_in_either_layout(read, text):
    survey, warned = read(text)
    for each in (survey, pickle.loads(pickle.dumps(survey)), copy.deepcopy(survey)):
        assert (each.groups, each.has_index, warned) == (("adult", "child"), True, "")
        assert {name: part.tolist() for name, part in each.by_group._asdict().items()} == {
            "size": [[1, 1], [2, 1]],
            "tested": [[1, 1], [1, 1]],
            "positive": [[1, 1], [0, 1]],
            "index": [[1, 0], [0, 1]],
            "households": [1, 2],
        }
        assert [part.tolist() for part in vars(each).values()] == [[2, 3], [2, 2], [2, 1], [1, 2]]


def test_a_survey_without_groups_has_one_column():
    survey = Survey.tally([2, 3], [1, 0])
    assert (survey.groups, survey.has_index, survey.by_group.size.tolist()) == ((), False, [[2], [3]])
    with pytest.raises(DataError, match="index <= positive"):
        Survey.from_groups([2, 3], [1, 0], index=1)


def test_group_names_suit_parameters_and_gaps_form_their_own(read):
    survey, _ = read("household,size,group,positive | a,5,<5,1 | a,5,5-64,0 | a,5,65+,0 | a,5,,1")
    assert dict(zip(survey.groups, survey.by_group.size[0], strict=True)) == {
        "under_5": 1, "5_64": 1, "65_plus": 1, "unknown": 2,
    }  # fmt: skip


def test_a_negative_code_is_no_other_group(read):
    assert read("household,positive,group | a,1,1 | a,0,-1")[0].groups == ("1", "minus_1")


def test_a_group_beside_whole_households_holds_for_all_their_members(read):
    survey, warned = read("size,positive,index,arm | 3,2,1,Masks | 4,1,1,control", columns={"group": "arm"})
    expected = Survey.from_groups(
        [[0, 3], [4, 0]], [[0, 2], [1, 0]], groups=["control", "masks"], index=[[0, 1], [1, 0]]
    )
    assert (survey.groups, warned) == (expected.groups, "")
    assert all(map(np.array_equal, survey.by_group, expected.by_group))


@pytest.mark.parametrize(
    "text", ["hhid,index,positive | a,1,1 | b,1,0 | b,0,1", "size,index,positive | 1,0,1 | 2,2,1"]
)
@pytest.mark.filterwarnings("ignore:.*the column 'index' was ignored")
def test_a_belied_index_column_is_refused_only_where_it_is_needed(read, text):
    survey, _ = read(text)
    assert totals(survey) == (2, 3, 3, 2)
    assert not survey.has_index
    Households(survey)
    Households(survey, "any-case")
    with pytest.raises(DataError, match=r"row 3: .*index case"):
        Households(pickle.loads(pickle.dumps(survey)), "index-case")
    with pytest.raises(DataError, match=r"row 3: .*index case"):
        read(text, columns={"index": "index"})


def test_a_kind_of_household_is_traced_to_its_first_row(read):
    survey, _ = read("size,positive,households | 2,0,0 | 3,1,4 | 4,0,1 | 2,0,6")
    with pytest.raises(DataError, match=r"s\.csv, row 4: none"):
        require_of_households(survey, survey.by_group.positive.sum(axis=1) > 0, "none")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("size,positive,n | 1,0,40 | 2,1,7 | 2,2,9", (56, 72, 72, 25)),
        ("size,positive,Freq | 1,0,2 | 2,1,1", (3, 4, 4, 1)),
        ('size,positive,households | 1,0,"2,000" | 2,1,5', (2005, 2010, 2010, 5)),
        ("size,positive,households | 1,0,99 | 2,1,5", (104, 109, 109, 5)),
        ("hhid,size,Number tested,positive | a,5,2,1 | b,3,3,0", (2, 8, 5, 1)),
        ("hhid,positive | a,+ | a,- | b,\u2013 | b,", (2, 4, 3, 1)),
        ("hhid,positive | a,+ | a,neg | b,- | b,neg", (2, 4, 3, 1)),
        ("hhid,positive | a,Detected | a,Not detected | b,-ve", (2, 3, 3, 1)),
        ("village,household,size,positive | x,1,4,2 | y,1,3,0", (2, 7, 7, 2)),
        ("cases,1,2,3 | 0,9,8,4 | 1,2,3,1 | 2,,1,1 | 3,,,2", (31, 59, 59, 16)),
        ("Table 2 | size,0,1,2,3,Total | 1,9,2,-,-,11 | 2,8,3,1,-,12 | 3,4,1,1,2,8", (31, 59, 59, 16)),
        (",size 2,size 3 | 1,5,4 | 2,1,2 | 3,,1 | Total,6,7", (13, 33, 33, 18)),
        ('"","j","X1","X2" | "1",0,99,3 | "2",1,2,1 | "3",2,NA,1', (106, 111, 111, 5)),
        # Columns that only look as if they mattered.
        ("index,size,positive | 0,2,0 | 1,3,0 | 2,3,1", (3, 8, 8, 1)),
        ("size,positive,index | 2,0,0.31 | 3,1,0.8", (2, 5, 5, 1)),
        ("size,positive,index | 2,0,5 | 3,1,2 | 1,0,4", (3, 6, 6, 1)),
        ("index,household,positive | 0,a,0 | 1,a,0 | 2,b,1 | 3,b,0", (2, 4, 4, 1)),
        ("size,positive,group | 2,0,x | 3,1,y", (2, 5, 5, 1)),
        ("size,positive,vaccinated,notes | 1,0,none,moved | 2,0,some, | 3,1,all,in summer", (3, 6, 6, 1)),
        ("household,person,positive | a,child,1 | a,child,0 | a,mother,0", (1, 3, 3, 1)),
        ("household,participant_id,positive | a,7,1 | a,7,0 | b,8,0", (2, 3, 3, 1)),
        ("household,village,positive | a,x,1 | a,,0 | b,y,0 | b,,0", (2, 4, 4, 1)),
        ("household,positive | 1e+05,1 | 1e+05,0", (1, 2, 2, 1)),
        ("size,positive,n | 2,0,1 | 3,1,2 | 4,1,3", (3, 9, 9, 2)),
        ("size,tested,positive | " + " | ".join(["4,1,1", "3,1,0"] * 40), (80, 280, 80, 40)),
        ("hhid,contact_id,positive | a,,1 | a,1,0 | b,,1", (2, 3, 3, 2)),
        ("hhid,school,positive | a,primary,1 | a,secondary,0", (1, 2, 2, 1)),
    ],
)
def test_files_that_are_read_without_a_warning(read, text, expected):
    survey, warned = read(text)
    assert (totals(survey), warned) == (expected, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("size,positive,n | 2,1,9 | 2,1,4", 'columns = { households = "n" }'),
        ("size,positive,Anzahl | 1,0,9 | 1,1,4 | 2,0,8 | 2,1,3 | 2,2,1 | 3,0,7", '{ households = "Anzahl" }'),
        ("size,positive,sampled | 4,1,2 | 3,0,3", '{ tested = "sampled" }'),
        ("size,positive,hv005 | 4,1,120 | 3,0,310", "weights are not used"),
        ("size,positive | 4,1 | 99,0 | 3,0", "row 3: size is 99, which may be a code"),
        ("size,positive | 1,1 | 2,0 | 3,1 | 6,2", "row 5: this household is the sum"),
        ("size,positive,wave | 4,1,1 | 4,2,2", "rounds of a survey"),
        ("maison,size,positive | a,2,1 | a,2,0 | b,1,0", '{ household = "maison" }'),
        ("size,positive,size_child,positive_child | 4,1,2,1", "its groups were ignored"),
        ("household,positive,family_size | a,1,4 | a,0,4", '{ size = "family_size" }'),
        ("household,positive,index_case | a,1,1 | a,0,0", '{ index = "index_case" }'),
        ("household,positive,index | a,1,1 | a,0,2", "codes = { index = { yes = 1, no = 2 } }"),
        ("household,positive,index | a,0,1 | b,0,1 | c,0,1 | d,1,1", "the column 'index' was ignored"),
        ("household,index,positive | a,no,yes | a,yes,no", "row 3: the column 'index' was ignored"),
        ("size,index,positive | 3,1,1 | 3,1,0", "row 3: the column 'index' was ignored"),
        ("household,positive | 007,1 | 7.0,0", "007 and 7.0 differ only"),
        ("household,positive | h1,1 | h1\x81,0", "a stray character"),
        ("household,positive,group | a,1,child | a,0,child | a,0,chld", "chld and child were read as two"),
        (
            "hhid,size,positive | a,3,1 | b,4,0 | b,4,0 | c,2,0 | d,3,0 | e,5,1",
            "row 4: household b is listed",
        ),
        ("household,positive,site | a,1,x | a,0,y", '{ household = ["site", "household"] }'),
        ("household,positive | 4.10002E+13,1 | 4.10002E+13,0", "rounded by Excel"),
        ("household,positive | h1,1 | H1,0", "differ only by case"),
        ("household,positive | -99,1 | -99,0 | 4,0", "If that means unknown"),
        ("household,positive | a,1 | a, | b,", 'codes = { positive = { no = "" } }'),
        (
            "hhid,role,positive | a,Index case,1 | a,spouse,0",
            '{ index = { yes = "Index case", no = ["spouse"] } }',
        ),
        ("hhid,group,positive | a,index,1 | a,contact,0", 'columns = { index = "group" }'),
        ("hhid,contact_id,positive | a,1,1 | b,2,0", "only contacts are listed"),
        ("size,positive,negative | 4,1,1 | 3,0,3", "If so, add a column tested"),
        ("size,positive | " + " | ".join(["4,1", "3,0", "5,0"] * 40), "add a column tested that holds 1"),
        ("household,positive | a,pos | a,-", 'codes = { positive = { no = "-" } }'),
        ("household,positive,redcap_repeat_instance | 1,, | 1,1,1 | 1,0,2", "the households' own forms"),
        ("household,positive,group | " + " | ".join(f"a,1,g{i}" for i in range(13)), "group has 13 values"),
    ],
)
def test_files_that_are_read_with_a_warning(read, text, message):
    assert message in read(text)[1]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hhid,positive | a,1 | a,0 | hhid,positive | a,1", "row 4: this row repeats the header"),
        ("size_a,index_a,positive_a | 3,1,1 | 3,2,1", "row 3: index_a is 2, but positive_a is 1"),
        ("size_a,positive_a,size_b | 3,1,1", "no column 'positive_b'"),
        ("size_a,positive_a,size_b,positive_b | 0,,0,", "row 2: the groups' sizes add up to 0"),
        ("psu,household,positive | 1,1,1 | 1,1,0 | 2,1,0", '{ household = ["psu", "household"] }'),
        ("famid,hh_size,positive | a,2,1 | a,2,0", '{ household = "famid" }'),
        (
            "hhid,pid,visit,positive | a,1,1,0 | a,2,1,0 | a,1,2,1",
            "row 4: pid 1 of household a is listed twice",
        ),
        ("area,size,positive | x,60,9 | y,70,2 | Total,130,11", "row 4: 'Total' is a row of totals"),
        ("area,size,positive | x,2,1 | x,3,0 | x subtotal,5,1 | y,4,0", "row 4: 'x subtotal' is a row"),
        ("household,positive | #1,1 | #REF!,0 | #REF!,1", "row 3: household is #REF!, a spreadsheet's error"),
        ("household,positive | a,1 | N/A,0", "row 3: household is N/A"),
        ("household,positive | a,1 | a,9", "codes = { positive = { missing = 9 } }"),
        ("hhid,pcr_result | a,1", "The columns are: hhid, pcr_result"),
        ("PARENT_KEY,lab/positive | a,1", '{ positive = "lab/positive" }'),
        ("PARENT_KEY,positive | a,1", '{ household = "PARENT_KEY" }'),
        ("size,positive | 1\u00b2,1", "which is not a number"),
        ("cases,1,2,3+ | 0,9,8,4 | 1,2,3,1", "but this is '3+'"),
        ("cases,1,2 | 0,9,8 | 1,2,3 | 2,1,1", "row 4: no household of 1 can have 2 positives"),
        ("cases,1,2 | 0,0.8,0.5 | 1,0.2,0.5", "not shares"),
    ],
)
def test_files_that_are_refused(read, text, message):
    with pytest.raises(DataError) as raised:
        read(text)
    assert message in str(raised.value)


DHS = "hv001,hv002,hvidx,hv005,hml35,positive | 1,1,1,5,1,x | 1,1,2,5,2,x | 2,1,1,7,9,x | 2,1,2,7,2,x | 2,2,1,7,1,x"


@pytest.mark.parametrize(
    "codes",
    [
        {"positive": {"yes": 1, "no": 2, "missing": [8, 9]}},
        {"hml35": {"positive": "1", "negative": 2.0, "untested": 9}},
        {"positive": {"1": "yes", "2": "no", "9": ""}},
        {"positive": {1: 1, 2: 0, 9: None}},
        {"positive": 1, "negative": 2, "untested": 9},
    ],
)
def test_columns_and_codes_map_a_file(read, codes):
    columns = {"household": ["hv001", "hv002"], "positive": "hml35", "ignore": "hv005"}
    survey, warned = read(DHS, columns=columns, codes=codes)
    record = survey._reading.as_dict()
    assert (totals(survey), warned) == ((3, 5, 4, 2), "")
    assert record["columns"] == {
        "hv001": "household",
        "hv002": "household",
        "hvidx": "person",
        "hml35": "positive",
    }
    assert record["ignored"] == ["hv005", "positive"]
    assert record["totals"] == {"households": 3, "people": 5, "tested": 4, "positive": 2}


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"columns": {"postive": "hml35"}}, "Did you mean 'positive'"),
        ({"columns": {"positive": "hml53"}}, "no column 'hml53'"),
        ({"columns": {"positive": 3}}, "columns must give"),
        ({"codes": {"result": {"yes": 1}}}, "codes names 'result'"),
        ({"codes": {"positive": {"yes": "x", "no": ["x"]}}}, "two meanings"),
        ({"codes": [1, 2]}, "codes must give"),
    ],
)
def test_a_wrong_mapping_is_named(read, mapping, message):
    with pytest.raises(DataError, match=message):
        read(DHS, **mapping)


def test_a_data_frame_takes_a_mapping_too():
    frame = pd.DataFrame({"home": [1, 1, 2], "age": [1.0, 2.0, np.nan], "pcr": [True, False, True]})
    columns = {"household": "home", "positive": "pcr", "group": "age"}
    survey = read_survey(frame, columns, {"group": {"child": 1, "adult": 2}})
    assert (survey.groups, totals(survey)) == (("adult", "child", "unknown"), (2, 3, 3, 2))


def test_counts_of_contacts_are_not_taken_for_households_in_silence(read):
    columns = {"size": "n_contacts", "positive": "SecondaryCases"}
    assert "only contacts are listed" in read("n_contacts,SecondaryCases | 3,0 | 4,2", columns=columns)[1]


def test_a_number_that_codes_leaves_to_mean_the_same_as_another_is_named(read):
    text = "household,positive | a,1 | a,2 | b,0"
    assert "makes 2 yes, and 1 was read as that too" in read(text, codes={"positive": {"yes": 2}})[1]
    assert "and 0 was read as that too" in read(text, codes={"positive": {"yes": 1, "no": 2}})[1]
    for codes in ({"yes": [1, 2]}, {"missing": 2}, {"yes": 2, "no": 1, "missing": 0}):
        assert read(text, codes={"positive": codes})[1] == ""


def test_the_lines_that_warnings_suggest_settle_them(read):
    survey, warned = read("household,positive | a,1 | a, | b,", codes={"positive": {"no": ""}})
    assert (totals(survey), warned) == ((2, 3, 3, 1), "")
    text, codes = (
        "hhid,group,positive | a,index,1 | a,contact,0",
        {"index": {"yes": "index", "no": ["contact"]}},
    )
    survey, warned = read(text, columns={"index": "group"}, codes=codes)
    assert (survey.has_index, survey.groups, warned) == (True, (), "")


def test_weights_are_not_rounded_down_to_counts():
    with pytest.raises(DataError, match="whole numbers"):
        Survey.tally([2, 3], 1, households=[1.7, 0.4])
    with pytest.raises(DataError, match="whole numbers"):
        Survey.from_final_sizes({2: [0.5, 0.3, 0.2]})
