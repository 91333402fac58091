"""Adds what a model makes of its own fit: checks on the data, tables, and quantities with their intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.evaluator import Evaluator
from calibration._fitters.base import Fit
from calibration._fitters.likelihood.mcap import CHI_SQUARE_95
from calibration._studies.problem import Problem
from priors._internal import JointPrior
from results._internal import Section, describe, resample
from simulators._internal import Diagnostics, FitRequest, Quantities, Rows

Floats = np.typing.NDArray[np.float64]

_DRAWS = 1000
_PRIOR_DRAWS = 200
_HALVINGS = 14
_PARALLEL = 0.999  # Quantities that are this correlated share a direction.


def add_model_diagnostics(problem: Problem, evaluator: Evaluator, fit: Fit) -> list[Section]:
    """Gives the report's sections. Checks, tables and the summary's `derived` join `fit`."""
    prior = problem.prior
    sampled = "posterior" in fit.tables
    diagnostics = problem.adapter.diagnostics(
        FitRequest(problem.targets.targets, prior.fixed, prior.names, not sampled)
    )
    if not diagnostics:
        return []
    rng = evaluator.rng("review")
    chosen = fit.best.iloc[resample(fit.best["weight"], _DRAWS, rng) if sampled else [0]]
    fitted = _whole(prior, chosen)
    drawn = _whole(prior, prior.from_scores(prior.draw(_PRIOR_DRAWS, rng)))
    found = diagnostics.quantities(fitted)
    if sampled:
        entries = [describe(values, np.ones(len(values))) for values in found.values]
    else:
        entries = _likelihood_intervals(diagnostics, prior, fit, found)
    if any(each["estimate"] is None for each in fit.parameters.values()):
        # As for a parameter, there is no estimate where the data rule nothing out.
        for entry, values in zip(entries, diagnostics.quantities(drawn).values, strict=True):
            if entry["low"] <= values.min() < values.max() <= entry["high"]:
                entry["estimate"] = None
    ends = {key: [entry[key] for entry in entries] for key in ("estimate", "low", "high")}
    checks, tables = diagnostics.examine(fitted, drawn, rng)
    fit.checks += checks
    fit.tables[found.name] = pd.DataFrame({**found.labels, **ends})
    fit.tables |= {each.name: pd.DataFrame(each.columns) for each in tables}
    sections = [Section(found.title, found.text, table=_side_by_side(found, entries))]
    sections += [Section(each.title, each.text, table=fit.tables[each.name]) for each in tables]
    named = list(zip(found.headlines, entries, strict=True))
    for name, entry in named:
        if name and name in found.meanings:
            entry["meaning"] = found.meanings[name]
    # One that the fixed parameters settle is an assumption, and no finding.
    if derived := {name: entry for name, entry in named if name and entry["low"] < entry["high"]}:
        fit.info["derived"] = derived | fit.info.get("derived", {})
    return sections


def _side_by_side(found: Quantities, entries: list[dict[str, Any]]) -> pd.DataFrame:
    """With a column for each value of the first label."""
    rows: dict[tuple[Any, ...], dict[str, str]] = {}
    for entry, column, *place in zip(entries, *found.labels.values(), strict=True):
        row = rows.setdefault(tuple(place), dict(zip(list(found.labels)[1:], place, strict=True)))
        interval = " ({low:.3g} to {high:.3g})".format(**entry) if entry["low"] < entry["high"] else ""
        row[column] = ("none" if entry["estimate"] is None else f"{entry['estimate']:.3g}") + interval
    return pd.DataFrame(rows.values()).fillna("")


def _whole(prior: JointPrior, free: Any) -> Rows:
    rows = {name: np.asarray(free[name]) for name in prior.names}
    return rows | {name: np.full(len(rows[prior.names[0]]), value) for name, value in prior.fixed.items()}


def _likelihood_intervals(
    diagnostics: Diagnostics, prior: JointPrior, fit: Fit, at_best: Quantities
) -> list[dict[str, Any]]:
    """The range of each quantity where the log-likelihood is within 1.92 of its peak: its profile interval.

    The range is taken over the fit's own points, and over those where the region's edge is met in the direction
    that a quadratic peak would give for that quantity. It can only err on the narrow side.
    """
    lowest, highest = np.array([each.at([0, 1]) for each in prior.supports.values()], float).T
    best = fit.best[prior.names].to_numpy(float)[0]

    def rows(points: Floats) -> Rows:
        return _whole(prior, dict(zip(prior.names, np.clip(points, lowest, highest).T, strict=True)))

    def height(points: Floats) -> Floats:
        return np.where(prior.allows(dict(rows(points))), diagnostics.log_likelihood(rows(points)), -np.inf)

    points = np.vstack([best, fit.tables["profile"][prior.names].to_numpy(float)])
    heights = height(points)
    floor = heights.max() - CHI_SQUARE_95 / 2
    points, heights = points[heights >= floor - 0.01], heights[heights >= floor - 0.01]
    outermost = np.isin(np.arange(len(points)), [points.argmin(axis=0), points.argmax(axis=0)])
    points = points[outermost | (heights < floor + 0.2)]
    widths = np.array([found["high"] - found["low"] for found in fit.parameters.values()], float)
    steps = np.where([each.discrete for each in prior.supports.values()], 0, widths / 50)
    centre = np.clip(best, lowest + 3 * steps, highest - 3 * steps)
    moves = np.diag(steps)
    above, below = (diagnostics.quantities(rows(centre + sign * moves)).values for sign in (1, -1))
    covariance = _covariance(lambda moved: diagnostics.log_likelihood(rows(centre + moved)), moves)
    directions = (above - below) @ covariance
    spreads = np.sqrt(np.sum(directions * (above - below), axis=1, keepdims=True))
    directions, slopes = (each / np.where(spreads > 0, spreads, 1) for each in (directions, above - below))
    repeated = np.tril(np.abs(directions @ slopes.T) > _PARALLEL, -1).any(axis=1)
    directions = directions[~repeated] * steps
    edges = _edges(height, best, np.vstack([directions, -directions]), floor)
    values = diagnostics.quantities(rows(np.vstack([points, edges]))).values
    return [
        {"estimate": estimate, "low": min(estimate, each.min()), "high": max(estimate, each.max())}
        for estimate, each in zip(at_best.values[:, 0], values, strict=True)
    ]


def _covariance(height: Callable[[Floats], Floats], moves: Floats) -> Floats:
    """From the curvature at the peak, in units of the moves. A flat direction is given a wide spread."""
    corners = [
        height((first * moves[:, None] + second * moves).reshape(-1, len(moves))) * first * second
        for first in (1, -1)
        for second in (1, -1)
    ]
    curvatures, axes = np.linalg.eigh(-np.sum(np.clip(corners, -1e12, 1e12), axis=0).reshape(moves.shape) / 4)
    return (axes / np.maximum(curvatures, 1e-4)) @ axes.T


def _edges(height: Callable[[Floats], Floats], start: Floats, directions: Floats, floor: float) -> Floats:
    """Where the height falls to the floor along each direction, by bisection within 8 lengths."""
    inside = np.zeros((len(directions), 1))
    for step in 4 / 2 ** np.arange(_HALVINGS):
        inside += step * (height(start + (inside + step) * directions) >= floor)[:, None]
    return start + inside * directions
