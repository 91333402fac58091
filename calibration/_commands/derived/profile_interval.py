"""Intervals for derived quantities, where a fit has a likelihood's peak and no posterior."""

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.derived.formulas import Derived
from calibration._evaluation.evaluator import Evaluator
from calibration._evaluation.stages import Stages
from calibration._fitters.base import Fit
from calibration._fitters.likelihood.surface import Surface
from calibration._studies.problem import Problem
from calibration._studies.settings import FitSettings

Floats = NDArray[np.float64]

SOUND = ("ok", "at edge", "flat", "not concave")
_STEP = 1e-5
_SLACK = 0.002  # In log-likelihood.
_Z = 1.959964


class _Spent(Exception):
    pass


def _box(problem: Problem, fit: Fit, best: Floats) -> Floats:
    """The positions of the ends of each parameter's interval."""
    ends = [
        support.positions([fit.parameters[name][end] for end in ("low", "high")])
        if support.numeric
        else [at, at]
        for (name, support), at in zip(problem.prior.supports.items(), best, strict=True)
    ]
    return np.array(ends).T


def profile_limits(
    derived: Derived, problem: Problem, evaluator: Evaluator, settings: FitSettings, fit: Fit, runs: int
) -> dict[str, dict[str, Any]]:
    """Each quantity's profile likelihood interval: its range over all parameters within the cutoff of the peak."""
    surface = Surface(problem, evaluator, settings.replicates or 1, settings.combine or "pooled")

    def search() -> dict[str, dict[str, Any]]:
        return _Region(derived, surface, fit, evaluator.simulations + runs).intervals()

    formulas = {name: formula.text for name, formula in derived.formulas.items()}
    return Stages(evaluator, problem.targets, "derived", formulas, fit.parameters, runs).run(search)


class _Region:
    """The parameters that the likelihood cannot rule out. It lies within the box of their own intervals."""

    def __init__(self, derived: Derived, surface: Surface, fit: Fit, limit: int) -> None:
        self._derived, self._surface, self._limit = derived, surface, limit
        problem, points = surface.problem, fit.tables["profile"]
        self._cutoff = max(found["cutoff"] for found in fit.parameters.values())
        inside = points[points["log_likelihood"] >= points["log_likelihood"].max() - self._cutoff - _SLACK]
        self._starts = np.vstack([problem.prior.positions(fit.best), problem.prior.positions(inside)])
        low, high = _box(problem, fit, self._starts[0])
        self._low, self._high = (
            np.maximum(low - 0.02 * (high - low), 0),
            np.minimum(high + 0.02 * (high - low), 1),
        )
        self._moving = (surface.levels == 0) & (high > low)
        self.unsound = any(found["interval"] not in SOUND for found in fit.parameters.values())
        self.spent = False
        self._top = np.nan
        self.traced = derived.values(problem.prior.across(self._starts), {}, len(self._starts))

    def intervals(self) -> dict[str, dict[str, Any]]:
        entries = {}
        with self.while_budget_lasts():
            self.start()
        for name in self._derived.formulas:
            if np.isfinite(best := self.traced[name][0]):
                (low, at_low), (high, at_high) = (self.end(name, sign) for sign in (-1, 1))
                shape = "unknown" if self.unsound else "unsettled" if self.spent else "ok"
                shape = "at edge" if shape == "ok" and (at_low or at_high) else shape
                entries[name] = {"estimate": best, "low": low, "high": high, "interval": shape, "best": best}
        return entries

    @contextlib.contextmanager
    def while_budget_lasts(self) -> Iterator[None]:
        try:
            yield
        except _Spent:
            self.spent = True

    def _spend(self, count: int) -> None:
        if self._surface.evaluator.simulations + count > self._limit:
            raise _Spent

    def start(self) -> None:
        if self._derived.outputs:
            self._starts = self._starts[: max((self._limit - self._surface.evaluator.simulations) // 4, 1)]
            self.traced = self._quantities(self._starts)
        self._spend(self._surface.replicates)
        self._top = self._surface.evaluate(self._starts[:1])[0][0]

    def _quantities(self, positions: Floats) -> dict[str, Floats]:
        self._spend(len(positions) * bool(self._derived.outputs))
        columns = self._surface.problem.prior.across(positions)
        outputs = self._derived.simulate(
            self._surface.evaluator, columns, np.zeros(len(positions), dtype=np.int64)
        )
        return self._derived.values(columns, outputs, len(positions))

    def end(self, name: str, sign: int) -> tuple[float, bool]:
        """The lowest or highest value, and whether it is a prior's range that stops it there."""
        values = np.where(np.isfinite(self.traced[name]), sign * self.traced[name], -np.inf)
        unit = np.ptp(values[np.isfinite(values)]) or abs(values[0]) or 1.0
        found = [(values.max(), self._starts[np.argmax(values)])]
        at_edge = False
        with self.while_budget_lasts():
            for start in (found[0][1], self._starts[0]) if self._moving.any() and not self.spent else ():
                self._climb(name, sign, unit, start, (self._low, self._high), found)
            value, position = max(found, key=lambda each: each[0])
            margin = 0.05 * (self._high - self._low)
            low = np.where((self._low == 0) & (position < 0.02 * margin), margin, self._low)
            high = np.where((self._high == 1) & (position > 1 - 0.02 * margin), 1 - margin, self._high)
            if self._moving.any() and ((low != self._low) | (high != self._high))[self._moving].any():
                inner: list[tuple[float, Floats]] = [(-np.inf, position)]
                self._climb(name, sign, unit, position, (low, high), inner)
                at_edge = value - max(each[0] for each in inner) > 0.01 * unit
        return float(sign * max(each[0] for each in found)), bool(at_edge)

    def _climb(
        self, name: str, sign: int, unit: float, start: Floats, box: Any, found: list[tuple[float, Floats]]
    ) -> None:
        """Adds to `found` each point within the region that the search meets."""
        from scipy.optimize import minimize

        low, width = box[0][self._moving], (box[1] - box[0])[self._moving]
        known: dict[bytes, Floats] = {}

        def measure(rows: Floats) -> Floats:
            """The quantity's negative, and the margin above the cutoff."""
            positions = np.tile(start, (len(rows), 1))
            positions[:, self._moving] = low + np.clip(rows, 0, 1) * width
            values = sign * self._quantities(positions)[name]
            self._spend(len(rows) * self._surface.replicates)
            margins = self._surface.evaluate(positions)[0] - self._top + self._cutoff
            usable = np.isfinite(values) & np.isfinite(margins)
            found.extend((values[at], positions[at]) for at in np.flatnonzero(usable & (margins > -_SLACK)))
            # The root of the fall from the peak is nearly linear, however steep the likelihood is.
            roots = np.sqrt(self._cutoff + 0.1) - np.sqrt(np.maximum(self._cutoff - margins, 0) + 0.1)
            return np.where(usable[:, None], np.column_stack([-values / unit, roots]), [0, -1e3])

        def value(x: Floats) -> Floats:
            if x.tobytes() not in known:
                known[x.tobytes()] = measure(x[None])[0]
            return known[x.tobytes()]

        def slope(x: Floats) -> Floats:
            if (key := b"slope" + x.tobytes()) not in known:
                steps = np.where(x + _STEP > 1, -_STEP, _STEP)
                known[key] = (measure(x + np.diag(steps)) - value(x)) / steps[:, None]
            return known[key]

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            minimize(
                lambda x: value(x)[0],
                np.clip((start[self._moving] - low) / width, 0, 1),
                jac=lambda x: slope(x)[:, 0].copy(),
                method="SLSQP",
                bounds=[(0, 1)] * len(low),
                constraints={
                    "type": "ineq",
                    "fun": lambda x: value(x)[1],
                    "jac": lambda x: slope(x)[:, 1].copy(),
                },
                options={"maxiter": 60, "ftol": 1e-6},
            )


def approximate_draws(problem: Problem, fit: Fit, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draws whose 95% ranges are the profiles' intervals, joined by a normal copula.

    A noisy likelihood cannot be searched to its cutoff. The correlations come from the ridges instead: in
    standard scores, along the profile of one parameter another moves with a slope that is their correlation.
    """
    names, points = problem.prior.names, fit.tables["profile"]
    best = problem.prior.positions(fit.best)[0]
    low, high = _box(problem, fit, best)
    below, above = (np.maximum(gap, 1e-300) / _Z for gap in (best - low, high - best))
    offsets = problem.prior.positions(points) - best
    scores = np.clip(offsets, -10 * below, 10 * above) / np.where(offsets < 0, below, above)
    slopes = np.eye(len(names))
    for at, name in enumerate(names):
        own = scores[(points["profiled"] == name).to_numpy() & (np.abs(scores[:, at]) < 2.5)]
        if len(own) > 2 and np.ptp(own[:, at]) > 0:
            slopes[at] = np.polyfit(own[:, at], own, 1)[0]
    sizes, axes = np.linalg.eigh(np.clip((slopes + slopes.T) / 2, -1, 1))
    root = axes * np.sqrt(np.maximum(sizes, 1e-3))
    drawn = rng.standard_normal((count, len(names))) @ (root / np.linalg.norm(root, axis=1, keepdims=True)).T
    columns = problem.prior.across(np.clip(best + drawn * np.where(drawn < 0, below, above), 0, 1))
    return pd.DataFrame(columns | {"weight": problem.prior.allows(columns) * 1.0})
