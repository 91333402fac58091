"""Splits the targets' likelihood by the steps of a process, as a particle filter needs it.

Which steps feed which observation is read off each target's own pairing, by passing marked outputs through it. So
the filter pairs, skips and adds up just what an ordinary simulation's comparison does.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from targets._comparisons.base import Comparison, Floats, Pointwise, as_numbers
from targets._comparisons.custom import ReportedLikelihood
from targets._comparisons.likelihoods import Independent, Multinomial
from targets._errors import BadOutput, DataError
from targets._term import Term

Shapes = Mapping[str, tuple[int, ...]]
Rows = Mapping[str, NDArray[Any]]
_LEAST_NOISE = 1e-100


class NotByStep(Exception):
    """A target's likelihood is not a sum of terms that each end at one step. The message says why."""


def why_not_by_step(terms: Iterable[Term]) -> str | None:
    """What shows, before any simulation, that these targets cannot be split by step."""
    for term in terms:
        if not term.comparison.is_likelihood:
            return f"target '{term.output}' is compared by a distance"
        if term.sampling:
            return f"target '{term.output}' has a sampling design"
        if term.summary:
            return f"target '{term.output}' has a summary, which needs the whole series at once"
        if not isinstance(term.comparison, Independent | Multinomial | ReportedLikelihood):
            return f"the likelihood of target '{term.output}' needs the whole series at once"
    return None


@dataclass(eq=False)
class Observation:
    """The points of one target that are complete at one step. With no `comparison`, the state holds their score."""

    name: str
    term: Term
    comparison: Comparison | None
    limits: tuple[float, float] = (-np.inf, np.inf)
    points: Sequence[int] = ()
    """Which they are, among the target's points that are not gaps."""

    def log_likelihoods(self, values: Floats, noise: Any = None) -> Floats:
        """For each row of predicted values. `noise` is the sd or dispersion, if that is not a constant."""
        if self.comparison is None:
            return self.term.weight * values.sum(axis=1)
        low, high = self.limits
        if (low > -np.inf and values.min() < low) or (high < np.inf and values.max() > high):
            self._refuse(values[np.argmax(((values < low) | (values > high)).any(axis=1))], 1.0)
        if noise is not None:
            if np.min(noise) < 0:
                self._refuse(values[0], np.min(noise))
            values = np.hstack([values, np.broadcast_to(np.maximum(noise, _LEAST_NOISE), values.shape)])
        if values.shape[1] == 1 + (noise is not None) and isinstance(self.comparison, Independent):
            found = self.comparison.log_terms(values)[:, 0]
        else:
            found = self.comparison.log_likelihood(values)
        return found if self.term.weight == 1 else self.term.weight * found

    def _refuse(self, values: Floats, noise: float) -> None:
        """Raise the comparison's own error, unless it forgives so small an overshoot."""
        assert self.comparison is not None
        values = values.reshape(self.comparison.observed.shape)
        try:
            paired = [values, np.full(values.shape, noise)] if self.term.noise else values
            self.comparison.record(paired, np.random.default_rng(0))
        except BadOutput as error:
            raise BadOutput(error.cause, f"At {self.name}, the output {error}.") from None


@dataclass(frozen=True)
class Feed:
    """What one step adds to the predictions of an observation, or with `is_noise` to their noise."""

    observation: Observation
    is_noise: bool
    entry: str
    weights: Floats | None
    """As (element of the entry, point). None if the elements are the points."""

    def values(self, state: Rows) -> Floats:
        own = state[self.entry]
        flat = own.reshape(len(own), -1)
        return flat.astype(float) if self.weights is None else flat @ self.weights


Sums = dict[tuple[Observation, bool], Floats]
"""For each copy of the process, what earlier steps have added to observations that are not yet complete."""


@dataclass
class Schedule:
    """By step: what it feeds, and the observations that it completes."""

    feeds: dict[int, list[Feed]] = field(default_factory=lambda: defaultdict(list))
    due: dict[int, list[Observation]] = field(default_factory=lambda: defaultdict(list))

    @property
    def last(self) -> int:
        """The last step that the data see."""
        return max(self.due)

    def observe(
        self, t: int, state: Rows, sums: Sums, noises: Mapping[str, Any]
    ) -> Iterator[tuple[Observation, Floats, Floats, Floats | None]]:
        """Each observation due at step t, with each copy's predictions, log-likelihood and noise. Updates `sums`."""
        for feed in self.feeds.get(t, ()):
            key, values = (feed.observation, feed.is_noise), feed.values(state)
            sums[key] = sums[key] + values if key in sums else values
        for observation in self.due.get(t, ()):
            values, noise = sums.pop((observation, False)), sums.pop((observation, True), None)
            if noise is None and observation.term.noise:
                noise = noises[observation.term.noise.source]
            yield observation, values, observation.log_likelihoods(values, noise), noise


def schedule_of(
    terms: Iterable[Term], shapes: Shapes, noises: Mapping[str, Any], output: Callable[[Floats], Any]
) -> Schedule:
    """`shapes` are those of the outputs, with the steps first, and `output` labels one as the simulator would.

    `noises` are the parameters and options from which a likelihood takes its noise. Raises NotByStep.
    """
    schedule = Schedule()
    for term in terms:
        blank = {name: output(np.zeros(shape)) for name, shape in shapes.items()} | dict(noises)
        if isinstance(term.comparison, ReportedLikelihood):
            term.prepare(blank)
            for t in range(1, shapes[term.output][0] + 1):
                observation = Observation(f"step {t} of '{term.output}'", term, None)
                schedule.feeds[t].append(Feed(observation, False, term.output, None))
                schedule.due[t].append(observation)
        else:
            _add(schedule, _Probe(term, shapes, blank, output), noises)
    return schedule


class _Probe:
    """A target's pairing, as a linear map from an output to its observed points."""

    def __init__(
        self, term: Term, shapes: Shapes, blank: dict[str, Any], output: Callable[[Floats], Any]
    ) -> None:
        self.term, self._shapes, self._blank, self._output = term, shapes, blank, output
        assert isinstance(term.comparison, Pointwise)
        self.known = term.comparison.known
        prepared = term.prepare(blank)
        try:
            term.comparison.record(prepared, np.random.default_rng(0))
        except BadOutput as error:
            raise term.refusal(error) from None

    def weights(self, entry: str, is_noise: bool) -> tuple[list[dict[int, float]], Floats]:
        """For each point, the weight of each step that feeds it; and each element's share, as (element, point)."""
        shape = self._shapes[entry]
        marks = np.zeros((shape[0], int(np.prod(shape[1:]))))

        def paired(values: Floats) -> Floats:
            prepared = self.term.prepare(self._blank | {entry: self._output(values.reshape(shape))})
            return as_numbers(prepared).reshape(-1, self.known.size)[int(is_noise), self.known]

        def marked(place: Any) -> Floats:
            marks[place] = 1
            found = paired(marks)
            marks[place] = 0
            return found

        total = marked(...)
        by_step: list[dict[int, float]] = [{} for _ in total]
        for step in range(len(marks)):
            found = marked(step)
            for point in np.flatnonzero(found).tolist():
                by_step[point][step + 1] = found[point]
        shares = np.array([marked((..., element)) for element in range(marks.shape[1])]) / total
        trial = np.random.default_rng(0).uniform(0.5, 1.5, marks.shape)
        expected = [
            sum(weight * (trial[t - 1] @ shares[:, point]) for t, weight in steps.items())
            for point, steps in enumerate(by_step)
        ]
        if not np.allclose(paired(trial), expected, rtol=1e-9):
            raise NotByStep(f"the points of target '{self.term.output}' are not sums over steps")
        return by_step, shares


def _add(schedule: Schedule, probe: _Probe, noises: Mapping[str, Any]) -> None:
    term, sources = probe.term, {False: probe.term.output}
    if term.noise and term.noise.source not in noises:
        sources[True] = term.noise.source
    elif term.noise and np.size(noises[term.noise.source]) > 1:
        raise NotByStep(f"the noise of target '{term.output}' is a list: make it an entry of the state")
    maps = {is_noise: probe.weights(entry, is_noise) for is_noise, entry in sources.items()}
    ending: dict[int, list[int]] = defaultdict(list)
    for point in range(int(probe.known.sum())):
        ending[max(max(by_step[point]) for by_step, _ in maps.values())].append(point)
    parts, names, limits = _split(term, probe.known, list(ending.values())), _names(term), _limits(term)
    for (last, points), part in zip(ending.items(), parts, strict=True):
        name = names[points[0]] if len(points) == 1 else f"{names[points[0]]}, and the points beside it"
        observation = Observation(name, term, part, limits, points)
        schedule.due[last].append(observation)
        for is_noise, (by_step, shares) in maps.items():
            for t in sorted({t for point in points for t in by_step[point]}):
                weights = shares[:, points] * [by_step[point].get(t, 0.0) for point in points]
                same = np.array_equal(weights, np.eye(len(weights)))
                schedule.feeds[t].append(
                    Feed(observation, is_noise, sources[is_noise], None if same else weights)
                )


def _split(term: Term, known: NDArray[np.bool_], groups: list[list[int]]) -> list[Comparison]:
    """The comparison of each group of points alone. Their log-likelihoods must add up to the target's."""
    shape = term.observed.shape
    each = {
        name: np.broadcast_to(as_numbers(value), shape).ravel()[known]
        for name, value in (term.settings | {"observed": term.observed}).items()
        if np.ndim(value) or name == "observed"
    }
    whole = np.random.default_rng(0).uniform(0.2, 0.8, (2, 1 + bool(term.noise), int(known.sum())))
    refusal = NotByStep(f"the likelihood of target '{term.output}' ties the steps together")
    parts = []
    for points in groups:
        rows = isinstance(term.comparison, Multinomial) and len(points) % shape[-1] == 0
        own = {name: values[points].reshape((-1, shape[-1]) if rows else -1) for name, values in each.items()}
        try:
            parts.append(term.with_data(own.pop("observed"), **own).comparison)
        except DataError:
            raise refusal from None
    summed = sum(
        part.log_likelihood(whole[..., points].reshape(2, -1))
        for part, points in zip(parts, groups, strict=True)
    )
    if not np.allclose(summed, term.comparison.log_likelihood(whole.reshape(2, -1)), rtol=1e-9):
        raise refusal
    return parts


def _limits(term: Term) -> tuple[float, float]:
    """The predictions that its comparison takes: any, none below 0, or only chances."""

    def takes(value: float) -> bool:
        values = np.full(term.observed.shape, value)
        try:
            term.comparison.record([values, abs(values)] if term.noise else values, np.random.default_rng(0))
        except BadOutput:
            return False
        return True

    return -np.inf if takes(-1) else 0, np.inf if takes(2) else 1


def _names(term: Term) -> list[str]:
    """Each observed point in words, such as: week 17 of 'cases' (observed 75)."""
    shown = term.display()
    labels = shown.labels or [f"{x:g}" for x in shown.x]
    observed = term.observed[~np.isnan(term.observed)]
    return [
        f"{f'{panel}, ' if panel else ''}{shown.x_label} {label} of '{term.output}' (observed {value:g})"
        for panel, label, value in zip(shown.panel, labels, observed, strict=True)
    ]
