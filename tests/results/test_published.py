"""The counts that the README and results/published quote are those of the kept scorecard."""

from benchmarks.published import KEPT, pages
from results._csv import read_csv
from results._scorecard import tally


def test_the_quoted_counts_are_the_kept_scorecards():
    for page, text in pages().items():
        assert page.read_text(encoding="utf-8") == text, page


def test_every_kept_row_is_counted_once_and_none_is_from_a_quick_run():
    card = read_csv(KEPT / "scorecard.csv")
    assert tally(card)["rows"].sum() == len(card)
    assert not card["note"].str.contains("quick run").any()
