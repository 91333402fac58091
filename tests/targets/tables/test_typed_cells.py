"""A cell that has a type keeps it, and each package's classes and dates mean what the package says."""

import struct
import time

import numpy as np
import openpyxl
import pandas as pd
import pytest

from targets import DataError, DataWarning, Target, read_survey, read_table
from targets._internal import gathering

pyreadstat = pytest.importorskip("pyreadstat")
pytestmark = pytest.mark.filterwarnings("error::targets.DataWarning")

WRITERS = {
    "frame": lambda frame, path: frame,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False),
    "sav": pyreadstat.write_sav,
    "xpt": pyreadstat.write_xport,
    "parquet": lambda frame, path: frame.to_parquet(path),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_numbers_are_not_read_by_the_marks_in_text_cells(tmp_path, kind):
    rates = np.random.default_rng(1).integers(100, 999, 30) * 10 + 1
    frame = pd.DataFrame({"rate": rates / 1000, "signs": "1,5", "count": [2, 1.125] * 15})
    WRITERS[kind](frame, path := tmp_path / f"t.{kind}")
    table = read_table(frame if kind == "frame" else path)
    np.testing.assert_allclose(table.numbers("rate"), rates / 1000, rtol=1e-12)
    assert table.numbers("count", counts=True)[1] == 1.125
    assert table.numbers("signs")[0] == 1.5


def test_statas_dates_floats_and_shared_labels(tmp_path):
    when = pd.to_datetime(["1959-12-28 08:30", "2024-08-12 00:00", None])
    units = ["tc", "td", "tw", "tm", "tq", "th", "ty"]
    frame = pd.DataFrame(dict.fromkeys(units, when)).assign(
        dose=np.float32([0.1, 123456792, np.nan]), y=[1, 2, 3]
    )
    labels = {"y": {1: "child", 2: "adult", 3: "adult"}}
    frame.to_stata(tmp_path / "t.dta", convert_dates={unit: unit for unit in units}, value_labels=labels)
    table = read_table(tmp_path / "t.dta")
    assert {name: table.peek(name) for name in [*units, "dose"]} == {
        "tc": ["1959-12-28 08:30:00", "2024-08-12", ""],
        "td": ["1959-12-28", "2024-08-12", ""],
        "tw": ["1959-12-24", "2024-08-12", ""],
        "tm": ["1959-12", "2024-08", ""],
        "tq": ["1959-Q4", "2024-Q3", ""],
        "th": ["1959-07-01", "2024-07-01", ""],
        "ty": ["1959-01-01", "2024-01-01", ""],
        "dose": ["0.1", "123456792", ""],
    }
    assert table.text("y") == ["child", "adult", "adult"]


@pytest.mark.parametrize(
    ("kind", "shown", "value"),
    [
        ("xpt", "MONYY7.", 23407),
        ("xpt", "DATE9.", 23407),
        ("xpt", "YYQ6.", 23407),
        ("xpt", "DTDATE9.", 23407 * 86400),
        ("sav", "MOYR8", 161182 * 86400),
        ("sav", "EDATE10", 161182 * 86400),
    ],
)
def test_dates_of_sas_and_spss_beside_one_that_is_out_of_range(tmp_path, kind, shown, value):
    for other in (value, value * 1000):
        frame = pd.DataFrame({"date": [value, np.nan], "born": [other, 1.0]})
        WRITERS[kind](frame, tmp_path / "t", variable_format={"date": shown, "born": shown})
        assert read_table(tmp_path / "t").peek("date") == ["2024-02-01", ""]


def test_labels_that_are_numbers_are_the_values(tmp_path):
    labels = {"year": {1: "2019", 2: "2020"}, "size": {1: "1", 2: "2 or more"}}
    pyreadstat.write_sav(
        pd.DataFrame({"year": [1, 2], "size": [1, 2]}), tmp_path / "t", variable_value_labels=labels
    )
    table = read_table(tmp_path / "t")
    assert (table.numbers("year").tolist(), table.numbers("size").tolist()) == ([2019, 2020], [1, 2])


def test_parquet_keeps_long_identifiers_and_an_index_that_is_also_a_column(tmp_path):
    pa, pq = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    pq.write_table(pa.table({"id": [2**60 + 1, None], "odd": [[1, 2], []]}), tmp_path / "t")
    assert read_table(tmp_path / "t").peek("id") == [str(2**60 + 1), ""]
    pd.DataFrame({"day": [3, 9, 4], "y": 1}).set_index("day", drop=False).to_parquet(tmp_path / "t")
    assert read_table(tmp_path / "t").peek("day") == ["3", "9", "4"]


def test_a_merged_cell_labels_all_its_rows_and_a_merged_result_is_questioned(tmp_path):
    book = openpyxl.Workbook()
    for row in [
        ["household", "group", "positive"],
        [],
        [1, "a", 1],
        [None, None, 0],
        [2, "b", 1],
        [2, None, 0],
    ]:
        book.active.append(row)
    for area in ("A1:A2", "A3:A4", "B3:B4", "B5:B6"):
        book.active.merge_cells(area)
    book.save(tmp_path / "t.xlsx")
    assert read_survey(tmp_path / "t.xlsx").by_group.size.tolist() == [[0, 2], [2, 0]]
    book.active.merge_cells("C5:C6")
    book.save(tmp_path / "t.xlsx")
    with pytest.warns(DataWarning, match="row 6: positive is a merged cell"):
        read_survey(tmp_path / "t.xlsx")


def integers(*values):
    return struct.pack(f">{len(values)}i", *(-(2**31) if value is None else value for value in values))


def string(text):
    return integers(9, -1) if text is None else integers(32777, len(text.encode())) + text.encode()


def pairs(items):
    return b"".join(integers(1026, 1) + string(name) + item for name, item in items.items()) + integers(254)


def vector(kind, *values, **attributes):
    """An R vector in the format of serialize(). An attribute is a vector, or its words."""
    code, write = {
        "integer": (13, integers),
        "double": (14, lambda value: struct.pack(">d", value)),
        "bits": (14, lambda value: struct.pack(">q", value)),
        "text": (16, string),
        "list": (19, bytes),
    }[kind]
    named = {
        k.rstrip("_"): vector("text", *v.split()) if isinstance(v, str) else v for k, v in attributes.items()
    }
    flags = code + 512 * bool(named) + 256 * ("class" in named)
    return integers(flags, len(values)) + b"".join(map(write, values)) + (pairs(named) if named else b"")


def r_table(tmp_path, **columns):
    """From a workspace that also holds a function with no attributes."""
    pytest.importorskip("rdata")
    rows = {"row.names": vector("integer", None, -2)}
    frame = vector("list", *columns.values(), names=" ".join(columns), class_="tbl data.frame", **rows)
    function = integers(1027, 253, 254) + vector("double", 1)
    start = b"RDX2\nX\n" + integers(2, 262914, 131840)
    (tmp_path / "t.RData").write_bytes(start + pairs({"f": function, "x": frame}))
    return read_table(tmp_path / "t.RData")


def test_each_column_of_r_is_read_by_its_class_and_an_odd_one_only_if_used(tmp_path):
    labels = vector("double", 1, 9, names="Positive Refused")
    table = r_table(
        tmp_path,
        day=vector("integer", 19754, None, class_="IDate Date"),
        time=vector("double", 19754 * 86400 - 9 * 3600, np.nan, class_="POSIXct POSIXt", tzone="Asia/Tokyo"),
        month=vector("double", 2024 + 1 / 12, np.nan, class_="yearmon"),
        id=vector("bits", 2**60 + 1, -(2**63), class_="integer64"),
        sex=vector("integer", 2, None, class_="factor", levels="f m"),
        pcr=vector(
            "double", 1, 9, class_="haven_labelled_spss", labels=labels, na_values=vector("double", 9)
        ),
        scaled=vector("double", 0.5, np.nan, dim=vector("integer", 2, 1)),
        matrix=vector("double", 1, 2, 3, 4, dim=vector("integer", 2, 2)),
        nested=vector("list", vector("double", 1), vector("text", "a")),
    )
    assert [table.text(name, allow_missing=True) for name in table.columns[:7]] == [
        [first, ""]
        for first in ("2024-02-01", "2024-02-01", "2024-02", str(2**60 + 1), "m", "Positive", "0.5")
    ]
    for name, cause in {"matrix": "a matrix", "nested": "a list"}.items():
        with pytest.raises(DataError, match=f"{name} cannot be read: it is {cause}"):
            table.numbers(name, allow_missing=True)


@pytest.mark.parametrize(("unit", "each"), [("weeks", 1 / 7), ("days", 1), ("hours", 24), ("secs", 86400)])
def test_a_difftime_is_days_as_a_key_or_an_input_and_what_r_prints_as_data(tmp_path, unit, each):
    spans = vector("double", 7 * each, 14 * each, class_="difftime", units=unit)
    assert r_table(tmp_path, x=spans, y=vector("double", 1, 2)).numbers("x").tolist() == [7 * each, 14 * each]
    with gathering() as readings:
        assert Target("y", tmp_path / "t.RData", inputs="x")._term.inputs["x"].tolist() == [7, 14]
        term = Target("y", tmp_path / "t.RData", by="x", aggregate="none")._term
    output = pd.Series(np.arange(30.0), pd.to_timedelta(np.arange(30), "D"))
    assert np.ravel(term.prepare({"y": output})).tolist() == [7, 14]
    assert any("turned into days" in each for each in readings[-1].warnings) == (unit != "days")


def test_the_value_labels_of_rs_foreign_package(tmp_path):
    labels = {"value.labels": vector("double", 1, 0, names="Negative Positive")}
    assert r_table(tmp_path, pcr=vector("double", 0, 1, **labels)).flags("pcr").tolist() == [1, 0]


def stata(tmp_path, labels=None, **columns):
    pd.DataFrame(columns).to_stata(tmp_path / "t.dta", value_labels=labels, write_index=False)
    return tmp_path / "t.dta"


@pytest.mark.parametrize("columns", [None, {"household": ["site", "household"]}])
def test_a_household_that_stands_for_a_gap_is_refused_or_questioned(tmp_path, columns):
    def read(homes, labels=None):
        file = stata(tmp_path, labels and {"household": labels}, site=1, household=homes, positive=[0, 1] * 3)
        return read_survey(file, columns=columns)

    with pytest.raises(DataError, match=r"row 5: household is 0 \(Missing\). Fill it in"):
        read([1, 1, 2, 2, 0, 0], {0: "Missing"})
    for homes, labels in [
        ([1, 1, 2, 2, 0, 0], {0: "Sin dato"}),
        (["H1", "H1", "H2", "H2", "inconnu", "inconnu"], None),
        (["Ito", "Ito", "Diaz", "Diaz", "Unknown", "Unknown"], None),
    ]:
        with pytest.warns(DataWarning, match="row 5: household is .* in 2 of the rows"):
            read(homes, labels)
    read(["Ito", "Ito", "Diaz", "Diaz", "Diaz 2", "Diaz 2"])
    read([1, 1, 2, 2, 3, 3], {1: "Ito", 2: "Diaz", 3: "Rao"})


def test_sizes_whose_labels_are_not_their_codes(tmp_path):
    def people(*labels, **mapping):
        file = stata(tmp_path, {"size": dict(enumerate(labels, 1))}, size=[1, 2, 3, 3], positive=[0, 1, 2, 0])
        survey = read_survey(file, **mapping)
        return np.dot(survey.size, survey.households)

    with pytest.warns(
        DataWarning, match=r"size is 1 \(2 people\), which was read as 2, by its label.* 4 = \[3\]"
    ):
        assert people("2 people", "3 people", "4 people") == 13
    with pytest.warns(DataWarning, match="by its code"):
        assert people("1-2", "3-4", "5-6") == 9
    assert people("1-2", "3-4", "5-6", codes={"size": {1: [1], 2: [2], 3: [3]}}) == 9
    assert people("1 person", "2 people", "3 or more") == 9
    assert people("2 people", "3 people", "4 people", codes={"size": {2: [1], 3: [2], 4: [3]}}) == 13


@pytest.mark.parametrize("kind", ["frame", "dta", "parquet"])
def test_identifiers_too_long_for_a_32_bit_float_are_questioned(tmp_path, kind):
    def read(first, dtype):
        frame = pd.DataFrame(
            {"household": (first + np.arange(12) // 3).astype(dtype), "positive": [1, 0, 0] * 4}
        )
        WRITERS[kind](frame, path := tmp_path / f"t.{kind}")
        return sum(read_survey(frame if kind == "frame" else path).households)

    assert read(20240101, "f8") == read(2024101, "f4") == 4
    with pytest.warns(DataWarning, match="row 1: household is 2024010.* 32-bit float"):
        read(20240101, "f4")


def test_na_is_a_group_only_among_two_letter_codes():
    def groups(*names, **mapping):
        frame = pd.DataFrame({"household": [1, 1, 2, 2], "positive": [0, 1] * 2, "group": names, "sex": "f"})
        return read_survey(frame, **mapping).groups

    assert groups("AO", "NA", "ZM", "") == ("ao", "na", "zm", "unknown")
    assert groups("AO", "NA", "AO", "", columns={"group": ["group", "sex"]}) == ("ao_f", "na_f", "unknown")
    assert groups("AO", "NA", "AO", "NA", codes={"group": {"missing": "NA"}}) == ("ao", "unknown")
    assert groups("child", "NA", "child", "NA") == ("child", "unknown")


@pytest.mark.skipif(not hasattr(time, "tzset"), reason="needs to set the time zone")
def test_times_of_r_that_name_no_zone_are_local_and_questioned_unless_they_are_midnights(tmp_path):
    column = vector("double", *(day * 86400 - 9 * 3600 for day in (19754, 19755)), class_="POSIXct POSIXt")
    try:
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("TZ", "JST-9")
            time.tzset()
            assert r_table(tmp_path, day=column).text("day") == ["2024-02-01", "2024-02-02"]
            patch.setenv("TZ", "UTC0")
            time.tzset()
            with pytest.warns(DataWarning, match="day names no time zone"):
                r_table(tmp_path, day=column).text("day")
    finally:
        time.tzset()
