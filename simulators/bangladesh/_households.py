"""The demographic model as a simulator: villages of baris of household trees, after the burn-in."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from simulators import _option_checks as options
from simulators._model import Model
from simulators.bangladesh._life import tabulate
from simulators.bangladesh._parameters import DEMOGRAPHY
from simulators.bangladesh._population import (
    Census,
    VillageSizes,
    count_people,
    grow_villages,
    household_contacts,
    village_sizes,
)
from simulators.bangladesh._trees import State
from simulators.bangladesh._vital import Floats

if TYPE_CHECKING:
    import pandas as pd

_COLUMNS = {
    "village": "Each person's village, numbered from 0",
    "bari": "Each person's bari",
    "household": "Each person's household",
    "age": "Each person's age in years",
    "female": "1 for a female",
    "state": "0 single, 1 married, 2 widow, 3 widower, 4 orphan",
}


def _percent(values: np.ndarray, starts: np.ndarray) -> Floats:
    """The percentage in each bin; the last is open."""
    counts = np.histogram(values, np.append(starts, np.inf))[0]
    return 100 * counts / max(counts.sum(), 1)


class Households(Model):
    """Villages of baris and household trees, grown for 180 years to their census sizes."""

    file_options = ("villages",)
    parameters = DEMOGRAPHY
    outputs: Mapping[str, str] = {
        "household_sizes": "Percent of households of size 1, ..., `largest_household` or more; or in `sizes`",
        "ages": "Percent of people in each bin of `ages`",
        "contact_ages": "Percent of infants' two youngest household contacts in each bin of `contact_ages`",
        "village_sizes": "People in each village",
        "people": "People in all",
        "infant_share": "Share of people under one year old",
        "household_mean": "Mean size of a household",
        "bari_mean": "Mean size of a bari",
        "bari_median": "Median size of a bari",
        "baris_without_infant": "Share of baris with no infant",
    }

    def __init__(
        self,
        villages: VillageSizes = None,
        largest_household: int = 9,
        ages: Sequence[float] = tuple(range(0, 80, 5)),
        contact_ages: Sequence[float] = (0, 5, 10, 15, 20, 30, 40),
        people: bool = False,
        sizes: Sequence[float] | None = None,
    ) -> None:
        """`people` adds the columns of the population table to the outputs.

        `sizes` holds the start of each bin of household sizes, in place of 1 to `largest_household`.
        """
        self._sizes = village_sizes(villages)
        self._household_bins = 1 + np.arange(options.whole("largest_household", largest_household, 1, 1000))
        if sizes is not None:
            self._household_bins = options.rising_whole("sizes", sizes, 1, 1000)
        self._age_bins = options.rising("ages", ages)
        self._contact_bins = options.rising("contact_ages", contact_ages)
        self._with_people = options.flag("people", people)
        if people:
            self.outputs = {**self.outputs, **_COLUMNS}

    def _unused(self, given: Collection[str], outputs: Collection[str]) -> Collection[str]:
        return ["people", *["largest_household"] * ("sizes" in given or "household_sizes" not in outputs)]

    def population(
        self, params: Mapping[str, float] | None = None, rng: np.random.Generator | None = None
    ) -> "pd.DataFrame":
        """One row a person: village, bari, household, age, sex and marital state."""
        import pandas as pd

        census = self._grow(self._checked_parameters(params or {}), np.random.default_rng(rng))
        table = pd.DataFrame(_columns(census)).astype({"female": bool})
        return table.assign(state=pd.Categorical.from_codes(census.state, [s.name.lower() for s in State]))

    def _grow(self, params: Mapping[str, float], rng: np.random.Generator) -> Census:
        return count_people(grow_villages(rng, self._sizes, tabulate(params)))

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        census = self._grow(params, rng)
        age = -census.born
        households, baris = np.bincount(census.household), np.bincount(census.bari)
        infants, contacts = household_contacts(census, youngest=True)
        summary = {
            "household_sizes": _percent(households, self._household_bins),
            "ages": _percent(age, self._age_bins),
            "contact_ages": _percent(age[contacts[contacts >= 0]], self._contact_bins),
            "village_sizes": np.bincount(census.village),
            "people": len(age),
            "infant_share": len(infants) / len(age),
            "household_mean": households.mean(),
            "bari_mean": baris.mean(),
            "bari_median": np.median(baris),
            "baris_without_infant": 1 - len(np.unique(census.bari[infants])) / len(baris),
        }
        return summary | _columns(census) if self._with_people else summary


def _columns(census: Census) -> dict[str, Any]:
    values = (census.village, census.bari, census.household, -census.born, census.female * 1, census.state)
    return dict(zip(_COLUMNS, values, strict=True))
