"""`aggregate`, `span` and `calendar` say what each row covers."""

import numpy as np
import pandas as pd
import pytest

import hearthfit
from targets import DataError, Target
from targets._internal import BadOutput
from tests.targets.labels.tables import is_proved, paired, said, series

DAYS = pd.Series(np.random.default_rng(1).random(731), pd.date_range("2024-01-01", periods=731))
AGES = pd.Series(np.arange(80.0), pd.RangeIndex(80, name="age"))


def met(keys, output, name="key", **declared):
    target = Target("y", pd.DataFrame({name: keys, "y": np.arange(len(keys))}), by=name, **declared)
    pairs = paired(target, output)
    return [pairs[row] for row in range(len(keys))]


@pytest.mark.parametrize("aggregate", ["sum", "mean"])
@pytest.mark.parametrize(
    ("frequency", "labelled", "declared"),
    [
        ("W-SUN", lambda periods: periods.end_time.strftime("%G-W%V"), {"calendar": "iso"}),
        ("W-SAT", lambda periods: periods.end_time.strftime("%G%V"), {"calendar": "cdc"}),
        ("W-WED", lambda periods: periods, {}),
        ("W-WED", lambda periods: periods.astype(str), {}),
        ("W-THU", lambda periods: periods.end_time.date, {"span": "ending"}),
        ("W-THU", lambda periods: periods.start_time, {"span": "starting"}),
        ("M", lambda periods: periods.strftime("%b %Y"), {}),
        ("M", lambda periods: periods.end_time.date, {"span": "ending"}),
        ("M", lambda periods: periods.start_time, {"span": "starting"}),
        ("Q-JAN", lambda periods: periods, {}),
    ],
)
def test_days_combine_as_pandas_combines_them(aggregate, frequency, labelled, declared):
    right = DAYS.groupby(DAYS.index.to_period(frequency)).agg(aggregate).iloc[[5, 1, 2, 3, 6]]
    if frequency == "W-SAT":  # In 2024 the CDC's week 2 ends on the Saturday of ISO's week 2.
        assert labelled(right.index)[1] == "202402"
    found = met(labelled(right.index), DAYS[::-1], aggregate=aggregate, **declared)
    np.testing.assert_allclose(found, right)


@pytest.mark.parametrize(
    ("keys", "declared", "totals"),
    [
        (["<5", "5-14", "over 14"], {}, [10, 95, 3055]),
        (["0-5", "5-15", "15-20"], {}, [10, 95, 85]),
        (["(0, 5]", "(5, 15]"], {}, [15, 105]),
        (["0", "1-4", "75+"], {}, [0, 10, 385]),
        ([0, 10, 20], {"span": "starting"}, [45, 145, 245]),
        ([10, 20, 30], {"span": "ending"}, [55, 155, 255]),
        ([0, 5, 15, 75], {"span": "starting"}, [10, 95, 2670, 385]),
    ],
)
def test_ages_combine_into_bands(keys, declared, totals):
    assert met(keys, AGES, aggregate="sum", **declared) == totals


def test_a_column_gives_each_rows_last_value(tmp_path):
    path = tmp_path / "bands.csv"
    path.write_text("age_from,to,y\n15,,3\n0,4,1\n5,14,2\n")
    target = Target("y", path, by="age_from", span="to", aggregate="mean")
    assert paired(target, AGES) == {1: 2, 2: 9.5, 3: 47}
    assert is_proved(target, AGES)
    path.write_text("from,to,y\n01/02/2024,03/02/2024,1\n04/02/2024,13/02/2024,2\n")
    dated = Target("y", path, by="from", span="to", aggregate="sum", date_format="%d/%m/%Y")
    assert paired(dated, DAYS * 0 + 1) == {1: 3, 2: 10}


def test_periods_bands_and_further_levels_combine_too():
    months = DAYS.groupby(DAYS.index.to_period("M")).sum()
    np.testing.assert_allclose(met(["2024Q2"], months, aggregate="sum"), DAYS["2024-04":"2024-06"].sum())
    np.testing.assert_allclose(met([2025], DAYS, aggregate="sum"), DAYS["2025"].sum())
    assert met(["0-9", "10+"], pd.Series([1, 2, 4, 8], ["0-4", "5-9", "10-14", "15+"]), aggregate="sum") == [
        3,
        12,
    ]
    wide = pd.DataFrame(1.0, DAYS.index, range(1, 20))
    assert met(["2024-02"], wide, aggregate="sum") == [29 * 19]
    data = pd.DataFrame({"age": ["1-4", "5+"], "month": "2024-02", "y": [1, 2]})
    assert paired(Target("y", data, by=["age", "month"], aggregate="sum"), wide) == {1: 29 * 4, 2: 29 * 15}


def test_a_day_is_whole_when_the_clocks_change():
    hours = pd.Series(1.0, pd.date_range("2024-10-25", "2024-10-30", freq="h", tz="Europe/London"))
    assert met(["2024-10-26", "2024-10-27", "2024-10-28"], hours, aggregate="sum", span="ending") == [
        24,
        25,
        24,
    ]


def test_a_plain_array_is_taken_a_day_at_a_time(tmp_path):
    target = series(tmp_path, ["2024-01-07", "2024-01-14"], by="date", span="ending", aggregate="sum")
    assert paired(target, np.arange(14)) == {1: 21, 2: 70}
    assert "from 2024-01-01 to 2024-01-14" in said(target, np.arange(14), "assumed")
    assert not said(target, np.arange(14))
    assert "leaves 6 past the data" in said(target, np.arange(20))


@pytest.mark.parametrize(
    ("keys", "output", "words"),
    [
        (["2024-01"], DAYS[1:], "does not cover just key 2024-01, which is 2024-01-01 to 2024-01-31"),
        (["2024-01"], DAYS[:30], "does not cover"),
        (["2024-01"], DAYS.drop(DAYS.index[9]), "does not cover"),
        (["2024-02"], DAYS.resample("W").sum(), "does not cover"),
        (["2024-02"], DAYS.resample("W").sum().to_period("W"), "astride"),
        (["0-4", "5-89"], AGES, "5-89"),
        (["2024-01-07", "2024-01-14"], DAYS, "Write span"),
    ],
)
def test_a_part_of_a_row_is_never_taken_for_the_whole(keys, output, words):
    with pytest.raises(BadOutput, match=words):
        met(keys, output, aggregate="sum")


def test_declarations_are_checked():
    data = pd.DataFrame({"week": ["2024-W01", "2024-W02"], "day": [7, 14], "end": [9, 3], "y": 1})
    for keys, words in (
        ({"by": "day", "aggregate": "total"}, "'sum' or 'mean' or 'none'"),
        ({"by": "week", "calendar": "mmwr"}, "'iso' or 'cdc'"),
        ({"aggregate": "sum"}, "needs by"),
        ({"by": "week", "span": "ending"}, "has its own"),
        ({"by": "day", "span": "ended"}, "one of the data's columns"),
        ({"by": "day", "span": "end"}, "row 2: end is 3, which is before day"),
    ):
        with pytest.raises(DataError, match=words):
            Target("y", data, **keys)


@pytest.mark.parametrize("names", [["year", "week"], ["anno", "settimana"]])
def test_a_calendar_gives_weeks_their_days(names):
    data = pd.DataFrame({names[0]: 2026, names[1]: [4, 5, 6], "y": [4, 5, 6]})
    saturdays = pd.Series(range(1, 31), pd.date_range("2026-01-10", periods=30, freq="7D"))
    cdc, iso = (Target("y", data, by=names, calendar=each) for each in ("cdc", "iso"))
    for output in (saturdays, saturdays.to_period("W-SAT"), saturdays.shift(-6, freq="D")):
        assert paired(cdc, output) == {4: 4, 5: 5, 6: 6}
        assert is_proved(cdc, output)
    assert paired(iso, saturdays) == {4: 3, 5: 4, 6: 5}
    assert cdc._term.display().labels == ["2026-W04", "2026-W05", "2026-W06"]


def test_a_calendar_is_asked_for_only_where_it_matters(tmp_path):
    wednesdays = pd.Series(1.0, pd.date_range("2023-12-06", periods=130, freq="7D"))
    for labels, output, matters in (
        (["2024-W04", "2024-W05"], wednesdays, False),
        (["2026-W04", "2026-W05"], wednesdays, True),
        (["2023-W52", "2024-W01"], np.ones(2), False),
        (["2025-W51", "2025-W52", "2026-W01"], np.ones(3), True),
        (["2025-W53", "2026-W01"], wednesdays, False),
        (["2026-W01"], pd.Series([1, 2], ["2025-W53", "2026-W01"]), False),
    ):
        assert ("calendar =" in said(series(tmp_path, labels, "x", by="x"), output)) == matters, labels


def test_a_fit_shows_its_pairs_and_its_assumptions(tmp_path):
    totals = DAYS[:70].resample("W").sum() * 3
    data = pd.DataFrame({"date": totals.index, "y": totals.to_numpy()})
    how = {"method": "mle", "starts": 1, "jobs": 1, "progress": False}
    for output, outcome, first in (
        (DAYS, "passed", "the sum of 7: 2024-01-01 to 2024-01-07"),
        (DAYS[:70].to_numpy(), "assumed", "the sum of 7: value 1 of 70 to value 7 of 70"),
    ):
        target = Target("y", data, "normal", sd=1, by="date", span="ending", aggregate="sum")
        result = hearthfit.fit(
            lambda k, output: {"y": k * output},
            {"k": hearthfit.Uniform(0, 9)},
            target,
            options={"output": output},
            **how,
        )
        assert result.parameters["k"]["estimate"] == pytest.approx(3, rel=1e-4)
        assert [check["outcome"] for check in result.info["checks"] if check["id"] == "pairing"] == [outcome]
        assert not result.warnings
        assert result.tables["pairs"].iloc[0].tolist() == ["y", "2024-01-07", totals.iloc[0], first]


def test_twelfths_of_a_year_fill_their_bands():
    assert met(["0-4", "5-14"], pd.Series(1.0, np.arange(180) / 12), aggregate="sum") == [60, 120]


def test_a_frames_dates_label_it_whatever_they_are_called():
    frame = pd.DataFrame({"time": DAYS.index, "y": DAYS.to_numpy()})
    np.testing.assert_allclose(met(["2024-03"], frame, aggregate="sum"), DAYS["2024-03"].sum())


@pytest.mark.parametrize("names", [["year", "week"], ["anno", "settimana"]])
def test_an_outputs_year_counts_as_the_datas_does(names):
    rows = pd.DataFrame({names[0]: [2023, 2023, 2024, 2024], names[1]: [1, 2, 1, 2], "y": [1, 2, 3, 4]})
    target = Target("y", rows[2:], by=names, calendar="iso")
    assert paired(target, rows) == {3: 3, 4: 4}
    with pytest.raises(BadOutput, match="no value for"):
        paired(target, rows[:2])
    assert "have no year" in said(target, pd.Series([3, 4], [1, 2]), "assumed")
