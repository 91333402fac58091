"""A study's targets together: one record for each simulation, and its total distance or likelihood."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from targets._comparisons.base import Floats
from targets._comparisons.custom import IMPOSSIBLE, OwnDistance, OwnLikelihood
from targets._comparisons.distances import Squared
from targets._comparisons.likelihoods import Independent
from targets._errors import BadOutput, DataError
from targets._labels.inputs import about_missing
from targets._sampling.design import Clusters, Indices, shared_clusters
from targets._target import NO_TARGET, Target, terms_of
from targets._term import Term


class TargetSet:
    """A record is the targets' records side by side."""

    def __init__(self, targets: Target | Sequence[Target | Term]) -> None:
        self.targets = terms_of(targets)
        if not self.targets:
            raise DataError(NO_TARGET)
        ends = np.cumsum([target.comparison.width for target in self.targets]).tolist()
        self._parts = [
            (target, target.comparison, slice(end - target.comparison.width, end))
            for target, end in zip(self.targets, ends, strict=True)
        ]
        self._only = self.targets[0] if len(self.targets) == 1 and self.targets[0].direct else None
        self.width = ends[-1]
        outputs = [target.output for target in self.targets]
        self.names = [
            f"{name} ({outputs[: at + 1].count(name)})" if outputs.count(name) > 1 else name
            for at, name in enumerate(outputs)
        ]
        """A name for each target: its output's, with a number where several share one."""
        self.likelihoods = [target.output for target in self.targets if target.comparison.is_likelihood]
        self.sampled = [target.output for target in self.targets if target.sampling]
        """The outputs of those that have a sampling design."""
        self.least_squares_points = sum(c.width for _, c, _ in self._parts if isinstance(c, Squared))

    def __iter__(self) -> Iterator[Term]:
        return iter(self.targets)

    def __repr__(self) -> str:
        return f"TargetSet({[target.output for target in self.targets]}, width={self.width})"

    def record(self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False) -> Floats:
        """One simulation's record, or with `batch` a row for each of many."""
        if (only := self._only) and not batch and only.output in outputs:
            try:  # The usual study, without the loop's cost, which a cheap simulator would notice.
                return only.comparison.record(outputs[only.output], rng)
            except BadOutput as error:
                raise only.refusal(error) from None
        parts = []
        for target, comparison, _ in self._parts:
            if target.direct and target.output in outputs:
                value = outputs[target.output]
            else:
                value = target.prepare_batch(outputs) if batch else target.prepare(outputs)
            try:
                parts.append(comparison.record_batch(value, rng) if batch else comparison.record(value, rng))
            except BadOutput as error:
                raise target.refusal(error) from None
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def gather(self, records: Sequence[Floats]) -> tuple[Floats, dict[int, str]]:
        """The finite records as one matrix, and a message for the position of each other one."""
        matrix = np.concatenate(records, axis=None).reshape(-1, self.width)
        if np.isfinite(matrix).all():
            return matrix, {}
        usable = np.isfinite(matrix).all(axis=1)
        first = matrix[np.argmin(usable)]
        bad, part = next((each, part) for each, _, part in self._parts if not np.isfinite(first[part]).all())
        message = f"The output '{bad.output}', or its score, holds NaN or an infinity."
        if isinstance(bad.comparison, OwnDistance) and (gaps := bad.comparison.about_gaps()):
            if bad.comparison.output_is_sound(first[part]):
                message = (
                    f"The output '{bad.output}' is sound, but your own function gave it no finite score."
                )
            message += f" {gaps}"
        message += about_missing(bad.inputs)
        return matrix[usable], dict.fromkeys(np.flatnonzero(~usable).tolist(), message)

    def distance(self, records: Floats, scale: Floats | None = None) -> Floats:
        """The weighted sum of distances; for likelihoods, minus the log-likelihood."""
        total = np.zeros(len(records))
        for target, comparison, part in self._parts:
            if comparison.is_likelihood:
                total -= target.weight * _log_likelihood(target, records[:, part])
            elif scale is not None and isinstance(comparison, Squared):
                total += target.weight * comparison.distance(records[:, part], scale[part])
            else:
                total += target.weight * comparison.distance(records[:, part])
        return total

    def possible(self, log_likelihoods: Floats) -> Floats:
        """With minus infinity where a user's own likelihood gave that, and its record holds a stand-in."""
        own = [target.weight for target in self.targets if isinstance(target.comparison, OwnLikelihood)]
        return np.where(
            log_likelihoods <= (IMPOSSIBLE * min(own) / 2 if own else -np.inf), -np.inf, log_likelihoods
        )

    def spread(self, records: Floats) -> Floats:
        """A scale for each column: its median absolute deviation (Prangle 2017), or else its range.

        A summary that never varied gets its gap from the data, so that it adds at most 1 to a distance.
        """
        deviation = np.median(np.abs(records - np.median(records, axis=0)), axis=0)
        scale = np.where(deviation > 0, deviation, np.ptp(records, axis=0))
        for _, comparison, part in self._parts:
            if isinstance(comparison, Squared):
                scale[part] = np.where(
                    scale[part] > 0, scale[part], np.abs(records[0, part] - comparison.values)
                )
        return np.where(scale > 0, scale, 1.0)

    def residuals(self, records: Floats) -> Floats:
        return np.hstack([comparison.residuals(records[:, part]) for _, comparison, part in self._parts])

    def log_likelihood(self, records: Floats, free: int | None, pooled: bool = False) -> Floats:
        """For each record, or for their mean prediction. `free` is the number of fitted parameters.

        Without `free`, least squares gives the normal log-likelihood at its best variance, for comparing models.
        """
        total, squares = np.zeros((2, 1 if pooled else len(records)))
        for target, comparison, part in self._parts:
            own = records[:, part]
            with _about(target):
                if isinstance(comparison, Squared):
                    squares += target.weight * comparison.squares(
                        own.mean(0, keepdims=True) if pooled else own
                    )
                elif target.sampling:
                    total += target.weight * _log_likelihood(
                        target, own.mean(0, keepdims=True) if pooled else own
                    )
                elif pooled:
                    total += target.weight * comparison.pooled_log_likelihood(own)
                else:
                    total += target.weight * comparison.log_likelihood(own)
        points = self.least_squares_points
        if points and free is None:
            total -= points / 2 * (np.log(2 * np.pi * squares / points + 1e-300) + 1)
        elif points and free is not None:
            total -= _least_squares_factor(points - free) * np.log(squares + 1e-300)
        return total

    @cached_property
    def _design(self) -> tuple[Clusters, list[Indices]]:
        return shared_clusters([target.sampling.clusters for target in self.targets if target.sampling])

    @property
    def clusters(self) -> Clusters:
        """Those of every target that has a sampling design."""
        return self._design[0]

    @property
    def cluster_weights(self) -> Floats:
        """The design effect that its weights alone give to what one cluster says."""
        sums, places = np.zeros((2, len(self.clusters.names))), iter(self._design[1])
        for target in self.targets:
            if each := target.sampling:
                at, weight = next(places)[each.cluster], target.weight * each.weight
                sums += [np.bincount(at, each.count * weight**power, sums.shape[1]) for power in (2, 1)]
        return sums[0] / np.maximum(sums[1], 1e-300)

    def cluster_totals(self, records: Floats) -> Floats:
        """Each cluster's part of the weighted log-likelihood, as (record, cluster)."""
        totals, places = np.zeros((len(records), len(self.clusters.names))), iter(self._design[1])
        for target, comparison, part in self._parts:
            if target.sampling:
                rows = comparison.row_log_likelihoods(records[:, part])
                totals[:, next(places)] += target.weight * target.sampling.cluster_totals(rows)
        return totals


def _log_likelihood(target: Term, records: Floats) -> Floats:
    """With a sampling design, the weighted sum of its rows' log-likelihoods."""
    if not target.sampling:
        return target.comparison.log_likelihood(records)
    rows = target.comparison.row_log_likelihoods(records)
    total = target.sampling.total(rows)
    if isinstance(target.comparison, Independent):
        return total
    return np.where(target.sampling.total(rows <= IMPOSSIBLE) > 0, -np.inf, total)


def _least_squares_factor(freedom: int) -> float:
    """About freedom / 2: the value for which a drop of 1.92 gives the 95% interval of Student's t."""
    from scipy.special import chdtri, stdtrit

    freedom = max(freedom, 1)
    return float(chdtri(1, 0.05) / 2 / np.log1p(stdtrit(freedom, 0.975) ** 2 / freedom))


@contextmanager
def _about(target: Term) -> Iterator[None]:
    try:
        yield
    except DataError as error:
        raise DataError(f"target '{target.output}': {error}") from None
