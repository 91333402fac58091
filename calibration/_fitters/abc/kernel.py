"""The proposal of a PMC generation: a mixture of local Gaussians that follows curves and separate peaks.

Each component has the mean and covariance of the particles nearest to one centre (after Filippi et al. 2013).
The size of those neighbourhoods is chosen on held-out particles, to minimise the posterior mean of
prior / proposal, which is the number of simulations spent on each effective particle (Alsing et al. 2018).
A heavy-tailed component keeps the weights bounded where the mixture is thin.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from results._internal import effective_size, normalised, resample

Floats = NDArray[np.float64]

_NEIGHBOURHOODS = (1, 3, 9, 27)  # Each holds this fraction of the particles: all, a third, ...
_OVERLAP = 6  # Components that cover a typical particle.
_WIDENINGS = (1.0, 1.4)
_TAIL_SHARE, _TAIL_FREEDOM, _TAIL_VARIANCE = 0.3, 6, 2.0
_MOST_PARTICLES = 3000


@dataclass(frozen=True)
class Kernel:
    """Components live in whitened coordinates: point = centre + root @ whitened."""

    centre: Floats
    root: Floats
    means: Floats
    roots: Floats
    widening: float = 1.0

    def propose(self, count: int, rng: np.random.Generator) -> Floats:
        points = rng.standard_normal((count, len(self.centre)))
        which = rng.integers(len(self.means), size=count).astype(np.uint16)
        tail = np.flatnonzero(rng.random(count) < _TAIL_SHARE)
        stretch = _TAIL_VARIANCE * _TAIL_FREEDOM / rng.chisquare(_TAIL_FREEDOM, len(tail))
        which[tail] = len(self.means)
        # Sorted by component, with the tail last, each one's noise takes a single product of matrices.
        order, ends = (
            np.argsort(which, kind="stable"),
            np.bincount(which, minlength=len(self.means) + 1).cumsum(),
        )
        noise = points.take(order, axis=0)
        noise[count - len(tail) :] *= np.sqrt(stretch)[:, None]
        roots = [*(self.root @ self.roots * self.widening**0.5), self.root]
        means = [*(self.centre + self.means @ self.root.T), self.centre]
        for start, end, root, mean in zip([0, *ends], ends, roots, means, strict=False):
            np.matmul(noise[start:end], root.T, out=points[start:end])
            points[start:end] += mean
        places = np.empty_like(order)
        places[order] = np.arange(count)
        return points.take(places, axis=0, out=noise, mode="clip")  # Any other mode copies first.

    def log_density(self, points: Floats) -> Floats:
        blocks = np.array_split(points, 1 + len(points) * self.means.size // 4_000_000)
        return np.concatenate([self._log_densities(block, (self.widening,))[0] for block in blocks])

    def _log_densities(self, points: Floats, widenings: tuple[float, ...]) -> list[Floats]:
        size = len(self.centre)
        whitened = _whiten(points, self.centre, self.root)
        inverse = np.linalg.inv(self.roots)
        offsets = inverse @ whitened.T - inverse @ self.means[:, :, None]
        squares = np.einsum("kin,kin->kn", offsets, offsets)
        log_factors = -np.log(np.diagonal(self.roots, axis1=1, axis2=2)).sum(axis=1)[:, None]
        log_tail = math.log(_TAIL_SHARE) + _log_student(whitened)
        densities = []
        for widening in widenings:
            terms = log_factors - squares / (2 * widening)
            top = terms.max(axis=0)
            log_mixture = top + np.log(np.exp(np.maximum(terms - top, -50)).mean(axis=0))
            log_mixture += math.log(1 - _TAIL_SHARE) - size / 2 * math.log(2 * math.pi * widening)
            densities.append(np.logaddexp(log_mixture, log_tail) - np.log(np.diag(self.root)).sum())
        return densities


def log_prior(scores: Floats) -> Floats:
    """Up to a constant. On the scale of scores, every prior is standard normal."""
    return -0.5 * (scores**2).sum(axis=1)


def fit_kernel(points: Floats, weights: Floats, rng: np.random.Generator) -> Kernel:
    points, weights = points[:_MOST_PARTICLES], weights[:_MOST_PARTICLES] + 1e-300
    # No particle may shape the kernel alone.
    weights = normalised(np.minimum(weights, np.median(weights) * math.sqrt(len(weights))))
    size = points.shape[1]
    centre = weights @ points
    root: Any = np.linalg.cholesky(_widened(_covariance(points - centre, weights)))
    inverse = np.linalg.inv(root)
    whitened = _whiten(points, centre, root)
    plain = Kernel(centre, root, np.zeros((1, size)), np.eye(size)[None], _WIDENINGS[-1])

    def local(rows: slice, divisor: int) -> Kernel:
        means, covariances = _neighbourhoods(whitened[rows], weights[rows], divisor, rng)
        widened = inverse @ _widened(root @ covariances @ root.T) @ inverse.T
        return replace(plain, means=means, roots=np.linalg.cholesky(widened).astype(float))

    training, held_out = slice(0, None, 2), slice(1, None, 2)
    costs = {}
    for divisor in _NEIGHBOURHOODS:
        if len(points) // (2 * divisor) >= max(5, size * (size + 1) // 2 + 2):  # Enough for a covariance.
            densities = local(training, divisor)._log_densities(points[held_out], _WIDENINGS)
            for widening, density in zip(_WIDENINGS, densities, strict=True):
                ratios = np.log(weights[held_out]) + log_prior(points[held_out]) - density
                costs[divisor, widening] = np.logaddexp.reduce(ratios)
    if not costs:
        return plain
    divisor, widening = min(costs, key=costs.__getitem__)
    return replace(local(slice(None), divisor), widening=widening)


def _whiten(points: Floats, centre: Floats, root: Floats) -> Floats:
    return (points - centre) @ np.linalg.inv(root).T


def _covariance(centred: Floats, weights: Floats) -> Floats:
    covariance = (centred.T * weights) @ centred
    variances = (centred**2).mean(axis=0)
    variances = np.where(variances > 0, variances, 1e-6)
    # Too few particles cannot estimate correlations, so lean towards having none.
    too_few = effective_size(weights) < 3 * (len(variances) + 1)
    return covariance + np.diag(variances * (0.5 if too_few else 1e-10))


def _widened(covariances: Floats) -> Floats:
    """Twice the variance in directions that the data inform, which bounds the weights, and little more in others."""
    # For a variance c this is c + c / (1 + 2c)^2: 2c when c is small, and 1.11 at the prior's c = 1.
    shrink = np.linalg.inv(np.eye(covariances.shape[-1]) + 2 * covariances)
    return covariances + shrink @ covariances @ shrink


def _neighbourhoods(
    points: Floats, weights: Floats, divisor: int, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    count, size = points.shape
    members = weights[None]
    if divisor > 1:
        centres = points[resample(weights, _OVERLAP * divisor, rng)]
        separation = (points**2).sum(axis=1) - 2 * centres @ points.T
        members = weights * (
            separation <= np.partition(separation, count // divisor, axis=1)[:, [count // divisor]]
        )
    members = members / members.sum(axis=1, keepdims=True)
    means = members @ points
    products = (points[:, :, None] * points[:, None, :]).reshape(count, -1)
    covariances = (members @ products).reshape(-1, size, size) - means[:, :, None] * means[:, None, :]
    floor = 1e-4 * np.abs(np.trace(covariances, axis1=1, axis2=2)) / size + 1e-10
    return means, covariances + floor[:, None, None] * np.eye(size)


def _log_student(whitened: Floats) -> Floats:
    size, spread = whitened.shape[1], _TAIL_FREEDOM * _TAIL_VARIANCE
    power = (_TAIL_FREEDOM + size) / 2
    constant = math.lgamma(power) - math.lgamma(_TAIL_FREEDOM / 2) - size / 2 * math.log(math.pi * spread)
    return constant - power * np.log1p((whitened**2).sum(axis=1) / spread)
