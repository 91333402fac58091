"""What a reproduction's report opens with: the paper's question, and its main results beside ours."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from results._internal import Row

_WITHOUT_MAIN_RESULTS = (
    6  # Rows of the scorecard that are shown if the parts that were run have no main result.
)


class Main(NamedTuple):
    """A main result: its name in plain words, how its scorecard row's name begins, and how to show its values."""

    label: str
    quantity: str
    form: str = "{:.3g}"
    scale: float = 1

    def shown(self, value: float) -> str:
        return self.form.format(self.scale * value)


@dataclass(frozen=True)
class Opening:
    """`rerun` says what we did, and `trivial_model` completes "The trivial model ...".

    `columns` gives a heading for each variant of our model, and what goes before a quantity to name that variant's row.
    """

    question: str
    rerun: str
    trivial_model: str
    results: Sequence[Main]
    columns: Mapping[str, str] = field(default_factory=lambda: {"ours": ""})

    def filled(self, rows: Sequence[Row], *, judged: bool) -> dict[str, Any]:
        """For summary.json. Every value is the scorecard's. Verdicts are left out unless `judged`."""
        lines = []
        for main in self.results:
            found = {
                heading: row
                for heading, prefix in self.columns.items()
                for row in rows
                if row.quantity.startswith(prefix + main.quantity)
            }
            lines += [_line(main, found, judged)] if found else []
        if not lines:
            lines = [
                _line(Main(row.quantity, ""), {"ours": row}, judged) for row in rows[:_WITHOUT_MAIN_RESULTS]
            ]
        return {
            "question": self.question,
            "rerun": self.rerun,
            "trivial_model": self.trivial_model,
            "results": lines,
        }


def _line(main: Main, found: Mapping[str, Row], judged: bool) -> dict[str, str]:
    line = {"result": main.label, "published": main.shown(next(iter(found.values())).published)}
    for heading, row in found.items():
        marks = ", ".join(["tuned"] * (row.role == "fitted") + [str(row.verdict)] * judged)
        line[heading] = main.shown(row.ours) + f" ({marks})" * bool(marks)
    return line
