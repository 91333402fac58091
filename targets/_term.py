"""A target's term in the distance or the log-likelihood: its data, and how an output is compared with them."""

import copy
import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from typing import Any

import numpy as np

from targets._checks import Check, noted
from targets._comparisons.base import Display, Floats, Pointwise, as_numbers, is_pandas
from targets._comparisons.custom import OwnRowLikelihood
from targets._comparisons.distances import Frequencies
from targets._comparisons.likelihoods import (
    LIMITS,
    Independent,
    Multinomial,
    SimulatedNoise,
)
from targets._comparisons.registry import build_comparison
from targets._comparisons.summary import Summary
from targets._comparisons.wasserstein import SampleWasserstein
from targets._comparisons.weighting import laid_over
from targets._data_checks import about_gaps, about_target, about_values
from targets._errors import BadOutput, DataError, suggest
from targets._labels.base import Points
from targets._labels.censored import censored_array
from targets._labels.indexed import Indexed
from targets._labels.inputs import about_length, input_order, input_points
from targets._labels.keyed import Keyed
from targets._labels.objects import from_polars, lenient_key
from targets._labels.observed import PER_POINT, Choice, Observed, from_array, from_file, from_memory
from targets._labels.review import Pair, end_pairs, review
from targets._sampling.design import Sampling
from targets._sampling.read import simple_random_sample
from targets._survey.read import read_survey
from targets._survey.survey import Survey
from targets._tables.mapping import Mapped
from targets._tables.reading import passing_on

_COUNTS = ("poisson", "negative-binomial", "binomial", "beta-binomial", "multinomial", "kl")

_NOISE_SOURCE = Check("noise-source", "The noise comes from what the target names", "data")

Score = Callable[[Any, Any], float]


class Term:
    """The working form of a `Target`, which fitters and commands use. `settings` are those of its comparison."""

    def __init__(
        self,
        output: str,
        observed: Any,
        compare: str | Score | None,
        weight: float,
        likelihood: Score | None,
        summary: Callable[[Any], Any] | None,
        choice: Choice,
        columns: Mapping[str, Any] | None,
        codes: Mapping[str, Any] | None,
        options: dict[str, Any],
    ) -> None:
        self.output = output
        self.weight = weight
        self._parameters: Collection[str] = ()
        with self._named():
            if not isinstance(output, str):
                raise DataError("the first argument must be the name of one of the simulator's outputs.")
            if not isinstance(weight, int | float) or not 0 < weight < math.inf:
                raise DataError(f"weight is {weight!r}, but it must be a number above 0.")
            for key in options.keys() & {"data", "values"}:  # As a study file names them.
                if observed is not None:
                    raise DataError("give only one of observed, data and values.")
                observed = options.pop(key)
            choice.validate()
            observed = from_polars(observed)
            if columns or codes:
                observed = Mapped(observed, columns, codes)
            with passing_on() as readings:
                self._data = data = _read(output, observed, compare or likelihood, choice, options, summary)
            survey = getattr(data.values, "_reading", None) if isinstance(data.values, Survey) else None
            self.readings = [*readings, *filter(None, [survey])]
            self._labels, self.inputs = data.labels, data.inputs
            self._declared = choice.sampling is not None
            if isinstance(choice.sampling, Sampling):
                data.sampling = choice.sampling
            if data.sampling and summary:
                raise DataError(
                    "sampling weights each row of the data, so it cannot go with a summary of them."
                )
            if summary and not data.options.keys().isdisjoint(LIMITS):
                raise DataError(
                    "some values are censored at a limit, as in <2, so a summary of them is not known."
                )
            self.summary = None if summary is None else Summary(summary, data.values)
        self.settings = {"compare": compare, "weight": weight, "likelihood": likelihood, **data.options}
        self._compare_with(self.summary.observed if self.summary else data.values)

    def _compare_with(self, observed: Any) -> None:
        options = {name: value for name, value in self.settings.items() if name != "weight"}
        with self._named():
            own, design = options.pop("likelihood"), self._data.sampling
            self.comparison = build_comparison(observed, options.pop("compare"), own, options)
            if design and own:
                self.comparison = OwnRowLikelihood(observed, own)
            self.sampling = design and laid_over(design, self.comparison, self._data.rows)
        self.observed = self.comparison.observed
        self.noise = self.comparison if isinstance(self.comparison, SimulatedNoise) else None
        sample = isinstance(self.comparison, SampleWasserstein) and not self.summary
        if sample and isinstance(self._labels, Indexed):
            self._labels = self._labels.columns_only()
        self.direct = not (self._labels or self.summary or self.noise)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except DataError as error:
            raise DataError(f"target {self.output!r}: {error}") from None

    def with_data(self, observed: Any, **changes: Any) -> "Term":
        """With other data, in the form of `self.observed`: already in order, and summarised."""
        other = copy.copy(self)
        other.settings = self.settings | changes
        other.weight = other.settings["weight"]
        other._compare_with(observed)
        return other

    def beside(self, parameters: Collection[str]) -> "Term":
        """With its noise taken from a parameter of just that name, rather than a column that is spelled otherwise."""
        columns = self._data.noise_columns.items()
        named = {option: name for option, (name, column) in columns if name != column and name in parameters}
        other = self.with_data(self.observed, **named) if named else copy.copy(self)
        other._parameters = parameters
        return other

    def _about_noise(self) -> Iterator[Check]:
        for option, (name, column) in self._data.noise_columns.items():
            start, line = f'{option} = "{name}"', f'write {option} = "{column}".'
            if name != column and name in self._parameters:
                yield _NOISE_SOURCE.assumed(
                    f"{start} was taken for the parameter. For the data's column, {line}"
                )
            elif name != column:
                yield _NOISE_SOURCE.assumed(
                    f"{start} was taken for the column {column}. To declare that, {line}"
                )
            elif name in self._parameters:
                yield _NOISE_SOURCE.verdict(
                    f"{start} names both a column and a parameter, and the column was used. Rename one of them."
                )

    @property
    def definition(self) -> tuple[Any, ...]:
        """All that decides its records, to be fingerprinted."""
        own = isinstance(self._labels, Keyed) or is_pandas(self._data.values)
        labels = self._labels.points() if self._labels and own else None
        extra = (
            [labels and (labels.panel, labels.labels), self.summary and self.summary.function]
            if labels or self.summary
            else []
        )
        design = self.sampling.definition if self.sampling else ()
        extra += self._labels.declared if isinstance(self._labels, Keyed) else []
        return self.output, self.observed, self.settings, *extra, *design

    def prepare(self, outputs: Mapping[str, Any]) -> Any:
        """What its comparison takes from one simulation: the output aligned, summarised, and with any noise."""
        value = _output(outputs, self.output)
        noise: Any = self.noise and _output(outputs, self.noise.source, "parameter or output")
        try:
            if self._labels:
                value = self._labels.align(value)
                if self.noise and not self.summary and np.size(noise) > 1:
                    if self.combines:
                        raise BadOutput(
                            "shape", f"is aggregated, so its {self.noise.source} must be one number"
                        )
                    noise = self._labels.align(noise)
            if self.summary:
                if self.inputs and np.shape(value)[:1] != self._data.values.shape[:1]:
                    raise BadOutput("shape", f"has shape {np.shape(value)}")
                value = self.summary(value)
            return self.noise.pair(value, noise) if self.noise else value
        except BadOutput as error:
            raise self.refusal(error) from None

    def from_points(self, means: Floats, noise: Floats) -> Floats:
        """What `prepare` gives, from arrays that begin with a value for each point that is not a gap."""
        if not isinstance(comparison := self.comparison, Pointwise):
            return np.zeros(())
        both = np.array([comparison.fill(each[: len(comparison.values)]) for each in (means, noise)])
        return both if self.noise else both[0]

    @property
    def combines(self) -> bool:
        """Whether `aggregate` adds up or averages the output within each row."""
        return isinstance(self._labels, Keyed) and self._labels.combines

    def refusal(self, error: BadOutput) -> BadOutput:
        """The error as a whole sentence about this output."""
        hint = about_length(self.inputs, self._data.values.shape) if self.inputs else ""
        return BadOutput(error.cause, f"The output '{self.output}' {error}{hint * (error.cause == 'shape')}.")

    def prepare_batch(self, outputs: Mapping[str, Any]) -> list[Any]:
        stacks = {self.output: _output(outputs, self.output)}
        if self.noise:
            stacks[self.noise.source] = _output(outputs, self.noise.source, "parameter or output")
        count = len(stacks[self.output])
        rows = {name: stack.iloc if is_pandas(stack) else stack for name, stack in stacks.items()}
        rows |= {name: [stack] * count for name, stack in stacks.items() if isinstance(stack, int | float)}
        return [self.prepare({name: each[row] for name, each in rows.items()}) for row in range(count)]

    @property
    def may_be_mispaired(self) -> bool:
        return bool(self._labels or (self._data.unkeyed and self._known is not None))

    def pairing(self, value: Any) -> tuple[list[Check], list[Pair]]:
        """How this output was paired with the data, and the first and last of the pairs."""
        if not self.may_be_mispaired:
            return [], []
        pointwise = self._known is not None and not self.summary
        found = review(self._data, self._labels, value, self.settings, pointwise=pointwise)
        shares = isinstance(self.comparison, Frequencies) and not self.summary
        if shares and isinstance(self._labels, Keyed):
            found = self._labels.cuts_short(value) or found
        pairs = end_pairs(self._data, self._labels, value) if pointwise and not self.inputs else []
        return [about_target(self.output, check) for check in found], pairs

    def display(self) -> Display:
        """The data as points to draw, with their labels."""
        shown = self.comparison.display(self.observed)
        known = self._known
        if known is None:
            return shown
        if self.summary:
            labels = self.summary.labels and np.array(self.summary.labels)[known].tolist()
            return shown._replace(x_label="summary", labels=labels, y_label=f"summary of {self.output}")
        points = self._labels.points() if self._labels else self._input_points()
        if points:
            panel, labels = (np.array(each)[known].tolist() for each in (points.panel, points.labels))
            order = None if points.ordered else np.full(len(panel), np.nan)
            shown = Display(
                panel, points.x[known], shown.values, points.x_label, labels, order, points.ordered_panels
            )
        if self.inputs:
            order = input_order(self.inputs).repeat(self.observed[0].size)[known]
            return shown._replace(order=order, ordered_panels=False)
        if self._rows_are_named:
            return shown._replace(order=np.full(len(shown.x), np.nan), ordered_panels=False)
        return shown

    @property
    def _rows_are_named(self) -> bool:
        """Whether the rows of a table with no `by` are told apart by text alone, and so are no series."""
        columns = {} if self._data.sorted_by else self._data.unkeyed
        keys = [lenient_key(name, cells) for name, cells in columns.items() if len(set(cells)) == len(cells)]
        return bool(keys) and all(key.unit == "text" for key in keys)

    def _input_points(self) -> Points | None:
        return input_points(self.inputs) if self.inputs and self.observed.ndim == 1 else None

    @property
    def is_series(self) -> bool:
        """Whether its data are values of the output itself, and so can be drawn over it."""
        scaled = isinstance(self.comparison, Frequencies) or self.combines
        return self._known is not None and self.observed.size > 1 and not self.summary and not scaled

    @property
    def noise_settings(self) -> dict[str, Any]:
        """Its likelihood, if that holds beyond the data too: none of its settings goes point by point."""
        settings = {name: value for name, value in self.settings.items() if name in ("compare", *PER_POINT)}
        alike = not any(np.ndim(value) for value in settings.values())
        return settings if alike and settings["compare"] in ("normal", "poisson", "negative-binomial") else {}

    def laid_over(self, elements: Any) -> tuple[Floats, Points | None]:
        """The observed value, or NaN, for each element of an output that holds their numbers; and their places."""
        observed, laid, points = self.observed, np.full(elements.size, np.nan), None
        if isinstance(self.comparison, Independent) and (trials := self.comparison.trials) is not None:
            observed = observed / self.comparison.fill(np.where(trials > 0, trials, np.nan))
        at = np.asarray(self._labels.align(elements) if self._labels else elements, dtype=float)
        if at.ndim == observed.ndim and at.shape[1:] == observed.shape[1:] and len(at) >= len(observed):
            at = at[: len(observed)]  # What runs on is a forecast.
        elif at.squeeze().shape != observed.squeeze().shape:
            raise BadOutput("shape", "is not laid out like the data")
        known = ~np.isnan(at.ravel())
        laid[at.ravel()[known].astype(int)] = observed.ravel()[known]
        if self._labels and not is_pandas(elements):
            points = self._labels.points(elements.shape)
        points = points or self._input_points()
        return laid, points if points and len(points.x) == elements.size else None

    @property
    def _known(self) -> Any:
        """Which points are not gaps, for data that are compared point by point."""
        pointwise = getattr(self.comparison, "_points", self.comparison)
        return pointwise.known if isinstance(pointwise, Pointwise) else None

    @property
    def notes(self) -> list[str]:
        return [
            *self.comparison.notes,
            *about_gaps(self._data, self.comparison, summarised=bool(self.summary)),
        ]

    def checks(self, *, as_likelihood: bool) -> list[Check]:
        how = {"summarised": bool(self.summary), "as_likelihood": as_likelihood}
        notes = noted("target-note", "data", *(f"Target '{self.output}': {note}" for note in self.notes))
        notes += noted(
            "design-column", "data", *(f"Target '{self.output}': {d}" for d in self._data.design_doubts)
        )
        notes += [about_target(self.output, check) for check in self._about_noise()]
        if not self._declared and (subject := self._as_a_sample):
            notes.append(simple_random_sample(subject))
        return [*about_values(self.output, self._data, self.comparison, **how), *notes]

    @property
    def _as_a_sample(self) -> str | None:
        """The start of a sentence about its data, if they are of people or households that were sampled.

        Counts of events, and whatever runs in time, are as likely the whole of what happened.
        """
        if isinstance(self.observed, Survey):
            return "The households are"
        if getattr(self.comparison, "is_exact", False):
            return "The people tested are"
        if self.summary or self._data.in_time:
            return None
        several = isinstance(self.comparison, Multinomial) and self.observed.ndim > 1
        if several or getattr(self.comparison, "trials", None) is not None:
            return f"Those counted in '{self.output}' are"
        individuals = self.comparison.has_rows and self._data.lists_individuals
        return f"The rows of '{self.output}' are" if individuals else None


def _output(outputs: Mapping[str, Any], name: str, kind: str = "output") -> Any:
    try:
        return outputs[name]
    except KeyError:
        start = "The simulator returns" if kind == "output" else "There is"
        raise BadOutput("missing", f"{start} no {kind} '{name}'. {suggest(name, outputs.keys())}") from None


def _read(
    output: str, source: Any, compare: Any, choice: Choice, options: dict[str, Any], summary: Any
) -> Observed:
    in_file = isinstance(source, str | PathLike | Mapped)
    chosen = choice.names_columns
    if choice.names_design and (source is None or compare == "log-likelihood"):
        raise DataError(
            "sampling names columns of the data, but there are none. Give data, and for a likelihood of your own "
            "give likelihood a function that returns a value for each row."
        )
    if isinstance(source, Survey) or _takes_survey(output if in_file else "", compare):
        if choice.names_design:
            raise DataError(
                "a household survey's sampling is an option of the households model. Give it there, and remove the "
                "target, so that the model is fitted to its own survey."
            )
        if choice.by is not None or choice.inputs or summary:
            raise DataError("a survey takes no by, inputs or summary.")
        return Observed(read_survey(source) if in_file else source, options)
    counted = compare in _COUNTS and summary is None
    limits = {"low": 0, "counts": compare != "kl"} if counted else {}
    if in_file and (chosen or not callable(compare)):
        return from_file(output, source, choice, options, limits)
    held = getattr(source, "columns", ())
    table = (
        is_pandas(source) and output in held and not (callable(compare) or summary or _holds_numbers(source))
    )
    if table or chosen or any(isinstance(option, str) and option in held for option in options.values()):
        return from_memory(output, source, choice, options, limits)
    loose = callable(compare) or summary is not None
    source, censored = (source, {}) if loose else censored_array(source, counts=bool(limits.get("counts")))
    return from_array(source, options | censored, loose=loose)


def _holds_numbers(frame: Any) -> bool:
    """If so it is a matrix of data, and not a table with one column of them."""
    try:
        return not any(kind.kind == "M" for kind in frame.dtypes) and as_numbers(frame) is not None
    except (TypeError, ValueError):
        return False


def _takes_survey(output: str, compare: Any) -> bool:
    """Whether a table given to such a target is a household survey."""
    return compare == "household-wasserstein" or (compare is None and output == "final_sizes")
