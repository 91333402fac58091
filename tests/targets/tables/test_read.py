"""Files as people save them give the clean file's result, or a message that names the cause."""

import random

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from targets import DataError, read_survey, read_table
from targets._tables import grids

CLEAN = "size,tested,positive,households\n1,1,0,1100\n2,2,1,27\n3,2,2,6\n"
EXPECTED = [[1, 2, 3], [1, 2, 2], [0, 1, 2], [1100, 27, 6]]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    def save(content, name="survey.csv"):
        path = tmp_path_factory.getbasetemp() / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def columns(survey):
    return [column.tolist() for column in vars(survey).values()]


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        ("Enquête été\n" + CLEAN).encode("cp1252"),
        ("Опрос\n" + CLEAN).encode("cp1251"),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",,\n")),
        *(CLEAN.replace(",", mark) for mark in (";", "\t", "|", " ", " , ", ",\u00a0")),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.upper(),
        "Household survey, 2024\n\n" + CLEAN + "\n,,,\n",
        CLEAN.replace(",", ";").replace("27", "27,0").replace("1100", "1.100"),
        CLEAN.replace("1100", '"1,100"').replace("27", "27.0"),
        '"","size","tested","positive","households"\n"1",1,1,0,1100\n"2",2,2,1,27\n"3",3,2,2,6\n',
        '"size" "tested" "positive" "households"\n"1" 1 1 0 1100\n"2" 2 2 1 27\n"3" 3 2 2 6\n',
        'Positive,note,Count,Household Size,tested\n2,"a, b\nc",6,3,2\n0,NA,1000,1,1\n1,,27,2,2\n0,,100,1,1\n',
    ],
)
def test_each_way_of_saving_gives_the_same_survey(saved, content):
    assert columns(read_survey(saved(content))) == EXPECTED


def test_a_workbook_and_a_data_frame_give_the_same_survey(tmp_path, saved):
    frame, book = pd.read_csv(saved(CLEAN)), openpyxl.Workbook()
    book.active.append(["About this survey"])
    sheet = book.create_sheet()
    for row in [["Title"], [], list(frame.columns), *frame.to_numpy().tolist()]:
        sheet.append(row)
    book.save(tmp_path / "survey.xlsx")
    assert columns(read_survey(tmp_path / "survey.xlsx")) == columns(read_survey(frame)) == EXPECTED


@pytest.mark.parametrize(
    ("yes", "no", "gap"), [("1", "0", ""), ("Yes", "no", "NA"), ("pos", "NEG", "n/a"), ("TRUE", "FALSE", " ")]
)
@pytest.mark.filterwarnings("ignore:.*households 0*1 and 0*1 differ")
def test_one_row_per_person_in_any_order(saved, yes, no, gap):
    rows = [f"01,{yes}", f"01,{no}", f"01,{gap}", f"1,{yes}", f"001,{no}", f"001,{no}"]
    random.Random(1).shuffle(rows)
    survey = read_survey(saved("\n".join(["household,positive", *rows])))
    assert columns(survey) == [[1, 2, 3], [1, 2, 2], [1, 0, 1], [1, 1, 1]]


def test_one_row_per_household(saved):
    survey = read_survey(saved("household,size,positive\na,2,1\nb,2,1\nc,1,0\n"))
    assert columns(survey) == [[1, 2], [1, 2], [0, 1], [1, 2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("size,positive\n2,1\n4,5\n", "survey.csv, row 3: positive is 5, but size is 4"),
        ("Title\n\nsize,tested,positive\n4,2,3\n", "row 4: positive is 3, but tested is 2"),
        ("size,tested,positive\n4,5,3\n", "row 2: tested is 5, but size is 4"),
        ("size,positive,households\n4,1,-2\n", "row 2: households is -2, but it cannot be below 0"),
        ("size,positive\n4,1.5\n", "row 2: positive is 1.5, but it must be a whole number"),
        ("size,positive\n4,NA\n", "row 2: positive is NA, but a value is needed"),
        ("size,positive\n4,1\nTotal,1\n", "row 3: size is Total, which is not a number"),
        ("size;positive;households\n4;1;1.000\n", "row 2: households is 1.000, which could mean"),
        ("size,positive\n4,1\n4,1,7\n", "row 3: the header has 2 cells, but this row has 3"),
        ("household,positive\n1,yes\nSource: a survey\n", "Remove it if it is a note"),
        ('size,positive,note\n4,1,"open\n3,1,x\n', "row 2: a quote opens here"),
        ("size,postive\n4,1\n", "no column 'positive'. Did you mean 'postive'"),
        ("size,positive,housholds\n4,1,9\n", "looks like 'households'"),
        ("size,positive,positive\n4,1,2\n", "2 columns are named 'positive'"),
        ("size,positive\n", "no rows"),
        ("", "no column 'positive'"),
        ("size,positive\n4000,1\n", "cannot be above 100"),
        ("household,positive\n1,maybe\n", "row 2: positive is maybe"),
        (b"\xd0\xcf\x11\xe0 old", "old or encrypted Excel"),
        (b"PK\x03\x04 broken", "not a readable .xlsx"),
    ],
)
def test_bad_files_get_the_place_and_the_cause(saved, content, message):
    with pytest.raises(DataError) as raised:
        read_survey(saved(content))
    assert message in str(raised.value)


def test_a_series_keeps_its_gaps(saved):
    for content in ("y\n1.5\nNA\n3\n", "y\n1,5\nNA\n3\n", 'y\n1.5\n""\n3\n', "t;y\n1;1,5\n2;\n3;3\n"):
        np.testing.assert_equal(
            read_table(saved(content), ["y"]).numbers("y", allow_missing=True), [1.5, np.nan, 3]
        )
    with pytest.raises(DataError, match="row 3: an empty row"):
        read_table(saved("y\n1\n\n3\n4\n"), ["y"])


def test_a_file_over_the_limit_is_refused_before_it_is_read(saved, monkeypatch):
    monkeypatch.setattr(grids, "MAX_FILE_BYTES", 10)
    with pytest.raises(DataError, match="the limit is"):
        read_survey(saved(CLEAN))


@seeded
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), ("\t", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
)
def test_any_numbers_survive_any_dialect(saved, values, dialect, encoding):
    text = pd.DataFrame({"é": "x", "y": values}).to_csv(sep=dialect[0], decimal=dialect[1])
    assert read_table(saved(text.encode(encoding)), ["y"]).numbers("y").tolist() == values


@seeded
@given(
    st.binary(max_size=60)
    | st.text('012,;."\n -e²', max_size=40).map(lambda text: f"size,positive\n{text}".encode())
)
def test_any_bytes_give_a_valid_survey_or_a_clear_error(saved, content):
    try:
        survey = read_survey(saved(content))
    except DataError as error:
        assert "survey.csv" in str(error)
    else:
        assert (survey.positive <= survey.size).all()


def test_with_no_names_given_the_header_is_below_any_title(saved):
    table = read_table(saved("A survey of homes\n\n" + CLEAN))
    assert (table.columns, len(table)) == (["size", "tested", "positive", "households"], 3)
