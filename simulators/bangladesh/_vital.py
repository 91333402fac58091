"""Curves for births, marriage and death, and the models that fit each straight to a survey table."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators import _option_checks as options
from simulators._model import Model
from simulators.bangladesh._parameters import BIRTH_INTERVALS, MARRIAGE, MORTALITY, MOTHERS, TREND

Floats = NDArray[np.float64]
Values = Mapping[str, float]

FIRST_FERTILE_AGE = 15
FERTILE_YEARS = 35
FERTILE_AGES = FIRST_FERTILE_AGE + np.arange(FERTILE_YEARS, dtype=float)
LEAST_DEATH_RATE = 0.001
CHILDHOOD_ENDS, AGEING_STARTS = 12, 30
_AGE_GROUP_OF_MOTHER = np.digitize(FERTILE_AGES, [20, 30, 40])


def base_fertility(values: Values) -> Floats:
    """Births a year at each fertile age, before parity and spacing (equation 2)."""
    return np.maximum(np.polyval([values[name] for name in "ABCDE"], FERTILE_AGES), 0)


def parity_factor(values: Values) -> Floats:
    """Relative fertility for each number of children that a woman can have had (equation 3)."""
    exponent = -values["parity_slope"] * (np.arange(FERTILE_YEARS + 1) - values["parity_midpoint"])
    factor = values["parity_floor"] + (1 - values["parity_floor"]) / (1 + np.exp(np.minimum(exponent, 700)))
    factor[0] = 1
    return factor


def interval_cdf(values: Values, mothers: str, years: Floats) -> Floats:
    """Equation 4: the share of birth intervals that are shorter than `years`."""
    exponent = np.exp(values[f"log_exponent_{mothers}"])
    at_median = -np.log(-np.expm1(-np.log(2) / exponent))
    shape = values[f"steepness_{mothers}"] / at_median
    with np.errstate(divide="ignore", over="ignore"):
        weibull = at_median * (years / values[f"median_{mothers}"]) ** shape
        return np.exp(exponent * np.log1p(-np.exp(-weibull)))


def spacing_factor(values: Values) -> Floats:
    """Relative fertility by fertile age and whole years since the last birth (equation 4)."""
    years = np.arange(FERTILE_YEARS + 1.0)
    return np.array([interval_cdf(values, mothers, years) for mothers in MOTHERS])[_AGE_GROUP_OF_MOTHER]


def share_married(values: Values, ages: Floats) -> Floats:
    """Equation 8: the share of women who have ever married."""
    start, limit = values["married_at_15"], values["ever_married"]
    decay = np.exp(-values["marriage_rate"] * (ages - FIRST_FERTILE_AGE))
    return limit * start / (start + (limit - start) * decay)


def fertility_trend(values: Values, ages: Floats) -> Floats:
    """The bracket of equation 13: past over present fertility."""
    return values["trend_slope"] * ages + values["trend_intercept"]


def log_death_rate(values: Values, who: str, ages: Floats) -> Floats:
    """One straight piece of equation 10."""
    return values[f"{who}_level"] + values[f"{who}_slope"] * ages


def death_rates(values: Values, ages: Floats, prefix: str = "") -> Floats:
    """Deaths per person-year, with a row for males and a row for females (equation 10)."""
    rows = [
        np.select(
            [ages < CHILDHOOD_ENDS, ages > AGEING_STARTS],
            [log_death_rate(values, prefix + young, ages), log_death_rate(values, prefix + old, ages)],
            -np.inf,
        )
        for young, old in (("boys", "men"), ("girls", "women"))
    ]
    return np.maximum(np.exp(np.minimum(rows, 10)), LEAST_DEATH_RATE)


class BirthIntervals(Model):
    """Time between births by the mother's age, as an exponentiated Weibull."""

    parameters = BIRTH_INTERVALS
    outputs: Mapping[str, str] = {
        f"intervals_{ages}": f"Share of intervals in each bin, mothers aged {ages.replace('_', '-')}"
        for ages in MOTHERS
    }

    def __init__(self, months: Sequence[float] = (7, 18, 24, 36, 48, 60)) -> None:
        """`months` holds the start of each bin. The first also takes shorter intervals; the last is open."""
        self._years = options.rising("months", months)[1:] / 12

    def _unused(self, given: Collection[str], outputs: Collection[str]) -> Collection[str]:
        others = tuple(ages for ages in MOTHERS if f"intervals_{ages}" not in outputs)
        return [name for name in self.parameters if name.endswith(others)]

    def run(self, params: Values, rng: np.random.Generator) -> dict[str, Any]:
        return {
            f"intervals_{ages}": np.diff(interval_cdf(params, ages, self._years), prepend=0, append=1)
            for ages in MOTHERS
        }


class Marriage(Model):
    """The share of women ever married, as a logistic curve in age."""

    parameters = MARRIAGE
    outputs: Mapping[str, str] = {"married": "Share ever married at each of `ages`"}

    def __init__(self, ages: Sequence[float] = (15, 17, 22, 27, 32, 37, 42, 47)) -> None:
        self._ages = options.numbers("ages", ages, FIRST_FERTILE_AGE, 120)

    def run(self, params: Values, rng: np.random.Generator) -> dict[str, Any]:
        return {"married": share_married(params, self._ages)}


class Mortality(Model):
    """Death rates by age and sex: log-linear in childhood and after 30, and flat between."""

    parameters = MORTALITY
    outputs: Mapping[str, str] = {
        "log_boys": "The boys' line at each of `ages` below 12",
        "log_girls": "The girls' line at the same ages",
        "log_men": "The men's line at each of `ages` above 30",
        "log_women": "The women's line at the same ages",
        "male_rates": "Deaths per person-year at all of `ages`",
        "female_rates": "The same for females",
    }

    def __init__(
        self,
        ages: Sequence[float] = (0, 2.5, *range(7, 83, 5), 85),
        adult_ages: Sequence[float] | None = None,
    ) -> None:
        """`adult_ages` follow on from `ages`, so that two tables can each give their own."""
        self._ages = options.rising("ages", ages, 0, 120)
        if adult_ages is not None:
            young = options.rising("ages", ages, 0, CHILDHOOD_ENDS)
            self._ages = np.append(young, options.rising("adult_ages", adult_ages, AGEING_STARTS, 120))

    def _unused(self, given: Collection[str], outputs: Collection[str]) -> Collection[str]:
        rates = {"boys": "male", "men": "male", "girls": "female", "women": "female"}
        used = [who for who, sex in rates.items() if f"log_{who}" in outputs or f"{sex}_rates" in outputs]
        return [name for name in self.parameters if name.partition("_")[0] not in used]

    def run(self, params: Values, rng: np.random.Generator) -> dict[str, Any]:
        young, old = self._ages[self._ages < CHILDHOOD_ENDS], self._ages[self._ages > AGEING_STARTS]
        pieces = {"boys": young, "girls": young, "men": old, "women": old}
        male, female = death_rates(params, self._ages)
        lines = {f"log_{who}": log_death_rate(params, who, ages) for who, ages in pieces.items()}
        return lines | {"male_rates": male, "female_rates": female}


class FertilityTrend(Model):
    """The ratio of past to present fertility, as a line in age."""

    parameters = TREND
    outputs: Mapping[str, str] = {"ratio": "Past over present fertility at each of `ages`"}

    def __init__(self, ages: Sequence[float] = tuple(range(17, 50, 5))) -> None:
        self._ages = options.numbers("ages", ages, 0, 120)

    def run(self, params: Values, rng: np.random.Generator) -> dict[str, Any]:
        return {"ratio": fertility_trend(params, self._ages)}
