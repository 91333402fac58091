"""Rejection sampling for the ABC engines: simulate proposals in order until enough are accepted."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from calibration._errors import RunError, StudyError
from calibration._evaluation.chunks import Arrays
from calibration._fitters.abc.evidence import allowed_share
from calibration._fitters.abc.metric import Metric, brief_residuals, learned_metric, scaled_metric
from calibration._fitters.base import Stop, Why
from calibration._simulations import Simulations
from calibration._studies.settings import FitSettings
from results._internal import effective_size, normalised
from targets._internal import TargetSet

Floats = NDArray[np.float64]
Proposal = Callable[[int, np.random.Generator], Floats]

RESIDUALS_KEPT = 6
"""How many of the latest generations keep their residuals."""

_LARGEST_ROUND = 50_000
_SAMPLE = {"none": 0, "adaptive": 500, "learned": 5000}
_DRAWN = ("scores", "distances", "records", "residuals", "streams")


@dataclass(frozen=True)
class Population:
    """Weighted particles, as standard normal scores. `records` has no columns unless they are needed.

    `residuals` are kept for the checks, in brief. Under likelihoods they hold minus the log-likelihood.
    """

    scores: Floats
    distances: Floats
    records: Floats
    residuals: Floats
    streams: NDArray[np.int64]
    log_weights: Floats
    threshold: float
    simulations: int
    share: float = 1.0
    """Of the proposals, those that broke a constraint included, that came within the threshold."""

    def __len__(self) -> int:
        return len(self.scores)

    @property
    def weights(self) -> Floats:
        return normalised(np.exp(self.log_weights - self.log_weights.max()))

    def take(self, rows: NDArray[np.intp]) -> "Population":
        return replace(self, **{name: getattr(self, name)[rows] for name in (*_DRAWN, "log_weights")})


@dataclass(frozen=True)
class Distances:
    """The reducer: the rows within `ceiling`, and for an adaptive metric the first records of any distance."""

    ceiling: float
    metric: Metric
    with_records: bool
    sample: int

    def __call__(self, targets: TargetSet, records: Floats, rows: NDArray[np.int64]) -> Arrays:
        distances = self.metric(targets, records)
        near = np.isfinite(distances) & (distances <= self.ceiling)
        kept = records[near] if self.with_records else np.empty((near.sum(), 0))
        return {
            "row": rows[near],
            "distance": distances[near],
            "record": kept,
            "residual": distances[near, None]
            if targets.likelihoods
            else brief_residuals(targets, records[near]),
            "sample": records[rows < self.sample],
            "sample_row": rows[rows < self.sample],
        }


@dataclass
class Sampler:
    """Draws one fit's generations, and knows when the budget or the acceptance rate ends it."""

    simulations: Simulations
    settings: FitSettings
    history: list[Population] = field(default_factory=list)
    stop: Stop | None = None
    metric: Metric = field(default_factory=Metric)
    sample: tuple[Floats, Floats] | None = None
    """The records and scores of the latest generation's first simulations, if the metric adapts."""
    least_distance: float = math.inf
    """For likelihoods, minus the highest log-likelihood seen."""

    def __post_init__(self) -> None:
        targets = self.targets = self.simulations.targets
        self.prior = self.simulations.prior
        if 0 < len(targets.likelihoods) < len(targets.targets):
            raise StudyError(
                f"targets: '{targets.likelihoods[0]}' is compared by a likelihood and others by a distance, "
                "which ABC cannot add up. Use one kind for all."
            )

    @property
    def stopped(self) -> Stop:
        """Why the fit ended, once it has."""
        assert self.stop is not None
        return self.stop

    def from_prior(self) -> Population:
        dimensions = len(self.prior.names)
        population = self.generation(lambda n, rng: rng.standard_normal((n, dimensions)), math.inf, math.inf)
        if population is None:
            raise RunError(
                f"Too many simulations fail to find {self.settings.particles} particles: {self.stopped.reason}. "
                + self.simulations.failure_messages
            )
        return replace(population, threshold=float(population.distances.max()))

    def generation(self, propose: Proposal, threshold: float, ceiling: float) -> Population | None:
        """The first proposals within `threshold`, unweighted, or None if the fit must stop first.

        If it must stop, but enough proposals came nearer than `ceiling`, the nearest make a last generation.
        """
        wanted, progress = self.settings.particles, self.simulations.progress
        rate = 0.85 * wanted / self.history[-1].simulations if len(self.history) > 1 else 1.0
        rounds: list[Population] = []
        accepted = tried = 0
        size = math.ceil(wanted / rate * (0.9 if rate < 1 else 1))
        progress.begin(f"Generation {len(self.history)}", size)
        progress.update(f"threshold {threshold:.4g}" if self.history else "")
        while accepted < wanted and not self.stop:
            size = min(size, _LARGEST_ROUND)
            rounds.append(self._round(propose, max(threshold, ceiling), len(rounds), tried, size))
            accepted += int((rounds[-1].distances <= threshold).sum())
            tried += rounds[-1].simulations
            rate = (accepted + 0.5) / (tried + 0.5)
            remaining = math.ceil((wanted - accepted + math.sqrt(max(wanted - accepted, 0))) / rate)
            progress.update(
                f"threshold {threshold:.4g}, acceptance {accepted / max(tried, 1):.1%}", remaining
            )
            if accepted < wanted:
                self._check_limits(accepted, tried, cut_short=rounds[-1].simulations < size)
            size = min(remaining, 2 * tried)
        scores, distances, records, residuals, streams = (
            np.concatenate([getattr(each, name) for each in rounds]) for name in _DRAWN
        )
        near = Population(
            scores, distances, records, residuals, streams, np.zeros(len(scores)), threshold, tried
        )
        each = allowed_share(self.prior, propose, self.simulations.rng(len(self.history), "allowed"))
        near = replace(near, share=max(accepted, wanted) * each / max(tried, 1))
        if accepted >= wanted:
            return near.take(np.flatnonzero(distances <= threshold)[:wanted])
        if (distances < ceiling).sum() < wanted:
            return None
        best = near.take(np.sort(np.argsort(distances, kind="stable")[:wanted]))
        return replace(best, threshold=float(best.distances.max()))

    def finish(self, population: Population) -> None:
        """Add a weighted generation to the history."""
        nothing = np.empty((len(population), 0))
        if self.history:
            self.history[-1] = replace(self.history[-1], records=nothing)
        if len(self.history) >= RESIDUALS_KEPT:
            self.history[-RESIDUALS_KEPT] = replace(self.history[-RESIDUALS_KEPT], residuals=nothing)
        self.history.append(population)
        self.simulations.progress.say(
            f"Generation {len(self.history) - 1}: threshold {population.threshold:.4g}, "
            f"acceptance {len(population) / population.simulations:.1%}, "
            f"effective sample size {effective_size(population.weights):,.0f}, "
            f"{self.simulations.evaluator.simulations:,} simulations so far"
        )

    def adapt(self) -> Floats:
        """Set the next generation's metric, if it adapts, and give the last one's distances by it."""
        targets, last = self.targets, self.history[-1]
        if self.sample is None:
            return last.distances
        if self.settings.scale == "learned":
            self.metric = learned_metric(targets, *self.sample, last.records)
            if self.metric.projection:
                projection = self.simulations.as_before(
                    np.array(self.metric.projection), len(self.history), "metric"
                )
                self.metric = replace(self.metric, projection=tuple(map(tuple, projection.tolist())))
        else:
            self.metric = scaled_metric(targets, self.sample[0])
        return self.metric(targets, last.records)

    def _round(self, propose: Proposal, ceiling: float, number: int, tried: int, size: int) -> Population:
        """Those of `size` more proposals that come within `ceiling`."""
        generation = len(self.history)
        rng = self.simulations.rng(generation, number)
        proposed = self.prior.draw_allowed(propose, size, rng)
        scores = self.simulations.as_before(proposed, generation, number, rows=size)
        found, simulations = self._simulate(scores, tried, self._reducer(ceiling, first=number == 0))
        if len(found["sample"]):
            self.sample = found["sample"], scores[found["sample_row"]]
        rows, distances = found["row"], found["distance"]
        if self.targets.likelihoods:
            # -log L + log U <= threshold happens with chance min(1, L exp(threshold)). Once no likelihood is
            # capped by that minimum, the accepted particles follow the exact posterior (Wilkinson 2013).
            self.least_distance = min(self.least_distance, distances.min(initial=math.inf))
            distances = distances - rng.standard_exponential(size)[rows]
        whole = Population(
            scores[rows],
            distances,
            found["record"],
            found["residual"],
            tried + rows,
            np.zeros(len(rows)),
            ceiling,
            simulations,
        )
        return whole.take(np.flatnonzero(distances <= ceiling))

    def _reducer(self, ceiling: float, *, first: bool) -> Distances:
        likelihoods = self.targets.likelihoods
        adaptive = self.settings.scale != "none" and not likelihoods
        return Distances(
            math.inf if likelihoods else ceiling,
            self.metric,
            with_records=adaptive or self.settings.adjust,
            sample=_SAMPLE[self.settings.scale] if adaptive and first else 0,
        )

    def _simulate(self, scores: Floats, tried: int, reducer: Distances) -> tuple[Arrays, int]:
        """What the reducer keeps, and how many simulations the budget allowed."""
        columns, streams = self.prior.from_scores(scores), tried + np.arange(len(scores))
        outcome = self.simulations.run(columns, (len(self.history),), reducer, streams, may_batch=True)
        if outcome.arrays:
            return outcome.arrays, outcome.stop
        shapes = reducer(self.targets, np.zeros((1, self.targets.width)), np.array([0]))
        return {name: array[:0] for name, array in shapes.items()}, outcome.stop

    def _check_limits(self, accepted: int, tried: int, cut_short: bool) -> None:
        least = self.settings.min_acceptance
        if cut_short or not self.simulations.left:
            self.stop = Stop.at_budget(self.settings)
        elif (
            accepted + 2 * math.sqrt(accepted) + 10 < least * tried or tried * least > self.settings.particles
        ):
            reason = f"the fit stalled: the acceptance rate fell below min_acceptance = {least:g}"
            self.stop = Stop(Why.STALLED, reason)
