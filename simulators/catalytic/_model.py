"""The catalytic model: people gain antibodies at the force of infection, and may lose them again."""

import inspect
import math
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from numbers import Real
from types import MappingProxyType
from typing import Any

import numpy as np

from simulators._fitting import FitRequest, Floats, OnDemand, require_own_survey
from simulators._model import Model, Parameter
from simulators._test_accuracy import TEST_ACCURACY
from simulators.catalytic._diagnostics import SerosurveyDiagnostics
from simulators.catalytic._likelihood import SerosurveyLikelihood
from simulators.catalytic._prevalence import Prevalence, Steps, rates_of
from simulators.catalytic._survey import OLDEST, completed_years, read_serosurvey, require_possible
from targets import DataError, Target
from targets._internal import Sampling, TableSource, design_doubts, read_sampling


class Catalytic(Model):
    """Antibodies by age, from a force of infection that is constant or varies by age or by year.

    `survey` has a row for each person, age or band of ages. With `age_breaks` or `year_breaks`, the force changes at
    each of those ages or years, and is a vector with one more element than there are breaks. `year` is the time of a
    survey whose file has no such column. `sampling` names the columns of its weights, clusters and strata.
    """

    file_options = ("survey",)
    parameters: Mapping[str, Parameter] = MappingProxyType(
        {
            "force": Parameter(0.05, "per year", "Force of infection"),
            "seroreversion": Parameter(0.0, "per year", "Rate at which antibodies are lost"),
            **TEST_ACCURACY,
        }
    )
    outputs: Mapping[str, str] = MappingProxyType(
        {
            "seroprevalence": "Share with antibodies, among people of the ages that were tested",
            "seroprevalence_by_age": "[a] is the share with antibodies at exact age a, at the latest survey",
            "positive": "Positive results in a survey like this one",
        }
    )

    def __init__(
        self,
        survey: TableSource,
        age_breaks: Sequence[float] = (),
        year_breaks: Sequence[float] = (),
        year: float | None = None,
        sampling: Mapping[str, Any] | None = None,
    ) -> None:
        self._survey, self._table = read_serosurvey(survey)
        tested, positive = self._survey.tested, self._survey.positive
        units, counts = np.tile(np.arange(len(tested)), 2), np.append(positive, tested - positive)
        self._sampling: Any = (
            read_sampling(self._table, sampling, tested > 0, units=units, counts=counts) or sampling
        )
        design_doubts(self._table, sampling)
        self._steps = _steps(age_breaks, year_breaks, year, dated=bool(self._survey.year.any()))
        if self._steps.breaks:
            self.parameters = {
                name: Parameter(0.05, "per year", f"Force of infection {self._steps.span(step)}")
                for step, name in enumerate(self._steps.forces)
            } | {name: each for name, each in self.parameters.items() if name != "force"}

    def _in_words(self, held: Mapping[str, Any]) -> str:
        steps = self._steps
        breaks = (
            f"the {steps.by}{'s' * (len(steps.breaks) > 1)} {', '.join(f'{each:g}' for each in steps.breaks)}"
        )
        force = (
            f"piecewise constant, and changes at {breaks}"
            if steps.breaks
            else "the same at all ages and times"
        )
        return (
            "We used a catalytic model (Muench 1959). People are born without antibodies, gain them at the force of "
            f"infection, and lose them at the rate seroreversion. The force is {force}. The test has the given "
            "sensitivity and specificity."
        )

    def _unused(self, given: Collection[str], outputs: Collection[str]) -> Collection[str]:
        untested = TEST_ACCURACY if {"survey", "positive"}.isdisjoint(outputs) else ()
        return [*untested, *["year"] * (self._steps.by != "year")]

    def _take_labels(self, vectors: Mapping[str, list[str]]) -> None:
        old, new = self._steps.forces, vectors.get("force", [])
        if self._steps.breaks and len(new) == len(old) and new != old:
            self._steps, renamed = self._steps._replace(names=tuple(new)), dict(zip(old, new, strict=True))
            self.parameters = {renamed.get(name, name): each for name, each in self.parameters.items()}
            vars(self).pop("_defaults", None)

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        rates, cells = rates_of(params, self._steps), self._likelihood.cells
        antibodies = cells.prevalence(rates, as_tested=False)[0][0]
        return {
            "seroprevalence": float((antibodies * cells.tested).sum() / cells.tested.sum()),
            "seroprevalence_by_age": self._by_age(rates, as_tested=False)[0][0],
            "positive": int(self._likelihood.predict(rates[0], rng).sum()),
        }

    def log_likelihood(self, params: Mapping[str, float]) -> float:
        """The exact log-likelihood of the survey, by any weights. Parameters left out take their defaults."""
        return float(self._likelihood.at(rates_of(self._checked_parameters(params), self._steps))[0])

    @cached_property
    def _likelihood(self) -> SerosurveyLikelihood:
        likelihood = SerosurveyLikelihood(self._survey, steps=self._steps)
        if isinstance(self._sampling, Sampling):
            likelihood.use_design(self._sampling)
        return likelihood

    @cached_property
    def _by_age(self) -> Prevalence:
        ages: Floats = np.arange(math.ceil(self._survey.oldest.max()) + 1, dtype=float)
        return Prevalence(self._steps, ages, ages, np.full(len(ages), self._survey.year.max()))

    def _about_unknown(self, name: str) -> str:
        steps = self._steps
        if not name.startswith("force"):
            return ""
        if not steps.breaks:
            return "The force is constant. For one that moves in steps, set the option age_breaks or year_breaks."
        count = len(steps.forces)
        return (
            f"{steps.by}_breaks makes {count} steps, {steps.forces[0]} to {steps.forces[-1]}. "
            f"Give force a prior with size = {count} or as many labels, or set each step by name."
        )

    def _own_fit(self, request: FitRequest) -> tuple[type[Model], list[Target]] | None:
        require_own_survey(self._sampling, request)
        if type(self).run is not Catalytic.run:  # A user's variant has no exact likelihood.
            return None
        named = {*request.fixed, *request.free}
        for name in (name for name in self._steps.forces if name not in named):
            hint = (
                self._about_unknown(name)
                if self._steps.breaks
                else "Give it a prior, or a value that you know."
            )
            raise DataError(f"priors: {name} is missing. {hint}")
        if request.targets:
            self._require_tested_output(request)
            return None
        for name in named & {*inspect.signature(Catalytic.__init__).parameters}:
            raise DataError(f"priors.{name}: this is one of the simulator's options. Set it there.")
        self._require_exposure(request)
        if "specificity" not in request.free and request.fixed.get("specificity", 1) == 1:
            require_possible(self._survey, self._table)
        compare: Any = SerosurveyLikelihood
        return _AsRates, [Target("survey", self._survey, compare, steps=self._steps, sampling=self._sampling)]

    def _require_tested_output(self, request: FitRequest) -> None:
        if all(target.output != "positive" for target in request.targets):
            for name in TEST_ACCURACY:
                if name in request.free or request.fixed.get(name, 1) != 1:
                    raise DataError(
                        f"priors.{name}: the targets' outputs count true antibodies, not test results. "
                        "Remove [[targets]], so that the model is fitted to its own survey."
                    )

    def _require_exposure(self, request: FitRequest) -> None:
        """Refuse to fit a step that nobody in the survey lived through."""
        survey, steps = self._survey, self._steps
        ends = (survey.year + steps.year if steps.by == "year" else survey.oldest)[survey.tested > 0]
        starts, edges = ends - survey.oldest[survey.tested > 0], [-math.inf, *steps.breaks, math.inf]
        for step, name in enumerate(steps.forces):
            lived = np.minimum(ends, edges[step + 1]) > np.maximum(starts, edges[step])
            if name in request.free and not lived.any():
                remedy = f"Remove a break from {steps.by}_breaks." if steps.breaks else "Check the ages."
                raise DataError(
                    f"priors.{name}: nobody in the survey was at risk {steps.span(step)}, so the data say nothing "
                    f"of it. {remedy}"
                )

    def _diagnostics(self, request: FitRequest) -> SerosurveyDiagnostics | None:
        comparison = request.targets[0].comparison
        if not isinstance(comparison, SerosurveyLikelihood):
            return None
        line = completed_years(self._table) if self._survey.has_whole_ages else ""
        return SerosurveyDiagnostics(comparison, request, line)


class _AsRates(Catalytic):
    """The model as its own survey's likelihood takes it, which works out the rest from its rates."""

    outputs = MappingProxyType(
        {**Catalytic.outputs, "survey": "The rates from which the chances of the survey's results follow"}
    )

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> Any:
        rates = rates_of(params, self._steps)[0]
        return OnDemand(rates, list(Catalytic.outputs), lambda: Catalytic.run(self, params, rng))

    def simulate_batch(self, params: Mapping[str, Any], rng: np.random.Generator) -> Any:
        for name, values in params.items():
            self.check_parameter(name, float(values.min()))
            self.check_parameter(name, float(values.max()))

        def outputs() -> dict[str, Any]:
            rows = zip(*params.values(), strict=True)
            runs = [Catalytic.run(self, dict(zip(params, row, strict=True)), rng) for row in rows]
            return {name: np.array([run[name] for run in runs]) for name in Catalytic.outputs}

        return OnDemand(rates_of(params, self._steps), list(Catalytic.outputs), outputs)


def _steps(age_breaks: Any, year_breaks: Any, year: Any, *, dated: bool) -> Steps:
    """Check the options that shape the force. `dated` says that the survey has a column of years."""
    ages, years = (
        _breaks("age_breaks", age_breaks, 0, OLDEST),
        _breaks("year_breaks", year_breaks, 1600, 2300),
    )
    if ages and years:
        raise DataError(
            "The force may vary by age or by year, but not by both. Remove age_breaks or year_breaks."
        )
    if year is not None and dated:
        raise DataError(
            "year is given twice: as an option, and as a column of the survey. Remove the option."
        )
    if year is not None and not (isinstance(year, Real) and 1800 <= float(year) <= 2300):
        raise DataError(f"year is {year!r}, but it must be the calendar year of the survey, such as 2012.")
    if years and year is None and not dated:
        raise DataError(
            "year_breaks needs the time of the survey. Add an option such as year = 2012, or a column named year."
        )
    return Steps("year", years, float(year or 0)) if years else Steps("age", ages)


def _breaks(name: str, given: Any, low: float, high: float) -> tuple[float, ...]:
    values: list[Any] = list(given) if np.iterable(given) else [None]
    if not all(isinstance(each, Real) for each in values) or not (np.diff([low, *values, high]) > 0).all():
        raise DataError(
            f"{name} is {given!r}, but it must list where the force changes: "
            f"rising numbers above {low} and below {high}."
        )
    return tuple(map(float, values))
