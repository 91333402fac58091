"""Data that may be misread, or paired wrongly, are named."""

import numpy as np
import pandas as pd
import pytest

from calibration import fit
from priors import Uniform
from targets import Target
from tests.targets.labels.tables import DAILY, WEEKS, failures, said, series, table


@pytest.mark.parametrize(
    ("labels", "words"),
    [
        (["2021-03-03", "2021-03-02", "2021-03-01"], "date runs backwards"),
        (["03/03/2021", "02/03/2021", "01/03/2021"], "date runs backwards"),
        (["2021-03-01", "2021-03-03", "2021-03-02"], "2021-03-02 comes after 2021-03-03"),
        (["2021-03-01", "2021-03-02", "2021-03-04"], "date skips 2021-03-03"),
        (["0-4", "15-44", "45+", "5-14"], "5-14 comes after 45+"),
        (["0-4", "5-14", "15-44", "45+"], ""),
        (["h7", "h2", "h3"], ""),
        (["2021-01-31", "2021-02-28", "2021-03-31"], ""),
        (["01/03/2021", "02/03/2021", "03/03/2021"], ""),
    ],
)
def test_dates_without_by_are_named_if_out_of_order(tmp_path, labels, words):
    found = failures(Target("cases", table(tmp_path, "date,cases", [f"{day},1" for day in labels])))
    assert words in found
    assert bool(found) == bool(words)


def test_running_totals_are_told_from_growth():
    rng = np.random.default_rng(1)
    epidemic = 200 * np.exp(-(((np.arange(30) - 12) / 5) ** 2))
    for mean, fewest in ((np.full(40, 5.0), 50), (epidemic, 50)):
        flagged = [
            "cumulative" in failures(Target("y", rng.poisson(mean).cumsum(), "poisson")) for _ in range(50)
        ]
        assert sum(flagged) >= fewest
    for mean in (np.full(8, 5.0), epidemic, epidemic[:12], 2 * 1.4 ** np.arange(20), 100 * np.arange(1, 20)):
        assert sum(bool(failures(Target("y", rng.poisson(mean), "poisson"))) for _ in range(50)) <= 1
    assert not failures(Target("y", rng.poisson(epidemic).cumsum()), as_likelihood=False)


@pytest.mark.parametrize(
    ("labels", "output", "doubt"),
    [
        ([0, 7, 14], np.ones(15), "leaves 12 unused"),
        ([0, 7, 14], np.ones(3), None),
        ([2020, 2021, 2022], np.ones(80), "If the output starts elsewhere"),
        ([3, 4, 6], np.ones(4), None),
        ([5, 15, 25], pd.Series(1.0, range(1, 60)), "finer than the rows"),
        ([3, 4, 6], pd.Series(1.0, range(1, 60)), None),
        (WEEKS.date, DAILY, "the output is daily"),
        (WEEKS.date, DAILY.resample("W").sum(), None),
    ],
)
@pytest.mark.parametrize("name", ["week_ending", "sampled"])
def test_a_pairing_that_may_not_be_meant_is_named(tmp_path, name, labels, output, doubt):
    found = said(series(tmp_path, labels, name, by=name), output)
    assert not found if doubt is None else doubt in found
    assert not said(series(tmp_path, labels, name, by=name, aggregate="none"), output)


def test_an_axis_that_runs_past_the_data_is_named(tmp_path):
    rows = ["2024-01-01,2,1", "2024-01-01,1,2", "2024-01-02,1,3", "2024-01-02,2,4"]
    target = Target("cases", table(tmp_path, "date,sex,cases", rows), by=["date", "sex"])
    assert not said(target, np.ones((2, 2)))
    assert "5 values have no labels, so they were paired with sex" in said(target, np.ones((2, 5)))


def test_without_by_labels_that_disagree_are_named(tmp_path):
    path = table(tmp_path, "region,date,cases", ["north,2024-01-01,1", "east,2024-01-02,2"])
    target = Target("cases", path)
    for sound in ([1, 2], pd.Series([1, 2], ["north", "east"]), DAILY[:2], pd.Series([1, 2], ["a", "b"])):
        assert not said(target, sound)
    assert "date 2024-01-01 met the value labelled 2024-01-02" in said(target, DAILY[1:3])
    assert 'by = "region"' in said(
        Target("cases", path, "normal", sd=pd.Series({"east": 1, "north": 2})), [1, 2]
    )

    def model(level):
        return {"cases": pd.Series([2 * level, level], ["east", "north"])}

    result = fit(model, {"level": Uniform(0, 5)}, target, method="mle", starts=1, jobs=1, progress=False)
    assert any('by = "region"' in warning for warning in result.warnings)


def test_a_code_for_a_gap_is_named_in_memory_too():
    frame = pd.DataFrame({"day": [1, 2, 3], "cases": [3, -99, 9]})
    assert "-99 was read as a number" in failures(Target("cases", frame, by="day"))
    assert not failures(Target("change", [-40, -99, 9]))


@pytest.mark.parametrize(
    "keys", [{"compare": "multinomial"}, {"compare": "kl"}, {"compare": "wasserstein", "histogram": True}]
)
def test_a_distributions_unseen_tail_is_named(tmp_path, keys):
    target = series(tmp_path, [0, 1, 2], "size", by="size", **keys)
    assert not said(target, np.ones(3))
    assert "give each a row with 0" in said(target, np.ones(9))


def test_times_of_day_that_make_a_bare_output_hourly_are_named(tmp_path):
    stamps = ["2024-03-01 09:00", "2024-03-02 10:00", "2024-03-03 09:00"]
    assert "every 1 h" in said(series(tmp_path, stamps, by="date"), np.ones(49))
    hourly = ["2024-03-01 09:00", "2024-03-01 10:00", "2024-03-02 09:00"]
    assert not said(series(tmp_path, hourly, by="date", aggregate="none"), np.ones(25))


@pytest.mark.parametrize(
    ("rows", "named"),
    [(["1,4", "2,1", "4,2"], True), (["1,4", "2,0", "4,2"], False), (["1,4", "2,", "3,2"], False)],
)
def test_rows_that_may_be_absent_for_having_no_cases_are_named(tmp_path, rows, named):
    (note,) = Target("cases", table(tmp_path, "day,cases", rows), "poisson", by="day")._term.notes
    assert ("give each a row with 0" in note) == named


def test_percentages_are_not_taken_for_counts_in_silence():
    for shares in ([20.5, 30.2, 49.3], pd.Series([20, 30, 50], name="percent")):
        assert "look like percentages" in failures(Target("y", shares, "multinomial"), as_likelihood=False)
        assert "look like percentages" in failures(Target("y", shares, "kl"))
        assert not failures(Target("y", shares, "kl"), as_likelihood=False)
    assert not failures(Target("y", [20, 30, 50], "multinomial"))
