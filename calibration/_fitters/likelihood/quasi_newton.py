"""Climbs a smooth log-likelihood within the unit cube, in steps measured by its own curvature.

scipy's bounded methods take their differences and tolerances in the cube's units, so they miss a peak that is a
millionth of a range wide. Nor can they start from a known curvature, which saves most of a profile's work.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from calibration._fitters.likelihood.surface import Floats

Function = Callable[[Floats], Floats]
"""A value for each row, or minus infinity."""

_STEP = 0.01  # For differences, in sds of one parameter with the others held.
_LONGEST_STEP = 1e-3
_FLATTEST = 1e-3
_MOST_ITERATIONS = 200
_TOLERANCE = 1e-7  # The rise in log-likelihood that is not worth another step.
_BACKTRACKS = ((0.5, 0.2), (0.05, 0.01), (1e-3, 1e-4, 1e-6))


class Maximum(NamedTuple):
    """Not `converged` if a kink, a wall or noise ended the climb. `sds` are each parameter's, with the others held."""

    position: Floats
    value: float
    converged: bool
    sds: Floats


class _Slope(NamedTuple):
    gradient: Floats
    curvatures: Floats
    steps: Floats


def ascend(function: Function, x: Floats, value: float, curvature: Floats | None = None) -> Maximum:
    """Quasi-Newton steps (damped BFGS), each the best within the bounds. `curvature` is minus a nearby Hessian."""
    steps = np.full(len(x), 1e-6) if curvature is None else _STEP / np.sqrt(curvature.diagonal())
    slope = _slope(function, x, value, steps)
    fresh, converged = curvature is None, False
    model = np.diag(slope.curvatures) if curvature is None else curvature
    for _ in range(_MOST_ITERATIONS):
        ratios = slope.curvatures / model.diagonal()
        factors = np.sqrt(np.where((ratios > 4) | (ratios < 0.25), ratios, 1))
        model = _positive(model * np.outer(factors, factors))
        step = _newton_step(model, slope.gradient, x)
        promised = float(slope.gradient @ step - step @ model @ step / 2)
        if promised < _TOLERANCE:
            converged = True
            break
        moved, log_likelihood = _along(function, x, value, step, promised)
        if log_likelihood <= value:
            if fresh or promised < 100 * _TOLERANCE:
                converged = bool(promised < 1e-3)
                break
            model, fresh = np.diag(slope.curvatures), True
            continue
        previous, slope = slope, _slope(function, moved, log_likelihood, slope.steps)
        model = _updated(model, moved - x, previous.gradient - slope.gradient)
        x, value, fresh = moved, log_likelihood, False
    return Maximum(x, value, converged, 1 / np.sqrt(slope.curvatures))


def curvature_at(function: Function, x: Floats, value: float) -> Floats:
    """Minus the Hessian, made positive definite. A pair whose differences meet a wall counts as uncorrelated."""
    slope = _slope(function, x, value, np.full(len(x), 1e-6))
    steps = np.diag(slope.steps)
    centre = np.clip(x, 2 * slope.steps, 1 - 2 * slope.steps)
    rows, columns = np.tril_indices(len(x))
    offsets = steps[rows] + steps[columns] * (rows != columns)[:, None]
    values = function(np.vstack([centre, centre + offsets, centre - offsets]))
    drops = np.zeros((len(x), len(x)))
    with np.errstate(invalid="ignore"):
        drops[rows, columns] = drops[columns, rows] = 2 * values[0] - values[1:].reshape(2, -1).sum(axis=0)
        own = drops.diagonal()
        matrix = (drops - own - own[:, None]) / 2 / np.outer(slope.steps, slope.steps)
    matrix[~np.isfinite(matrix)] = 0
    own = own / slope.steps**2
    np.fill_diagonal(matrix, np.where(np.isfinite(own) & (own > slope.curvatures / 2), own, slope.curvatures))
    return _positive(matrix)


def _slope(function: Function, x: Floats, value: float, steps: Floats) -> _Slope:
    """From a parabola along each axis, taken again if its curvature shows that the step was far out."""
    change = max(_STEP**2, 1e-10 * abs(value))
    for _ in range(4):
        steps = np.clip(steps, np.maximum(8 * np.spacing(x), 1e-30), _LONGEST_STEP)
        ends = x + steps * np.where(x < steps, [[1], [2]], np.where(x > 1 - steps, [[-1], [-2]], [[-1], [1]]))
        offsets = ends - x
        log_likelihoods = function(np.vstack([np.where(np.eye(len(x)), end, x) for end in ends])).reshape(
            2, -1
        )
        known = np.isfinite(log_likelihoods)
        chords = np.where(known, log_likelihoods - value, 0) / offsets
        chords = np.where(known, chords, chords[::-1])  # One-sided at a wall.
        bend = 2 * (chords[1] - chords[0]) / (offsets[1] - offsets[0])
        gradient = chords[0] - bend * offsets[0] / 2
        # Where the surface is straight, a step should still cross no more than a quarter of the range.
        curvatures = np.maximum(np.maximum(np.abs(bend), 4 * np.abs(gradient)), _FLATTEST)
        wanted = np.clip(np.sqrt(change / curvatures), steps / 1e3, np.minimum(steps * 1e3, _LONGEST_STEP))
        used, steps = steps, np.where(known.all(axis=0), wanted, np.minimum(wanted, steps))
        if (np.abs(np.log(steps / used)) < np.log(30)).all():
            break
    return _Slope(gradient, curvatures, np.maximum(steps, 8 * np.spacing(x)))


def _newton_step(model: Floats, gradient: Floats, x: Floats) -> Floats:
    from scipy.optimize import lsq_linear

    units = 1 / np.sqrt(model.diagonal())
    root = np.linalg.cholesky(model * np.outer(units, units))
    wanted = np.linalg.solve(root, gradient * units)
    step = np.linalg.solve(root.T, wanted) * units
    if (x + step < 0).any() or (x + step > 1).any():
        step = lsq_linear(root.T, wanted, bounds=(-x / units, (1 - x) / units), method="bvls").x * units
    return step


def _along(
    function: Function, x: Floats, value: float, step: Floats, promised: float
) -> tuple[Floats, float]:
    """The whole step, or more if it rises by more than was promised, or less if it does not rise."""

    def best(*lengths: float) -> tuple[Floats, float]:
        rows = np.clip(x + np.outer(lengths, step), 0, 1)
        log_likelihoods = function(rows)
        return rows[np.argmax(log_likelihoods)], float(log_likelihoods.max())

    found = best(1)
    if found[1] - value > 1.2 * promised and promised > 0.01:
        return max(found, best(2, 5), key=lambda each: each[1])
    for lengths in _BACKTRACKS:
        if found[1] > value:
            break
        found = best(*lengths)
    return found


def _updated(model: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = model @ step
    bend = step @ expected
    if step @ change < 0.2 * bend:
        share = 0.8 * bend / (bend - step @ change)
        change = share * change + (1 - share) * expected
    with np.errstate(all="ignore"):
        updated = model - np.outer(expected, expected) / bend + np.outer(change, change) / (step @ change)
    return updated if np.isfinite(updated).all() and (updated.diagonal() > 0).all() else model


def _positive(matrix: Floats) -> Floats:
    units = np.outer(np.sqrt(matrix.diagonal()), np.sqrt(matrix.diagonal()))
    sizes, axes = np.linalg.eigh(matrix / units)
    return matrix if sizes[0] > 1e-10 else (axes * np.maximum(np.abs(sizes), 2e-10)) @ axes.T * units
