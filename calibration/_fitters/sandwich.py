"""The design effects of a weighted log-likelihood, from the sandwich of its curvature and its scores (Binder 1983).

A fit maximises or samples the weighted sum as if it were a likelihood. The design effect of a quantity is its
variance under the design, over the variance that the sum's curvature implies.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from calibration._fitters.summaries import summaries
from calibration._simulations import Floats, Simulations
from targets._internal import Check, TargetSet, enough_clusters

_STEP = 0.4  # For differences, in sds: long enough for a solver's noise, and short enough to be local.
_NO_FALL = (
    1e-4  # In log-likelihood. A parameter whose longest step costs less is at a bound, or has no effect.
)
_LEAST_EFFECT = (
    0.02  # No design is so efficient. The clusters are alike there for another reason, such as no cases.
)
_FEWEST_CLUSTERS = 8
_FEW_OF_ALL = (
    1 / 3
)  # Where more of the clusters inform a parameter, the design's own degrees of freedom serve.
_LEAST_SHARE = (
    0.25  # Of what is known of a parameter. Below it, the targets with no design decide the interval.
)
_SCALINGS, _HALVINGS = 5, 3


@dataclass(frozen=True)
class Sandwich:
    """The curvature implies the covariance `axes @ axes.T`. The design multiplies that along each axis by its effect.

    `widened` are the effects with the allowance of Student's t. Along the axes that are not `measured`, the
    clusters showed no spread, and an effect was assumed. `sparse` names the parameters that few clusters inform.
    """

    axes: Floats
    effects: Floats
    widened: Floats
    measured: Any
    sparse: tuple[str, ...] = ()

    def ratios(self, gradients: Floats) -> tuple[Floats, Floats]:
        """For quantities with these gradients, one to a row: their design effects, and those widened by t."""
        shares = (np.nan_to_num(gradients, posinf=0, neginf=0) @ self.axes) ** 2
        shares[~shares.any(axis=1)] = 1
        shares /= shares.sum(axis=1, keepdims=True)
        return shares @ self.effects, shares @ self.widened

    def of_parameter(self, index: int) -> tuple[float, float]:
        effects, widened = self.ratios(np.eye(len(self.axes))[[index]])
        return float(effects[0]), float(widened[0])

    @property
    def correlations(self) -> Floats:
        root = self.axes * np.sqrt(self.effects)
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        return root @ root.T


def sandwich_runs(size: int) -> int:
    """The most points that `measure` asks for."""
    return _SCALINGS * (2 * size + 1) + (2 + _HALVINGS) * (size * size + size + 1) + 4 * size + 1


@dataclass(frozen=True)
class _Parts:
    """Of each record: the whole log-likelihood and the sampled targets' part, or else each cluster's part."""

    free: int
    by_cluster: bool

    def __call__(self, targets: TargetSet, records: Floats) -> Floats:
        totals = targets.cluster_totals(records)
        if self.by_cluster:
            return totals
        whole = targets.possible(targets.log_likelihood(records, self.free))
        return np.column_stack([whole, (totals * targets.clusters.copies).sum(axis=1)])


def measure(
    simulations: Simulations, centre: Floats, *, scores: bool = False, replicates: int = 1
) -> Sandwich:
    """The sandwich at `centre`: a position across the priors' ranges, or else normal `scores`."""
    prior, size = simulations.prior, len(centre)

    def evaluate(offsets: Floats, by_cluster: bool = False) -> Floats:
        columns = (prior.from_scores if scores else prior.across)(centre + offsets)
        width = len(simulations.targets.clusters.names) if by_cluster else 2
        return summaries(
            simulations, columns, _Parts(size, by_cluster), width, "sandwich", replicates=replicates
        )

    longest = np.ones(size) if scores else np.minimum(np.minimum(centre, 1 - centre) / 2, 0.1)
    steps, falls = _steps(evaluate, longest)
    moving = np.flatnonzero(falls > _NO_FALL)
    # What is held stays apart: with no variance at a bound, and with any amount where it has no effect.
    axes = np.diag(np.where(longest < 0.1, 1e-9, 1e3))
    effects, sampled = np.zeros((2, size))
    sparse: tuple[str, ...] = ()
    if len(moving) and (found := _curvatures(evaluate, np.diag(steps)[moving], longest)):
        moves, whole, own = found
        above, below = np.split(evaluate(np.vstack([moves, -moves]), by_cluster=True), 2)
        spread = simulations.targets.clusters.variance(np.nan_to_num(above - below).T / 2)
        root = _inverse_root(whole)
        # For each parameter, the move by one sd in which the others follow it, and each cluster's curvature there.
        units = root.T @ moves[:, moving]
        units /= np.linalg.norm(units, axis=0)
        paths, slopes = root @ units, np.linalg.solve(root.T, units).astype(float)
        lengths = np.minimum(_STEP, 1 / (np.abs(paths.T @ moves)[:, moving] / longest[moving]).max(axis=1))
        parts = _falls(partial(evaluate, by_cluster=True), (paths * lengths).T @ moves)
        parts = np.where(np.isfinite(parts), parts, 0) / lengths[:, None] ** 2
        spread, few = _floored(simulations.targets, spread, paths, slopes, parts)
        sparse = tuple(prior.names[index] for index in moving[few])
        # A target with no design is taken at its word: its scores vary as its curvature says.
        effects[moving], turn = np.linalg.eigh(root.T @ (spread + whole - own) @ root)
        sampled[moving] = (turn.T @ root.T @ spread @ root @ turn).diagonal()
        axes[:, moving] = moves.T @ root @ turn
    measured = effects > _LEAST_EFFECT
    weighting = max(target.sampling.weighting_effect for target in simulations.targets if target.sampling)
    effects[~measured] = sampled[~measured] = max(
        weighting, effects[measured].mean() if measured.any() else 1
    )
    student = (stdtrit(simulations.targets.clusters.degrees_of_freedom, 0.975) / ndtri(0.975)) ** 2
    return Sandwich(axes, effects, effects + (student - 1) * sampled, measured, sparse)


def _floored(
    targets: TargetSet, spread: Floats, paths: Floats, slopes: Floats, parts: Floats
) -> tuple[Floats, list[int]]:
    """The scores' covariance with a floor under each parameter that few clusters inform, and which those are.

    A fit follows such clusters, so their scores vary too little: a lone one's is zero. The floor is the effect of their
    own weights, times what clustering does to the other parameters. The effective number of clusters is Kish's, of
    their `parts` in the curvature, which are (parameter, cluster). `slopes` are the parameters' gradients, per sd.
    """
    copies, sizes = targets.clusters.copies, np.abs(parts) + 1e-100
    shares = parts @ copies
    effective = (sizes @ copies) ** 2 / (sizes**2 @ copies)
    informed = shares > _LEAST_SHARE
    few = informed & (effective < min(_FEWEST_CLUSTERS, _FEW_OF_ALL * targets.clusters.count))
    unclustered = shares * (sizes @ (copies * targets.cluster_weights)) / (sizes @ copies)
    variances, others = (paths * (spread @ paths)).sum(axis=0), informed & ~few
    clustering = max((variances[others] / unclustered[others]).mean(), 1) if others.any() else 1
    for at in np.flatnonzero(few):
        unbiased = variances[at] / max(1 - 1 / effective[at], 0.5)
        lacking = max(clustering * unclustered[at], unbiased) - paths[:, at] @ spread @ paths[:, at]
        spread = spread + max(lacking, 0) * np.outer(slopes[:, at], slopes[:, at])
    return spread, np.flatnonzero(few).tolist()


def _falls(evaluate: Callable[[Floats], Floats], moves: Floats) -> Floats:
    """Minus the second difference along each row of `moves`, for both parts of the log-likelihood."""
    values = evaluate(np.vstack([np.zeros(moves.shape[1]), moves, -moves]))
    with np.errstate(invalid="ignore"):
        return 2 * values[0] - values[1 : len(moves) + 1] - values[len(moves) + 1 :]


def _steps(evaluate: Callable[[Floats], Floats], longest: Floats) -> tuple[Floats, Floats]:
    """A step of about `_STEP` sds for each parameter alone, and the fall over it."""
    wanted = longest / 10
    for _ in range(_SCALINGS):
        steps = wanted
        falls = np.abs(_falls(evaluate, np.diag(steps))[:, 0])
        factors = np.clip(_STEP / np.sqrt(falls + 1e-300), 1e-3, 30)
        wanted = np.minimum(steps * np.where(np.isfinite(falls), factors, 0.1), longest)
        if ((wanted <= 1.5 * steps) & (steps <= 1.5 * wanted)).all():
            break
    return steps, np.where(np.isfinite(falls), falls, 0)


def _curvatures(
    evaluate: Callable[[Floats], Floats], moves: Floats, longest: Floats
) -> tuple[Floats, Floats, Floats] | None:
    """Moves along the curvature's own axes; and in units of those, minus the Hessian of both parts.

    The first pass finds the axes. Without them, its small errors would swamp the variance along a narrow ridge.
    """
    size, turned = len(moves), False
    first, second = np.triu_indices(size, 1)
    for _ in range(2 + _HALVINGS):
        falls = _falls(evaluate, np.vstack([moves, (moves[first] + moves[second]) / 2]))
        if not np.isfinite(falls).all():  # A constraint, or a failed simulation, is in the way.
            moves = moves / 4
            continue
        matrices = np.zeros((size, size, 2))
        matrices[np.diag_indices(size)] = falls[:size]
        matrices[first, second] = matrices[second, first] = (
            2 * falls[size:] - (falls[first] + falls[second]) / 2
        )
        if turned:
            return moves, matrices[..., 0], matrices[..., 1]
        moves, turned = _STEP * _inverse_root(matrices[..., 0]).T @ moves, True
        moves /= np.maximum((np.abs(moves) / np.maximum(longest, 1e-300)).max(axis=1, keepdims=True), 1)
    return None


def _inverse_root(curvature: Floats) -> Floats:
    sizes, axes = np.linalg.eigh(curvature)
    return axes / np.sqrt(np.maximum(np.abs(sizes), 1e-8))


def design_checks(targets: TargetSet, sandwich: Sandwich | None) -> list[Check]:
    """Whether there were enough clusters, and whether the design's effect could be measured."""
    if not targets.sampled:
        return []
    check = Check("design-effect", "The design effects were measured", "data")
    if sandwich is None:
        check = check.skipped("The fit did not finish.")
    elif not sandwich.measured.all():
        assumed = sandwich.effects[~sandwich.measured][0]
        causes = (
            "an estimate is at the edge of its range, the data cannot tell parameters apart, the clusters are too few "
            "or all alike, or the likelihood's sd is far too large"
        )
        if sandwich.measured.any():
            check = check.assumed(
                f"The design effect is {assumed:.2g}, like the others, for {(~sandwich.measured).sum()} of the "
                f"{len(sandwich.effects)} directions in which the parameters can move. It cannot be measured where "
                f"{causes}."
            )
        else:
            check = check.verdict(
                f"No design effect could be measured, as happens where {causes}. The intervals allow for the weights "
                f"alone (a design effect of {assumed:.2g}), so with clusters they may be too narrow."
            )
    names = sandwich.sparse if sandwich else ()
    sparse = (
        f"Too few clusters inform {', '.join(names[:5])}{' and others' * (len(names) > 5)} to measure a design effect. "
        "It is taken to be at least that of their weights, times what clustering does to the other parameters, so the "
        "intervals are rough and may be too narrow. Let each parameter cover more clusters, such as by merging groups."
    )
    each = Check("clusters-per-parameter", "Enough clusters inform each parameter", "data")
    each = each.verdict(bool(names) and sparse) if sandwich else each.skipped("The fit did not finish.")
    return [enough_clusters(targets.clusters), each, check]
