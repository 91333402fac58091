"""The parts of a report, and of the terminal's text, that only a reproduction has."""

import textwrap
from typing import Any

import pandas as pd

from results._record import Record
from results._scorecard import NULL, OURS, completed, headline, predictions, tally
from results._sections import Section
from results._summary_tables import number

QUICK = (
    "This is a quick run, not the published size. Its figures are rough, and its noise widens the tolerances, so no "
    "agreements are counted. Leave out --quick for a score."
)
_INDEX = "Each paper's model was rebuilt and calibrated again."
_TRIVIAL = "A trivial model, such as one with no transmission, shows how many results would agree anyway."
_AGREES = (
    "A simulated result agrees if it lies within the paper's own interval, or within the error of the simulations. A "
    "parameter that we fitted again agrees if our 95% interval holds the paper's value. A value that is marked as "
    "tuned helped to set the model's inputs, so it is no test."
)
_COUNTS = (
    "Each row of the scorecard is counted once. A refitted parameter is well determined if our 95% interval is under "
    "half as wide as its prior or search range, and does not span zero. Otherwise its agreement says little."
)
_CHANGES = (
    "A change between scenarios agrees if our error is under half the trivial model's, or within chance."
)
_SCORECARD = (
    "The interval is that of our value, and the note under each row starts with the rule that gave its verdict. A "
    "fitted quantity was used to tune the model, and a predicted one was not. The baseline is the value from the "
    "trivial model, or null. A row is informative if the null fails it, or if a refitted parameter's interval is "
    "narrow."
)


def notice(result: Record) -> str:
    """What must be read before anything else."""
    return QUICK if result.info.get("quick") else ""


def opening(result: Record) -> list[Section]:
    """What each paper asked, its main results beside ours, and how much of it reproduces."""
    if "scorecard" not in result.tables:
        return []
    papers = result.info.get("papers", [])
    if len(papers) > 1:
        return [_overview(result, papers), *(_in_index(result, each) for each in papers)]
    sections = [_main_results(each, "What the paper asked, and what we found") for each in papers]
    if scores := _scores(result, result.scorecard, papers):
        sections.append(Section("How much of it reproduces", "\n\n".join([*scores, _rules(result)])))
    return sections


def _rules(result: Record) -> str:
    return _AGREES + f" {_CHANGES}" * bool((completed(result.scorecard)["kind"] == "change").any())


def _scores(result: Record, scorecard: pd.DataFrame, papers: list[dict[str, Any]]) -> list[str]:
    if notice(result):
        return []
    studies = list(scorecard.groupby("study", sort=False))
    lines = [f"{study}: " * (len(studies) > 1) + each for study, rows in studies for each in headline(rows)]
    compared = tally(scorecard)[NULL].notna().any()
    return lines + [f"The trivial model {each['trivial_model']}." for each in papers if compared]


def _main_results(paper: dict[str, Any], title: str) -> Section:
    table = pd.DataFrame(paper["results"]) if paper["results"] else None
    return Section(title, f"{paper['question']}\n\n{paper['rerun']}", table=table)


def _own_scores(result: Record, paper: dict[str, Any]) -> list[str]:
    return _scores(result, result.scorecard[result.scorecard["study"] == paper["study"]], [paper])


def _overview(result: Record, papers: list[dict[str, Any]]) -> Section:
    questions = {each["study"]: each["question"] for each in papers}
    if notice(result):
        table = pd.DataFrame(list(questions.items()), columns=["study", "what the paper asked"])
        return Section("The papers", _INDEX, table=table)
    table = _readable(predictions(tally(result.scorecard)))
    first = ~table["study"].duplicated()
    table.insert(1, "what the paper asked", table["study"].map(questions).where(first, ""))
    table["study"] = table["study"].where(first, "")
    return Section("The papers", f"{_INDEX} {_TRIVIAL}\n\n{_rules(result)}", table=table)


def _in_index(result: Record, paper: dict[str, Any]) -> Section:
    section = _main_results(paper, paper["title"])
    section.text += f" The trivial model {paper['trivial_model']}." * (not notice(result))
    return section


def _findings(result: Record) -> list[str]:
    """An index has none of its own. Those that release 0.2.0 saved were its headlines, which are worked out afresh."""
    return [] if result.scorecard["study"].nunique() > 1 else result.info.get("findings", [])


def details(result: Record) -> list[Section]:
    """The recipe's findings and the counts, which follow the opening."""
    findings, sections = _findings(result), []
    if findings:
        sections.append(Section("Further findings", "\n\n".join(findings)))
    if len(result.scorecard) and not notice(result):
        sections.append(Section("Every row, counted", _COUNTS, table=counts(result.scorecard)))
    return sections


def counts(scorecard: pd.DataFrame) -> pd.DataFrame:
    """The tally, for reading."""
    return _readable(tally(scorecard))


def _readable(table: pd.DataFrame) -> pd.DataFrame:
    groups = (" (" + table["group"] + ")").where(table["group"] != "", "")
    table = table.assign(compared=table["compared"] + groups)
    return table[["study"] * (table["study"].nunique() > 1) + ["compared", "rows", OURS, NULL]]


def scorecards(result: Record) -> list[tuple[Section, dict[str, str]]]:
    """Each study's rows, in few enough columns to read across, with the notes that go under them."""
    found = []
    for position, (study, rows) in enumerate(completed(result.scorecard).groupby("study", sort=False)):
        ends = zip(rows["low"], rows["high"], strict=True)
        table = rows.assign(
            interval=[
                f"{number(low, 3)} to {number(high, 3)}" if pd.notna(low) else "" for low, high in ends
            ],
            role=rows["role"]
            + [", informative" if each else "" for each in rows["informative"]]
            + ["; against the authors' code" * (each == "authors' code") for each in rows["source"]],
        )[["quantity", "verdict", "published", "ours", "interval", "baseline", "role"]]
        text = f"{notice(result)}\n\n{_SCORECARD * (position == 0)}"
        notes = dict(zip(rows["quantity"], rows["note"].fillna(""), strict=True))
        found.append((Section(f"Scorecard: {study}", text, table=table), notes))
    return found


def opening_text(result: Record) -> str:
    """The opening, for a terminal. Further findings are left to the report, unless there is nothing else."""
    blocks, papers = [_wrapped([notice(result)])], result.info.get("papers", [])
    for paper in papers:
        blocks.append(_wrapped([paper["title"]]) + "\n" + "-" * min(len(paper["title"]), 100))
        blocks[-1] += "\n" + _wrapped([paper["question"], paper["rerun"]])
        blocks += [_aligned(paper["results"]), _wrapped(_own_scores(result, paper))]
    if "scorecard" in result.tables and not any(each["results"] for each in papers):
        blocks.append(_wrapped(_scores(result, result.scorecard, []) + _findings(result)))
    return "\n\n".join(filter(None, blocks))


def _wrapped(lines: list[str]) -> str:
    return "\n".join(textwrap.fill(line, 100) for line in lines)


def _aligned(records: list[dict[str, str]]) -> str:
    rows = [list(each) for each in records[:1]] + [list(each.values()) for each in records]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
