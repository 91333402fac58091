"""A result in words, for the terminal and the top of the report."""

import textwrap

from results._record import Record
from results._reproduction import notice, opening_text
from results._summary_tables import DERIVED, element_tables, headline_tables, main_derived, number


def checks(result: Record, outcome: str) -> list[dict[str, str]]:
    """Each name once. A check that was made several times has passed only if it never failed and was never skipped."""
    made, worst_first = result.info.get("checks", []), ("failed", "not checked", "passed")
    worse = {check["name"] for check in made if check["outcome"] in worst_first[: worst_first.index(outcome)]}
    named = {check["name"]: check for check in made if check["outcome"] == outcome}
    return [check for name, check in named.items() if name not in worse]


def check_tally(result: Record) -> str:
    counts = {outcome: len(checks(result, outcome)) for outcome in ("passed", "failed", "not checked")}
    said = [f"{count} {outcome}" for outcome, count in counts.items() if count or outcome == "failed"]
    return f"Checks: {', '.join(said)}." if any(counts.values()) else ""


def assumptions(result: Record) -> list[str]:
    return [check["message"] for check in result.info.get("checks", []) if check["outcome"] == "assumed"]


def how_fitted(result: Record) -> list[str]:
    info, sentences = result.info, []
    if result.parameters:
        count, method = len(result.parameters), info.get("method_title", info["method"])
        runs = info["details"]["simulations"]
        cost = f"in {runs:,} simulations. It stopped because {info['stop_reason']}"
        sentences.append(
            f"{count} parameter{'s were' if count > 1 else ' was'} fitted by {method}, "
            f"{cost if runs else 'with no new simulations'}."
        )
    if design := info.get("sampling"):
        named = any("clusters" in columns for columns in design["targets"].values())
        strata = f" in {design['strata']:,} strata" * (design["strata"] > 1)
        sentences.append(
            f"The intervals allow for the sampling design: {design['clusters']:,} "
            f"{'clusters' if named else 'units that were each sampled alone'}{strata}, or "
            f"{design['degrees_of_freedom']:,} degrees of freedom. A design effect is an estimate's variance over what "
            "a simple random sample of this size would give."
        )
    if "log_evidence" in info:
        sentences.append(
            f"The log evidence is {info['log_evidence']:.2f}, with an error of {info['log_evidence_error']:.2f}."
        )
    return sentences


def findings(result: Record) -> list[str]:
    """A reproduction has an opening in their place."""
    return [] if "scorecard" in result.tables else result.info.get("findings", [])


def warnings(result: Record) -> list[str]:
    """Less the notice of a quick run, which comes first."""
    return [warning for warning in result.warnings if warning != notice(result)]


def as_text(result: Record) -> str:
    parts = [opening_text(result)]
    parts += ["\n".join(textwrap.fill(sentence, 100) for sentence in how_fitted(result) + findings(result))]
    more_derived = len(result.info.get("derived", ())) - len(main_derived(result))
    for title, table in headline_tables(result) + element_tables(result):
        more = f"\n... and {len(table) - 30} more rows" if len(table) > 30 else ""
        if title == DERIVED and more_derived:
            more += f"\nThe report breaks these down into {more_derived} more."
        parts.append(table.head(30).astype(object).map(number).to_string(index=False) + more)
    parts += [textwrap.fill(f"Assumed: {each}", 100, subsequent_indent="  ") for each in assumptions(result)]
    if counted := check_tally(result):
        lines = [f"FAILED       {check['name']}" for check in checks(result, "failed")]
        lines += [
            f"not checked  {check['name']}. {check['message']}" for check in checks(result, "not checked")
        ]
        wrapped = [
            textwrap.fill(line, 100, initial_indent="  ", subsequent_indent=" " * 15) for line in lines
        ]
        parts.append("\n".join([counted, *wrapped]))
    parts += [
        textwrap.fill(f"Warning: {warning}", 100, subsequent_indent="  ") for warning in warnings(result)
    ]
    return "\n\n".join(filter(None, parts))
