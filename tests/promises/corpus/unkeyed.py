"""Targets without `by`: plain arrays, files in their own order or by `order_by`, and objects with labels."""

import numpy as np
import pandas as pd
import xarray as xr

from .common import csv, paired, paired_in_study

STEPS = np.arange(1.0, 5)
AGES = pd.Series(STEPS, ["0-4", "5-14", "15-64", "65+"])
DAYS = pd.Series(np.arange(1.0, 11), pd.date_range("2024-03-01", periods=10))
TABLE = pd.DataFrame({"cases": 10 * STEPS, "deaths": STEPS})


def arrays_with_gaps():
    return {
        "list": paired([1, np.nan, 3, 4], STEPS),
        "matrix": paired([[10, 1], [20, 2], [30, np.nan], [40, 4]], TABLE.to_numpy()),
    }


def a_masked_array():
    return paired(np.ma.masked_equal([1, 99, 3, 4], 99), STEPS)


def a_file_keeps_its_order():
    labels = {"date": ["04/03/2024", "03/03/2024", "02/03/2024", "01/03/2024"], "age": AGES.index[::-1]}
    return {name: paired_in_study(csv(**{name: cells}, cases=STEPS), STEPS) for name, cells in labels.items()}


def a_wide_file():
    return paired_in_study(csv(deaths=STEPS, cases=10 * STEPS), TABLE, 'column = ["cases", "deaths"]')


def order_by_numbers():
    return paired_in_study(csv(week=[10, 9, 11, 8], cases=[3, 2, 4, 1]), STEPS, 'order_by = "week"')


def order_by_two_columns():
    data = csv(year=[2024, 2023, 2024, 2023], day=[10, 10, 9, 9], cases=[4, 2, 3, 1])
    return paired_in_study(data, STEPS, 'order_by = ["year", "day"]')


def order_by_dates_and_bands():
    labels = {
        "date": ["01/04/2024", "30/03/2024", "02/04/2024", "31/03/2024"],
        "age": AGES.index[[2, 0, 3, 1]],
    }
    return {
        name: paired_in_study(csv(**{name: cells}, cases=[3, 1, 4, 2]), STEPS, f'order_by = "{name}"')
        for name, cells in labels.items()
    }


def order_by_month_numbers_that_start_in_autumn():
    months = [10, 11, 12, *range(1, 10)]
    return paired_in_study(csv(month=months, cases=months), np.arange(1, 13), 'order_by = "month"')


def a_series_and_an_array():
    return paired(AGES, STEPS)


def series_in_different_orders():
    return paired(AGES.iloc[[2, 0, 3, 1]], AGES)


def a_series_within_a_longer_output():
    data = DAYS.iloc[[2, 3, 6]]
    outputs = {"pandas": DAYS, "xarray": xr.DataArray(DAYS.rename_axis("time"))}
    return {kind: paired(data, output) for kind, output in outputs.items()}


def series_that_share_no_label():
    return paired(AGES, AGES.set_axis(["infants", "children", "adults", "elders"]))


def series_with_one_label_spelled_otherwise():
    return paired(AGES, AGES.rename({"65+": "65-99"}))


def a_filtered_column_and_an_unlabelled_series():
    table = pd.DataFrame({"site": list("abababab"), "cases": [9, 1, 9, 2, 9, 3, 9, 4]})
    return paired(table[table["site"] == "b"]["cases"], pd.Series(STEPS))


def a_sorted_column_that_keeps_its_row_numbers():
    table = pd.DataFrame({"day": [2, 0, 3, 1], "cases": [3, 1, 4, 2]})
    return paired(table.sort_values("day")["cases"], pd.Series(STEPS, pd.Index([0, 1, 2, 3], name="day")))


def frames_with_columns_in_different_orders():
    return paired(TABLE, TABLE[["deaths", "cases"]])


def frames_with_one_column_named_otherwise():
    return paired(TABLE, TABLE.rename(columns={"cases": "infections"}))


def a_stacked_series_and_a_wide_output():
    wide = TABLE.set_axis(AGES.index)
    return paired(wide.stack(), wide.iloc[::-1])


def xarray_on_both_sides():
    cases = xr.DataArray([[1.0, 2, 3], [4, 5, 6]], coords={"sex": ["f", "m"], "site": ["x", "y", "z"]})
    return paired(cases, cases)
