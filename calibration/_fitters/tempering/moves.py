"""Metropolis-Hastings moves that keep particles at a tempered posterior, and part the copies among them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.tempering.evidence import error_of_mean
from calibration._fitters.tempering.mixture import Floats, Proposal, cross_fitted

Allowed = Callable[[Floats], NDArray[np.bool_]]

_FOLDS = 4
_MOST_OUTLIERS, _OUTLIER_SHARE = 5, 0.15
_WAYPOINTS = (0.5, 0.75)
_LOCAL_ACCEPTANCE = 0.3
_SLIDE_SHARE = 0.35


class Particles(NamedTuple):
    """Relatives stay side by side, so that blocks of neighbours are nearly independent of each other."""

    scores: Floats
    log_likelihoods: Floats

    def take(self, rows: NDArray[Any]) -> "Particles":
        return Particles(self.scores[rows], self.log_likelihoods[rows])

    @classmethod
    def join(cls, parts: list["Particles"]) -> "Particles":
        return cls(*(np.concatenate(each) for each in zip(*parts, strict=True)))

    def log_posterior(self, power: float) -> Floats:
        """The prior's log density, plus the tempered log-likelihood."""
        return -0.5 * (self.scores**2 + np.log(2 * np.pi)).sum(axis=1) + power * self.log_likelihoods


@dataclass
class Counted:
    """The log-likelihood, as minus infinity where it is unknown or the point is not allowed."""

    function: Callable[[Floats], Floats]
    allowed: Allowed | None
    budget: float
    calls: int = 0

    @property
    def left(self) -> float:
        return self.budget - self.calls

    def __call__(self, scores: Floats) -> Floats:
        inside = self.allowed(scores) if self.allowed else np.ones(len(scores), dtype=bool)
        values = np.full(len(scores), -np.inf)
        if inside.any():
            rows = scores[inside]
            values[inside] = self.function(rows)
            scores[inside] = rows  # A resumed run may have put in the last bits that they had before.
            self.calls += int(inside.sum())
        return np.where(np.isfinite(values), values, -np.inf)


@dataclass
class MetropolisKernel:
    """Mixes jumps, drawn from a mixture fitted to the particles, with local steps where jumps mostly fail.

    `jumps` holds the log of the unnormalised posterior over the mixture, at each jump since the last fit.
    """

    log_likelihood: Counted
    rng: np.random.Generator
    jump_share: float = 0.9
    step: float = 0.7
    jumps: list[Floats] = field(default_factory=list)
    _proposals: list[Proposal] = field(default_factory=list)
    _outliers: Particles | None = None
    _folds: list[slice] = field(default_factory=list)

    def fit(self, particles: Particles, weights: Floats, ancestors: NDArray[Any], power: float) -> None:
        """Learn from weighted particles how to move those at the rows `ancestors`, which are in order."""
        folds = np.minimum(((weights.cumsum() - weights / 2) * _FOLDS).astype(np.intp), _FOLDS - 1)
        self._proposals = cross_fitted(particles.scores, weights, folds, _FOLDS)
        edges = np.searchsorted(folds[ancestors], np.arange(_FOLDS + 1))
        self._folds = [slice(*edges[fold : fold + 2]) for fold in range(_FOLDS)]
        self.jumps = []
        outliers = self._find_outliers(particles.take(ancestors), power)
        self._outliers = outliers
        if len(outliers.scores):
            self._proposals = [
                each.with_components_at(outliers.scores, _OUTLIER_SHARE) for each in self._proposals
            ]

    def refit(self, particles: Particles, power: float) -> None:
        count = len(particles.scores)
        self.fit(particles, np.full(count, 1 / count), np.arange(count), power)

    def sees_new_peak(self, particles: Particles, power: float) -> bool:
        """Whether an outlier lies beyond a valley, and not just in a long tail. It takes a few calls to find out."""
        outliers = Particles.join([self._find_outliers(particles, power), *filter(None, [self._outliers])])
        if not len(outliers.scores) or self.log_likelihood.left < len(_WAYPOINTS) * len(outliers.scores):
            return False
        centre = self._proposals[0].centre
        between = np.concatenate([centre + share * (outliers.scores - centre) for share in _WAYPOINTS])
        densities = Particles(between, self.log_likelihood(between)).log_posterior(power)
        return bool((densities.reshape(len(_WAYPOINTS), -1) < outliers.log_posterior(power)).any())

    def _find_outliers(self, particles: Particles, power: float) -> Particles:
        """Those where the posterior is far denser than the mixture: perhaps the last few in a small peak."""
        ratios = self.log_ratios(particles, power)
        low, middle, high = np.quantile(ratios, [0.25, 0.5, 0.75])
        far = np.flatnonzero(ratios > middle + max(2.5, 3 * (high - low)))
        return particles.take(far[np.unique(-ratios[far], return_index=True)[1][:_MOST_OUTLIERS]])

    def log_ratios(self, particles: Particles, power: float) -> Floats:
        scores = particles.scores
        mixture = [
            each.log_density(scores[fold]) for each, fold in zip(self._proposals, self._folds, strict=True)
        ]
        return particles.log_posterior(power) - np.concatenate(mixture)

    def move(
        self, particles: Particles, power: float, slide_share: float = _SLIDE_SHARE
    ) -> tuple[Particles, float]:
        """One proposal for each particle, and the share that was accepted."""
        rng, count = self.rng, len(particles.scores)
        jumping = rng.random(count) < self.jump_share
        # Steps of many lengths, since a funnel or a curved ridge has no one best length.
        steps = np.where(jumping, 1.0, np.minimum(self.step * np.exp(0.5 * rng.standard_normal(count)), 0.99))
        scores = np.concatenate(
            [
                each.propose(particles.scores[fold], steps[fold], rng)
                for each, fold in zip(self._proposals, self._folds, strict=True)
            ]
        )
        sliding, hastings = self._slide(particles.scores, scores, slide_share)
        proposed = Particles(scores, self.log_likelihood(scores))
        ratios = self.log_ratios(proposed, power)
        gains = ratios - self.log_ratios(particles, power)
        gains[sliding] = (proposed.log_posterior(power) - particles.log_posterior(power))[sliding] + hastings
        accepted = gains > -rng.standard_exponential(count)
        self.jumps.append(ratios[jumping & ~sliding])
        self._adapt(accepted[jumping & ~sliding], accepted[~jumping & ~sliding])
        moved = Particles(
            np.where(accepted[:, None], scores, particles.scores),
            np.where(accepted, proposed.log_likelihoods, particles.log_likelihoods),
        )
        return moved, float(accepted.mean())

    @property
    def is_warped(self) -> bool:
        return bool(self._proposals[0].warp.layers)

    def _slide(self, current: Floats, proposed: Floats, share: float) -> tuple[NDArray[np.bool_], Floats]:
        """Where there is a warp, put slides along it in place of some proposals. Gives which, and their log ratios."""
        sliding, hastings = np.zeros(len(current), dtype=bool), np.zeros(len(current))
        for each, fold in zip(self._proposals, self._folds, strict=True):
            if each.warp.layers:
                rows = np.arange(len(current))[fold]
                rows = rows[self.rng.random(len(rows)) < share]
                sliding[rows] = True
                proposed[rows], hastings[rows] = each.warp.slide(current[rows], self.rng)
        return sliding, hastings[sliding]

    def _adapt(self, jumped: NDArray[Any], stepped: NDArray[Any]) -> None:
        if len(stepped):
            change = np.exp(2 * (stepped.mean() - _LOCAL_ACCEPTANCE))
            self.step = float(np.clip(self.step * change, 1e-3, 0.9))
        if len(jumped):
            # What each kind of move takes from a particle's correlation with its start.
            by_jump, by_step = jumped.mean(), _LOCAL_ACCEPTANCE * (1 - np.sqrt(1 - self.step**2))
            self.jump_share = float(np.clip(by_jump / (by_jump + by_step + 0.03), 0.15, 0.9))


def autocorrelation(start: Particles, now: Particles) -> float:
    """The greatest correlation between where particles began and where they are, in a score or in likelihood."""
    before, after = _features(start, now)
    before, after = before - before.mean(axis=0), after - after.mean(axis=0)
    spread = np.sqrt((before**2).mean(axis=0) * (after**2).mean(axis=0))
    correlations = (before * after).mean(axis=0) / (spread + 1e-300)
    if spread[-1] < 1e-12:  # A flat likelihood varies only by rounding.
        correlations = correlations[:-1]
    unmoved = (start.scores[:, 0] == now.scores[:, 0]).mean()
    return float(max(correlations.max(), unmoved))


def drift(start: Particles, now: Particles) -> float:
    """The greatest change in a mean, in standard errors. Moves change none once the particles are where they belong."""
    before, after = _features(start, now)
    changes = [(change.mean(), error_of_mean(change)) for change in (after - before).T]
    *scores, likelihood = (abs(mean) / (error + 1e-12) for mean, error in changes)
    return float(max(likelihood, max(scores) / 1.3))  # Of many scores, one moves by chance.


def _features(start: Particles, now: Particles) -> list[Floats]:
    floor = np.quantile(now.log_likelihoods, 0.02)  # So that a few far below the rest do not decide anything.
    return [np.column_stack([each.scores, np.maximum(each.log_likelihoods, floor)]) for each in (start, now)]
