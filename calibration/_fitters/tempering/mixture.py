"""A mixture of Student's t distributions fitted to weighted particles, from which moves are proposed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln

from calibration._fitters.tempering.warp import Warp, find_leads
from results._internal import effective_size

Floats = NDArray[np.float64]

_MOST_COMPONENTS = 16
_EM_STEPS = 12
_FEWEST = 4  # Effective particles in a component.
_WIDE_SHARE, _PRIOR_SHARE = 0.03, 0.02


@dataclass(frozen=True)
class Mixture:
    """`roots` are the Cholesky factors of the components' scale matrices."""

    shares: Floats
    means: Floats
    roots: Floats

    @classmethod
    def of(cls, points: Floats, memberships: Floats) -> "Mixture":
        """From each component's weights on the points, one row each."""
        size = points.shape[1]
        totals = memberships.sum(axis=1)
        weights = memberships / totals[:, None]
        means = weights @ points
        offsets = points - means[:, None]
        scatter = (offsets * weights[:, :, None]).swapaxes(1, 2) @ offsets
        variances = np.einsum("kii->ki", scatter)[:, :, None] * np.eye(size)
        # Too few points cannot show the correlations, and would leave some directions with no width.
        shrinkage = np.clip(1 - effective_size(memberships) / (2 * size + 2), 1e-12, 1)[:, None, None]
        covariances = (1 - shrinkage) * scatter + shrinkage * variances + 1e-26 * np.eye(size)
        return cls(totals / totals.sum(), means, np.linalg.cholesky(covariances))

    @property
    def freedom(self) -> int:
        """Tails a little heavier than normal. In many dimensions, heavier ones would waste most proposals."""
        return 2 * self.means.shape[1] + 8

    @cached_property
    def _whiteners(self) -> Floats:
        return np.asarray(np.linalg.inv(self.roots), float).swapaxes(1, 2)

    def _squares(self, points: Floats) -> Floats:
        whitened = (points - self.means[:, None]) @ self._whiteners
        return np.einsum("kni,kni->kn", whitened, whitened)

    def log_terms(self, points: Floats) -> Floats:
        """The log of each component's part in the density, one row each."""
        size, freedom = points.shape[1], self.freedom
        constant = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom * np.pi)
        log_factors = constant + np.log(self.shares) - np.log(np.einsum("kii->ki", self.roots)).sum(axis=1)
        return log_factors[:, None] - (freedom + size) / 2 * np.log1p(self._squares(points) / freedom)

    def log_density(self, points: Floats) -> Floats:
        return _log_sum(self.log_terms(points))

    def responsibilities(self, points: Floats) -> Floats:
        terms = self.log_terms(points)
        return np.exp(terms - _log_sum(terms))

    def with_components_at(self, points: Floats, share: float) -> "Mixture":
        """With a component at each point, shaped like the main one and a little narrower."""
        root = 0.7 * self.roots[np.argmax(self.shares)]
        return Mixture(
            np.append(self.shares * (1 - share), np.full(len(points), share / len(points))),
            np.vstack([self.means, points]),
            np.concatenate([self.roots, np.repeat(root[None], len(points), axis=0)]),
        )

    def propose(self, points: Floats, steps: Floats, rng: np.random.Generator) -> Floats:
        """A move from each point that is reversible for this mixture. A step of 1 is an independent draw.

        A shorter one draws the point's component and its scale given the point, then takes a preconditioned
        Crank-Nicolson step within that normal (Cotter, Roberts, Stuart and White 2013).
        """
        count, size = points.shape
        local = steps < 1
        chances = np.where(local, self.responsibilities(points), self.shares[:, None])
        chosen = np.minimum((chances.cumsum(axis=0) < rng.random(count)).sum(axis=0), len(self.shares) - 1)
        squares = self._squares(points)[chosen, np.arange(count)]
        scales = np.sqrt((self.freedom + local * squares) / rng.chisquare(self.freedom + local * size))
        noise = rng.standard_normal((count, size)) * (steps * scales)[:, None]
        centres = self.means[chosen]
        kept = np.sqrt(1 - steps**2)[:, None] * (points - centres)
        return centres + kept + np.einsum("nij,nj->ni", self.roots[chosen], noise)


@dataclass(frozen=True)
class Proposal:
    """A mixture in the coordinates of a warp, seen from the scores."""

    mixture: Mixture
    warp: Warp

    @property
    def centre(self) -> Floats:
        """That of the main component."""
        return self.warp.inverse(self.mixture.means[[np.argmax(self.mixture.shares)]])[0]

    def log_density(self, points: Floats) -> Floats:
        warped, log_jacobian = self.warp.forward(points)
        return self.mixture.log_density(warped) + log_jacobian

    def with_components_at(self, points: Floats, share: float) -> "Proposal":
        return Proposal(self.mixture.with_components_at(self.warp.forward(points)[0], share), self.warp)

    def propose(self, points: Floats, steps: Floats, rng: np.random.Generator) -> Floats:
        return self.warp.inverse(self.mixture.propose(self.warp.forward(points)[0], steps, rng))


def cross_fitted(points: Floats, weights: Floats, folds: NDArray[np.intp], count: int) -> list[Proposal]:
    """For each of `count` folds, a proposal that was fitted to the other folds.

    A mixture is too dense at the very points that it was fitted to, so moving those by it would be biased.
    """
    _, first, copies = np.unique(points[:, 0], return_index=True, return_inverse=True)
    weights = np.bincount(copies, weights).astype(float)
    alive = weights > 1e-9 * weights.max()
    points, folds, weights = points[first][alive], folds[first][alive], weights[alive]

    def fitted(leads: list[int]) -> list[Proposal]:
        memberships = _clusters(Warp.of(points, weights, leads).forward(points)[0], weights)
        proposals = []
        for fold in range(count):
            warp, others = Warp.of(points, weights * (folds != fold), leads), memberships * (folds != fold)
            enough = effective_size(others) >= _FEWEST - 1
            mixture = _guarded(warp.forward(points)[0], np.where(enough[:, None], others, memberships))
            proposals.append(Proposal(mixture, warp))
        return proposals

    def held_out_fit(proposals: list[Proposal]) -> float:
        return sum(
            weights[folds == fold] @ each.log_density(points[folds == fold])
            for fold, each in enumerate(proposals)
        )

    leads = find_leads(points, weights)
    return max(fitted([]), fitted(leads), key=held_out_fit) if leads else fitted([])


def _guarded(points: Floats, memberships: Floats) -> Mixture:
    """With a wide component and the prior added, which reach what the particles have missed."""
    fitted, whole = Mixture.of(points, memberships), Mixture.of(points, memberships.sum(axis=0)[None])
    size = points.shape[1]
    return Mixture(
        np.append(fitted.shares * (1 - _WIDE_SHARE - _PRIOR_SHARE), [_WIDE_SHARE, _PRIOR_SHARE]),
        np.vstack([fitted.means, whole.means, np.zeros(size)]),
        np.concatenate([fitted.roots, (1 + 2 / np.sqrt(size)) * whole.roots, np.eye(size)[None]]),
    )


def _clusters(points: Floats, weights: Floats) -> Floats:
    """Memberships, found by splitting clusters in two for as long as that predicts the points better."""
    waiting = [weights]
    done: list[Floats] = []
    while waiting:
        cluster = waiting.pop(0)
        halves = _split(points, cluster) if len(waiting) + len(done) + 1 < _MOST_COMPONENTS else None
        if halves is None:
            done.append(cluster)
        else:
            waiting.extend(halves)
    memberships = np.array(done)
    return _refined(points, weights, memberships, 3) if len(done) > 2 else memberships


def _split(points: Floats, cluster: Floats) -> Floats | None:
    size, inside = points.shape[1], cluster > 1e-4 * cluster.max()
    points, weights = points[inside], cluster[inside] / cluster[inside].sum()
    effective = effective_size(weights)
    if effective < 2 * max(size + 2, _FEWEST):
        return None
    whole = Mixture.of(points, weights[None])
    remotest = points[np.argmax(weights * whole._squares(points)[0] ** 2)] - whole.means[0]
    outwards = whole._whiteners[0] @ (remotest @ whole._whiteners[0])
    axes = np.column_stack([np.eye(size), np.linalg.svd(whole.roots[0])[0], outwards])
    along = (points - whole.means[0]) @ axes
    along /= np.sqrt(weights @ along**2) + 1e-300
    squares = along * along
    skew, kurtosis = weights @ (squares * along), weights @ (squares * squares)
    # Sarle's bimodality coefficient is greatest along an axis with two peaks, or with one long tail.
    best = np.argmax((skew**2 + 1) / (kurtosis + 1e-300))
    side = along[:, best] > skew[best] / 2  # Midway between two points that have this skew.
    halves = _refined(points, weights, np.array([side, ~side]) * weights, _EM_STEPS)
    if effective_size(halves).min() < _FEWEST:
        return None
    gain = weights @ (Mixture.of(points, halves).log_density(points) - whole.log_density(points))
    if gain * effective < (size + 1) * (size + 2) / 2 + 4:  # Akaike's penalty, and a little for the search.
        return None
    memberships = np.zeros((2, len(cluster)))
    memberships[:, inside] = halves * cluster[inside].sum()
    return memberships


def _refined(points: Floats, weights: Floats, memberships: Floats, steps: int) -> Floats:
    """Expectation-maximisation, stopped short of a component's collapse."""
    for _ in range(steps if memberships.sum(axis=1).all() else 0):
        better = Mixture.of(points, memberships).responsibilities(points) * weights
        if effective_size(better).min() < _FEWEST:
            break
        memberships, change = better, np.abs(better - memberships).sum()
        if change < 0.005 * weights.sum():
            break
    return memberships


def _log_sum(terms: Floats) -> Floats:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))
