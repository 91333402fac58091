"""Workbooks, compressed files and statistical packages' files."""

import bz2
import gzip
import lzma
import sys
import tracemalloc
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import Font

from targets import DataError, DataWarning, read_survey, read_table
from targets._tables import grids

FRAME = pd.DataFrame({"household": ["01", "01", "1", "1"], "positive": [1.0, 0.0, np.nan, 1.0]})
CSV = FRAME.to_csv(index=False).encode()


def write_xls(path):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("survey")
    for row, cells in enumerate([FRAME.columns, *FRAME.to_numpy()]):
        for column, cell in enumerate(cells):
            if pd.notna(cell):
                sheet.write(row, column, cell)
    book.save(str(path))


WRITERS = {
    "csv.gz": ("gzip", lambda path: path.write_bytes(gzip.compress(CSV))),
    "csv.bz2": ("bz2", lambda path: path.write_bytes(bz2.compress(CSV))),
    "csv.xz": ("lzma", lambda path: path.write_bytes(lzma.compress(CSV))),
    "dta": ("pandas", lambda path: FRAME.to_stata(path, write_index=False)),
    "118.dta": ("pandas", lambda path: FRAME.to_stata(path, version=118)),
    "sav": ("pyreadstat", lambda path: sys.modules["pyreadstat"].write_sav(FRAME, path)),
    "sas7bdat": ("pyreadstat", lambda path: sys.modules["pyreadstat"].write_sas7bdat(FRAME, path)),
    "xpt": ("pyreadstat", lambda path: sys.modules["pyreadstat"].write_xport(FRAME, path)),
    "rds": ("rdata", lambda path: sys.modules["rdata"].write_rds(path, FRAME.astype({"household": object}))),
    "RData": (
        "rdata",
        lambda path: sys.modules["rdata"].write_rda(path, {"x": FRAME.astype({"household": object})}),
    ),
    "parquet": ("pyarrow", lambda path: FRAME.set_index("household").to_parquet(path)),
    "xls": ("xlrd", write_xls),
}


@pytest.mark.parametrize("suffix", WRITERS)
@pytest.mark.filterwarnings("ignore:.*households 0*1 and 0*1 differ")
def test_each_format_gives_the_same_survey_and_a_damaged_one_an_error(tmp_path, suffix):
    package, write = WRITERS[suffix]
    pytest.importorskip(package)
    write(path := tmp_path / f"survey.{suffix}")
    assert [part.tolist() for part in vars(read_survey(path)).values()] == [[2, 2], [1, 2], [1, 1], [1, 1]]
    path.write_bytes(path.read_bytes()[: min(300, path.stat().st_size // 2)])
    with pytest.raises(DataError, match="survey"):
        read_survey(path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.7", "is a PDF"),
        (b"SQLite format 3\0", "an SQLite database"),
        (b'[{"size": 2, "positive": 1}]', "is JSON"),
        (b"<html><table>", "a web page"),
        (
            b"$FL2@(#) SPSS",
            r'an SPSS file.* In your checkout of hearthfit, run: pip install "\.\[formats\]"$',
        ),
    ],
)
def test_other_formats_are_refused_by_name(tmp_path, monkeypatch, content, message):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    (tmp_path / "survey").write_bytes(content)
    with pytest.raises(DataError, match=message):
        read_survey(tmp_path / "survey")


def test_archives_are_named_and_their_size_is_limited(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("survey.csv", CSV)
    with pytest.raises(DataError, match="a zip archive"):
        read_survey(tmp_path / "a.zip")
    (tmp_path / "a.gz").write_bytes(gzip.compress(CSV + b"\n" * 5000))
    monkeypatch.setattr(grids, "MAX_FILE_BYTES", 1000)
    with pytest.raises(DataError, match="once unpacked"):
        read_survey(tmp_path / "a.gz")


def test_value_labels_give_results_and_groups_their_meaning(tmp_path):
    frame = pd.DataFrame({"hhid": [1, 1, 2], "positive": [1, 2, 9], "group": [1, 2, 2], "age": [4, 98, 61]})
    labels = {
        "positive": {1: "Negative", 2: "Positive", 9: "Refused"},
        "group": {1: "Child", 2: "Adult"},
        "age": {98: "Don't know"},
    }
    frame.to_stata(path := tmp_path / "s.dta", value_labels=labels, write_index=False)
    with pytest.raises(DataError, match=r"row 3: positive is 9 \(Refused\)"):
        read_survey(path)
    for gap in (9, "refused"):
        survey = read_survey(path, codes={"positive": {"missing": gap}})
        assert (survey.groups, survey.by_group.positive.tolist()) == (("adult", "child"), [[0, 0], [1, 0]])
    with pytest.warns(DataWarning, match="age is 98 .Don't know."):
        read_table(path, ["age"]).numbers("age")


def workbook(path, rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    return path


def test_a_workbooks_formulas_dates_and_text_numbers(tmp_path):
    rows = [
        ["date", "cases", "typed", "rate"],
        [datetime(2021, 3, 5), 3, 793, 1.287],
        [datetime(2021, 3, 6), "=B2*2", "1.287", 2],
    ]
    table = read_table(workbook(tmp_path / "w.xlsx", rows), ["date"])
    assert table.text("date") == ["2021-03-05", "2021-03-06"]
    assert table.numbers("rate").tolist() == [1.287, 2]
    with pytest.raises(DataError, match="cell B3: cases is a formula with no saved value"):
        table.numbers("cases", allow_missing=True)
    rows[1][3] = 0.5
    table = read_table(workbook(tmp_path / "w.xlsx", rows), ["date"])
    with pytest.raises(DataError, match=r"could mean 1287 or 1\.287"):
        table.numbers("typed")
    assert table.integers("typed").tolist() == [793, 1287]


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_formatting_in_the_last_column_costs_nothing(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "w.xlsx", [["size", "positive"], [2, 1]]))
    for row in range(1, 500):
        book.active.cell(row, 16_384).font = Font(bold=True)
    book.save(tmp_path / "w.xlsx")
    survey, peak = peak_bytes(lambda: read_survey(tmp_path / "w.xlsx"))
    assert (survey.size.tolist(), peak < 5e6) == ([2], True)


@pytest.mark.slow
def test_a_person_takes_under_150_bytes(tmp_path):
    rows = (f"H{i // 3:07d},P{i:08d},{i % 80},{'yes' if i % 5 else 'no'}\n" for i in range(150_000))
    (tmp_path / "s.csv").write_text("household,person,age,positive\n" + "".join(rows))
    survey, peak = peak_bytes(lambda: read_survey(tmp_path / "s.csv"))
    assert (survey.households.sum(), peak < 150 * 150_000) == (50_000, True)


def test_dates_and_labels_from_r(tmp_path):
    pytest.importorskip("rdata")

    def text(*items):
        return f"16\n{len(items)}\n" + "".join(f"262153\n{len(item)}\n{item}\n" for item in items)

    def attributes(**values):
        return "".join(f"1026\n1\n262153\n{len(k)}\n{k}\n{v}" for k, v in values.items()) + "254\n"

    labels = "526\n2\n1\n2\n" + attributes(names=text("No", "Yes"))
    date = "782\n2\n18691\n18692\n" + attributes(**{"class": text("Date")})
    coded = "782\n2\n2\n1\n" + attributes(labels=labels, **{"class": text("haven_labelled", "double")})
    frame = {"names": text("date", "positive"), "class": text("data.frame"), "row.names": "13\n2\n1\n2\n"}
    (tmp_path / "x.rds").write_text("A\n2\n262914\n131840\n787\n2\n" + date + coded + attributes(**frame))
    table = read_table(tmp_path / "x.rds", ["date"])
    assert (table.text("date"), table.flags("positive").tolist()) == (["2021-03-05", "2021-03-06"], [1, 0])


@pytest.mark.parametrize("start", [b"", b"\xef\xbb\xbf"])
def test_a_western_row_in_a_utf8_file_spoils_no_name(tmp_path, start):
    (path := tmp_path / "t.csv").write_bytes(
        start + "place\nÉcole\n".encode() + "École\nRue €\n".encode("cp1252")
    )
    assert read_table(path).text("place") == ["École", "École", "Rue €"]


def test_a_western_file_may_hold_a_pair_that_passes_for_utf8(tmp_path):
    names = ["«CAFÉ»", *["Évêché"] * 4]
    (path := tmp_path / "t.csv").write_bytes("\n".join(["place", *names]).encode("cp1252"))
    assert read_table(path).text("place") == names
