"""Turns each simulation into data as they might have been collected, laid out like the real data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from calibration._errors import StudyError
from calibration._fitters.emulator.regression import Floats
from targets import Survey
from targets._internal import BadOutput, OwnLikelihood, TargetSet, Term


class ObservationModel:
    """The emulator's recorder. A likelihood's noise is drawn, and a survey's households are sampled and tested.

    The numbers are values, counts in categories, a sample's quantiles, or a survey's totals.
    """

    def __init__(self, targets: TargetSet) -> None:
        self.targets = targets
        parts = [_observed(target) for target in targets.targets]
        self.observed = np.concatenate(parts)
        self.width = len(self.observed)
        self.starts = np.cumsum([len(part) for part in parts[:-1]], dtype=int)
        self.outputs = np.repeat([target.output for target in targets.targets], [len(part) for part in parts])

    def __repr__(self) -> str:
        return f"ObservationModel({self.targets!r})"

    @property
    def notes(self) -> list[str]:
        """Where the study asks for something that the emulator does differently."""
        notes = []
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
        parts = []
        for target in self.targets.targets:
            comparison, value = target.comparison, target.prepare(outputs)
            try:
                if target.observed is None:
                    parts.append(comparison.record(value, rng))
                else:
                    parts.append(_numbers(target, comparison.observe(value, rng)))
            except BadOutput as error:
                raise BadOutput(error.cause, f"The output '{target.output}' {error}.") from None
            except (ValueError, IndexError):
                # Nothing can be drawn round a NaN. Any other cause is a fault, and must show as it is.
                if np.isfinite(comparison.record(value, rng)).all():
                    raise
                return np.full(len(self.observed), np.nan)
        return np.concatenate(parts)

    def gather(self, records: Sequence[Floats]) -> tuple[Floats, dict[int, str]]:
        matrix = np.array(records, dtype=float)
        finite = np.isfinite(matrix)
        return matrix[finite.all(axis=1)], {
            row: f"The output '{self.outputs[np.argmin(finite[row])]}' holds NaN or an infinity."
            for row in np.flatnonzero(~finite.all(axis=1)).tolist()
        }


def _observed(target: Term) -> Floats:
    comparison = target.comparison
    if isinstance(comparison, OwnLikelihood):
        raise StudyError(
            f"target '{target.output}': the emulator learns from simulated data, which cannot be drawn from a "
            'likelihood that you compute yourself. Use method = "tempering", or a built-in likelihood.'
        )
    if target.observed is None and not _has_own_distance(target):
        return np.zeros(comparison.width)  # A balance, which should be even.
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
