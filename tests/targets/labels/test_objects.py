"""Labelled objects mean what their libraries say."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from targets import Target
from targets._internal import BadOutput
from tests.targets.labels.tables import is_proved, paired, said

DAYS = pd.date_range("2024-03-01", periods=5)
SQUARE = xr.DataArray([[0, 1], [2, 3]], coords={"age": ["young", "old"], "contact": ["young", "old"]})
CUBE = xr.DataArray(np.arange(8).reshape(2, 2, 2), coords={"a": ["x", "y"], "b": ["u", "v"], "c": [1, 2]})
HOURS = pd.date_range("2024-10-26 20:00", periods=12, freq="h", tz="Europe/London")
SPANS = pd.to_timedelta(range(4), unit="h")


def frame(**keys):
    return pd.DataFrame(keys).assign(y=lambda rows: 1 + np.arange(len(rows)))


def by_period(frequency):
    periods = pd.period_range("2024-03-03", periods=6, freq=frequency)
    return frame(t=periods.start_time[1:4]), "t", pd.Series(range(6), periods)


@pytest.mark.parametrize(
    ("data", "by", "output"),
    [
        (SQUARE, None, SQUARE.T),
        (SQUARE, None, SQUARE.T.to_pandas()),
        (SQUARE, ["age", "contact"], SQUARE.T),
        (CUBE, None, CUBE.isel(a=[1, 0]).transpose("c", "a", "b")),
        (frame(t=DAYS[1:4]), "t", xr.DataArray(np.arange(5), dims="step", coords={"t": ("step", DAYS)})),
        (xr.DataArray([1, 2, 3], coords={"t": DAYS[1:4]}), "t", pd.Series(range(5), DAYS)),
        *map(by_period, ["W-SAT", "W-TUE", "Q-MAR", "Q-JAN", "Y-JUN"]),
        (frame(t=HOURS[1:9]), "t", pd.Series(range(12), HOURS.tz_convert("Asia/Dhaka"))),
        (pd.Series([3, 4, 5], HOURS[3:6]), None, pd.Series(range(12), HOURS.tz_convert("UTC"))),
        (frame(t=SPANS[1:]), "t", pd.Series(range(4), SPANS.as_unit("ms"))),
        (frame(t=["2026-W01", "2026-W02"]), "t", pd.Series(range(3), ["2025-W53", "2026-W01", "2026-W02"])),
    ],
)
def test_each_value_meets_its_own(data, by, output):
    target = Target("y", data, by=by)
    pairs = paired(target, output)
    assert list(pairs) == list(pairs.values())
    assert is_proved(target, output)


def test_what_has_no_labels_still_goes_by_dimension_and_by_instant():
    bare = xr.DataArray(SQUARE.to_numpy(), dims=SQUARE.dims)
    keyed = Target("y", SQUARE, by=["age", "contact"])
    assert paired(keyed, bare.T) == {0: 0, 1: 1, 2: 2, 3: 3}
    assert paired(Target("y", SQUARE), bare.T) == {0: 0, 1: 1, 2: 2, 3: 3}
    assert paired(Target("y", frame(t=HOURS), by="t"), np.arange(1, 13)) == {n: n for n in range(1, 13)}
    midnights = pd.date_range("2024-10-25", periods=5, tz="Europe/London")
    assert paired(Target("y", frame(t=midnights), by="t"), np.arange(1, 6)) == {n: n for n in range(1, 6)}
    target = Target("y", CUBE, "normal", sd=(CUBE + 1).transpose("b", "c", "a").isel(b=[1, 0]))
    assert target._term.comparison._sd.tolist() == list(range(1, 9))


def test_a_polars_frame_is_a_frame():
    pl = pytest.importorskip("polars")
    target = Target("y", pl.DataFrame({"day": DAYS.date[[1, 0]].tolist(), "y": [2, 1]}), by="day")
    assert paired(target, pd.Series([1, 2, 3], DAYS[:3])) == {1: 1, 2: 2}
    wide = Target("y", pd.DataFrame({"a": [1], "b": [2]}))
    assert paired(wide, pl.DataFrame({"b": [2], "a": [1]})) == {1: 1, 2: 2}


@pytest.mark.parametrize("first", [0, 1])
def test_leftover_row_numbers_are_not_labels(first):
    target = Target("y", pd.Series([1, 2, 3], [2, 1, 0]))
    output = pd.Series([1, 2, 3], pd.Index(np.arange(3) + first, name="day"))
    assert paired(target, output) == {1: 1, 2: 2, 3: 3}
    assert "reset_index" in said(target, output) + said(target, output, "assumed")


def test_a_label_that_differs_goes_by_position_only_if_the_rest_are_in_place():
    target = Target("y", pd.Series([1, 2, 3], ["0-4", "5-14", "15+"]))
    output = pd.Series([1, 2, 3], ["<5", "5-14", "15+"])
    assert paired(target, output) == {1: 1, 2: 2, 3: 3}
    assert "paired by position" in said(target, output)
    with pytest.raises(BadOutput, match="no value for 0-4"):
        paired(target, output[::-1])
