"""A target: one simulated output, the data it should match, and how to compare them."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

from targets._errors import DataError
from targets._labels.observed import Choice
from targets._term import Score, Term

NO_TARGET = "A fit needs at least one target, such as Target('cases', observed)."


class Target:
    """The simulator's `output` should match `observed`: numbers, a pandas object or a table's file. NaN is a gap.

    `compare` names a distance or a likelihood, whose settings go in `options`; the default is
    "euclidean", or "household-wasserstein" for a Survey. For your own, give a function of
    (simulated, observed): a distance as `compare`, or a log-likelihood as `likelihood`.

    `inputs` names columns of the data that go to the simulator, which returns a value for each row. Or else
    `by` names the key columns, such as a date, by which the output is matched to the data. `summary` is a
    function that is applied to both before they are compared. `sampling` names the columns of a survey's
    `weights`, `clusters` and `strata`. The other keywords are as in a study file.
    """

    def __init__(
        self,
        output: str,
        observed: Any = None,
        compare: str | Score | None = None,
        *,
        weight: float = 1.0,
        likelihood: Score | None = None,
        inputs: str | Sequence[str] | Mapping[str, str] | None = None,
        sampling: Mapping[str, str | Sequence[str]] | None = None,
        by: Any = None,
        aggregate: Literal["sum", "mean", "none"] | None = None,
        span: str | None = None,
        calendar: Literal["iso", "cdc"] | None = None,
        summary: Callable[[Any], Any] | None = None,
        column: str | Sequence[str] | None = None,
        order_by: str | Sequence[str] | None = None,
        date_format: str | None = None,
        columns: Mapping[str, Any] | None = None,
        codes: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> None:
        choice = Choice(
            column,
            by,
            order_by,
            date_format,
            inputs,
            sampling,
            aggregate=aggregate,
            span=span,
            calendar=calendar,
        )
        self._term = Term(
            output, observed, compare, weight, likelihood, summary, choice, columns, codes, options
        )
        self.output, self.weight, self.observed = output, weight, self._term.observed

    def __repr__(self) -> str:
        return f"Target({self.output!r}, compare={self._term.settings['compare']!r}, weight={self.weight})"


def term_of(target: Target | Term) -> Term:
    """The working form of a target, under the output and the weight that the target has now."""
    if isinstance(target, Term):
        return target
    if not isinstance(target, Target):
        raise DataError(NO_TARGET)
    term = copy.copy(target._term)
    term.output, term.weight = target.output, target.weight
    return term


def terms_of(targets: Target | Sequence[Target | Term]) -> list[Term]:
    return [term_of(target) for target in (targets if isinstance(targets, Sequence) else [targets])]
