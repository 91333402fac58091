"""Scorecard rules under a null, and the counts made from them."""

import math
from dataclasses import replace

import pytest

from results._csv import read_csv, to_csv
from results._scorecard import Quantity, evidence, headline, scorecard, tally

SHARE = Quantity("study", "share", 10, rounding=0.5)
RULES = {
    "interval": lambda quantity, value: quantity.within_published_interval(value, 8, 12),
    "bound": lambda quantity, value: quantity.within_bound(value, under=12.5),
    "error": lambda quantity, value: quantity.within_monte_carlo_error(value, 1),
    "readings": lambda quantity, value: quantity.within_readings(value, [12]),
}


@pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
@pytest.mark.parametrize("null", [9.6, 12.4, 12.6, math.nan])
def test_a_row_is_informative_where_its_own_rule_fails_the_null(rule, null):
    row = rule(replace(SHARE, baseline=null), 10)
    assert row.baseline_verdict == rule(SHARE, null).verdict
    assert row.informative == (not null < 12.5)
    assert not rule(SHARE, 10).informative


def test_a_bound_allows_nothing_for_rounding():
    between = Quantity("study", "between districts", 0.05, rounding=0.005)
    assert between.within_bound(0.052, under=0.05).verdict == "differs"
    assert between.within_published_interval(0.052, -math.inf, 0.05).verdict == "differs"
    assert between.within_bound(0.048, under=0.05).verdict == "agrees"


def test_two_readings_are_scored_as_their_range():
    verdicts = [SHARE.within_readings(ours, [4]).verdict for ours in (3.4, 3.6, 7, 10.6)]
    assert verdicts == ["differs", "agrees", "agrees", "differs"]


def test_a_refitted_parameter_is_informative_if_its_interval_is_narrow():
    narrow, wide = (SHARE.within_our_interval(10, 5, high, prior=(0, 20)) for high in (14.9, 15.1))
    assert (narrow.informative, wide.informative) == (True, False)
    assert (narrow.baseline, narrow.baseline_verdict) == (10, "agrees")
    assert not replace(SHARE, baseline=0).within_our_interval(10, 9, 11).informative


@pytest.fixture
def table(tmp_path):
    failed = replace(SHARE, baseline=0)
    quantities = [
        failed,
        replace(failed, published=20),
        replace(SHARE, baseline=10),
        SHARE,
        replace(failed, role="fitted"),
        replace(failed, source="authors' code"),
    ]
    rows = [each.within_monte_carlo_error(10, 0) for each in quantities] + [failed.not_comparable("Why.")]
    (tmp_path / "scorecard.csv").write_bytes(to_csv(scorecard(rows)))
    return read_csv(tmp_path / "scorecard.csv")


def test_headlines_count_informative_predictions_beside_the_null(table):
    assert list(evidence(table).index) == [0, 1]
    assert headline(table) == (
        "1 of 2 informative predicted rows agree. "
        "Of all 3 predicted rows with a null, we agree with 2 and the null with 1."
    )
    assert tally(table).drop(columns="study").to_numpy().tolist() == [
        ["informative predicted", 1, 1, 0, 0],
        ["other predicted", 2, 0, 1, 1],
        ["fitted", 1, 0, 0, 0],
        ["from the authors' code", 1, 0, 0, 0],
    ]
    assert "none is a prediction" in headline(scorecard([]))


def test_a_scorecard_without_a_null_is_still_counted(table):
    old = table.loc[:, :"note"]
    assert "Agrees: 5. Differs: 1. Not comparable: 1." in headline(old)
    assert tally(old)["rows"].tolist() == ["predicted", "fitted"]
