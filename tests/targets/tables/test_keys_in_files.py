"""Keys as files hold them: Stata's weeks, two-letter codes, and a mistyped year."""

import numpy as np
import pandas as pd
import pytest

from targets import DataError, Target
from targets._internal import gathering, term_of


def target_of(tmp_path, keys):
    pd.DataFrame({"key": keys, "cases": 1}).to_csv(tmp_path / "t.csv", index=False)
    with gathering() as readings:
        return Target("cases", tmp_path / "t.csv", "poisson", by="key"), readings[0].warnings


@pytest.mark.parametrize("year", [2020, 2023])
def test_statas_weeks_are_consecutive_over_new_year(tmp_path, year):
    weeks = [
        pd.Timestamp(y, 1, 1) + pd.Timedelta(weeks=w)
        for y, w in [(year, 50), (year, 51), (year + 1, 0), (year + 1, 2)]
    ]
    frame = pd.DataFrame({"week": weeks, "cases": 1})
    frame.to_stata(tmp_path / "t.dta", convert_dates={"week": "tw"}, write_index=False)
    term = term_of(Target("cases", tmp_path / "t.dta", "poisson", by="week"))
    met = np.asarray(term.prepare({"cases": np.arange(52.0)})).ravel()
    assert met[~np.isnan(term.comparison.observed)].tolist() == [0, 1, 2, 4]
    dated = np.asarray(term.prepare({"cases": pd.Series([5.0, 6, 7, 8], weeks)})).ravel()
    assert dated[~np.isnan(term.comparison.observed)].tolist() == [5, 6, 7, 8]


def test_na_is_a_key_only_among_two_letter_codes(tmp_path):
    target, warnings = target_of(tmp_path, ["AO", "NA", "ZM"])
    assert (len(target.observed), warnings) == (3, [])
    with pytest.raises(DataError, match="row 3: key is NA, but every row needs one"):
        target_of(tmp_path, ["Angola", "NA", "Zambia"])


@pytest.mark.parametrize(("rows", "step"), [(12, "D"), (30, "W")])
def test_a_mistyped_year_is_named_and_a_sound_series_is_not(tmp_path, rows, step):
    dates = pd.date_range("2022-03-06", periods=rows, freq=step).strftime("%Y-%m-%d").tolist()
    assert target_of(tmp_path, dates)[1] == target_of(tmp_path, dates[:1] + dates[4:])[1] == []
    for row in range(1, rows - 1):
        for year in ("2021", "2023"):
            typed = [*dates[:row], year + dates[row][4:], *dates[row + 1 :]]
            assert f"row {row + 2}: key is {typed[row]}, far from" in target_of(tmp_path, typed)[1][0]


def test_a_mistyped_year_is_named_in_a_dataframe_too():
    def notes(dates):
        target = Target("cases", pd.DataFrame({"day": dates, "cases": 1}), "poisson", by="day")
        return [
            each.message for each in term_of(target).checks(as_likelihood=True) if "far from" in each.message
        ]

    dates = pd.date_range("2022-03-06", periods=12).tolist()
    assert notes(dates) == []
    dates[4] = dates[4].replace(year=2023)
    assert "row 5: day is 2023-03-10" in notes(dates)[0]
