"""Targets with `by`. Where it can be, each observation is written as the number of its day, week or group."""

import numpy as np
import pandas as pd
import xarray as xr

from .common import csv, paired, write

MARCH = pd.Series(np.arange(1.0, 32), pd.date_range("2024-03-01", periods=31))
MONDAYS = pd.Series([49.0, 50, 51, 52, 1, 2, 3, 4], pd.date_range("2023-12-04", periods=8, freq="7D"))
WINTER = np.array([51.0, 52, 1, 2, 3])
MONTHS = pd.Series([10.0, 11, 12, 1, 2, 3], pd.date_range("2023-10-01", periods=6, freq="MS"))
BY_AGE = pd.DataFrame({"0-14": [1.0, 2, 3], "15+": [10.0, 20, 30]}, MARCH.index[:3].rename("date"))


def _march(form, name="date", output=MARCH, **keys):
    days = [16, 11, 14, 12, 15]
    cells = [pd.Timestamp(2024, 3, day).strftime(form) for day in days]
    return paired(csv(**{name: cells}, cases=days), output, by=name, **keys)


def _groups(name, labels, order):
    """`labels` are in the model's order, and the file has them in `order`."""
    data = csv(**{name: [labels[at] for at in order]}, cases=[at + 1 for at in order])
    return paired(data, np.arange(1.0, len(labels) + 1), by=name)


def _long():
    return BY_AGE.rename_axis(columns="age").stack().rename("cases").reset_index().iloc[[5, 0, 3, 1, 4, 2]]


def iso_dates_with_a_gap_and_an_array_that_runs_on():
    return _march("%Y-%m-%d", output=np.arange(11.0, 21))


def numeric_dates_that_a_day_above_12_settles():
    return {form: _march(form) for form in ("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y")}


def dates_with_english_month_names():
    return {form: _march(form) for form in ("%d-%b-%y", "%B %d, %Y", "%a %d %b %Y")}


def dates_without_a_year():
    return {form: _march(form, output=np.arange(11.0, 17)) for form in ("%d %b", "%d.%m")}


def dates_as_packed_digits():
    return _march("%Y%m%d", "report_date")


def dates_as_excel_serial_numbers():
    return paired(csv(date=[45367, 45362, 45365], cases=[16, 11, 14]), MARCH, by="date")


def dates_in_a_column_of_any_name():
    return _march("%d/%m/%Y", "onset")


def dates_with_a_declared_format():
    data = csv(date=["05/03/2024", "02/03/2024", "03/03/2024"], cases=[5, 2, 3])
    return paired(data, MARCH, by="date", date_format="%d/%m/%Y")


def dates_in_three_columns():
    data = csv(year=2024, month=[3, 2, 3, 2], day=[2, 28, 1, 29], cases=[2, 28, 1, 29])
    return paired(data, np.array([28.0, 29, 1, 2]), by=["year", "month", "day"])


def dates_typed_in_a_workbook():
    pd.DataFrame({"date": MARCH.index[[4, 1, 2]], "cases": [5, 2, 3]}).to_excel("data.xlsx", index=False)
    return paired("data.xlsx", MARCH, by="date")


def times_of_day():
    times = ["2024-03-01 18:00", "2024-03-01 06:00", "2024-03-02 00:00", "2024-03-01 12:00"]
    return paired(csv(time=times, cases=[18, 6, 24, 12]), np.array([6.0, 12, 18, 24]), by="time")


def weekly_dates_and_a_weekly_array():
    data = csv(week_ending=["2024-03-24", "2024-03-03", "2024-03-10"], cases=[24, 3, 10])
    return paired(data, np.array([3.0, 10, 17, 24, 31]), by="week_ending")


def weekly_samples_of_a_daily_output():
    return paired(csv(date=["2024-03-04", "2024-03-11", "2024-03-18"], cases=[4, 11, 18]), MARCH, by="date")


def a_daily_model_that_adds_up_its_own_weeks():
    data = csv(week_ending=["2024-03-17", "2024-03-10", "2024-03-24"], cases=[98, 49, 147])
    return paired(data, MARCH.resample("W").sum(), by="week_ending")


def samples_at_some_ages_of_an_output_for_every_age():
    return paired(csv(age=[15, 5, 10, 40], cases=[15, 5, 10, 40]), pd.Series(np.arange(80.0)), by="age")


def iso_weeks_over_new_year():
    data = csv(week=["2024-W02", "2023-W51", "2024-W01", "2023-W52"], cases=[2, 51, 1, 52])
    periods = MONDAYS.to_period("W")
    outputs = {"array": WINTER, "mondays": MONDAYS, "periods": periods}
    return {kind: paired(data, output, by="week") for kind, output in outputs.items()}


def weeks_as_bare_digits():
    weeks = [(2024, 2), (2023, 51), (2024, 1), (2023, 52)]
    return {
        form: paired(csv(week=[form % each for each in weeks], cases=[2, 51, 1, 52]), WINTER, by="week")
        for form in ("%d%02d", "%d-%02d")
    }


def year_and_week_columns():
    data = csv(year=[2024, 2023, 2024, 2023], week=[2, 51, 1, 52], cases=[2, 51, 1, 52])
    return {"both": paired(data, MONDAYS, by=["year", "week"]), "week": paired(data, WINTER, by="week")}


def a_week_53_that_only_the_cdc_has():
    data = csv(year=[2014, 2014, 2015, 2015], week=[52, 53, 1, 2], cases=[52, 53, 1, 2])
    return paired(data, np.array([52.0, 53, 1, 2]), by=["year", "week"])


def a_season_of_week_numbers():
    seasons = {"forwards": [51, 52, 1, 2, 3], "backwards with a gap": [3, 1, 52, 51]}
    return {way: paired(csv(week=weeks, cases=weeks), WINTER, by="week") for way, weeks in seasons.items()}


def weeks_of_follow_up_beside_a_year_of_enrolment():
    data = csv(year=[2020, 2020, 2021, 2023], week=[1, 2, 4, 52], cases=[1, 2, 4, 52])
    return paired(data, np.arange(1.0, 53), by="week")


def weeks_with_a_prefix():
    return paired(csv(week=["W10", "W8", "W11"], cases=[10, 8, 11]), np.arange(8.0, 12), by="week")


def months_with_their_year():
    rows = MONTHS.iloc[[4, 1, 3, 2]]
    outputs = {"%Y-%m": MONTHS, "%b-%y": MONTHS.to_period("M"), "%B %Y": MONTHS.to_numpy()[1:]}
    return {
        form: paired(csv(month=rows.index.strftime(form), cases=rows.to_numpy()), output, by="month")
        for form, output in outputs.items()
    }


def month_ends_and_a_monthly_array():
    data = csv(date=["2024-02-29", "2023-11-30", "2024-01-31"], cases=[2, 11, 1])
    return paired(data, MONTHS.to_numpy()[1:], by="date")


def year_and_month_columns():
    data = csv(year=[2024, 2023, 2023, 2024], month=[2, 12, 11, 1], cases=[2, 12, 11, 1])
    return paired(data, MONTHS, by=["year", "month"])


def a_season_of_months():
    seasons = {"names": ["Nov", "Dec", "Jan", "Feb"], "numbers": [11, 12, 1, 2]}
    return {
        kind: paired(csv(month=months, cases=[11, 12, 1, 2]), np.array([11.0, 12, 1, 2]), by="month")
        for kind, months in seasons.items()
    }


def month_names_in_alphabetical_order():
    months = pd.date_range("2024-01-01", periods=12, freq="MS").month_name().tolist()
    return _groups("month", months, np.argsort(months))


def quarters():
    data = csv(quarter=["2024Q2", "2023Q4", "2024Q1"], cases=[2, 4, 1])
    output = pd.Series([3.0, 4, 1, 2], pd.period_range("2023Q3", periods=4, freq="Q"))
    return paired(data, output, by="quarter")


def numbers_in_even_steps():
    return {
        "days": paired(csv(day=[10, 0, 2, 1], cases=[11, 1, 3, 2]), np.arange(1.0, 15), by="day"),
        "years": paired(csv(year=[2010, 2000, 2005], cases=[3, 1, 2]), np.arange(1.0, 4), by="year"),
    }


def fractions_with_decimal_commas():
    data = write("data.csv", "t;cases\n1,5;4\n0;1\n0,5;2\n")
    return paired(data, pd.Series(np.arange(1.0, 6), np.arange(5) / 2), by="t")


def days_and_a_series_that_starts_earlier():
    return paired(csv(day=[5, 3, 8], cases=[5, 3, 8]), pd.Series(np.arange(12.0)), by="day")


def age_bands_out_of_order():
    spellings = {
        "signs": ["<5", "5-14", "15-64", "65+"],
        "words": ["under 5", "5 to 14", "15 to 64", "over 64"],
        "intervals": ["[0,5)", "[5,15)", "[15,65)", "[65,100)"],
    }
    return {kind: _groups("age", labels, [2, 1, 3, 0]) for kind, labels in spellings.items()}


def age_bands_in_months_and_years():
    labels = ["0-5 months", "6-11 months", "1-4 years", "5-14 years"]
    return {
        "in order": _groups("age", labels, [0, 1, 2, 3]),
        "sorted as text": _groups("age", labels, [0, 2, 3, 1]),
    }


def age_bands_spelled_otherwise_in_the_output():
    data = csv(age=["15 - 64", "0 to 4", "5\u201314"], cases=[3, 1, 2])
    return paired(data, pd.Series([1.0, 2, 3, 4], ["0-4", "5-14", "15-64", "65+"]), by="age")


def numbered_places_out_of_order():
    return _groups("ward", ["ward 1", "ward 2", "ward 10"], [0, 2, 1])


def text_in_the_order_of_the_model():
    labels = {"region": ["south", "north", "east"], "season": ["2018-19", "2019-20", "2020-21"]}
    return {name: _groups(name, each, [0, 1, 2]) for name, each in labels.items()}


def text_and_a_dict():
    data = csv(region=["South", "North", "East"], cases=[3, 1, 2])
    return paired(
        data, lambda scale: {"north": scale, "east": 2 * scale, "south": 3 * scale, "west": 9}, by="region"
    )


def two_keys():
    outputs = {
        "array": BY_AGE.to_numpy(),
        "wide": BY_AGE.iloc[::-1, ::-1],
        "long": lambda scale: _long().iloc[::-1].assign(cases=lambda table: table["cases"] * scale),
        "xarray": xr.DataArray(BY_AGE.rename_axis(columns="age")).T,
    }
    return {kind: paired(_long(), output, by=["date", "age"]) for kind, output in outputs.items()}


def a_wide_table():
    BY_AGE.iloc[::-1].to_csv("data.csv")
    outputs = {"array": BY_AGE.to_numpy(), "frame": BY_AGE.iloc[:, ::-1]}
    return {
        kind: paired("data.csv", output, by="date", column=["0-14", "15+"])
        for kind, output in outputs.items()
    }


def a_frame_with_one_column_of_another_name():
    return paired(pd.DataFrame({"date": MARCH.index[[4, 1, 2]], "reports": [5, 2, 3]}), MARCH, by="date")


def keys_in_the_index_or_beside_the_values():
    return {
        "index": paired(MARCH.iloc[[4, 1, 2]], np.arange(2.0, 9), by="index"),
        "list": paired([5, 2, 3], MARCH, by=list(MARCH.index[[4, 1, 2]])),
    }


def trials_follow_their_rows():
    data = csv(age=["15+", "0-4", "5-14"], cases=[30, 2, 10], tested=[200, 40, 100])
    return paired(data, np.array([0.05, 0.1, 0.15]), "binomial", by="age", trials="tested")
