"""A cohort of women followed from 15 to 50 (equation 9).

Women who share a parity and the year of their last birth are alike, so the kernel follows such
groups. The counts have exactly the distribution that following each woman would give.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators import _option_checks as options
from simulators._compiled import inline_kernel, kernel
from simulators._model import Model
from simulators.bangladesh._conventions import conventions_named
from simulators.bangladesh._parameters import BIRTH_INTERVALS, FERTILITY, MARRIAGE
from simulators.bangladesh._vital import (
    FERTILE_AGES,
    FERTILE_YEARS,
    FIRST_FERTILE_AGE,
    Floats,
    base_fertility,
    parity_factor,
    share_married,
    spacing_factor,
)
from targets import DataError

GROUP_YEARS = 5
MOST_CHILDREN = 10
_CURVES = (*BIRTH_INTERVALS, *MARRIAGE)


@inline_kernel
def _binomial(rng: np.random.Generator, trials: int, chance: float) -> int:
    """Draw a binomial count. Most groups are small and have no birth, which one uniform number settles."""
    if chance >= 1:
        return trials
    if trials * chance > 30 or chance > 0.5:
        return rng.binomial(trials, chance)
    left = rng.random()
    if left < 1 - trials * chance:
        return 0
    mass = np.exp(trials * np.log1p(-chance))
    odds = chance / (1 - chance)
    count = 0
    while left > mass and count < trials:
        left -= mass
        mass *= odds * (trials - count) / (count + 1)
        count += 1
    return count


@kernel
def follow_cohort(
    rng: np.random.Generator, women: int, wedding: Floats, base: Floats, parity: Floats, spacing: Floats
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Births in each year of age, and married women by children ever born at the end of that year."""
    mothers = np.zeros((FERTILE_YEARS + 1, FERTILE_YEARS), np.int64)  # By parity and year of last birth.
    wives = np.zeros((FERTILE_YEARS, FERTILE_YEARS + 1), np.int64)
    births = np.zeros(FERTILE_YEARS, np.int64)
    by_parity = np.zeros(FERTILE_YEARS + 1, np.int64)
    single, most = women, 0
    for year in range(FERTILE_YEARS):
        brides = rng.binomial(single, wedding[year])
        single -= brides
        by_parity[0] += brides
        for children in range(most, -1, -1):
            chance = base[year] * parity[children]
            born = 0
            if children == 0:
                born = rng.binomial(by_parity[0], min(chance, 1.0))
            elif chance > 0:
                for last in range(children - 1, year):
                    if mothers[children, last]:
                        count = _binomial(rng, mothers[children, last], chance * spacing[year, year - last])
                        mothers[children, last] -= count
                        born += count
            mothers[children + 1, year] = born
            by_parity[children] -= born
            by_parity[children + 1] += born
            births[year] += born
        most += by_parity[most + 1] > 0
        for children in range(most + 1):
            wives[year, children] = by_parity[children]
    return births, wives


@kernel
def _by_age_group(
    women: int, births: NDArray[np.int64], wives: NDArray[np.int64], weights: Floats
) -> tuple[Floats, ...]:
    """Tabulate rates and children by age group. `weights` gives each year its share in the tables of children."""
    groups = FERTILE_YEARS // GROUP_YEARS
    rates = np.zeros(groups)
    married = np.zeros((groups, MOST_CHILDREN + 1))
    for year in range(FERTILE_YEARS):
        rates[year // GROUP_YEARS] += 1000 * births[year] / (women * GROUP_YEARS)
        for children in range(FERTILE_YEARS + 1):
            married[year // GROUP_YEARS, min(children, MOST_CHILDREN)] += (
                wives[year, children] * weights[year % GROUP_YEARS]
            )
    everyone = married.copy()
    for group in range(groups):
        everyone[group, 0] = women - married[group, 1:].sum()
    return rates, married, everyone


@lru_cache(maxsize=8)
def _wedding_and_spacing(curves: tuple[float, ...]) -> tuple[Floats, Floats]:
    values = dict(zip(_CURVES, curves, strict=True))
    single = np.minimum.accumulate(np.append(1, 1 - share_married(values, FERTILE_AGES)))
    return np.clip(1 - single[1:] / np.maximum(single[:-1], 1e-300), 0, 1), spacing_factor(values)


def _age_groups(name: str, starts: Sequence[float]) -> slice:
    """The places of the five-year groups that start at these ages."""
    ages, groups = options.numbers(name, starts), FERTILE_AGES[::GROUP_YEARS]
    first = int(np.searchsorted(groups, ages[0]))
    chosen = slice(first, first + len(ages))
    if not np.array_equal(groups[chosen], ages):
        raise DataError(
            f"The option {name} is {ages.tolist()}, but it must give the first ages of five-year groups that follow "
            f"on from each other, among {FIRST_FERTILE_AGE}, {groups[1]:g}, ..., {groups[-1]:g}."
        )
    return chosen


class Fertility(Model):
    """Births to a cohort of women by age, marriage, parity and time since the last birth."""

    parameters = FERTILITY | MARRIAGE | BIRTH_INTERVALS
    outputs: Mapping[str, str] = {
        "rates": "Births a year per 1,000 women aged 15-19, ..., 45-49",
        "children_married": "Married women with 0, ..., 10 or more children; a row for each age group",
        "children_all": "The same for all women",
        "total_fertility": "Children per woman by age 50",
    }

    def __init__(
        self,
        women: int = 10_000,
        age_groups: int = 4,
        conventions: str | None = None,
        children_ages: Sequence[float] | None = None,
        rate_ages: Sequence[float] | None = None,
    ) -> None:
        """`age_groups` is how many five-year groups the tables of children cover, from 15-19 up.

        Under the authors' `conventions`, those tables take each group at its last age: 19, 24, and so on.
        `children_ages` and `rate_ages` choose the groups of those tables and of the rates, by their first ages.
        """
        at_the_end = conventions_named(conventions).parity_at_last_age
        self._weights = np.eye(GROUP_YEARS)[-1] if at_the_end else np.full(GROUP_YEARS, 1 / GROUP_YEARS)
        self._women = options.whole("women", women, 1, 10**9)
        self._groups = slice(options.whole("age_groups", age_groups, 1, FERTILE_YEARS // GROUP_YEARS))
        if children_ages is not None:
            self._groups = _age_groups("children_ages", children_ages)
        self._rated = slice(None) if rate_ages is None else _age_groups("rate_ages", rate_ages)

    def _unused(self, given: Collection[str], outputs: Collection[str]) -> Collection[str]:
        return ["age_groups"] * ("children_ages" in given)

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        wedding, spacing = _wedding_and_spacing(tuple(params[name] for name in _CURVES))
        births, wives = follow_cohort(
            rng, self._women, wedding, base_fertility(params), parity_factor(params), spacing
        )
        rates, married, everyone = _by_age_group(self._women, births, wives, self._weights)
        return {
            "rates": rates[self._rated],
            "children_married": married[self._groups],
            "children_all": everyone[self._groups],
            "total_fertility": births.sum() / self._women,
        }
