"""A reading that is not proved is shown as an assumption, and one that is in doubt draws a warning."""

import numpy as np
import pandas as pd
import pytest

import hearthfit
from hearthfit import StudyError, Target, Uniform
from tests.targets.labels.tables import is_proved, paired, said

MLE = {"method": "mle", "starts": 1, "jobs": 1, "progress": False}
DAYS = pd.Series(10.0, pd.date_range("2023-12-01", "2025-03-31"))
MONTHS = pd.period_range("2024-01", periods=4, freq="M")


def keyed(name, keys, **declared):
    return Target("y", pd.DataFrame({name: keys, "y": np.arange(len(keys))}), by=name, **declared)


def numbered(name, length=80):
    return pd.Series(np.arange(float(length)), pd.RangeIndex(length, name=name))


@pytest.mark.parametrize(("form", "line"), [("2024-{:02}", "%Y-%m"), ("{}/2024", "%m/%Y")])
def test_months_that_could_be_weeks_are_assumed(form, line):
    keys = [form.format(each) for each in range(1, 11)]
    assert f'date_format = "{line}"' in said(keyed("SE", keys, aggregate="sum"), DAYS, "assumed")
    assert set(paired(keyed("SE", keys, aggregate="sum", calendar="iso"), DAYS).values()) == {70}
    for target in (
        keyed("SE", keys, aggregate="sum", date_format=line),
        keyed("month", keys, aggregate="sum"),
        keyed("SE", MONTHS, aggregate="sum"),
        keyed("SE", ["2024-12", "2025-01"], aggregate="sum"),
    ):
        assert paired(target, DAYS)[0] == 310
        assert is_proved(target, DAYS)


@pytest.mark.parametrize(
    ("name", "keys", "output", "outcome"),
    [
        ("age", ["0-11 months", "12-23 months"], numbered("age_years"), "failed"),
        ("age", ["0-11 months", "12-23 months"], numbered("age"), "failed"),
        ("age", ["0-11 months", "12-23 months"], numbered("age_months"), "passed"),
        ("age", ["0-4 years", "5-9 years"], numbered("age"), "passed"),
        ("age", ["0-1 years", "2-3 years"], numbered("ageMonths"), "failed"),
        ("age_group", range(6), numbered("age"), "passed"),
        ("age_months", range(6), numbered("age"), "assumed"),
        ("week", range(6), numbered("day"), "failed"),
        ("week", range(6), numbered("weeks_since_onset"), "passed"),
        ("week", range(6), numbered("t"), "assumed"),
        ("week", range(6), pd.Series(1.0, pd.to_timedelta(range(42), "D")), "failed"),
        ("day", range(6), pd.Series(1.0, pd.to_timedelta(range(42), "D")), "passed"),
        ("t", range(6), pd.Series(1.0, pd.to_timedelta(range(42), "D")), "assumed"),
        ("year", [2020, 2021], pd.Series(1.0, pd.Index([2020, 2021], name="t")), "passed"),
    ],
)
def test_equal_numbers_prove_a_pair_only_in_one_unit(name, keys, output, outcome):
    targets = [keyed(name, keys, aggregate="mean" if name == "age" else "none")]
    if name != "age":
        targets.append(Target("y", pd.Series(1.0, pd.Index(keys, name=name))))
    for target in targets:
        assert [check.outcome for check in target._term.pairing(output)[0]] == [outcome]


def test_aggregate_names_the_labels_that_the_data_lack():
    weekly = keyed("date", DAYS.index[6:28:7], span="ending", aggregate="sum")
    daily = keyed("date", DAYS.index[:5], aggregate="sum")
    regions = pd.DataFrame({"North": DAYS, "South": 2 * DAYS})
    assert "over cases, deaths" in said(weekly, pd.DataFrame({"cases": DAYS, "deaths": DAYS}))
    assert "repeats" in said(weekly, pd.concat([DAYS, DAYS]))
    assert "over North, South, Total" in said(daily, regions.assign(Total=3 * DAYS))
    assert "over North, South" in said(daily, regions, "assumed")
    assert not said(daily, regions)
    for output in (regions.sum(axis=1), regions.assign(y=3 * DAYS)):
        assert set(paired(weekly, output).values()) == {210}
        assert is_proved(weekly, output)


@pytest.mark.parametrize("output", [numbered("age", 20), np.ones(20)])
def test_a_hole_between_bands_is_named(output):
    assert "age 15 lies between" in said(keyed("age", ["<5", "5-14", ">15"], aggregate="sum"), output)
    assert "age 5 lies between" in said(keyed("age", ["<5", "6-14", "15+"], aggregate="sum"), output)
    assert not said(keyed("age", ["<5", "5-14", ">14"], aggregate="sum"), output)
    blank = pd.DataFrame({"age": ["<5", "5-14", "15", ">15"], "y": [1, 2, None, 3]})
    assert not said(Target("y", blank, by="age", aggregate="sum"), output)


@pytest.mark.parametrize("ends", [MONTHS.end_time, MONTHS.end_time.normalize() + pd.Timedelta(hours=12)])
def test_month_ends_with_a_time_of_day_are_a_month_apart(ends):
    target = keyed("date", ends, span="ending", aggregate="sum")
    assert list(paired(target, DAYS).values()) == [310, 290, 310, 300]
    assert is_proved(target, DAYS)
    assert not said(Target("y", pd.DataFrame({"date": ends, "y": 1})), np.ones(4))
    assert list(paired(keyed("date", ends), np.arange(91)).values()) == [0, 29, 60, 90]  # As in 0.2.0.


def test_unnamed_numbers_out_of_order_never_meet_a_plain_array_in_silence():
    counts, output = pd.Series([27, 25, 24, 20], [3, 4, 2, 1]), np.array([20, 24, 27, 25])
    assert 'by="index"' in said(Target("y", counts), output)
    assert paired(Target("y", counts, by="index"), output) == {each: each for each in output}
    assert not said(Target("y", counts.sort_index()), output)
    leftover = Target("y", pd.Series(output, [2, 3, 1, 0]))
    assert paired(leftover, output) == {each: each for each in output}
    assert not said(leftover, output)
    assert "not taken for labels" in said(leftover, output, "assumed")


def test_compare_takes_the_same_rows_in_another_order():
    rows = pd.DataFrame({"day": range(8), "y": [9, 14, 11, 19, 17, 26, 22, 15], "n": range(30, 38)})[::-1]

    def fit(data, **keys):
        target = Target("y", data, "binomial", trials="n", **keys)
        return hearthfit.fit(lambda p: {"y": np.full(8, p["m"])}, {"m": Uniform(0, 1)}, target, **MLE)

    by_day = fit(rows, by="day")
    result = hearthfit.compare(by_day, fit(rows, inputs=["day"]))
    assert np.ptp(result.tables["comparison"]["aic"]) < 1e-6
    assert [check.outcome for check in result.checks if check.id == "same-data"] == ["assumed"]
    with pytest.raises(StudyError, match="different data"):
        hearthfit.compare(by_day, fit(rows.assign(n=range(30, 38)), inputs=["day"]))


SCATTERED = DAYS.index[[3, 1, 0, 5, 7, 2, 6, 4]]


@pytest.mark.parametrize(
    ("other", "dates", "warns"),
    [
        (range(8), SCATTERED, False),
        (range(0, 80, 10), DAYS.index[[0, 1, 2, 5, 6, 7, 11, 12]], False),
        ([f"{low}-{low + 9}" for low in range(0, 80, 10)], DAYS.index[:8][::-1], False),
        (range(8), DAYS.index[:8][::-1], True),
        (range(8), DAYS.index[[0, 1, 2, 4, 3, 5, 6, 7]], True),
        (range(8), sorted(DAYS.index[::9][:8].strftime("%d/%m/%Y")), True),
        ([0, 1, 2, 5, 6, 7, 11, 12], DAYS.index[[0, 1, 2, 5, 6, 7, 11, 12]], True),
        ([3, 1, 2, 0, 4, 5, 7, 6], SCATTERED, True),
    ],
)
@pytest.mark.parametrize("name", ["age", "t"])
def test_dates_draw_no_warning_if_the_rows_go_by_another_column(name, other, dates, warns):
    target = Target("y", pd.DataFrame({name: other, "collected": dates, "y": 1}), column="y")
    assert bool(said(target, np.ones(8))) == warns
    assert warns or f'order_by = "{name}"' in said(target, np.ones(8), "assumed")


@pytest.mark.parametrize(
    ("column", "has_prior", "outcome"),
    [("S", True, "assumed"), ("S", False, "assumed"), ("s", True, "failed")],
)
def test_noise_goes_by_its_exact_name_first(column, has_prior, outcome):
    data = pd.DataFrame({column: 30.0, "I": [49, 51] * 10})
    priors = {"m": Uniform(0, 99)} | ({"s": Uniform(0.1, 20)} if has_prior else {})
    target = Target("I", data, "normal", sd="s", column="I")
    result = hearthfit.fit(lambda params: {"I": np.full(20, params["m"])}, priors, target, **MLE)
    assert [check.outcome for check in result.checks if check.id == "noise-source"] == [outcome]
    if has_prior and column == "S":
        assert result.parameters["s"]["estimate"] == pytest.approx(1, rel=1e-3)
    else:
        assert result.parameters["m"]["high"] == pytest.approx(50 + 1.96 * 30 / 20**0.5, rel=1e-2)
