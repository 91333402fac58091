"""A survey under its design: the chance of what it found, and of all else that it could have found."""

from functools import cached_property

import numpy as np

from simulators.households._kernel import Counts, Floats
from simulators.households._outbreaks import FinalSizeChances, possible_cases, strides
from simulators.households._rates import Rates, in_parts
from simulators.households._testing import Layouts, ResultChances, ragged_arange
from targets import DataError, Survey
from targets._internal import ByGroup, require_of_households, require_sound_index, row_sums, suggest

DESIGNS = ("population", "index-case", "any-case")
MOST_CELLS = 2048
"""The limit on a household's groups: the product of their numbers of members, each plus one."""

_LEAST_RISK = 1e-100  # Under any-case an outside risk of 0 stands for its limit: just one case from outside.


def require_design(survey: Survey, design: str) -> None:
    """Refuse a survey that the design cannot give."""
    if not isinstance(design, str) or design not in DESIGNS:
        raise DataError(f"design is {design!r}, but there is no such design. {suggest(str(design), DESIGNS)}")
    kinds = survey.by_group
    if design == "index-case":
        require_sound_index(survey)
    if design != "population":
        require_of_households(
            survey,
            kinds.positive.sum(axis=1) > 0,
            f'nobody in this household is positive, but under design = "{design}" each has a case. '
            + ("Count the index case in size and in positive. " if design == "index-case" else "")
            + 'If households were enrolled whatever their state, use design = "population".',
        )
    if design == "index-case" and survey.has_index:
        require_of_households(
            survey,
            kinds.index.sum(axis=1) > 0,
            'this household has no index case, but under design = "index-case" each needs one. Mark it, '
            'or use design = "any-case" if the first cases are not known.',
        )


def _by_design(survey: Survey, design: str) -> ByGroup:
    """The survey's kinds, with the index cases that the design gives them."""
    require_design(survey, design)
    kinds = survey.by_group
    if design != "index-case":
        return kinds._replace(index=np.zeros_like(kinds.index))
    if survey.has_index:
        return kinds
    require_of_households(
        survey,
        (kinds.positive > 0).sum(axis=1) == 1,
        "this household has positives in several groups, and the survey does not say which had the index case. "
        'Add an index column (index_GROUP in a table of households), or use design = "any-case".',
    )
    return kinds._replace(index=np.minimum(kinds.positive, 1))


def _require_small_groups(survey: Survey) -> None:
    require_of_households(
        survey,
        (survey.by_group.size + 1.0).prod(axis=1) <= MOST_CELLS,
        "this household is too large for so many groups. The product of its groups' sizes, each plus one, may be "
        f"{MOST_CELLS:,}: enough for any household of 88 in two groups, 35 in three, 22 in four or 18 in five. "
        "Merge some groups, or leave the household out.",
    )


class Sample:
    """A survey as layouts (households alike but for their results) and outcomes (a layout and its positives)."""

    def __init__(self, survey: Survey, design: str) -> None:
        kinds = _by_design(survey, design)
        _require_small_groups(survey)
        self.survey, self.design, self.groups = survey, design, survey.groups
        fixed = np.hstack([kinds.size - kinds.index, kinds.index, kinds.tested - kinds.index])
        distinct, self._kind_layout = np.unique(fixed, axis=0, return_inverse=True)
        self.layouts = Layouts(*np.hsplit(distinct, 3))
        self.households = np.bincount(self._kind_layout, kinds.households).astype(np.int64)
        self._kind_positive, self._kind_households = kinds.positive - kinds.index, kinds.households * 1.0
        sides = self.layouts.tested + 1
        self.layout, position = ragged_arange(sides.prod(axis=1))
        self.first_outcome = np.flatnonzero(position == 0)
        self.positive = position[:, None] // strides(sides)[self.layout] % sides[self.layout]
        offsets = (self._kind_positive * strides(sides)[self._kind_layout]).sum(axis=1)
        self._kind_outcome = self.first_outcome[self._kind_layout] + offsets
        self.observed = np.bincount(self._kind_outcome, kinds.households, len(self.layout))
        self._results: dict[tuple[bool, bool], ResultChances] = {}
        self.weighted, self.represented = False, self.households * 1.0
        """How much each layout counts in the population."""

    def weigh(self, weights: Floats) -> None:
        """Let each kind of household count by its total sampling weight."""
        self.weighted, self._kind_households = True, weights
        self.represented = np.bincount(self._kind_layout, weights).astype(float)

    @property
    def prevalence(self) -> float:
        """The share of the tested contacts who are positive."""
        tested = self.households @ self.layouts.tested.sum(axis=1)
        return float(self.observed @ self.positive.sum(axis=1) / max(tested, 1))

    def log_likelihood(self, rates: Rates) -> Floats:
        """The log-likelihood of the households' results, for each row of parameters."""
        return in_parts(self._log_likelihood, rates, len(self.layout))

    def _log_likelihood(self, rates: Rates) -> Floats:
        weights = self._kind_households[:, None]
        return row_sums((np.where(weights > 0, self._log_chances(rates), 0) * weights).T)

    def log_chances(self, rates: Rates) -> Floats:
        """The log-likelihood of one household of each kind, as (kind, row of parameters)."""
        return in_parts(self._log_chances, rates, len(self.layout))

    def _log_chances(self, rates: Rates) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._of_each_kind(rates))

    def _of_each_kind(self, rates: Rates) -> Floats:
        if self.design == "any-case":
            return self.chances(rates)[self._kind_outcome]
        return self._plan(rates, every_outcome=False).chances(rates)

    def require_possible(self, rates: Rates, problem: str) -> None:
        require_of_households(self.survey, self._of_each_kind(rates).sum(axis=1) > 0, problem)

    def chances(self, rates: Rates) -> Floats:
        """The chance of each outcome, among the households of its layout that the design enrols."""
        if self.design != "any-case":
            return self._plan(rates, every_outcome=True).chances(rates)
        chances = self._plan(rates, every_outcome=True).chances(self.seeded(rates))
        chances[self.first_outcome] = 0
        return _shares(chances, self.first_outcome, self.layout)

    def _plan(self, rates: Rates, every_outcome: bool) -> ResultChances:
        perfect = bool((rates.sensitivity == 1).all() and (rates.specificity == 1).all())
        if (perfect, every_outcome) not in self._results:
            layout = self.layout if every_outcome else self._kind_layout
            positive = self.positive if every_outcome else self._kind_positive
            self._results[perfect, every_outcome] = ResultChances(self.layouts, layout, positive, perfect)
        return self._results[perfect, every_outcome]

    def seeded(self, rates: Rates) -> Rates:
        if self.design != "any-case":
            return rates
        return rates.with_outside_risk(np.maximum(rates.outside_risk, _LEAST_RISK))

    def draw(self, chances: Floats, rng: np.random.Generator) -> Counts:
        """Households with each outcome, with a row for each column of `chances`."""
        return _draw(self.households, self.first_outcome, chances, rng)

    def as_survey(self, counts: Counts) -> Survey:
        contacts, index, tested = (each[self.layout[counts > 0]] for each in self.layouts)
        return Survey.from_groups(
            contacts + index,
            self.positive[counts > 0] + index,
            groups=self.groups,
            tested=tested + index,
            index=index if self.design == "index-case" else None,
            households=counts[counts > 0],
        )

    @cached_property
    def infections(self) -> tuple[Counts, Counts]:
        """Each layout with each number of its contacts that could be infected."""
        return possible_cases(self.layouts.contacts)

    def infection_chances(self, rates: Rates) -> Floats:
        """The chance of each of `infections`, in a household that is not chosen for its results."""
        return self._outbreaks.chances(self.seeded(rates))

    @cached_property
    def _outbreaks(self) -> FinalSizeChances:
        layout, cases = self.infections
        return FinalSizeChances(self.layouts.contacts[layout], self.layouts.index_cases[layout], cases)

    def draw_infections(self, rates: Rates, rng: np.random.Generator) -> Counts:
        """Enrolled households with each of `infections`, for one row of parameters."""
        layout, chances = self.infections[0], self.infection_chances(rates)
        first = np.searchsorted(layout, np.arange(len(self.households)))
        if self.design == "any-case":
            chances = _shares(chances * self._detection_chances(rates)[:, None], first, layout)
        return _draw(self.households, first, chances, rng)[0]

    def _detection_chances(self, rates: Rates) -> Floats:
        """For each of `infections`, the chance that someone tests positive."""
        from scipy.stats import hypergeom

        layout, cases = self.infections
        contacts, tested = self.layouts.contacts[layout, :, None], self.layouts.tested[layout, :, None]
        seen = np.arange(tested.max() + 1)
        drawn = hypergeom.pmf(seen, np.maximum(contacts, 1), cases[:, :, None], tested)
        negative = (1 - rates.sensitivity) ** seen * rates.specificity ** np.maximum(tested - seen, 0)
        return 1 - (1 - np.minimum((drawn * (1 - negative)).sum(axis=2), 1)).prod(axis=1)


def _shares(chances: Floats, first: Counts, layout: Counts) -> Floats:
    totals = np.add.reduceat(chances, first)
    return chances / np.where(totals > 0, totals, 1)[layout]


def _draw(households: Counts, first: Counts, chances: Floats, rng: np.random.Generator) -> Counts:
    totals = np.add.reduceat(chances, first)
    if not (totals > 0).all():
        raise DataError('With these parameters nobody can test positive, as design = "any-case" needs.')
    lengths, counts = np.diff(first, append=len(chances)), np.empty(chances.T.shape, np.int64)
    for length in np.unique(lengths):  # Layouts with as many outcomes are drawn together.
        alike = np.flatnonzero(lengths == length)
        outcomes = first[alike, None] + np.arange(length)
        counts[:, outcomes] = rng.multinomial(
            households[alike], chances.T[:, outcomes] / totals.T[:, alike, None]
        )
    return counts
