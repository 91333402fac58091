"""Dates, weeks and groups are read as people write them."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from targets import DataError, Target
from targets._internal import BadOutput
from tests.targets.labels.tables import DAYS, failures, paired, said, series, table


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%m/%d/%y"),
        *("%d-%b-%y", "%d%b%Y", "%B %d, %Y", "%a %d %b %Y", "%Y-%m-%dT00:00:00Z", "%m/%d/%Y 12:00 AM"),
        *("%G-W%V-%u", "%d.%m", "%d %b", "%b %d", "%m/%d"),
    ],
)
def test_dates_are_read_as_people_write_them(tmp_path, form):
    target = series(tmp_path, [day.strftime(form) for day in DAYS], by="date")
    np.testing.assert_array_equal(target.observed, [1, 2, 3, np.nan, 4])
    assert paired(target, np.arange(10, 19)) == {1: 10, 2: 11, 3: 12, 4: 14}
    dated = pd.Series(np.arange(8, 19), pd.date_range("2023-12-28", periods=11))
    assert paired(target, dated[::-1]) == {1: 10, 2: 11, 3: 12, 4: 14}


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("date", [45290, 45291, 45292, 45294]),
        ("date", ["2021-01-04", "2021-01-11", "2021-01-18", "2021-02-01"]),
        ("date", ["2023-12-31", "2024-01-31", "2024-02-29", "2024-04-30"]),
        ("date", ["27 Feb", "28 Feb", "1 Mar", "3 Mar"]),
        ("when", ["2020-W52", "2020-W53", "2021-W01", "2021-W03"]),
        ("epiweek", [202151, 202152, 202201, 202203]),
        ("epiweek", [201452, 201453, 201501, 201503]),
        ("week", [51, 52, 1, 3]),
        ("week", ["W52", "W53", "W1", "W3"]),
        ("month", ["2019-11", "2019-12", "2020-01", "2020-03"]),
        ("month", ["Nov-19", "Dec-19", "Jan-20", "Mar-20"]),
        ("month", ["November", "December", "January", "March"]),
        ("quarter", ["2019Q3", "2019Q4", "2020Q1", "2020Q3"]),
        ("day", [7, 8, 9, 11]),
    ],
)
def test_other_times_keep_their_order_and_their_gap(tmp_path, name, labels):
    target = series(tmp_path, labels, name, by=name)
    assert paired(target, np.arange(10, 16)) == {1: 10, 2: 11, 3: 12, 4: 14}
    assert "1 of 5 observed points are missing" in target._term.notes[0]
    ordered = series(tmp_path, labels, name, order_by=name)
    if labels == [51, 52, 1, 3]:
        assert ordered.observed.tolist() == [3, 4, 1, 2]
        assert "as if over New Year" in failures(ordered)
    else:
        assert ordered.observed.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (
            ["01/03/2021", "02/03/2021"],
            r'row 2: date is 02/03/2021, which could mean 2021-03-02 or 2021-02-03.*"%d/%m/%Y"',
        ),
        (["13/03/2021", "14/03/2021", "03/15/2021"], "row 2: date is 03/15/2021, which is not a date like"),
        (["2021-02-27", "2021-02-28", "2021-02-29"], "2021-02-29, which is not a date"),
        (["2021-02-27", "2021-02-28", "unknown"], "unknown, which is not a date"),
        (["2021-02-27", "2021-02-27"], "row 3: date is 2021-02-27, as in an earlier row"),
        (["2021-W52", "2021-W53"], "2021 has no week 53"),
        (["2021-02-27", "NA"], "every row needs one"),
    ],
)
def test_dates_that_are_unclear_or_wrong_are_refused(tmp_path, labels, message):
    with pytest.raises(DataError, match=message):
        series(tmp_path, labels, by="date")


def test_a_format_settles_unclear_dates(tmp_path):
    labels = ["01/03/2021", "02/03/2021", "04/03/2021"]
    for form, shown in (("%d/%m/%Y", "2021-03-02"), ("%m/%d/%Y", "2021-02")):
        target = series(tmp_path, labels, by="date", date_format=form)
        assert target._term.display().labels[1] == shown
        assert paired(target, pd.Series([7, 6, 5], labels[::-1])) == {1: 5, 2: 6, 3: 7}


def test_numbers_are_not_taken_for_dates(tmp_path):
    for name, labels in (
        ("week", [1, 2, 4, 52]),
        ("age", [1.05, 2.01, 10.03, 11.02]),
        ("n", [44000, 44001, 45000, 46000]),
    ):
        target = series(tmp_path, labels, name, order_by=name)
        assert target.observed.tolist() == [1, 2, 3, 4]
        assert not failures(target)


@pytest.mark.parametrize("by", ["week", ["year", "week"]])
def test_a_week_belongs_to_the_year_beside_it(tmp_path, by):
    rows = ["2021,1,3", "2020,52,1", "2021,2,4", "2020,53,2"]
    target = Target("cases", table(tmp_path, "year,week,cases", rows), by=by)
    sundays = pd.date_range("2020-12-20", periods=6, freq="W")
    for index in (sundays, sundays.to_period("W"), [51, 52, 53, 1, 2, 3]):
        assert paired(target, pd.Series(range(6), index)) == {1: 1, 2: 2, 3: 3, 4: 4}
    with pytest.raises(BadOutput, match="several values for week"):
        paired(target, pd.Series(1.0, pd.date_range("2020-12-20", periods=40)))
    assert "totals of daily values" in said(target, np.ones(28))
    assert not said(target, np.ones(4))


def test_a_year_joins_only_weeks_of_the_calendar(tmp_path):
    follow_up = table(tmp_path, "year,week,cases", ["2021,1,1", "2019,2,2", "2020,8,3"])
    assert Target("cases", follow_up, order_by="week").observed.tolist() == [1, 2, 3]
    rows = [f"{year},{month},{12 * (year - 2020) + month}" for month in range(1, 13) for year in (2021, 2020)]
    assert Target("cases", table(tmp_path, "year,month,cases", rows), by="month").observed.tolist() == [
        *range(1, 25)
    ]
    groups = [f"{group},{month},{month}" for group in "ab" for month in range(1, 13)]
    assert Target(
        "cases", table(tmp_path, "arm,month,cases", groups), by=["arm", "month"]
    ).observed.shape == (2, 12)


@pytest.mark.parametrize(
    "groups",
    [
        ["<1", "1-4", "5 to 14", "15+"],
        ["0-5 months", "6-11 months", "1-4 years", "over 4 years"],
        ["under 5", "5\u201317", "18-64", ">=65"],
        ["(0, 5]", "(5, 15]", "(15, 45]", "(45, 100]"],
        ["A00-A04", "A05-A14", "A15-A34", "A35+"],
        ["1", "2", "3", ">3"],
        ["0-4 ans", "5-14 ans", "15-64 ans", "65 ans et plus"],
        ["ward 2", "ward 3", "ward 10", "ward 11"],
    ],
)
def test_groups_take_their_natural_order(tmp_path, groups):
    target = series(tmp_path, groups, "age", by="age")
    assert paired(target, [10, 20, 30, 40]) == {1: 10, 2: 20, 3: 30, 4: 40}
    if groups[0].startswith("ward"):
        assert "sorted by the number in each label" in said(target, [10, 20, 30, 40])
    else:
        assert not said(target, [10, 20, 30, 40])
        assert "The rows were sorted" in said(target, [10, 20, 30, 40], "assumed")
    assert said(series(tmp_path, ["H1N1", "H3N2"], "strain", by="strain"), [1, 2])


def test_months_sorted_by_name_start_with_the_year(tmp_path):
    rows = sorted(f"{date(2024, month, 1):%b},{month}" for month in range(1, 13))
    assert Target("cases", table(tmp_path, "month,cases", rows), by="month").observed.tolist() == [
        *range(1, 13)
    ]


def test_groups_with_thousands_keep_their_order(tmp_path):
    assert series(tmp_path, ["500-999", "1,000-4,999", "5,000+"], "band", by="band").observed.tolist() == [
        1,
        2,
        3,
    ]


def test_a_short_year_that_may_come_first_is_not_guessed(tmp_path):
    labels = ["24/03/30", "24/03/31", "24/04/02"]
    with pytest.raises(DataError, match=r'could mean 2024-04-02 or 2002-04-24.*"%y/%m/%d"'):
        series(tmp_path, labels, by="date")
    assert paired(series(tmp_path, labels, by="date", date_format="%y/%m/%d"), range(4)) == {1: 0, 2: 1, 3: 3}
