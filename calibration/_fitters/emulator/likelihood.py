"""Learns the likelihood of the data from simulations: several densities, weighted by a test on held-out runs.

The test is to pick out, for a held-out simulation, its own parameters from those of a group from its fold.
It rewards only what tells parameters apart, so it can compare densities of raw and of compressed outputs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from calibration._fitters.emulator.densities import (
    Density,
    Folds,
    fit_locally_linear,
    fit_trend,
    with_networks,
)
from calibration._fitters.emulator.observation import Columns
from calibration._fitters.emulator.regression import Floats
from calibration._fitters.emulator.scales import Outputs
from calibration._fitters.emulator.series import fit_series, laid_out
from calibration._fitters.emulator.summaries import compressed, described
from results._internal import effective_size

_FOLDS = 5
_MOST_RAW_OUTPUTS = 60
_ROWS_AT_ONCE = 1000
_FEWEST_RELEVANT = 300
_STRAYS = 0.03
_POINTS_A_GROUP = 1600  # A series is tested point by point, so a long one has smaller groups.
_EVENNESS = 5.0  # A penalty on squared powers, so that densities which do about as well share the weight.


@dataclass(frozen=True)
class Ellipsoid:
    """The one that is shaped like some points and just holds them."""

    centre: Floats
    whitener: Floats
    radius: float

    @classmethod
    def around(cls, points: Floats) -> "Ellipsoid":
        covariance = np.atleast_2d(np.cov(points.T))
        covariance += np.diag(1e-9 * covariance.diagonal() + 1e-16)
        shape = cls(points.mean(axis=0), np.linalg.inv(np.linalg.cholesky(covariance)).T, 1.0)
        return cls(shape.centre, shape.whitener, float(shape.radii(points).max()) + 1e-6)

    @classmethod
    def around_most(cls, points: Floats) -> "Ellipsoid":
        """About the same for normal points, but a few strays do not stretch it."""
        kept = points
        for _ in range(3):
            radii = cls.around(kept).radii(points)
            kept = points[radii <= np.quantile(radii, 1 - _STRAYS)]
        shape = cls.around(kept)
        return cls(shape.centre, shape.whitener, 1.25 * shape.radius)

    def whiten(self, points: Floats) -> Floats:
        return (points - self.centre) @ self.whitener

    def radii(self, points: Floats) -> Floats:
        return np.linalg.norm(self.whiten(points), axis=1)


@dataclass(frozen=True)
class Part:
    """A density, and the data as it sees them."""

    name: str
    density: Density
    observed: NDArray[Any]
    weight: float


@dataclass(frozen=True)
class Likelihood:
    """`trial[group, i, j]` is the log density of held-out row `tested[group, i]` at the inputs of row j there."""

    domain: Ellipsoid
    reach: float
    """How far it is trusted, as a multiple of the domain's radius."""
    members: int
    parts: list[Part]
    tested: NDArray[np.intp]
    trial: Floats
    features: Floats | None = None
    summaries: Floats | None = None
    """Those of the simulations and then of the data, if it was learned from any."""

    def share(self, name: str) -> float:
        """Of all the weight, that of the density with this name."""
        weights = {part.name: part.weight for part in self.parts}
        return weights.get(name, 0.0) / (sum(weights.values()) or 1)

    def by_member(self, inputs: Floats) -> Floats:
        """Beyond its reach nothing is known, so it falls away from its value at the edge."""
        points, edge = self.domain.whiten(inputs), self.reach * self.domain.radius
        radii = np.maximum(np.linalg.norm(points, axis=1), edge)
        points *= (edge / radii)[:, None]
        total = np.tile(-((radii - edge) ** 2), (self.members, 1))
        for start in range(0, len(points), _ROWS_AT_ONCE):
            rows = slice(start, start + _ROWS_AT_ONCE)
            for part in self.parts:
                total[:, rows] += (
                    part.weight * part.density(points[None, rows], part.observed[None, None])[:, 0]
                )
        return total


@dataclass(frozen=True)
class Emulator:
    """A learned likelihood, with the simulations that it was learned from."""

    likelihood: Likelihood
    log_success: Callable[[Floats], Floats]
    inputs: Floats
    outputs: Outputs
    records: Floats

    def __call__(self, inputs: Floats) -> Floats:
        return self.likelihood.by_member(inputs).mean(axis=0) + self.log_success(inputs)


def nearby(log_likelihoods: Floats) -> float:
    """The effective number of these simulations that lie where the posterior does."""
    # They were already proposed by half the log-likelihood, so the other half makes them a posterior.
    return effective_size(softmax(log_likelihoods / 2))


def learn(
    inputs: Floats,
    outputs: Outputs,
    records: Floats,
    columns: Columns,
    rng: np.random.Generator,
    *,
    final: bool,
    series: bool,
    guide: "Likelihood | None" = None,
) -> Likelihood:
    """The likelihood of the data, from simulations at `inputs`. `records` holds their `outputs` as they came.

    One that only guides the next round has fewer members, less training and more reach than the `final` one.
    `series` says whether to try a network that predicts each point from those before it.
    """
    domain = Ellipsoid.around(inputs)
    relevance = (
        _relevance(guide.by_member(inputs), inputs.shape[1])
        if guide and columns.have_features
        else np.ones(len(inputs))
    )
    inputs, (count, size) = domain.whiten(inputs), inputs.shape
    long = series and bool(columns.series)
    folds = _folds(count, _FOLDS if final else 3 if count < 1000 and not long else 2, rng)
    members, groups = len(folds.seen), [folds.held_out[:, : 250 if final else 120]]
    steps = min(2000 + count // 4, 5000) if final else min(500 + count // 5, 1500)
    reach, views = 1.2 if final else 2.0, {}
    features = described(outputs, records, columns, relevance) if outputs.values.size else None
    if 0 < outputs.values.shape[1] <= min(_MOST_RAW_OUTPUTS, max(count / 5, size)):
        views["outputs"] = outputs.smeared(rng)
    if outputs.values.shape[1] > size or features is not None:
        views["summaries"] = compressed(inputs, outputs, rng, features, relevance)
    found: list[tuple[str, Density, NDArray[Any]]] = []
    for view, values in views.items():
        trend = fit_trend(inputs, values, folds, rng)
        found.append((f"trend of {view}", trend, values))
        found.append((f"network of {view}", with_networks(trend, inputs, values, folds, steps, rng), values))
        patches = min(int((count / (size + values.shape[1]) / 8) ** 0.5 + 0.5), 12)
        if final and patches > 1 and values.shape[1] <= max(size, 10):
            found.append(
                (f"patchwork of {view}", fit_locally_linear(inputs, values[:-1], folds, patches, rng), values)
            )
    if series and (layout := laid_out([records[:, each] for each in columns.points])):
        found.append(("series", fit_series(inputs, layout, folds, steps, rng), layout.rows))
        groups = _groups(
            folds.held_out[:, : (250 if long else 400) if final else 120],
            max(_POINTS_A_GROUP // len(layout.places), 25),
        )
    tested = np.vstack(groups)
    if not found:
        return Likelihood(domain, reach, members, [], tested, np.zeros((*tested.shape, tested.shape[1])))
    trials = np.array(
        [np.vstack([density(inputs[rows], values[rows]) for rows in groups]) for _, density, values in found]
    )
    weights = _stack(trials)
    parts = [
        Part(name, density, values[-1], weight)
        for (name, density, values), weight in zip(found, weights.tolist(), strict=True)
        if weight
    ]
    return Likelihood(
        domain,
        reach,
        members,
        parts,
        tested,
        np.tensordot(weights, trials, 1),
        features,
        views.get("summaries"),
    )


def _relevance(by_member: Floats, inputs: int) -> Floats:
    """How much each simulation counts in choosing summaries: fully where the last guide would propose it.

    A straight regression cannot serve a wide region, and it is the one round the posterior that matters.
    """
    log_likelihoods = by_member.mean(axis=0)
    enough = np.sort(log_likelihoods)[-min(_FEWEST_RELEVANT, len(log_likelihoods) // 3)]
    edge = min(np.quantile(log_likelihoods, 0.95) - 1.5 * inputs, enough)
    return np.exp(0.3 * np.clip(log_likelihoods - edge, -40, 0))


def _folds(count: int, members: int, rng: np.random.Generator) -> Folds:
    size, order = count // _FOLDS, rng.permutation(count)
    turned = np.array([np.roll(order, -member * size) for member in range(members)])
    return Folds(turned[:, size:], turned[:, :size])


def _groups(rows: NDArray[np.intp], most: int) -> list[NDArray[np.intp]]:
    count = -(-rows.shape[1] // most)
    return np.split(rows[:, rows.shape[1] % count :], count, axis=1)


def _stack(trials: Floats) -> Floats:
    """The powers of the densities whose product does best in the test. They sum to at most 1."""
    from scipy.optimize import minimize

    count, rows = len(trials), trials.shape[-1]
    # No one simulation may decide, so each rival's lead over the true parameters is limited.
    leads = np.clip(trials - np.diagonal(trials, axis1=2, axis2=3)[..., None], -300, 30)
    leads = leads.reshape(count, -1).astype(np.float32)

    def loss(weights: Floats) -> tuple[float, Floats]:
        odds = np.exp(np.clip(weights.astype(np.float32) @ leads, -40, 40)).reshape(-1, rows)
        totals = odds.sum(axis=1, keepdims=True)
        value = np.log(totals).sum(dtype=float) + _EVENNESS * weights @ weights
        return value / len(odds), (leads @ (odds / totals).ravel() + 2 * _EVENNESS * weights) / len(odds)

    at_most_one = {"type": "ineq", "fun": lambda weights: 1 - weights.sum(), "jac": lambda _: -np.ones(count)}
    start = np.full(count, 0.9 / count)
    weights = minimize(loss, start, jac=True, bounds=[(0, 1)] * count, constraints=at_most_one, tol=1e-4).x
    kept = np.where(weights >= 0.05 * weights.max(), np.maximum(weights, 0), 0)
    return kept * min(weights.sum(), 1) / (kept.sum() or 1)


def log_chance_of_success(inputs: Floats, succeeded: NDArray[np.bool_]) -> Callable[[Floats], Floats]:
    """A failed simulation did not give the data, so the chance of success is a factor of the likelihood."""
    from sklearn.ensemble import GradientBoostingClassifier

    if min(succeeded.sum(), (~succeeded).sum()) < 5:
        return lambda points: np.zeros(len(points))
    trees = GradientBoostingClassifier(
        learning_rate=0.2, min_samples_leaf=5, n_iter_no_change=5, validation_fraction=0.25, random_state=0
    ).fit(inputs, succeeded)
    return lambda points: -np.logaddexp(0, -trees.decision_function(points))
