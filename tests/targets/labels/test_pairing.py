"""Data meet the model by label."""

import numpy as np
import pandas as pd
import pytest

from targets import DataError, Target
from targets._internal import BadOutput, TargetSet
from tests.targets.labels.tables import DAILY, DAYS, RNG, WEEKS, paired, said, series, table


def test_several_keys_match_any_layout_of_the_output():
    days, ages = pd.date_range("2024-01-01", periods=3), ["<5", "5-14", "15+"]
    wide = pd.DataFrame(np.arange(1.0, 10).reshape(3, 3), days, ages).rename_axis(index="date", columns="age")
    long = wide.stack().rename("cases").reset_index()
    data = long.sample(frac=1, random_state=1).iloc[1:]
    target = Target("cases", data.assign(sd=data["cases"] / 10), "normal", sd="sd", by=["date", "age"])
    np.testing.assert_allclose(target._term.comparison._sd, target._term.comparison.values / 10)
    for output in (
        wide,
        wide.T,
        wide.to_numpy(),
        wide.stack().swaplevel(),
        long[::-1],
        wide.stack().to_xarray(),
    ):
        assert paired(target, output) == {value: value for value in data["cases"]}
    assert set(target._term.display().panel) == set(ages)
    with pytest.raises(BadOutput, match=r"no value for date 2024-01-0\d, age 15\+"):
        paired(target, wide[ages[:2]])


def test_a_bare_output_must_span_the_keys():
    target = Target("y", [1, 2, 3], by=[0, 5, 20])
    assert paired(target, np.arange(5)) == {1: 0, 2: 1, 3: 4}
    assert not target._term.notes
    with pytest.raises(BadOutput, match=r"in steps of 5 from label 0\. It needs 5"):
        paired(target, np.arange(3))
    regions = Target("y", {"region": ["south", "north"], "y": [1, 2]}, by="region")
    assert paired(regions, pd.Series({"North": 20, "West": 0, "South": 10})) == {1: 10, 2: 20}
    assert "in the order south, north" in said(regions, [10, 20])


def test_pandas_objects_are_aligned_on_index_and_columns():
    ages = ["0-4", "5-14", "15-44"]
    data = pd.Series([1, 2, 3], ages).sort_index()
    target = Target("y", data, "binomial", trials=pd.Series([10, 20, 30], ages))
    assert paired(target, pd.Series([0.1, 0.2, 0.3], ages)) == {1: 0.1, 2: 0.2, 3: 0.3}
    assert target._term.comparison.trials.tolist() == [10, 30, 20]
    assert "5-14 comes after 15-44" in said(target, np.ones(3))
    assert paired(Target("y", data, by="age"), [10, 20, 30]) == {1: 10, 2: 20, 3: 30}
    with pytest.raises(BadOutput, match="no value for 15-44"):
        paired(target, pd.Series(0.1, ["0-4", "5-14", "15+"]))
    frame = Target("y", pd.DataFrame({"deaths": [1, 2], "cases": [3, 4]}))
    assert paired(frame, pd.DataFrame({"cases": [30, 40], "deaths": [10, 20]})) == {
        1: 10,
        2: 20,
        3: 30,
        4: 40,
    }


def test_labels_that_mean_nothing_leave_the_pairing_by_position():
    leftover = Target("y", pd.Series([1, 2, 3], [7, 2, 9]))
    assert (
        paired(leftover, pd.Series([10, 20, 30])) == paired(leftover, [10, 20, 30]) == {1: 10, 2: 20, 3: 30}
    )
    renamed, output = Target("y", pd.Series([1, 2], ["cases", "deaths"])), pd.Series([10, 20], ["I", "D"])
    assert paired(renamed, output) == {1: 10, 2: 20}
    assert "paired by position" in said(renamed, output)
    sample = TargetSet(Target("y", pd.Series([1.0, 2.0], ["a", "b"]), "wasserstein"))
    assert sample.distance(sample.record({"y": pd.Series([2, 3, 2, 3], list("wxyz"))}, RNG)[None]) == 1


def test_a_dicts_keys_are_labels():
    assert paired(Target("y", {"b": 2, "a": 1}, by="group"), {"a": 10, "b": 20}) == {1: 10, 2: 20}
    dated = Target("y", pd.Series([1, 2], DAYS[:2]), by="date")
    assert paired(dated, {"date": ["2023-12-31", "2023-12-30"], "y": [20, 10]}) == {1: 10, 2: 20}


def test_a_column_of_dates_is_never_taken_for_data():
    with pytest.raises(DataError, match="name their column in by"):
        Target("y", pd.DataFrame({"date": pd.to_datetime(DAYS), "cases": 1}))
    assert Target("y", pd.DataFrame({"date": pd.to_datetime(DAYS), "y": 1})).observed.tolist() == [1] * 4


def test_masks_are_gaps():
    for data in (
        np.ma.masked_equal([1, -9, 3], -9),
        pd.Series([1, None, 3], dtype="Int64"),
        pd.Series([1, pd.NA, 3]),
    ):
        assert paired(Target("y", data), [10, 20, 30]) == {1: 10, 3: 30}
    assert np.isnan(paired(Target("y", [1, 2]), np.ma.masked_equal([10, 0], 0))[2])


def test_a_summary_sees_the_data_and_each_simulation_alike(tmp_path):
    def summary(cases):
        return {"total": np.nansum(cases), "peak": np.nanargmax(cases)}

    target = series(tmp_path, DAYS, by="date", summary=summary)
    assert target.observed.tolist() == [10, 4]
    assert paired(target, [1, 7, 1, 99, 1, 99]) == {10: 10, 4: 1}
    assert target._term.display().labels == ["total", "peak"]
    batch = TargetSet(target).record({"cases": np.array([[1, 7, 1, 9, 1], [0, 0, 5, 9, 0]])}, RNG, batch=True)
    assert batch.tolist() == [[10, 1], [5, 2]]
    with pytest.raises(DataError, match="nansum"):
        series(tmp_path, DAYS, by="date", summary=np.sum)
    assert paired(Target("y", [1, 2, 6], summary=np.mean), np.arange(9)) == {3: 4}
    people = pd.DataFrame({"sex": ["f", "m", "f"], "age": [10, 50, 20]})
    by_sex = Target("y", people, summary=lambda table: table.groupby("sex", sort=False)["age"].mean())
    assert paired(by_sex, pd.DataFrame({"sex": ["m", "f"], "age": [5, 1]})) == {15: 1, 50: 5}


@pytest.mark.parametrize("by", [["age", "date"], ["date", "age"]])
def test_a_dict_of_series_suits_keys_in_either_order(tmp_path, by):
    rows = ["2024-01-02,old,4", "2024-01-01,young,1", "2024-01-01,old,3", "2024-01-02,young,2"]
    target = Target("cases", table(tmp_path, "date,age,cases", rows), "poisson", by=by)
    assert np.array_equal(
        target._term.prepare({"cases": {"young": [1, 2, 9], "old": [3, 4, 9]}}), target.observed
    )


def test_a_weeks_total_is_not_given_to_each_of_its_days(tmp_path):
    weekly = DAILY.resample("W").sum().to_period("W")
    assert paired(series(tmp_path, WEEKS.date, compare="poisson", by="date"), weekly)
    with pytest.raises(BadOutput, match="one value for a period in which the data have several"):
        paired(series(tmp_path, ["2024-01-01", "2024-01-02"], by="date"), weekly)


@pytest.mark.parametrize("wrap", [dict, pd.Series])
@pytest.mark.parametrize("in_file", [True, False])
def test_labelled_settings_go_by_label_too(tmp_path, wrap, in_file):
    path = table(tmp_path, "age,cases", ["5-14,3", "0-4,1"])
    data = path if in_file else pd.read_csv(path)
    target = Target("cases", data, "binomial", by="age", trials=wrap({"0-4": 10, "5-14": 30}))
    assert (target.observed / target._term.settings["trials"]).tolist() == [0.1, 0.1]
    with pytest.raises(DataError, match="trials has no value for age 0-4"):
        Target("cases", data, "binomial", by="age", trials=wrap({"0-5": 10, "5-14": 30}))


def test_a_target_takes_a_study_files_keys(tmp_path):
    path = table(tmp_path, "date,cases", ["2024-01-01,1", "2024-01-02,2"])
    for keys in ({"data": path}, {"data": pd.read_csv(path)}, {"values": [1, 2]}):
        assert Target("cases", **keys).observed.tolist() == [1, 2]
    with pytest.raises(DataError, match="only one of"):
        Target("cases", data=path, values=[1, 2])
