"""Infection from outside and spread at home, until it dies out, in the households of a survey."""

import inspect
from collections.abc import Collection, Mapping
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from simulators._fitting import FitRequest, OnDemand, require_own_survey
from simulators._model import Model
from simulators._test_accuracy import TEST_ACCURACY
from simulators.households._comparisons import OwnSurvey, SurveyDistance, SurveyLikelihood
from simulators.households._design import Sample, require_design
from simulators.households._diagnostics import HouseholdDiagnostics
from simulators.households._final_size import for_each_size
from simulators.households._kernel import Counts
from simulators.households._rates import COMMON, Rates, group_parameters
from targets import DataError, Survey, Target
from targets._internal import HouseholdWasserstein, TableSource, read_sampled_survey

_OWN_SURVEY = "Remove [[targets]], so that the model is fitted to its own survey"
_ENROLMENT = {
    "population": "Households were taken to be enrolled whatever their members' infections.",
    "index-case": "Households were enrolled through their index cases. The model conditions on those, and takes them "
    "to be infectious from the start.",
    "any-case": "Households were enrolled only if a member tested positive, and the model conditions on that.",
}


class Households(Model):
    """Infection from outside, then spread within each household of a survey.

    The simulated households have the members of those in `survey`, which is anything that `read_survey`
    takes. `design` says how they were enrolled: "population", "index-case" or "any-case". Households are independent,
    so their final sizes are drawn straight from the exact distribution, and a run costs the same for any number.
    `sampling` names the columns of the survey's weights, clusters and strata.
    """

    file_options = ("survey",)
    parameters: Mapping[str, Any] = COMMON
    outputs: Mapping[str, str] = MappingProxyType(
        {
            "final_sizes": "[k, j] is the number of households of size k with j members ever infected",
            "infected": "People ever infected",
            "attack_rate": "Share of people ever infected",
            "household_attack_rate": "Share of households with a member ever infected",
        }
    )

    def __init__(
        self,
        survey: "TableSource | Survey",
        design: str = "population",
        sampling: Mapping[str, Any] | None = None,
    ) -> None:
        self._survey, found = read_sampled_survey(survey, sampling, by_index=design == "index-case")
        self._design, self._sampling = design, found or sampling
        by_size = self._survey.households_by_size
        if not by_size.any():
            raise DataError("The survey has no households, so there is nothing to simulate.")
        require_design(self._survey, design)
        self._sizes = np.flatnonzero(by_size)
        self._counts = by_size[self._sizes]
        self._households = int(by_size.sum())
        self._people = int(self._sizes @ self._counts)
        self._members = np.arange(len(by_size))
        self._by_group = group_parameters(self._survey.groups)
        if self._by_group:
            self.parameters = {**self.parameters, **self._by_group}
            self.outputs = dict(self.outputs) | {
                f"attack_rate_{group}": "Share of the group ever infected, once any group has a parameter of its own"
                for group in self._survey.groups
            }

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        final_sizes = np.zeros((len(self._members),) * 2, np.int64)
        grouped = not self._by_group.keys().isdisjoint(params)
        plain = params.get("size_exponent", 1) == params.get("period_cv", 1) == 1
        by_group = {}
        if plain and not grouped and self._design == "population":
            risk, beta, gamma = (float(params[name]) for name in ("outside_risk", "beta_household", "gamma"))
            chances = for_each_size(self._sizes, risk, beta, gamma)
            # Reversed, because numpy gives any rounding error to the last column, which must be possible.
            final_sizes[self._sizes, ::-1] = rng.multinomial(self._counts, chances[:, ::-1])
        else:
            by_group = self._spread(self._sample if grouped else self._pooled, params, rng, final_sizes)
        by_infected = final_sizes.sum(axis=0)
        infected = int(by_infected @ self._members)
        return {
            "final_sizes": final_sizes,
            "infected": infected,
            "attack_rate": infected / self._people,
            "household_attack_rate": 1 - int(by_infected[0]) / self._households,
            **by_group,
        }

    def _spread(
        self, sample: Sample, params: Mapping[str, float], rng: np.random.Generator, final_sizes: Counts
    ) -> dict[str, float]:
        """Fill `final_sizes`, and give each group's attack rate."""
        households = sample.draw_infections(Rates.from_parameters(params, sample.groups), rng)
        (layout, cases), layouts = sample.infections, sample.layouts
        cases = cases + layouts.index_cases[layout]
        np.add.at(final_sizes, (layouts.size[layout], cases.sum(axis=1)), households)
        people = sample.households @ (layouts.contacts + layouts.index_cases)
        shares = (households @ cases / np.maximum(people, 1)).tolist()
        return {f"attack_rate_{group}": share for group, share in zip(sample.groups, shares, strict=False)}

    def simulate_survey(self, params: Mapping[str, float], rng: np.random.Generator | None = None) -> Survey:
        """Test results for households like the survey's: the same members, index cases and numbers tested."""
        counts = self._sample.draw(self._sample.chances(self._rates(params)), np.random.default_rng(rng))
        return self._sample.as_survey(counts[0])

    def log_likelihood(self, params: Mapping[str, float]) -> float:
        """The exact log-likelihood of the survey under its design. Parameters left out take their defaults."""
        return float(self._sample.log_likelihood(self._rates(params))[0])

    def _rates(self, params: Mapping[str, float]) -> Rates:
        self._checked_parameters(params)
        return Rates.from_parameters(params, self._survey.groups)

    def check_parameter(self, name: str, value: float) -> None:
        if name in self._by_group:
            self._sample  # noqa: B018 (refuses households that are too large for their groups)
        super().check_parameter(name, value)

    def caveats(self, fixed: Mapping[str, float]) -> list[str]:
        """Warn if the test's accuracy cannot matter. Only under any-case does it decide who is enrolled."""
        idle = [name for name in TEST_ACCURACY if fixed.get(name) != 1]
        if not idle or self._design == "any-case" or type(self).run is not Households.run:
            return []
        return [
            f"The outputs count true infections, not positive tests, so {' and '.join(idle)} cannot change them. "
            "To see what the test does to an estimate, fit the survey with other values, or with a prior."
        ]

    def _in_words(self, held: Mapping[str, Any]) -> str:
        outside = "Each member is infected from outside with probability outside_risk, independently."
        risks = [f"outside_risk_{group}" for group in self._survey.groups] or ["outside_risk"]
        values = [held.get(name) for name in risks]
        values = [held.get("outside_risk") if each != each else each for each in values]  # NaN, unless set.
        if self._design == "any-case" and all(each == 0 for each in values):
            outside = (
                "Just one member of each household, who is equally likely to be any, is infected from outside. That "
                "is the limit as outside_risk falls to 0, among households with a case."
            )
        groups = (
            f" The groups ({', '.join(self._survey.groups)}) may differ in their outside risk, and multiply that "
            "rate by the contact's susceptibility and the case's infectivity."
        )
        return (
            "We used a model of the final sizes of household outbreaks (Ball 1986; Addy et al. 1991). "
            f"{outside} A case is infectious for a "
            "gamma-distributed time with mean 1 / gamma and coefficient of variation period_cv, and meanwhile infects "
            "each other member of a household of n at the rate beta_household / n ^ size_exponent."
            f"{groups * bool(self._by_group)} Households are independent, nobody is immune at the start, and every "
            f"outbreak has ended by the survey. {_ENROLMENT[self._design]}"
        )

    def _unused(self, given: Collection[str], outputs: Collection[str]) -> Collection[str]:
        groups = self._survey.groups
        replaced = bool(groups) and all(f"outside_risk_{group}" in given for group in groups)
        tested = "survey" in outputs or self._design == "any-case"
        return [*["outside_risk"] * replaced, *(() if tested else TEST_ACCURACY)]

    def _about_unknown(self, name: str) -> str:
        if not name.startswith(("outside_risk_", "susceptibility", "infectivity")):
            return ""
        if not (groups := self._survey.groups):
            return "The survey has no groups: add a group column, or size_GROUP and positive_GROUP columns."
        return f"The survey's groups are {', '.join(groups)}, as in susceptibility_{groups[0]}."

    @cached_property
    def _defaults(self) -> dict[str, float]:
        """The defaults, less any group's parameters: groups are told apart only once one is given."""
        return {name: each.default for name, each in self.parameters.items() if name not in self._by_group}

    @cached_property
    def _sample(self) -> Sample:
        return Sample(self._survey, self._design)

    @cached_property
    def _pooled(self) -> Sample:
        return _without_groups(self._survey, self._design)

    def _own_fit(self, request: FitRequest) -> tuple[type[Model], list[Target]] | None:
        require_own_survey(self._sampling, request)
        if type(self).run is not Households.run:  # A user's variant has no exact likelihood.
            return None
        if request.targets:
            self._require_suitable(request)
            return None
        for name in {*request.fixed, *request.free} & {*inspect.signature(Households.__init__).parameters}:
            raise DataError(f"priors.{name}: this is one of the simulator's options. Set it there.")
        if not self._sample.layouts.tested.any():
            raise DataError(
                "The survey has no tested contact beside its index cases, so there is nothing to fit."
            )
        if 0 in request.fixed.values():
            self._sample.require_possible(
                Rates.from_parameters(
                    dict.fromkeys(request.free, 0.5) | dict(request.fixed), self._survey.groups
                ),
                "this household's results are impossible with the parameters that are fixed at 0. With no risk from "
                'outside, a household can have a case only under design = "index-case" or "any-case".',
            )
        sampling: Any = self._sampling
        compare: Any = SurveyLikelihood if request.exact or sampling else SurveyDistance
        return _AsRates, [Target("survey", self._survey, compare, design=self._design, sampling=sampling)]

    def _require_suitable(self, request: FitRequest) -> None:
        """Refuse a study whose test is not applied by its targets, since the outputs count infections."""
        for name in TEST_ACCURACY:
            if name in request.free or request.fixed.get(name, 1) != 1:
                raise DataError(
                    f"priors.{name}: the model's outputs count infections, not test results. "
                    f"{_OWN_SURVEY}, or give the target its own {name}."
                )
        for target in request.targets:
            comparison = target.comparison
            if self._design != "population" and isinstance(comparison, HouseholdWasserstein):
                require_design(target.observed, self._design)
                if not comparison._perfect:
                    raise DataError(
                        f"target '{target.output}' tests members at random, which does not suit "
                        f'design = "{self._design}". {_OWN_SURVEY}, and give the test\'s accuracy under [priors].'
                    )

    def _diagnostics(self, request: FitRequest) -> HouseholdDiagnostics | None:
        """Diagnose a fit to the model's own survey, or to one that a target names if its people are alike."""
        named, comparison = {*request.fixed, *request.free}, request.targets[0].comparison
        if isinstance(comparison, OwnSurvey):
            return HouseholdDiagnostics(comparison.sample, request, {})
        if not isinstance(comparison, HouseholdWasserstein) or len(request.targets) > 1:
            return None
        if type(self).run is not Households.run or not named <= COMMON.keys():
            return None
        sample = _without_groups(comparison.observed, self._design)
        return HouseholdDiagnostics(sample, request, comparison.accuracy)


class _AsRates(Households):
    """The model as its own survey's comparisons take it: they work out the rest from its rates."""

    def __init__(
        self,
        survey: "TableSource | Survey",
        design: str = "population",
        sampling: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__(survey, design, sampling)
        self._others = list(self.outputs)
        self.outputs = {
            **self.outputs,
            "survey": "The rates from which the chances of the survey's results follow",
        }

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> Any:
        rates = Rates.from_parameters(params, self._survey.groups).matrix[:, 0]
        return OnDemand(rates, self._others, lambda: self._outbreak(params, rng))

    def _outbreak(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        # Any group's parameter, even at its default, makes the model tell the groups apart.
        apart = {f"susceptibility_{group}": 1.0 for group in self._survey.groups}
        return super().run({**self._defaults, **apart, **params}, rng)

    def simulate_batch(self, params: Mapping[str, Any], rng: np.random.Generator) -> Any:
        for name, values in params.items():
            self.check_parameter(name, float(values.min()))
            self.check_parameter(name, float(values.max()))
        rates = Rates.from_parameters(params, self._survey.groups).matrix.T

        def outbreaks() -> dict[str, Any]:
            rows = zip(*params.values(), strict=True)
            runs = [self._outbreak(dict(zip(params, row, strict=True)), rng) for row in rows]
            return {name: np.array([run[name] for run in runs]) for name in self._others}

        return OnDemand(rates, self._others, outbreaks)


def _without_groups(survey: Survey, design: str) -> Sample:
    if not survey.groups:
        return Sample(survey, design)
    size, tested, positive, index = (counts.sum(axis=1) for counts in survey.by_group[:4])
    index, households = index if survey.has_index else None, survey.by_group.households
    return Sample(
        Survey.from_groups(size, positive, tested=tested, index=index, households=households), design
    )
