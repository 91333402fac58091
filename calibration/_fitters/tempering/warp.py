"""Coordinates in which a curved ridge or a funnel is nearly normal, learned from the particles.

In a hierarchy, a few parameters, such as the spread between sites, move and scale all the others. No mixture of a
few components can follow that in many dimensions, so its moves would never reach the tails. This is a triangular
transport map (Parno and Marzouk 2018) that is curved only in those few parameters, the leads.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy.typing import NDArray

from results._internal import effective_size

Floats = NDArray[np.float64]

_FEWEST_PARAMETERS = 6  # With fewer, a mixture has particles enough to follow a curve.
_MOST_LEADS, _CANDIDATES = 3, 3
_DEGREE = 5  # In the first lead. A power of any other counts double.
_REACH = 5.0  # In sds. Beyond it the polynomials are held level.
_SCORING_STEPS = 2
_MEAN_LOG_SQUARE = -1.27  # Of a standard normal.
_SLIDE = 2.0  # In sds: about the best length for a random walk in one dimension.
_CHANCE = 4.0  # In standard errors.


@dataclass(frozen=True)
class _Layer:
    """Standardises the `targets` given the `leads`: less their mean, turned to principal axes, over their sds."""

    leads: list[int]
    targets: list[int]
    centre: Floats
    spread: Floats
    means: Floats
    axes: Floats
    log_sds: Floats

    @classmethod
    def of(cls, points: Floats, weights: Floats, leads: list[int], targets: list[int]) -> "_Layer":
        centre = weights @ points[:, leads]
        spread = np.sqrt(weights @ (points[:, leads] - centre) ** 2) + 1e-300
        of_means, of_sds = _features((points[:, leads] - centre) / spread)
        solver = np.linalg.pinv(of_sds * np.sqrt(weights)[:, None]) * np.sqrt(weights)
        precisions = np.ones(len(points))
        for _ in range(
            2
        ):  # The second pass heeds a funnel's neck, where a small error in a mean matters most.
            means = _regression(of_means, weights * precisions, points[:, targets], effective_size(weights))
            residuals = points[:, targets] - of_means @ means
            variances, axes = np.linalg.eigh((residuals.T * weights * precisions) @ residuals)
            variances = np.maximum(variances, 1e-14 * variances[-1] + 1e-300)
            log_variances = _log_variances(of_sds, solver, (residuals @ axes) ** 2 / variances)
            precisions = np.exp(-np.clip(of_sds[:, 1:] @ log_variances[1:].mean(axis=1), -20, 20))
        log_variances[0] += np.log(variances)
        return cls(leads, targets, centre, spread, means, axes, log_variances / 2)

    def _given(self, points: Floats) -> tuple[Floats, Floats]:
        of_means, of_sds = _features((points[:, self.leads] - self.centre) / self.spread)
        return of_means @ self.means, self.log_sds[0] + np.clip(of_sds[:, 1:] @ self.log_sds[1:], -10, 10)

    def forward(self, points: Floats) -> tuple[Floats, Floats]:
        (means, log_sds), warped = self._given(points), points.copy()
        warped[:, self.targets] = (points[:, self.targets] - means) @ self.axes * np.exp(-log_sds)
        return warped, -log_sds.sum(axis=1)

    def inverse(self, warped: Floats) -> Floats:
        (means, log_sds), points = self._given(warped), warped.copy()
        points[:, self.targets] = means + (warped[:, self.targets] * np.exp(log_sds)) @ self.axes.T
        return points


@dataclass(frozen=True)
class Warp:
    """A change of coordinates. With no layers it changes nothing."""

    layers: tuple[_Layer, ...] = ()

    @classmethod
    def of(cls, points: Floats, weights: Floats, leads: list[int]) -> "Warp":
        """The rest are standardised given all the leads, and then each lead given those before it."""
        if not leads:
            return cls()
        rest = [column for column in range(points.shape[1]) if column not in leads]
        weights = weights / weights.sum()
        counts = range(len(leads), 0, -1)
        return cls(tuple(_Layer.of(points, weights, leads[:at], leads[at : at + 1] or rest) for at in counts))

    def forward(self, points: Floats) -> tuple[Floats, Floats]:
        """The new coordinates, and the log of the Jacobian determinant."""
        log_jacobian = np.zeros(len(points))
        for layer in self.layers:
            points, own = layer.forward(points)
            log_jacobian += own
        return points, log_jacobian

    def inverse(self, warped: Floats) -> Floats:
        for layer in reversed(self.layers):
            warped = layer.inverse(warped)
        return warped

    def slide(self, points: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """A random step in one lead, which the rest follow, and the log of its Hastings ratio.

        It meets none of the error in a mixture's many moments, so it can walk far into a tail.
        """
        (warped, before), leads = self.forward(points), np.array(self.layers[0].leads)
        which = rng.integers(len(leads), size=len(points)) * (rng.random(len(points)) < 0.5)
        steps = _SLIDE * np.where(which, 1, self.layers[0].spread[0]) * rng.standard_normal(len(points))
        warped[np.arange(len(points)), leads[which]] += steps
        moved = self.inverse(warped)
        return moved, before - self.forward(moved)[1]


def find_leads(points: Floats, weights: Floats) -> list[int]:
    """The parameters that bend the rest by more than chance would, the strongest first."""
    size, effective, weights = points.shape[1], effective_size(weights), weights / weights.sum()
    leads: list[int] = []
    if size < _FEWEST_PARAMETERS or effective < 2 * size + 60:
        return leads
    standard = _standardised(points, weights)
    warped, best = points, _fit(points, np.zeros(len(points)), weights)
    while len(leads) < _MOST_LEADS:
        white = _whitened(warped, weights)
        # A lead's square, or its product with the first, predicts the others; or it predicts their sizes.
        products = _standardised(standard * (standard[:, leads[:1]] if leads else standard), weights)
        bends = (((white.T * weights) @ products) ** 2).sum(axis=0)
        funnels = (((_standardised(np.log1p(white**2), weights).T * weights) @ standard) ** 2).sum(axis=0)
        strengths = effective * (bends + funnels)
        strengths[leads] = 0
        tried = {}
        for column in np.argsort(-strengths)[:_CANDIDATES].tolist():
            if strengths[column] > 2 * size + _CHANCE * np.sqrt(4 * size):
                found = Warp.of(points, weights, [*leads, column]).forward(points)
                tried[column] = _fit(*found, weights), found[0]
        if not tried:
            break
        column = max(tried, key=lambda each: tried[each][0])
        if (
            tried[column][0] - best
        ) * effective < 3 * size:  # About twice what its coefficients gain by chance.
            break
        leads.append(column)
        best, warped = tried[column]
    return leads


def _features(leads: Floats) -> tuple[Floats, Floats]:
    """Those for the means, which are polynomials, and those for the log sds."""
    leads = np.clip(leads, -_REACH, _REACH)
    terms: dict[tuple[int, ...], Floats] = {(): np.ones(len(leads))}
    for degree in range(1, _DEGREE + 1):
        for each in combinations_with_replacement(range(leads.shape[1]), degree):
            if degree + np.count_nonzero(each) <= _DEGREE:
                terms[each] = terms[each[:-1]] * leads[:, each[-1]]
    of_means = np.array(list(terms.values())).T
    return of_means, of_means[:, : leads.shape[1] + 2]


def _log_variances(features: Floats, solver: Floats, squares: Floats) -> Floats:
    """The coefficients of a gamma regression of each column of squares, with a log link, by Fisher scoring."""
    found = solver @ (np.log(squares + 1e-12) - _MEAN_LOG_SQUARE)
    for _ in range(_SCORING_STEPS):
        found += np.clip(solver @ (squares * np.exp(-np.clip(features @ found, -30, 30)) - 1), -1, 1)
    # The columns' slopes are drawn together by as much as chance explains. A squared normal has a variance of 2.
    gaps = found[1:] - np.median(found[1:], axis=1, keepdims=True)
    errors = 2 * (solver[1:] ** 2).sum(axis=1, keepdims=True)
    found[1:] -= gaps * np.minimum(np.log(squares.shape[1] + 1) * errors / (gaps**2 + 1e-300), 1)
    return found


def _regression(features: Floats, weights: Floats, values: Floats, effective: float) -> Floats:
    """Least squares, with each feature's coefficients shrunk by as much as chance explains (James and Stein 1961)."""
    roots = np.sqrt(weights)[:, None]
    basis, triangle = np.linalg.qr(features * roots)
    effects = basis.T @ (values * roots)
    residuals = values * roots - basis @ effects
    signal = np.einsum(
        "fi,if->f", effects, np.linalg.pinv(residuals.T @ residuals, hermitian=True) @ effects.T
    )
    kept = np.clip(1 - values.shape[1] / (effective * signal + 1e-300), 0, 1)
    kept[0] = 1
    return np.asarray(np.linalg.lstsq(triangle, effects * kept[:, None])[0], float)


def _fit(warped: Floats, log_jacobian: Floats, weights: Floats) -> float:
    """The mean log density of the points under the best normal in these coordinates, but for a constant."""
    offsets = warped - weights @ warped
    return float(weights @ log_jacobian - np.linalg.slogdet((offsets.T * weights) @ offsets)[1] / 2)


def _standardised(columns: Floats, weights: Floats) -> Floats:
    offsets = columns - weights @ columns
    return offsets / (np.sqrt(weights @ offsets**2) + 1e-300)


def _whitened(points: Floats, weights: Floats) -> Floats:
    offsets = points - weights @ points
    variances, axes = np.linalg.eigh((offsets.T * weights) @ offsets)
    return offsets @ axes / np.sqrt(np.maximum(variances, 1e-14 * variances[-1] + 1e-300))
