"""The exact share with antibodies at any age, or over any band of ages, when the force of infection moves in steps.

The share p follows dp/dt = f (1 - p) - r p from 0 at birth, for force f and seroreversion r. Within a step, both p
and 1 - p are sums of positive multiples of 1, exp(-s x) and its integral, where s = f + r and x is the age past the
step's start. So neither is found by subtraction, and the likelihood keeps its slope where nearly all are positive.
"""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from simulators._fitting import Floats

_VALUES_AT_ONCE = 200_000
_LEAST_RATE, _GREATEST_RATE = 1e-200, 1e100


class Steps(NamedTuple):
    """The ages or the calendar years at which the force changes. `year` is the survey's, if its file gives none."""

    by: Literal["age", "year"] = "age"
    breaks: tuple[float, ...] = ()
    year: float = 0.0
    names: tuple[str, ...] = ()
    """Of the forces, if their prior gives them labels."""

    @property
    def forces(self) -> list[str]:
        """The names of their parameters."""
        if self.names:
            return list(self.names)
        return [f"force[{step}]" for step in range(len(self.breaks) + 1)] if self.breaks else ["force"]

    def span(self, step: int) -> str:
        """When a step's force applies, in words."""
        if not self.breaks:
            return "at any age"
        unit = "age " * (self.by == "age")
        if step == 0:
            return f"before {unit}{self.breaks[0]:g}"
        end = f"up to {self.breaks[step]:g}" if step < len(self.breaks) else "on"
        return f"from {unit}{self.breaks[step - 1]:g} {end}"


def rates_of(params: Mapping[str, Any], steps: Steps) -> Floats:
    """Rows of the steps' forces, seroreversion, sensitivity and specificity, from numbers or arrays of them."""
    others = (params.get("seroreversion", 0), params.get("sensitivity", 1), params.get("specificity", 1))
    return np.column_stack(np.broadcast_arrays(*(params[name] for name in steps.forces), *others)).astype(
        float
    )


class Prevalence:
    """The shares in fixed groups of people, each evenly spread in age from `youngest` up to `oldest` in some `year`."""

    def __init__(self, steps: Steps, youngest: Floats, oldest: Floats, year: Floats) -> None:
        self._by_year, self._groups = steps.by == "year", len(youngest)
        # Steps by year are taken backwards from each survey, so that they too are spans of age.
        times, timeline = np.unique((year + steps.year) * self._by_year, return_inverse=True)
        breaks = np.array(steps.breaks, dtype=float)
        inner = np.maximum(times[:, None] - breaks[::-1], 0) if self._by_year else breaks[None]
        edges = np.pad(inner, ((0, 0), (1, 1)), constant_values=(0, np.inf))
        self._lengths = np.diff(edges[:, :-1])
        pieces = []
        for step in range(len(breaks) + 1):
            start, end = edges[timeline, step], edges[timeline, step + 1]
            low, high = np.maximum(youngest, start), np.minimum(oldest, end)
            at = np.flatnonzero(np.where(oldest > youngest, high > low, (start <= oldest) & (oldest < end)))
            pieces.append((at, timeline[at], np.full(len(at), step), (low - start)[at], (high - low)[at]))
        columns = [np.concatenate(column) for column in zip(*pieces, strict=True)]
        order = np.argsort(columns[0], kind="stable")
        group, line, self._step, self._offset, self._width = (column[order] for column in columns)
        self._segment = self._step * len(times) + line
        self._first = np.searchsorted(group, np.arange(self._groups))
        whole = (oldest - youngest)[group]
        self._weight = np.divide(self._width, whole, out=np.ones(len(group)), where=whole > 0)
        self._values = max(len(group), edges.size)

    def __call__(self, rates: Floats, *, as_tested: bool = True) -> tuple[Floats, Floats]:
        """The shares positive and negative, by row and group. Without `as_tested`, the test is perfect."""
        force = np.clip(rates[:, :-3], _LEAST_RATE, _GREATEST_RATE)[:, :: -1 if self._by_year else 1]
        loss = np.minimum(rates[:, -3, None], _GREATEST_RATE)
        rate = (force + loss).take(self._step, axis=1) if force.shape[1] > 1 else force + loss
        left, integral = _decay(rate, self._offset)
        if self._width.any():
            mean_left, mean_integral = _mean_decay(rate, self._width)
            left, integral = left * mean_left, integral + left * mean_integral
        terms = self._terms(force, loss)
        if as_tested:
            sensitivity, specificity = rates[:, -2, None], rates[:, -1, None]
            terms = np.array(
                [
                    sensitivity * terms[0] + (1 - specificity) * terms[1],
                    (1 - sensitivity) * terms[0] + specificity * terms[1],
                ]
            )
        terms = terms.take(self._segment, axis=-1) if terms.shape[-1] > 1 else terms
        shares = terms[:, 0] + terms[:, 1] * left + terms[:, 2] * integral
        if len(self._segment) > self._groups:
            shares = np.add.reduceat(shares * self._weight, self._first, axis=-1)
        return np.minimum(shares[0], 1), np.minimum(shares[1], 1)

    def _terms(self, force: Floats, loss: Floats) -> Floats:
        """The multiples of 1, the decay and its integral: by state, term, row, and timeline within step."""
        steps, timelines = force.shape[1], len(self._lengths)
        terms = np.zeros((2, 3, len(force), steps, timelines))
        terms[1, 1, :, 0] = 1
        for step in range(steps):
            now = terms[:, :, :, step]
            # Looking back from a survey, a change of state counts only if none has followed it.
            now[:, 2] = np.array([force[:, step, None], loss]) * (now[1, 1] if self._by_year else 1)
            if step + 1 < steps:
                left, integral = _decay(force[:, step, None] + loss, self._lengths[:, step])
                terms[:, 0, :, step + 1], terms[:, 1, :, step + 1] = now[:, 0], now[:, 1] * left
                terms[:, 0 if self._by_year else 1, :, step + 1] += now[:, 2] * integral
        return terms.reshape(2, 3, len(force), -1)

    def in_parts(self, function: Callable[[Floats], Floats], rates: Floats) -> Floats:
        """Apply it to few enough rows at a time to keep memory small."""
        rows = max(_VALUES_AT_ONCE // self._values, 1)
        return np.concatenate([function(rates[start : start + rows]) for start in range(0, len(rates), rows)])


def _decay(rate: Floats, time: Floats) -> tuple[Floats, Floats]:
    """exp(-rate x) at x = time, and its integral from 0 to there."""
    exponent = -rate * time
    return np.exp(exponent), np.expm1(exponent) / -rate


def _mean_decay(rate: Floats, width: Floats) -> tuple[Floats, Floats]:
    """The means of those two over times from 0 to `width`."""
    z = np.maximum(rate * width, _LEAST_RATE)
    mean, small = -np.expm1(-z) / z, np.minimum(z, 1e-3)
    series = 1 / 2 - small * (1 / 6 - small * (1 / 24 - small / 120))
    return mean, width * np.where(z < 1e-3, series, (1 - mean) / z)
