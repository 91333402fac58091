"""Scorecard rows and their counts. Each method of `Quantity` is one fixed rule; docs/reproduce.md states them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Literal, NamedTuple

import pandas as pd

Role = Literal["fitted", "predicted"]
Source = Literal["paper", "authors' code", "exact"]
Verdict = Literal["agrees", "differs", "not comparable"]
Kind = Literal["result", "parameter", "change"]
"""A simulated result, a refitted parameter, or the error in a predicted change, which is judged by the null's error."""
_Z = 1.96
_BY_OUR_INTERVAL = "Judged by our interval."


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
    kind: Kind = "result"
    group: str = ""
    counted: bool = True

    def uncounted(self, why: str) -> "Row":
        """Keep the row and its verdict, but leave it out of every count, since other rows hold its evidence."""
        return replace(self, counted=False, informative=False, note=f"{self.note} Not counted: {why}")


@dataclass(frozen=True)
class Quantity:
    """A reference value, from `source`. `rounding` is half of the last printed digit's unit.

    `note` goes on the row whatever the verdict, and `cause` only if it differs. `baseline` is the value that the
    study's null gives: NaN if the null has none, so cannot agree. An identity, or a check of arithmetic, is given no
    baseline, and so is never informative. Rows of one `group`, such as a variant of the model, are counted together.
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
    kind: Kind = "result"
    group: str = ""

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

        The null is no fit at all: it agrees whenever `prior`, the prior's central 95% or the search range, holds the
        published estimate. The row is informative if our interval is under half as wide, and settles the sign. Without
        that second test, a wide enough search range would make any fit informative.
        """
        unjudged = replace(self, baseline=None, kind="parameter")
        row = unjudged._judged(ours, low, high, self._lies_in(low, high), _BY_OUR_INTERVAL)
        if prior is None:
            return row
        return replace(
            row,
            baseline=sum(prior) / 2 if self.baseline is None else self.baseline,
            informative=bool(high - low < (prior[1] - prior[0]) / 2 and not low < 0 < high),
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
        row = Row(self.study, self.name, *values, self.role, _verdict(agrees), note, baseline)
        return replace(row, source=self.source, kind=self.kind, group=self.group)


def _verdict(agrees: bool) -> Verdict:
    return "agrees" if agrees else "differs"


def scorecard(rows: Iterable[Row]) -> pd.DataFrame:
    table = pd.DataFrame([vars(row) for row in rows], columns=[field.name for field in fields(Row)])
    return table.astype({"informative": bool, "counted": bool})


class Line(NamedTuple):
    """A sort of row that is counted apart. With `has_null`, the null's score stands beside ours."""

    label: str
    has_null: bool


_RESULTS = Line("simulated results", True)
_CHANGES = Line("changes between scenarios", False)
_PARAMETERS = Line("well determined parameters", False)
_NO_NULL = Line("predicted quantities", False)
_LOOSE = Line("loosely determined parameters", False)
_EXACT = Line("checks against an exact answer", False)
_TUNED = Line("figures used for tuning", True)
_CODE = Line("figures from the authors' code", True)
_UNCOUNTED = Line("repeats, identities and rows not comparable", False)
_HEADLINES = _RESULTS, _CHANGES, _PARAMETERS, _LOOSE, _NO_NULL
_LINES = *_HEADLINES, _EXACT, _TUNED, _CODE, _UNCOUNTED
OURS, NULL = "we agree", "trivial model agrees"


def completed(table: pd.DataFrame) -> pd.DataFrame:
    """With every column. Release 0.1.0 stated no null, and 0.2.0 gave the kind and the group only in words."""
    if "kind" not in table:
        kinds = table["note"].astype(str).str.startswith(_BY_OUR_INTERVAL).map({True: "parameter"})
        changes = table["quantity"].str.contains("error in the change of")
        table = table.assign(
            kind=kinds.astype(object).mask(changes, "change").fillna("result"),
            group=table["quantity"].str.extract(r"^(as printed|reconstructed)\b")[0],
            counted=True,
        )
    if "informative" not in table:
        table = table.assign(baseline=math.nan, informative=None, baseline_verdict=None, source="paper")
    return table.assign(group=table["group"].astype(object).where(table["group"].notna(), ""))


def _line(row: Row) -> Line:
    """Where a row is counted. The null's verdict never chooses the rows on which the null is scored."""
    if not row.counted or row.verdict == "not comparable":
        return _UNCOUNTED
    if row.source != "paper":
        return _EXACT if row.source == "exact" else _CODE
    if row.role == "fitted":
        return _TUNED
    if row.informative is None:
        return _NO_NULL
    if pd.isna(row.baseline_verdict):
        return _UNCOUNTED
    if row.kind == "parameter":
        return _PARAMETERS if row.informative else _LOOSE
    return _CHANGES if row.kind == "change" else _RESULTS


def tally(table: pd.DataFrame) -> pd.DataFrame:
    """Every row counted once, by study, group and sort. The null has a score only where it has one for each row."""
    table, lines = completed(table), []
    table["line"] = [_LINES.index(_line(row)) for row in table.itertuples()]
    table["group"] = table["group"].mask(table["line"] == _LINES.index(_UNCOUNTED), "")
    for study, own in table.groupby("study", sort=False):
        for at, line in enumerate(_LINES):
            groups = own[own["line"] == at].groupby("group", sort=False)
            for group, rows in sorted(groups, key=lambda each: -len(each[1])):
                ours, null = (int((rows[name] == "agrees").sum()) for name in ("verdict", "baseline_verdict"))
                compared = line.has_null and rows["baseline_verdict"].notna().all()
                scores = None if line == _UNCOUNTED else ours, null if compared else None
                lines.append((study, group, line.label, len(rows), *scores))
    counts = pd.DataFrame(lines, columns=["study", "group", "compared", "rows", OURS, NULL])
    return counts.astype({OURS: "Int64", NULL: "Int64"})


def predictions(counts: pd.DataFrame) -> pd.DataFrame:
    """The lines of a tally that a headline may quote."""
    return counts[counts["compared"].isin([line.label for line in _HEADLINES])]


def headline(table: pd.DataFrame) -> list[str]:
    """A sentence for each count of predictions. Simulated results and refitted parameters are never added up."""
    sentences = []
    for _, group, label, rows, ours, null in predictions(tally(table)).itertuples(index=False):
        said = f"{group[:1].upper()}{group[1:]}: " * bool(group) + f"{ours} of {rows} {label} agree."
        if pd.notna(null):
            said += f" A trivial model {'does better, with' if null > ours else 'gets'} {null}."
        sentences.append(said)
    return sentences or ["This run tests none of the paper's predictions."]
