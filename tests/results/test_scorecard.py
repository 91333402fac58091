"""Scorecard rules under a null, and the counts made from them."""

import math
import re
from dataclasses import replace

import pytest

from calibration._commands.run import base_info
from calibration._papers.opening import Main, Opening
from priors import Uniform
from results import Result, open_run
from results._csv import read_csv, to_csv
from results._scorecard import Quantity, headline, scorecard, tally
from targets import Target
from tests.helpers import fit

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


def test_a_wide_search_range_does_not_make_a_fit_of_unknown_sign_informative():
    assert not SHARE.within_our_interval(10, -1, 12, prior=(-1000, 1000)).informative
    assert replace(SHARE, published=-10).within_our_interval(-10, -12, -1, prior=(-1000, 1000)).informative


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
    rows += [SHARE.within_our_interval(10, low, 12, prior=(0, 20)) for low in (9, 11, 1)]
    (tmp_path / "scorecard.csv").write_bytes(to_csv(scorecard(rows)))
    return read_csv(tmp_path / "scorecard.csv")


def test_results_are_counted_whatever_the_nulls_verdict_and_refits_apart(table):
    assert headline(table) == [
        "2 of 3 simulated results agree. A trivial model gets 1.",
        "1 of 2 well determined parameters agree.",
        "1 of 1 loosely determined parameters agree.",
    ]
    assert tally(table).loc[:, "compared":].fillna(-1).to_numpy().tolist() == [
        ["simulated results", 3, 2, 1],
        ["well determined parameters", 2, 1, -1],
        ["loosely determined parameters", 1, 1, -1],
        ["figures used for tuning", 1, 1, 0],
        ["figures from the authors' code", 1, 1, 0],
        ["repeats, identities and rows not comparable", 2, -1, -1],
    ]
    assert "tests none" in headline(scorecard([]))[0]


def test_a_headline_says_when_the_null_wins_and_leaves_out_repeats():
    beaten = replace(SHARE, baseline=10, group="as printed").within_monte_carlo_error(20, 0)
    right = replace(SHARE, baseline=0, group="mended").within_monte_carlo_error(10, 0)
    repeat = right.uncounted("it is the same.")
    assert (repeat.verdict, repeat.informative) == ("agrees", False)
    assert headline(scorecard([beaten, right, repeat])) == [
        "As printed: 0 of 1 simulated results agree. A trivial model does better, with 1.",
        "Mended: 1 of 1 simulated results agree. A trivial model gets 0.",
    ]


def test_the_scorecards_of_earlier_releases_are_still_counted(table):
    assert headline(table.loc[:, :"source"]) == headline(table)
    assert headline(table.loc[:, :"note"]) == ["6 of 8 predicted quantities agree."]


def shown(folder, *, quick):
    """The terminal's text and the report's, for a saved reproduction of one row."""
    rows = [replace(SHARE, baseline=0).within_monte_carlo_error(10.25, 1)]
    opening = Opening("How many?", "We counted.", "counts none", [Main("People", "share", "{:.2f}")])
    paper = {"study": "study", "title": "A title", **opening.filled(rows, judged=not quick)}
    info = {"title": "A title", "papers": [paper], "quick": quick, "findings": ["A detail."], "rerun": ""}
    page = Result(base_info("reproduce", 1) | info, {"scorecard": scorecard(rows)}).save(folder).read_text()
    return repr(open_run(folder)), re.sub("<.*?>", "", page.partition("<body>")[2]).strip()


def test_a_reproduction_opens_with_the_question_and_the_main_results(tmp_path):
    text, page = shown(tmp_path, quick=False)
    order = ["A title", "How many?", "People", "10.00", "10.25 (agrees)", "1 of 1 simulated", "counts none"]
    for each, parts in ((text, order), (page, [*order, "A detail.", "Allowed difference"])):
        assert re.match(".*".join(map(re.escape, parts)), each, re.DOTALL)


def test_an_index_sets_each_question_beside_its_counts(tmp_path):
    rows = [replace(SHARE, study=name, baseline=0).within_monte_carlo_error(10, 1) for name in "ab"]
    papers = [
        {"study": name, "title": name, **Opening(f"Why {name}?", "", "is none", []).filled([], judged=True)}
        for name in "ab"
    ]
    info = base_info("reproduce", 1) | {"title": "All", "papers": papers, "rerun": ""}
    page = Result(info, {"scorecard": scorecard(rows)}).save(tmp_path).read_text()
    assert "b Why b? simulated results 1 1 0" in " ".join(re.sub("<.*?>", " ", page).split())


def test_a_quick_run_says_so_first_and_counts_no_agreements(tmp_path):
    for each in shown(tmp_path, quick=True):
        assert each.startswith("This is a quick run")
        assert "10.25" in each
        assert not re.search(r"1 of 1|\(agrees\)|we agree", each)


@pytest.mark.parametrize(("compare", "named"), [(None, True), ("squared", False)])
def test_a_fit_is_said_to_use_wasserstein_distances_only_if_it_has_one(compare, named):
    def simulate(mean, rng):
        return {"y": rng.normal(mean, 1, 3)}

    target = Target("y", [0.1, 0.5, 0.9], compare)
    result = fit(
        simulate, {"mean": Uniform(-2, 2)}, target, method="wasserstein", particles=20, generations=1
    )
    assert ("Wasserstein" in result.info["method_title"]) == named
