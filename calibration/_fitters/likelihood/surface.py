"""The simulated log-likelihood at positions across the priors' ranges, for the profile and direct fitters."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._errors import StudyError
from calibration._fitters.sandwich import Sandwich, measure
from calibration._fitters.summaries import summaries
from calibration._simulations import Simulations, differ
from calibration._studies.problem import Problem
from results._internal import effective_size
from targets._internal import TargetSet

Floats = NDArray[np.float64]

_REQUEST_VALUES = 4_000_000
_JACKKNIFE_GROUPS = 5
_WIDEST_KEPT = 1000  # A wider record is scored where it is simulated, and only its score is kept.


class Estimates(NamedTuple):
    """The log-likelihood at each position, its Monte Carlo error, and how many replicates in effect carry it."""

    values: Floats
    errors: Floats
    effective_replicates: Floats


@dataclass(frozen=True)
class _Score:
    free: int

    def __call__(self, targets: TargetSet, records: Floats) -> Floats:
        return targets.possible(targets.log_likelihood(records, self.free))[:, None]


@dataclass
class Surface:
    """A position has a coordinate from 0 to 1 for each free parameter. Where it is not allowed, the value is NaN."""

    simulations: Simulations
    replicates: int
    combine: str
    batched: bool = False
    """Only for a deterministic simulator, since a batch cannot keep to common random numbers."""

    def __post_init__(self) -> None:
        self.problem = self.simulations.problem
        for name in (name for name, each in self.problem.prior.supports.items() if not each.numeric):
            raise StudyError(
                f"priors.{name}: its values are not numbers, so it has no profile or interval. Use method = "
                '"tempering" or "pmc", or fit once with each value as an option and run hearthfit compare.'
            )
        for name in self.problem.prior.effects:
            raise StudyError(
                f"priors.{name.partition('[')[0]}: it is pooled by its prior, and this method uses only the range of "
                'each prior, so nothing would be pooled. Use method = "tempering", or "pmc" or "emulator" if there is '
                "no likelihood. For estimates with no pooling, give it a uniform prior."
            )
        for name in self.problem.prior.circles:
            raise StudyError(
                f'priors.{name}: a profile cannot run across the ends of a circle. Use method = "tempering"; or '
                "remove circular, and move low and high to half a turn either side of the likely value."
            )
        self.levels = np.array([each.levels for each in self.problem.prior.supports.values()])
        if is_exact(self.problem):
            self.replicates, self.batched = 1, True
        points, free = self.problem.targets.least_squares_points, len(self.levels)
        self.exactly_determined = 0 < points <= free
        if self.exactly_determined and self.problem.targets.likelihoods:
            raise StudyError(
                "targets: too few points to estimate their noise. Give them compare = 'normal' and an sd."
            )
        self._streams_used = self.replicates

    @property
    def positions_left(self) -> int:
        return self.simulations.left // self.replicates

    @cached_property
    def anchors(self) -> list[tuple[int, float]]:
        """For each continuous parameter, by its index: the positions of its range's ends, and of zero."""
        from scipy.optimize import brentq

        found = []
        for index in np.flatnonzero(self.levels == 0).tolist():
            found += [(index, 0.0), (index, 1.0)]
            if self.value(index, 0) < 0 < self.value(index, 1):
                found.append((index, brentq(partial(self.value, index), 0, 1, xtol=1e-16)))
        return found

    def design(self, count: int) -> Floats:
        """A Latin hypercube, filled up from further ones where the constraints remove points."""
        from scipy.stats import qmc

        def hypercube(size: int, rng: np.random.Generator) -> Floats:
            return qmc.LatinHypercube(len(self.levels), rng=rng).random(size)

        prior = self.problem.prior
        return self.snap(prior.draw_allowed(hypercube, count, self.simulations.rng("design"), prior.across))

    def snap(self, positions: Floats) -> Floats:
        """Positions within the cube, with discrete parameters at the middle of their value's cell."""
        inside, cells = np.clip(positions, 0, 1), np.maximum(self.levels, 1)
        return np.where(
            self.levels > 0, (np.minimum(np.floor(inside * cells), cells - 1) + 0.5) / cells, inside
        )

    def records(self, positions: Floats, *, common: bool = True) -> Floats:
        """As (position, replicate, record). With `common`, replicate r has the same stream at every position."""
        prior, targets, each = self.problem.prior, self.problem.targets, self.replicates
        self.simulations.require(len(positions) * each)
        columns = prior.across(positions)
        allowed = np.flatnonzero(prior.allows(columns))
        streams = self._streams(len(allowed), common)
        repeated = {name: np.repeat(values[allowed], each) for name, values in columns.items()}
        found = self.simulations.records(repeated, "replicates", streams=streams, may_batch=self.batched)
        records = np.full((len(positions), each, targets.width), np.nan)
        records[allowed] = found.reshape(len(allowed), each, targets.width)
        return records

    def _streams(self, positions: int, common: bool) -> NDArray[np.int64]:
        if common:
            return np.tile(np.arange(self.replicates), positions)
        self._streams_used += (count := positions * self.replicates)
        return np.arange(self._streams_used - count, self._streams_used)

    def sandwich(self, position: Floats) -> Sandwich | None:
        """The design effects at a peak, if there is a sampling design."""
        sampled = self.problem.targets.sampled
        return measure(self.simulations, position, replicates=self.replicates) if sampled else None

    def varies(self, positions: Floats) -> bool:
        """Whether two runs at any of these positions differ by more than rounding."""
        columns = self.problem.prior.across(np.repeat(positions, self.replicates, axis=0))
        return bool(differ(*self.simulations.repeats(columns)).any())

    def evaluate(self, positions: Floats, *, common: bool = True) -> Estimates:
        self.simulations.require(len(positions) * self.replicates)
        if self.replicates == 1 and self.problem.targets.width > _WIDEST_KEPT:
            columns, streams = self.problem.prior.across(positions), self._streams(len(positions), common)
            score = _Score(len(self.levels))
            values = summaries(
                self.simulations, columns, score, 1, "replicates", streams=streams, may_batch=self.batched
            )[:, 0]
            return Estimates(
                values, np.where(np.isnan(values), np.nan, 0), np.where(np.isnan(values), np.nan, 1)
            )
        pieces = 1 + len(positions) * self.replicates * (self.problem.targets.width + 20) // _REQUEST_VALUES
        blocks = np.array_split(positions, min(pieces, len(positions)))
        scores = np.vstack([self._scores(self.records(block, common=common)) for block in blocks])
        return Estimates(*scores.T)

    def _scores(self, records: Floats) -> Floats:
        if self.replicates > 1:
            return np.array([self._score(point) for point in records])
        targets, usable = self.problem.targets, ~np.isnan(records[:, 0, 0])
        scores = np.full((len(records), 3), np.nan)
        if usable.any():
            scores[usable, 0] = _Score(len(self.levels))(targets, records[usable, 0])[:, 0]
            scores[usable, 1:] = 0, 1
        return scores

    def _score(self, records: Floats) -> tuple[float, float, float]:
        records = records[~np.isnan(records[:, 0])]
        if not len(records):
            return np.nan, np.nan, np.nan
        targets, free = self.problem.targets, len(self.levels)
        pooled = self.combine == "pooled"
        each = records if pooled else targets.log_likelihood(records, free)

        def combined(rows: Any) -> float:
            if pooled:
                return float(targets.log_likelihood(each[rows], free, pooled=True)[0])
            return combine_replicates(each[rows], self.combine)

        value, groups = combined(slice(None)), min(len(records), _JACKKNIFE_GROUPS)
        if groups == 1 or not np.isfinite(value):
            return value, 0.0, 1.0
        without = [combined(np.arange(len(records)) % groups != group) for group in range(groups)]
        weights = np.ones(len(each)) if pooled else np.exp(each - each.max())
        return value, float(np.std(without) * np.sqrt(groups - 1)), effective_size(weights)

    def prediction(self, position: Floats) -> Floats | None:
        """The mean record, for least squares alone."""
        if not self.problem.targets.least_squares_points:
            return None
        records = self.records(position[None])[0]
        records = records[~np.isnan(records[:, 0])]
        return records.mean(axis=0) if len(records) else None

    def information_criterion(self, value: float, prediction: Floats | None, free: int) -> dict[str, float]:
        """Akaike's, from the peak's `value`. Least squares has a scale of its own, and its variance to count."""
        targets = self.problem.targets
        if targets.sampled:  # A weighted sum is no likelihood.
            return {}
        if targets.least_squares_points:
            if prediction is None or targets.least_squares_points <= free:
                return {}
            value, free = float(targets.log_likelihood(prediction[None], None)[0]), free + 1
        return {"aic": 2 * free - 2 * value}

    def table(self, positions: Floats, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame({**self.problem.prior.across(positions), **columns})

    def value(self, index: int, position: float) -> Any:
        return list(self.problem.prior.supports.values())[index].at([position])[0].item()


def is_exact(problem: Problem) -> bool:
    """Whether the model computes its likelihood, with nothing simulated."""
    return all(getattr(target.comparison, "is_exact", False) for target in problem.targets.targets)


def combine_replicates(log_likelihoods: Floats, how: str) -> float:
    """The mean of the log-likelihoods for "mean-log", or the log of the mean likelihood for "log-mean"."""
    if how == "mean-log":
        return float(log_likelihoods.mean())
    return float(np.logaddexp.reduce(log_likelihoods) - np.log(len(log_likelihoods)))
