"""Tables and surveys in each format, layout and coding. Nearly every survey is of the same people."""

import gzip
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import rdata
import xlwt

from targets import Survey, read_survey, read_table

from .common import csv, paired_in_study, write

HOMES = [1, 1, 2, 2, 2, 3, 3]
RESULTS = [1, 0, 1, 1, None, 0, 0]
KINDS = [[2, 2, 0, 1], [2, 2, 1, 1], [3, 2, 2, 1]]
"""Their size, number tested, number positive and number of households."""


def _kinds(survey):
    return sorted(
        [int(count) for count in kind]
        for kind in zip(survey.size, survey.tested, survey.positive, survey.households, strict=True)
    )


def _read(source, **keys):
    return _kinds(read_survey(source, **keys))


def _people(yes=1, no=0, gap=None):
    return pd.DataFrame(
        {"household": HOMES, "positive": [{1: yes, 0: no, None: gap}[each] for each in RESULTS]}
    )


def _numbers(source):
    return read_table(source, ["cases"]).numbers("cases", allow_missing=True)


def _stata(labels, *codes):
    _people(*codes).to_stata("survey.dta", write_index=False, value_labels={"positive": labels})
    return "survey.dta"


def survey_words_for_yes_and_no():
    words = [(1, 0, ""), ("Yes", "no", "NA"), ("POS", "NEG", "."), ("TRUE", "FALSE", "N/A")]
    return {str(each[0]): _read(csv(**_people(*each))) for each in words}


def survey_words_of_a_laboratory():
    words = [("Detected", "Not detected", ""), ("reactive", "non-reactive", "-")]
    return {each[0]: _read(csv(**_people(*each))) for each in words}


def survey_with_plus_and_minus():
    return _read(csv(**_people("+", "-", "")))


def survey_with_its_own_columns_and_codes():
    data = csv(village=[1, 1, 1, 1, 1, 2, 2], hh=[1, 1, 2, 2, 2, 1, 1], pcr=_people(1, 2, 9)["positive"])
    columns = {"household": ["village", "hh"], "positive": "pcr"}
    return {
        "meaning first": _read(data, columns=columns, codes={"positive": {"yes": 1, "no": 2, "missing": 9}}),
        "value first": _read(data, columns=columns, codes={"pcr": {1: "yes", 2: "no", 9: "missing"}}),
    }


def survey_with_other_usual_names():
    return {
        "people": _read(_people().set_axis(["HHID", "Infected"], axis=1)),
        "kinds": _read(pd.DataFrame(KINDS, columns=["hh_size", "tested", "positives", "count"])),
    }


def survey_with_counts_called_freq():
    return _read(csv(size=[2, 2, 3], positive=[0, 1, 2], Freq=[14, 5, 2]))


def survey_with_a_row_of_totals():
    return _read(write("survey.csv", "household,size,positive\na,2,0\nb,2,1\nc,3,2\nTotal,7,3\n"))


def survey_whose_untested_members_have_no_row():
    return _read(_people().assign(size=[2, 2, 3, 3, 3, 2, 2]).dropna())


def survey_with_a_cluster_column_that_is_about_people():
    return _read(_people().assign(cluster=["work", "school", "work", "none", "school", "school", "work"]))


def survey_with_groups_and_index_cases():
    people = _people().assign(group=["Adult", "<5", "Adult", "<5", "<5", "Adult", "Adult"])
    survey = read_survey(people.assign(index=["yes", "no", "yes", "no", "no", "no", "no"]))
    return {"kinds": _kinds(survey), "groups": sorted(survey.groups), "has_index": survey.has_index}


def survey_as_a_triangle():
    return _read(write("survey.csv", "infected,1,2,3\n0,40,31,12\n1,9,7,5\n2,,4,3\n3,,,2\n"))


def survey_from_arrays():
    return _kinds(Survey.tally([2, 3, 2], [1, 2, 0], tested=[2, 2, 2]))


def survey_in_a_workbook_with_a_title_and_notes():
    book = openpyxl.Workbook()
    book.active.append(["Collected in spring"])
    sheet = book.create_sheet("people")
    results = [None if each is None else bool(each) for each in RESULTS]
    for row in [["Household survey"], [], ["Household", "Positive"], *zip(HOMES, results, strict=True)]:
        sheet.append(row)
    book.save("survey.xlsx")
    return _read("survey.xlsx")


def survey_in_stata_with_labels():
    return {
        "1 and 2": _read(_stata({1: "Positive", 2: "Negative"}, 1, 2)),
        "0 and 1": _read(_stata({0: "No", 1: "Yes"}, 1, 0)),
    }


def survey_in_stata_with_codes_for_its_labels():
    data = _stata({1: "Positivo", 2: "Negativo", 9: "Sin muestra"}, 1, 2, 9)
    return {
        "labels": _read(
            data, codes={"positive": {"yes": "Positivo", "no": "Negativo", "missing": "Sin muestra"}}
        ),
        "values": _read(data, codes={"positive": {"yes": 1, "no": 2, "missing": 9}}),
    }


def survey_in_spss_with_labels_and_a_declared_gap():
    labels = {"positive": {1: "Yes", 2: "No", 9: "Refused"}}
    pyreadstat.write_sav(
        _people(1.0, 2.0, 9.0), "survey.sav", variable_value_labels=labels, missing_ranges={"positive": [9]}
    )
    return _read("survey.sav")


def survey_in_r_with_a_factor():
    people = _people("pos", "neg").astype({"positive": "category"}).assign(size=[2, 2, 3, 3, 3, 2, 2])
    # No gap, since rdata does not write a factor's NA as R does.
    rdata.write_rds("survey.rds", people.dropna().reset_index(drop=True))
    return _read("survey.rds")


def survey_in_sas_parquet_xls_and_gzip():
    pyreadstat.write_xport(_people(), "survey.xpt")
    _people().to_parquet("survey.parquet")
    Path("survey.csv.gz").write_bytes(gzip.compress(_people().to_csv(index=False).encode()))
    book = xlwt.Workbook()
    sheet = book.add_sheet("people")
    for at, row in enumerate([("household", "positive"), *zip(HOMES, RESULTS, strict=True)]):
        sheet.write(at, 0, row[0])
        sheet.write(at, 1, row[1])
    book.save("survey.xls")
    return {kind: _read(f"survey.{kind}") for kind in ("xpt", "parquet", "xls", "csv.gz")}


def table_delimiters_and_number_marks():
    texts = {
        "semicolons": "day;cases\n1;2,5\n2;1.200,5\n3;NA\n",
        "tabs": "Day\t Cases \r\n1\t2.5\r\n\r\n2\t1.2005e3\r\n3\t\r\n",
        "row names": '"","day","cases"\n"1",1,2.5\n"2",2,"1,200.5"\n"3",3,NA\n',
    }
    return {kind: _numbers(write("data.csv", text)) for kind, text in texts.items()}


def table_encodings_and_leading_zeros():
    text = "place,cases\nS\u00e3o Tom\u00e9,1\n007,2\n"
    return {
        encoding: read_table(write("data.csv", text, encoding), ["place"]).text("place")
        for encoding in ("utf-8-sig", "utf-16", "cp1252")
    }


def table_of_numbers_typed_in_a_workbook():
    pd.DataFrame({"day": [1, 2, 3], "cases": [1.125, None, 1200]}).to_excel("data.xlsx", index=False)
    return _numbers("data.xlsx")


def table_with_a_code_for_gaps_in_a_study():
    lines = 'columns = { cases = "Faelle" }\ncodes = { cases = { missing = -99 } }'
    return paired_in_study(csv(day=[1, 2, 3, 4], Faelle=[1, -99, 3, 4]), [1, 2, 3, 4], lines)
