"""Intervals for derived quantities, where a fit has a likelihood's peak and no posterior."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands.derived import poles
from calibration._fitters.base import Fit
from calibration._fitters.likelihood.interval import CUTOFF
from calibration._simulations import OutOfBudget
from priors._internal import JointPrior

Floats = NDArray[np.float64]

SOUND = ("ok", "at edge", "flat", "not concave")
PARTLY_UNDEFINED = "partly undefined"
_STEP = 1e-5
_SLACK = 0.002  # In log-likelihood.
_Z = 1.959964
_ALIKE = 0.999  # Quantities that are this correlated have their ends at the same points.
_SAME_CUTOFF = 0.02  # Quantities whose cutoffs differ by less than this share are searched together.


def _box(prior: JointPrior, fit: Fit, best: Floats) -> Floats:
    """The positions of the ends of each parameter's interval."""
    ends = [
        support.positions([fit.parameters[name][end] for end in ("low", "high")])
        if support.numeric
        else [at, at]
        for (name, support), at in zip(prior.supports.items(), best, strict=True)
    ]
    return np.array(ends).T


def profile_intervals(
    prior: JointPrior,
    fit: Fit,
    log_likelihood: Callable[[Floats], Floats],
    quantities: Callable[[Floats], Floats],
    starts: int | None = None,
) -> list[dict[str, Any] | None]:
    """Each quantity's profile likelihood interval: its range over all parameters within the cutoff of the peak.

    Both functions take positions. `quantities` gives a row for each quantity, and is first asked about at most
    `starts` of the fit's own points. One that is not a number at the peak has None. Under a sampling design,
    each has a cutoff of its own, scaled by its design effect (Rao and Scott 1984).
    """
    if fit.sandwich is None:
        cutoff = max(found["cutoff"] for found in fit.parameters.values())
        return _within(cutoff, prior, fit, log_likelihood, quantities, starts)
    try:
        effects, widened = fit.sandwich.ratios(_gradients(prior, fit, quantities))
    except OutOfBudget:
        return []
    entries: dict[int, Any] = {}
    bands = np.floor(np.log(widened) / _SAME_CUTOFF)
    for rows in (np.flatnonzero(bands == band) for band in np.unique(bands)):
        some = partial(lambda rows, at: quantities(at)[rows], rows)
        found = _within(CUTOFF * widened[rows].mean(), prior, fit, log_likelihood, some, starts)
        for row, entry in zip(rows.tolist(), found, strict=False):
            entries[row] = entry and entry | {"design_effect": effects[row]}
    return [entries.get(row) for row in range(len(effects))]


def _gradients(prior: JointPrior, fit: Fit, quantities: Callable[[Floats], Floats]) -> Floats:
    """At the peak, with a row for each quantity."""
    best = prior.positions(fit.best)[0]
    steps = np.diag(1e-3 * np.ptp(_box(prior, fit, best), axis=0) + 1e-12)
    above, below = np.minimum(best + steps, 1), np.maximum(best - steps, 0)
    with np.errstate(invalid="ignore"):
        return np.subtract(*np.hsplit(quantities(np.vstack([above, below])), 2)) / (above - below).diagonal()


def _within(
    cutoff: float,
    prior: JointPrior,
    fit: Fit,
    log_likelihood: Callable[[Floats], Floats],
    quantities: Callable[[Floats], Floats],
    starts: int | None,
) -> list[dict[str, Any] | None]:
    region = _Region(cutoff, prior, fit, log_likelihood, quantities, starts)
    if not len(region.values):
        return []
    at_edge: dict[int, bool] = {}
    traced, offsets = region.values, np.abs(region.positions - region.positions[0])
    away = (offsets > 0.05 * offsets.max(axis=0)).any(axis=1)  # Many of the fit's own points are the peak.
    for row in np.flatnonzero(np.isfinite(traced[:, 0])).tolist():
        alike = region.alike(row, list(at_edge))
        at_edge[row] = at_edge[alike] if alike is not None else region.reach(row, -1) | region.reach(row, 1)
    unsound = any(found["interval"] not in SOUND for found in fit.parameters.values())

    def interval(row: int) -> dict[str, Any]:
        best, values = traced[row, 0], region.values[row][~np.isnan(region.values[row])]
        ends, shape = np.array([values.min(), values.max()]), "at edge" if at_edge[row] else "ok"
        typical = traced[row][away & np.isfinite(traced[row])]
        centre = float(np.median(typical)) if len(typical) else best
        usual = float(np.median(np.abs(typical - centre))) if len(typical) else 0
        if np.ptp(ends) > 10 * usual and region.has_pole(row):
            ends, shape = two_pieces(row, poles.gap(values[np.isfinite(values)], centre, usual or 1))
        elif (endless := np.abs(ends - centre) > (1e8 * usual or np.finfo(float).max)).any():
            ends, shape = np.where(endless, [-np.inf, np.inf], ends), poles.NO_END
            best = np.nan if 0 < 1e8 * usual < abs(best - centre) else best
        elif len(values) < region.values.shape[1]:
            shape = PARTLY_UNDEFINED
        shape = "unknown" if unsound else "unsettled" if region.spent else shape
        return {"estimate": best, "low": ends[0], "high": ends[1], "interval": shape, "best": best}

    def two_pieces(row: int, cut: float | None) -> tuple[Floats, str]:
        """A quantity's reciprocal, about a value that it avoids, is bounded and has the same ends."""
        if cut is not None:
            turned = _Region(
                cutoff, prior, fit, log_likelihood, lambda at: 1 / (quantities(at)[[row]] - cut), starts
            )
            for sign in (-1, 1):
                turned.reach(0, sign)
            region.spent |= turned.spent
            if not turned.spent and not turned.has_pole(0):
                return cut + 1 / np.array(
                    [np.nanmax(turned.values), np.nanmin(turned.values)]
                ), poles.TWO_PIECES
        return np.array([-np.inf, np.inf]), poles.NO_END

    return [interval(row) if row in at_edge else None for row in range(len(traced))]


class _Region:
    """The parameters that the likelihood cannot rule out. It lies within the box of their own intervals.

    `positions` are the points that are known to be in it, the peak first, and `values` the quantities there.
    """

    def __init__(
        self,
        cutoff: float,
        prior: JointPrior,
        fit: Fit,
        log_likelihood: Callable[[Floats], Floats],
        quantities: Callable[[Floats], Floats],
        starts: int | None,
    ) -> None:
        self._log_likelihood, self._quantities, points = log_likelihood, quantities, fit.tables["profile"]
        self._cutoff = cutoff
        inside = points[points["log_likelihood"] >= points["log_likelihood"].max() - self._cutoff - _SLACK]
        self.positions = np.vstack([prior.positions(fit.best), prior.positions(inside)])[:starts]
        low, high = _box(prior, fit, self.positions[0])
        # A design may give a quantity a deeper cutoff than the parameters have.
        deeper = cutoff / np.array([found["cutoff"] for found in fit.parameters.values()])
        margin = (0.02 + (np.sqrt(np.maximum(deeper, 1)) - 1 if fit.sandwich else 0)) * (high - low)
        self._low, self._high = np.clip([low - margin, high + margin], 0, 1)
        self._moving = np.array([not each.levels for each in prior.supports.values()]) & (high > low)
        self.spent, self.values = False, np.empty((0, 0))
        with self._while_budget_lasts():
            self.values = quantities(self.positions)
            self._top = log_likelihood(self.positions[:1])[0]

    @contextlib.contextmanager
    def _while_budget_lasts(self) -> Iterator[None]:
        try:
            yield
        except OutOfBudget:
            self.spent = True

    def alike(self, row: int, others: list[int]) -> int | None:
        """Another quantity that moves with this one throughout the region."""
        if not others or len(self.positions) < 10:
            return None
        with np.errstate(all="ignore"):
            correlations = np.abs(np.atleast_2d(np.corrcoef(self.values[[row, *others]]))[0, 1:])
        return next((other for other, each in zip(others, correlations, strict=True) if each > _ALIKE), None)

    def has_pole(self, row: int) -> bool:
        known = np.isfinite(self.values[row])
        with self._while_budget_lasts():
            return poles.crosses_pole(
                lambda at: self._quantities(at)[row], self.positions[known], self.values[row, known]
            )
        return False

    def reach(self, row: int, sign: int) -> bool:
        """Search for a quantity's lowest or highest value. Gives whether it is a prior's range that stops it."""

        def furthest() -> tuple[float, Floats]:
            values = np.where(np.isfinite(self.values[row]), sign * self.values[row], -np.inf)
            return values.max(), self.positions[np.argmax(values)]

        if self.spent or not self._moving.any():
            return False
        unit = np.ptp(self.values[row][np.isfinite(self.values[row])]) or abs(self.values[row, 0]) or 1.0
        with self._while_budget_lasts():
            # The searches for many quantities explore the region for one another. A few start from the peak too.
            for start in (furthest()[1], self.positions[0])[: 1 if len(self.values) > 10 else 2]:
                self._climb(row, sign, unit, start, (self._low, self._high))
            (value, position), margin = furthest(), 0.05 * (self._high - self._low)
            low = np.where((self._low == 0) & (position < 0.02 * margin), margin, self._low)
            high = np.where((self._high == 1) & (position > 1 - 0.02 * margin), 1 - margin, self._high)
            if ((low != self._low) | (high != self._high))[self._moving].any():
                before = len(self.positions)
                self._climb(row, sign, unit, position, (low, high))
                return bool(value - (sign * self.values[row, before:]).max(initial=-np.inf) > 0.01 * unit)
        return False

    def _climb(self, row: int, sign: int, unit: float, start: Floats, box: tuple[Floats, Floats]) -> None:
        """Push a quantity to the region's edge, keeping each point met within it."""
        from scipy.optimize import minimize

        low, width = box[0][self._moving], (box[1] - box[0])[self._moving]
        known: dict[bytes, Floats] = {}

        def measure(rows: Floats) -> Floats:
            """The quantity's negative, and the margin above the cutoff."""
            positions = np.tile(start, (len(rows), 1))
            positions[:, self._moving] = low + np.clip(rows, 0, 1) * width
            every = self._quantities(positions)
            values, margins = sign * every[row], self._log_likelihood(positions) - self._top + self._cutoff
            usable = np.isfinite(values) & np.isfinite(margins)
            kept = usable & (margins > -_SLACK)
            self.positions = np.vstack([self.positions, positions[kept]])
            self.values = np.hstack([self.values, every[:, kept]])
            # The root of the fall from the peak is nearly linear, however steep the likelihood is.
            roots = np.sqrt(self._cutoff + 0.1) - np.sqrt(np.maximum(self._cutoff - margins, 0) + 0.1)
            return np.where(usable[:, None], np.column_stack([-values / unit, roots]), [0, -1e3])

        def at(x: Floats) -> Floats:
            """The two measures in the first row, and below it their slope along each axis."""
            if (key := x.tobytes()) not in known:
                steps = np.where(x + _STEP > 1, -_STEP, _STEP)
                found = measure(np.vstack([x, x + np.diag(steps)]))
                known[key] = np.vstack([found[0], (found[1:] - found[0]) / steps[:, None]])
            return known[key]

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            minimize(
                lambda x: at(x)[0, 0],
                np.clip((start[self._moving] - low) / width, 0, 1),
                jac=lambda x: at(x)[1:, 0].copy(),
                method="SLSQP",
                bounds=[(0, 1)] * len(low),
                constraints={
                    "type": "ineq",
                    "fun": lambda x: at(x)[0, 1],
                    "jac": lambda x: at(x)[1:, 1].copy(),
                },
                options={"maxiter": 60, "ftol": 1e-6},
            )


def approximate_draws(prior: JointPrior, fit: Fit, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draws whose 95% ranges are the profiles' intervals, joined by a normal copula.

    A noisy likelihood cannot be searched to its cutoff. The correlations come from the ridges instead: in
    standard scores, along the profile of one parameter another moves with a slope that is their correlation.
    Under a sampling design they are the sandwich's.
    """
    names, points = prior.names, fit.tables["profile"]
    best = prior.positions(fit.best)[0]
    low, high = _box(prior, fit, best)
    below, above = (np.maximum(gap, 1e-300) / _Z for gap in (best - low, high - best))
    offsets = prior.positions(points) - best
    scores = np.clip(offsets, -10 * below, 10 * above) / np.where(offsets < 0, below, above)
    slopes = np.eye(len(names))
    for at, name in enumerate(names):
        own = scores[(points["profiled"] == name).to_numpy() & (np.abs(scores[:, at]) < 2.5)]
        if len(own) > 2 and np.ptp(own[:, at]) > 0:
            slopes[at] = np.polyfit(own[:, at], own, 1)[0]
    if fit.sandwich:
        slopes = fit.sandwich.correlations
    sizes, axes = np.linalg.eigh(np.clip((slopes + slopes.T) / 2, -1, 1))
    root = axes * np.sqrt(np.maximum(sizes, 1e-3))
    drawn = rng.standard_normal((count, len(names))) @ (root / np.linalg.norm(root, axis=1, keepdims=True)).T
    columns = prior.across(np.clip(best + drawn * np.where(drawn < 0, below, above), 0, 1))
    return pd.DataFrame(columns | {"weight": prior.allows(columns) * 1.0})
