"""Turns each simulation into data as they might have been collected, laid out like the real data."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration._errors import StudyError
from calibration._evaluation.whole_outputs import each_run
from calibration._fitters.emulator.features import (
    dependence,
    distribution,
    joint_steps,
    knots_of,
    unexplained,
    whole_numbers,
)
from calibration._fitters.emulator.regression import Floats
from targets import Survey
from targets._internal import BadOutput, Display, OwnLikelihood, SampleWasserstein, TargetSet, Term

MOST_POINTS = 2000
SHORT = 12  # Up to this many points may each follow a rule of their own.
_FEWEST_FOR_STATISTICS = 200
_MOST_SHARES = 120  # Of single values in a sample. They show heaping, which smooth statistics pass over.
_MOST_JOINED = 5  # Columns of a sample. More are described only one by one, and by their correlations.
_MOST_COLUMNS = 40  # Of a sample. The rest give only their means and sds.


class Columns(NamedTuple):
    """What the columns of a record are."""

    points: list[NDArray[np.intp]]
    """Each target's points, which may follow from one another."""
    series: list[list[NDArray[np.intp]]]
    """The long rows of each target that has any."""
    statistics: NDArray[np.intp]
    """Those that describe a sample, or a series that was too long to keep."""

    @property
    def have_features(self) -> bool:
        return bool(self.series or len(self.statistics))


class ObservationModel:
    """The emulator's recorder. A likelihood's noise is drawn, and a survey's households are sampled and tested.

    The numbers are values, counts in categories, a sample's statistics, or a survey's totals. Beyond `MOST_POINTS`
    values in all, each `run` of neighbours is averaged. A record ends with one more number: the size of its smallest
    sample, as a share of the data's.
    """

    def __init__(self, targets: TargetSet) -> None:
        self.targets = targets
        whole = [_observed(target) for target in targets.targets]
        self.run = -(-sum(len(values) for values in whole if values.ndim == 1) // MOST_POINTS)
        self._forms = [
            _Form(target, values, self.run) for target, values in zip(targets.targets, whole, strict=True)
        ]
        parts = [form.numbers(values) for form, values in zip(self._forms, whole, strict=True)]
        self.observed = np.concatenate(parts)
        self.width = len(self.observed) + 1
        self.outputs = np.repeat([target.output for target in targets.targets], [len(part) for part in parts])
        pairs = list(zip(self._forms, _consecutive([len(part) for part in parts]), strict=True))
        self.columns = Columns(
            [columns[: form.points] for form, columns in pairs if form.points],
            [[columns[row] for row in form.series] for form, columns in pairs if form.series],
            np.concatenate([columns[form.points :] for form, columns in pairs]),
        )

    @property
    def reduces(self) -> bool:
        """Whether the numbers leave out part of the data."""
        return any(form.reduces for form in self._forms)

    def __repr__(self) -> str:
        return f"ObservationModel({self.targets!r})"

    @property
    def notes(self) -> list[str]:
        """Where the study asks for something that the emulator does differently."""
        notes = []
        if any(form.averages for form in self._forms):
            notes.append(
                f"The emulator keeps about {MOST_POINTS:,} points, so it averaged each run of {self.run} "
                "neighbours, and kept statistics of their spread. If finer detail matters, give the target a "
                "summary that holds it."
            )
        for target in self.targets.targets:
            if _has_own_distance(target):
                notes.append(
                    f"Target '{target.output}': the emulator fits the output itself, and does not use your "
                    "distance. If that leaves part of the output out, do the same with a summary."
                )
            elif target.comparison.is_likelihood and target.weight != 1:
                notes.append(
                    f"Target '{target.output}': the emulator learns how much each target tells, and does not use "
                    'its weight. To weight a likelihood, use method = "tempering".'
                )
        return notes

    def record(self, outputs: Mapping[str, Any], rng: np.random.Generator, batch: bool = False) -> Floats:
        if batch:
            count = len(outputs.get(self.targets.targets[0].output, [0]))
            return np.array([self.record(each, rng) for each in each_run(outputs, count)])
        parts, fullness = [], 1.0
        for target, form in zip(self.targets.targets, self._forms, strict=True):
            comparison, value = target.comparison, target.prepare(outputs)
            try:
                if target.observed is None:
                    parts.append(form.numbers(comparison.record(value, rng)))
                elif isinstance(comparison, SampleWasserstein):
                    points = _as_collected(comparison.points(value), form.sample_size, rng)
                    parts.append(form.numbers(points))
                    fullness = min(fullness, len(points) / form.sample_size)
                else:
                    parts.append(form.numbers(_numbers(target, comparison.observe(value, rng))))
            except BadOutput as error:
                raise BadOutput(error.cause, f"The output '{target.output}' {error}.") from None
            except (ValueError, IndexError):
                # Nothing can be drawn round a NaN. Any other cause is a fault, and must show as it is.
                if np.isfinite(comparison.record(value, rng)).all():
                    raise
                return np.full(self.width, np.nan)
        return np.concatenate([*parts, [fullness]])

    def gather(self, records: Sequence[Floats]) -> tuple[Floats, dict[int, str]]:
        matrix = np.vstack(records, dtype=float)
        finite = np.isfinite(matrix)
        return matrix[finite.all(axis=1)], {
            row: f"The output '{self.outputs[np.argmin(finite[row])]}' holds NaN or an infinity."
            for row in np.flatnonzero(~finite.all(axis=1)).tolist()
        }


class _Form:
    """How one target's values become numbers: first `points` of them, and then any statistics."""

    def __init__(self, target: Term, values: Floats, run: int) -> None:
        survey = isinstance(target.observed, Survey)
        self.sample_size = len(values) if values.ndim == 2 else 0
        self.averages = run > 1 and not self.sample_size and len(values) > SHORT
        self.reduces = bool(survey or self.sample_size or self.averages)
        rows = [] if self.sample_size else [np.arange(len(values))]
        if rows and not survey and target.observed is not None:
            rows = _rows(target.comparison.display(target.observed))
        if self.averages:
            self._order = np.concatenate(rows)
            runs = [np.diff(np.arange(0, len(row), run), append=len(row)) for row in rows]
            self._lengths = np.concatenate(runs)
            rows = _consecutive([len(each) for each in runs])
        self.points = sum(map(len, rows))
        self.series = [] if survey else [row for row in rows if len(row) > SHORT]
        joined = self.sample_size and 1 < values.shape[1] <= _MOST_JOINED
        self._joined = (values, unexplained(values)) if joined else None
        self._knots = [knots_of(each) for each in self._samples(values)]
        columns = values.T[:_MOST_COLUMNS] if self.sample_size else ()
        self._whole = [whole_numbers(each, _MOST_SHARES // len(columns)) for each in columns]

    def numbers(self, values: Floats) -> Floats:
        if not (self.sample_size or self.averages):
            return values
        with np.errstate(all="ignore"):  # What is not finite fails its simulation.
            samples = self._samples(values)
            pairs = zip(samples, self._knots, strict=True)
            found = [distribution(sample[None], knots) for sample, knots in pairs]
            pairs = zip(samples, self._whole, strict=False)
            found += [(sample[:, None] == numbers).mean(axis=0) for sample, numbers in pairs]
            if self.averages:
                starts = self._lengths.cumsum() - self._lengths
                found.insert(0, np.add.reduceat(values[self._order], starts) / self._lengths)
            elif values.shape[1] > 1:
                rest = values[:, _MOST_COLUMNS:]
                found += [rest.mean(axis=0), rest.std(axis=0), dependence(values.T[None])]
                found += [joint_steps(values, self._joined[0])] if self._joined else []
        return np.concatenate([each.ravel() for each in found])

    def _samples(self, values: Floats) -> Sequence[Floats]:
        """A sample's columns, and what each adds to the others. For an averaged series, its values and its steps."""
        if self.sample_size:
            return [*values.T[:_MOST_COLUMNS], *((values @ self._joined[1]).T if self._joined else ())]
        if self.averages and len(values) >= _FEWEST_FOR_STATISTICS:
            return [values, np.diff(values[self._order])]
        return []


def _consecutive(lengths: list[int]) -> list[NDArray[np.intp]]:
    return np.split(np.arange(sum(lengths)), np.cumsum(lengths[:-1], dtype=int))


def _rows(shown: Display) -> list[NDArray[np.intp]]:
    """The points of each panel, or of each position if the table runs the other way."""
    by_panel, by_position = (np.unique(keys, return_inverse=True)[1] for keys in (shown.panel, shown.x))
    groups = by_position if by_position.max() < by_panel.max() else by_panel
    return [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]


def _as_collected(points: Floats, size: int, rng: np.random.Generator) -> Floats:
    """No more points than the data have, since a larger sample varies less than they do."""
    if len(points) <= size or not np.isfinite(points).all():
        return points
    return points[rng.choice(len(points), size, replace=False)]


def _observed(target: Term) -> Floats:
    """A sample has a row for each of its points. All else is flat."""
    comparison = target.comparison
    if isinstance(comparison, OwnLikelihood):
        raise StudyError(
            f"target '{target.output}': the emulator learns from simulated data, which cannot be drawn from a "
            'likelihood that you compute yourself. Use method = "tempering", or a built-in likelihood.'
        )
    if target.observed is None and not _has_own_distance(target):
        return np.zeros(comparison.width)  # A balance, which should be even.
    if isinstance(comparison, SampleWasserstein):
        return comparison.sample
    values = _numbers(target, target.observed)
    if not len(values):
        raise StudyError(
            f"target '{target.output}': the emulator needs data that are an array of numbers, and cannot use your "
            "own distance. Give the target a summary that returns the numbers that matter, with no compare."
        )
    return values


def _has_own_distance(target: Term) -> bool:
    return callable(target.settings["compare"]) and not _belongs_to_model(target)


def _belongs_to_model(target: Term) -> bool:
    """A built-in model gives its own target a class to compare by."""
    return isinstance(target.settings["compare"], type)


def _numbers(target: Term, data: Any) -> Floats:
    if isinstance(data, Survey):
        # Only the household model's own target simulates groups of people and index cases.
        return _totals(data, by_group=_belongs_to_model(target))
    return target.comparison.display(data).values


def _totals(survey: Survey, by_group: bool) -> Floats:
    """Households with any, one or all positive, positives, and pairs of them, each under several weightings.

    Large households tell the most, but each of their outcomes is too rare to learn from alone.
    """
    if by_group:
        kinds = survey.by_group
        own, households = kinds.positive - kinds.index, kinds.households
        size, tested, positive = (each.sum(axis=1) for each in (kinds.size, kinds.tested - kinds.index, own))
    else:
        size, tested, positive, households = survey.size, survey.tested, survey.positive, survey.households
    tested = np.maximum(tested, 1)
    weights = np.array([np.ones(len(size)), 1 / size, tested, 1 / tested]) * households
    counts = [positive > 0, positive == 1, positive == tested, positive, positive * (positive - 1)]
    totals = [np.array(counts) @ weights.T]
    for group, index in zip(own.T, kinds.index.T, strict=True) if by_group and own.shape[1] > 1 else ():
        counts = [
            group,
            group * (positive == 1),
            group * positive,
            group**2,
            index * (positive > 0),
            index * positive,
        ]
        totals.append(np.array(counts) @ weights[:2].T)
    return np.concatenate(totals, axis=None)
