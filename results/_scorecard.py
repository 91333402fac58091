"""Scorecard rows. Each function is one fixed rule for the verdict; docs/reproduce.md states them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Literal

import pandas as pd

Role = Literal["fitted", "predicted"]
_Z = 1.96


@dataclass(frozen=True)
class Row:
    """`low` and `high` are the interval of our value."""

    study: str
    quantity: str
    published: float
    ours: float
    low: float
    high: float
    role: Role
    verdict: Literal["agrees", "differs", "not comparable"]
    note: str


@dataclass(frozen=True)
class Quantity:
    """A published quantity. `rounding` is half of the last printed digit's unit.

    `note` goes on the row whatever the verdict, and `cause` only if it differs.
    """

    study: str
    name: str
    published: float
    role: Role = "predicted"
    rounding: float = 0.0
    note: str = ""
    cause: str = ""

    def within_published_interval(
        self,
        ours: float,
        published_low: float,
        published_high: float,
        *,
        low: float = math.nan,
        high: float = math.nan,
    ) -> Row:
        """Agrees if our value lies in the paper's own interval. An end may be infinite, for a published bound."""
        agrees = published_low - self.rounding <= ours <= published_high + self.rounding
        return self._row(
            ours, low, high, agrees, f"Published interval {published_low:.4g} to {published_high:.4g}."
        )

    def within_monte_carlo_error(self, ours: float, our_se: float, published_se: float = 0.0) -> Row:
        """Agrees if the two differ by at most 1.96 standard errors of their difference, plus the rounding."""
        allowed = _Z * math.hypot(our_se, published_se) + self.rounding
        agrees = abs(ours - self.published) <= allowed
        return self._row(
            ours, ours - _Z * our_se, ours + _Z * our_se, agrees, f"Allowed difference {allowed:.2g}."
        )

    def within_our_interval(self, ours: float, low: float, high: float) -> Row:
        """For a published estimate with no interval: agrees if it lies in our 95% interval."""
        agrees = low - self.rounding <= self.published <= high + self.rounding
        return self._row(ours, low, high, agrees, "Judged by our interval.")

    def not_comparable(
        self, why: str, ours: float = math.nan, *, low: float = math.nan, high: float = math.nan
    ) -> Row:
        note = f"{why} {self.note}".strip()
        return Row(self.study, self.name, self.published, ours, low, high, self.role, "not comparable", note)

    def _row(self, ours: float, low: float, high: float, agrees: bool, rule: str) -> Row:
        note = " ".join(filter(None, [rule, self.note, "" if agrees else self.cause]))
        return Row(
            self.study,
            self.name,
            self.published,
            ours,
            low,
            high,
            self.role,
            "agrees" if agrees else "differs",
            note,
        )


def scorecard(rows: Iterable[Row]) -> pd.DataFrame:
    return pd.DataFrame([vars(row) for row in rows], columns=[field.name for field in fields(Row)])


def tally(table: pd.DataFrame) -> pd.DataFrame:
    """Verdicts counted by study and role."""
    counts = table.groupby(["study", "role"], sort=False)["verdict"].value_counts().unstack(sort=False)
    order = [(study, role) for study in table["study"].unique() for role in ("predicted", "fitted")]
    counts = counts.reindex(index=order, columns=["agrees", "differs", "not comparable"]).dropna(how="all")
    return counts.fillna(0).astype(int).reset_index()
