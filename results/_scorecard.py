"""Scorecard rows and their counts. Each method of `Quantity` is one fixed rule; docs/reproduce.md states them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Literal, get_args

import pandas as pd

Role = Literal["fitted", "predicted"]
Source = Literal["paper", "authors' code", "exact"]
Verdict = Literal["agrees", "differs", "not comparable"]
_Z = 1.96
_VERDICTS = get_args(Verdict)


@dataclass(frozen=True)
class Row:
    """One scored quantity. `low` and `high` bound our value. `baseline_verdict` is empty where no null is stated."""

    study: str
    quantity: str
    published: float
    ours: float
    low: float
    high: float
    role: Role
    verdict: Verdict
    note: str
    baseline: float = math.nan
    informative: bool = False
    baseline_verdict: Verdict | None = None
    source: Source = "paper"


@dataclass(frozen=True)
class Quantity:
    """A reference value, from `source`. `rounding` is half of the last printed digit's unit.

    `note` goes on the row whatever the verdict, and `cause` only if it differs. `baseline` is the value that the
    study's null gives: NaN if the null has none, so cannot agree. An identity, or a check of arithmetic, is given no
    baseline, and so is never informative.
    """

    study: str
    name: str
    published: float
    role: Role = "predicted"
    rounding: float = 0.0
    note: str = ""
    cause: str = ""
    baseline: float | None = None
    source: Source = "paper"

    def within_published_interval(
        self,
        ours: float,
        published_low: float,
        published_high: float,
        *,
        low: float = math.nan,
        high: float = math.nan,
    ) -> Row:
        """Agrees if our value lies in the paper's own interval, whose ends are rounded."""
        if math.isinf(published_low) or math.isinf(published_high):
            return self.within_bound(ours, over=published_low, under=published_high, low=low, high=high)
        rule = f"Published interval {published_low:.4g} to {published_high:.4g}."
        return self._row(ours, low, high, published_low - self.rounding, published_high + self.rounding, rule)

    def within_bound(
        self,
        ours: float,
        *,
        over: float = -math.inf,
        under: float = math.inf,
        low: float = math.nan,
        high: float = math.nan,
    ) -> Row:
        """Agrees if our value meets a bound such as "under 5%", which is exact, so allows nothing for rounding."""
        sides = [
            f"{word} {end:.4g}" for word, end in (("over", over), ("under", under)) if math.isfinite(end)
        ]
        return self._row(ours, low, high, over, under, f"Published bound: {' and '.join(sides)}.")

    def within_monte_carlo_error(self, ours: float, our_se: float, published_se: float = 0.0) -> Row:
        """Agrees if the two differ by at most 1.96 standard errors of their difference, plus the rounding."""
        return self.within_readings(ours, [], our_se, published_se)

    def within_readings(
        self, ours: float, others: Sequence[float], our_se: float = 0.0, published_se: float = 0.0
    ) -> Row:
        """Where the paper also gives `others`: agrees within the range of them all, widened by Monte Carlo error."""
        allowed = _Z * math.hypot(our_se, published_se) + self.rounding
        least, most = min([self.published, *others]), max([self.published, *others])
        rule = f"Published readings {least:.4g} to {most:.4g}. " * bool(len(others))
        rule += f"Allowed difference {allowed:.2g}."
        return self._row(ours, ours - _Z * our_se, ours + _Z * our_se, least - allowed, most + allowed, rule)

    def within_our_interval(
        self, ours: float, low: float, high: float, *, prior: tuple[float, float] | None = None
    ) -> Row:
        """For a refitted parameter: agrees if the published estimate lies in our 95% interval.

        The null is no fit at all: `prior`, the prior's central 95% or the search range. The row is informative if our
        interval is under half as wide.
        """
        row = replace(self, baseline=None)._judged(
            ours, low, high, self._lies_in(low, high), "Judged by our interval."
        )
        if prior is None:
            return row
        return replace(
            row,
            baseline=sum(prior) / 2 if self.baseline is None else self.baseline,
            informative=bool(high - low < (prior[1] - prior[0]) / 2),
            baseline_verdict=_verdict(self._lies_in(*prior)),
        )

    def not_comparable(
        self, why: str, ours: float = math.nan, *, low: float = math.nan, high: float = math.nan
    ) -> Row:
        return replace(self._judged(ours, low, high, True, why), verdict="not comparable")

    def _lies_in(self, low: float, high: float) -> bool:
        return low - self.rounding <= self.published <= high + self.rounding

    def _row(self, ours: float, low: float, high: float, least: float, most: float, rule: str) -> Row:
        """Judge our value and the null's by the same limits."""
        row = self._judged(ours, low, high, least <= ours <= most, rule)
        if self.baseline is None:
            return row
        null_agrees = least <= self.baseline <= most
        return replace(row, informative=not null_agrees, baseline_verdict=_verdict(null_agrees))

    def _judged(self, ours: float, low: float, high: float, agrees: bool, rule: str) -> Row:
        note = " ".join(filter(None, [rule, self.note, "" if agrees else self.cause]))
        baseline = math.nan if self.baseline is None else float(self.baseline)
        values = (self.published, ours, low, high)
        return Row(
            self.study, self.name, *values, self.role, _verdict(agrees), note, baseline, source=self.source
        )


def _verdict(agrees: bool) -> Verdict:
    return "agrees" if agrees else "differs"


def scorecard(rows: Iterable[Row]) -> pd.DataFrame:
    table = pd.DataFrame([vars(row) for row in rows], columns=[field.name for field in fields(Row)])
    return table.astype({"informative": bool})


def evidence(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that headlines count: informative, predicted, and not from a run of the authors' code."""
    return table[_kinds(table) == "informative predicted"]


def _kinds(table: pd.DataFrame) -> pd.Series:
    if "informative" not in table:  # Release 0.1.0 stated no null.
        return table["role"]
    kinds = table["informative"].map({True: "informative predicted", False: "other predicted"})
    return kinds.mask(table["role"] == "fitted", "fitted").mask(
        table["source"] == "authors' code", "from the authors' code"
    )


def tally(table: pd.DataFrame) -> pd.DataFrame:
    """Verdicts counted by study and kind of row, beside the null's."""
    order = ["informative predicted", "other predicted", "predicted", "fitted", "from the authors' code"]
    kinds, lines = _kinds(table), []
    for study in table["study"].unique():
        for kind in order:
            rows = table[(table["study"] == study) & (kinds == kind)]
            line = {"study": study, "rows": kind} | {word: _count(rows, word) for word in _VERDICTS}
            if "baseline_verdict" in table:
                line["null agrees"] = _count(rows, "agrees", "baseline_verdict")
            lines += [line] * bool(len(rows))
    return pd.DataFrame(lines)


def headline(table: pd.DataFrame) -> str:
    """The count of informative predicted rows, with the null's score beside it."""
    if "informative" not in table:
        counts = " ".join(f"{word.capitalize()}: {_count(table, word)}." for word in _VERDICTS)
        return f"The scorecard has {len(table)} quantities. {counts} It states no null to compare with."
    counted = evidence(table)
    both = (
        table[_kinds(table).str.endswith("predicted") & table["baseline_verdict"].notna()]
        if len(table)
        else table
    )
    if both.empty:
        return f"The scorecard has {len(table)} rows, and none is a prediction that a null could fail."
    return (
        f"{_count(counted, 'agrees')} of {len(counted)} informative predicted rows agree. "
        f"Of all {len(both)} predicted rows with a null, we agree with {_count(both, 'agrees')} "
        f"and the null with {_count(both, 'agrees', 'baseline_verdict')}."
    )


def _count(table: pd.DataFrame, verdict: str, column: str = "verdict") -> int:
    return int((table[column] == verdict).sum())
