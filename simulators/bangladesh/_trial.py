"""The mOPV2 trial in Matlab: who is dosed, and who in each cohort sheds in the weeks after."""

from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators import _option_checks as options
from simulators._compiled import kernel
from simulators._model import Model, Parameter
from simulators.bangladesh._conventions import conventions_named, mismatch
from simulators.bangladesh._immunity import STRAINS, biology
from simulators.bangladesh._population import VillageSizes, count_people, household_contacts
from simulators.bangladesh._setting import MOST_POPULATIONS, PopulationSpec, grown, population_specs
from simulators.bangladesh._transmission import (
    LEVELS,
    Level,
    Roster,
    make_mixing,
    make_roster,
    spread,
    start_epidemic,
    vaccinate,
)
from simulators.bangladesh._trees import Indices, Records
from targets import DataError

COHORTS = 8
WEEKS = (*range(1, 11), 14, 18, 22)
_UNSORTED = -1  # Enrolled, with a cohort still to be given.


class Design(NamedTuple):
    """The trial's probabilities."""

    enrolled: float
    infant_dosed: float
    contact_dosed: float
    child_dosed: float


DESIGN = {
    "enrolled": Parameter(0.5, "probability", "An infant is enrolled", high=1),
    "infant_dosed": Parameter(0.33, "probability", "An enrolled infant is dosed", high=1),
    "contact_dosed": Parameter(0.05, "probability", "One of their two contacts is dosed", high=1),
    "child_dosed": Parameter(0.40, "probability", "Any other child of the campaign's ages is dosed", high=1),
}


class Eligible(NamedTuple):
    """Who can take part."""

    infants: NDArray[np.int64]
    contacts: NDArray[np.int64]  # Two for each infant, or -1.
    children: NDArray[np.int64]


@lru_cache(maxsize=MOST_POPULATIONS)
def trial_population(
    spec: PopulationSpec, youngest: bool, dosed_under: int
) -> tuple[Roster, Records, Eligible]:
    """A population on the day of dosing."""
    villages, immunity, _ = grown(spec)
    census = spec.aged(count_people(villages), 0)
    children = np.flatnonzero((census.born <= -1) & (census.born > -dosed_under))
    return (
        make_roster(census, turnover=False),
        immunity,
        Eligible(*household_contacts(census, youngest), children),
    )


@kernel
def enrol(
    rng: np.random.Generator, eligible: Eligible, design: Design, places: Indices, cohort: NDArray[np.int8]
) -> tuple[Indices, Indices]:
    """Fill in the cohorts of Table S1. Returns the people to dose and the size of each cohort, from 0."""
    infants, contacts, children = eligible
    members = np.empty((3 * len(infants), 2), np.int32)  # Each person enrolled, and their infant.
    count = 0
    for index in range(len(infants)):
        if rng.random() < design.enrolled:
            for person in (infants[index], contacts[index, 0], contacts[index, 1]):
                if person >= 0 and not cohort[person]:
                    members[count, 0], members[count, 1], cohort[person] = person, infants[index], _UNSORTED
                    count += 1
    dosed = np.empty(count + len(children), np.int32)
    doses = 0
    for row in range(count):
        dosed[doses] = person = members[row, 0]
        doses += rng.random() < (design.infant_dosed if person == members[row, 1] else design.contact_dosed)
    for child in children:
        dosed[doses] = child
        doses += (cohort[child] == 0) & (rng.random() < design.child_dosed)
    return dosed[:doses], _sort_into_cohorts(members[:count], dosed[:doses], places, cohort)


@kernel
def _sort_into_cohorts(
    members: Indices, dosed: Indices, places: Indices, cohort: NDArray[np.int8]
) -> Indices:
    has_dose, bari_has_dose = np.zeros(len(cohort), np.bool_), np.zeros(len(cohort), np.bool_)
    for person in dosed:
        has_dose[person] = bari_has_dose[places[person, Level.BARI.value, 0]] = True
    sizes = np.zeros(COHORTS + 1, np.int32)
    for row in range(len(members)):
        person, infant = members[row, 0], members[row, 1]
        nearby = bari_has_dose[places[person, Level.BARI.value, 0]]
        if person == infant:
            cohort[person] = 1 if has_dose[person] else 2 if nearby else 3
        elif has_dose[infant]:
            cohort[person] = 4 if has_dose[person] else 6
        else:
            cohort[person] = 7 if has_dose[person] else 5 if nearby else 8
        sizes[cohort[person]] += 1
    return sizes


def _samples(cohorts: Sequence[int] | None, weeks: Sequence[int], last: int) -> NDArray[np.int64]:
    """The cohort and the week of each sample, as two rows. Without `cohorts`, each is sampled in all `weeks`."""
    if cohorts is None:
        return np.array(list(product(range(1, COHORTS + 1), options.rising_whole("weeks", weeks, 1, last)))).T
    columns = [
        [options.whole(name, float(each), 1, most) for each in options.numbers(name, given)]
        for name, given, most in (("cohorts", cohorts, COHORTS), ("weeks", weeks, last))
    ]
    if len(cohorts) != len(weeks):
        raise DataError(
            f"The option cohorts has {len(cohorts)} entries and weeks has {len(weeks)}. Give both one a row."
        )
    return np.array(columns)


class Trial(Model):
    """The mOPV2 trial in Matlab: Sabin 2 shedding in eight cohorts, with four levels of transmission."""

    file_options = ("villages",)
    outputs: Mapping[str, str] = {
        "prevalence": "Share shedding, by cohort then week; kept from 0 and 1 as if one more had been tested",
        "raw_prevalence": "The same share as it is, for pooling over traces",
        "cohort_sizes": "People in each cohort",
        "dosed": "People given mOPV2",
        **{f"events_{level}": f"Infections passed on at the level of the {level}" for level in LEVELS},
    }

    def __init__(
        self,
        mixing: str = "multiscale",
        strain: str = "sabin2",
        weeks: Sequence[int] = WEEKS,
        days: int = 161,
        contacts: str = "oldest",
        villages: VillageSizes = None,
        population: Mapping[str, float] | None = None,
        populations: int = 5,
        population_seed: int = 0,
        conventions: str | None = None,
        cohorts: Sequence[int] | None = None,
    ) -> None:
        """Each trace picks one of `populations` independent populations and enrols afresh.

        With `cohorts`, it and `weeks` each have an entry for every row of a table, and so has the prevalence.
        """
        self._conventions = conventions_named(conventions)
        self.parameters = self._conventions.parameters(mixing) | DESIGN
        self._days = options.whole("days", days, 7, 3650)
        self._cohorts, sampled = _samples(cohorts, weeks, self._days // 7)
        self._sampled = 7 * sampled - 1
        self._youngest = options.choice("contacts", contacts, ("oldest", "youngest")) == "youngest"
        self._specs = population_specs(villages, population, populations, population_seed, self._conventions)
        self._body = biology(options.choice("strain", strain, STRAINS), self._specs[0].named_values())

    def caveats(self, fixed: Mapping[str, float]) -> list[str]:
        return mismatch(self._conventions, fixed)

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        spec = self._specs[int(rng.random() * len(self._specs))]
        roster, immunity, eligible = trial_population(spec, self._youngest, self._conventions.dosed_under)
        epidemic = start_epidemic(immunity)
        design = Design(*(float(params[name]) for name in DESIGN))
        dosed, sizes = enrol(rng, eligible, design, roster.places, epidemic.cohort)
        vaccinate(rng, self._body, roster.lives, epidemic, dosed, 0)
        daily = np.zeros((self._days, COHORTS + 1), np.int32)
        spread(rng, self._body, roster, make_mixing(params), epidemic, 1, daily)
        tested = np.maximum(sizes[self._cohorts], 1)
        share = daily[self._sampled, self._cohorts] / tested
        return {
            "prevalence": np.minimum(np.maximum(share, 1 / (tested + 1)), tested / (tested + 1)),
            "raw_prevalence": share,
            "cohort_sizes": sizes[1:],
            "dosed": len(dosed),
        } | {f"events_{level}": count for level, count in zip(LEVELS, epidemic.events.tolist(), strict=True)}
