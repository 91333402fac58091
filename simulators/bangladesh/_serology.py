"""The simulators that the immunity model is fitted through."""

import math
from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np

from simulators import _option_checks as options
from simulators._compiled import kernel
from simulators._model import Model, Parameter
from simulators.bangladesh import _immunity as immunity
from simulators.bangladesh._immunity import CHALLENGE_AGE, STRAINS, VACCINE_DOSE, YEAR, Biology, biology
from simulators.bangladesh._parameters import BOOSTING, EXPOSURE, RESPONSE, TAKE
from simulators.bangladesh._vital import Floats
from targets import read_table
from targets.published import bangladesh as published

SEROCONVERSION = 4  # The least rise in titre that counts.


class Infection(Model):
    """Poliovirus in one person: dose response, shedding duration and concentration, boosting, waning."""

    parameters = {
        "titre": Parameter(0.0, "log2 titre", "Immunity before the dose", high=30),
        "age": Parameter(CHALLENGE_AGE / YEAR, "years", "Age at the dose", high=120),
        "virus": Parameter(VACCINE_DOSE, "CID50", "Virus swallowed"),
    } | RESPONSE
    outputs: Mapping[str, str] = {
        "infection": "Probability of infection",
        "median_days": "Median duration of shedding, if infected",
        "shedding": "Probability of being infected and still shedding on each of `days`",
        "concentration": "CID50 a gram of stool on each of `days`, while shedding",
        "median_titre": "Median log2 titre on each of `days`, if infected",
    }

    def __init__(self, strain: str = "sabin2", days: Sequence[float] = (7, 14, 21, 28, 35)) -> None:
        self._strain = options.choice("strain", strain, STRAINS)
        self._days = options.numbers("days", days, 1, 1e5)

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        body, titre, days = biology(self._strain, params), float(params["titre"]), self._days
        chance = immunity.infection_chance(body, float(params["virus"]), titre)
        median = immunity.draw_duration(body, titre, 0.0)
        scores = np.log(days / median) / (math.sqrt(2) * body.log_sigma)
        peaks = [immunity.peak_concentration(body, titre, params["age"] * YEAR + day) for day in days]
        after = immunity.boosted(body, titre, 0.0)
        return {
            "infection": chance,
            "median_days": median,
            "shedding": chance * np.array([math.erfc(score) / 2 for score in scores]),
            "concentration": np.maximum(peaks * immunity.shedding_shape(days), immunity.LEAST_CONCENTRATION),
            "median_titre": np.array([immunity.waned(body, after, day) for day in days]),
        }


class Boosting(Model):
    """The likelihood of paired antibody titres, with a boost that shrinks as immunity rises."""

    file_options = ("titres",)
    parameters = BOOSTING | {
        "sampling_mean": Parameter(0.0, "", "Mean log ratio of two titres without a boost", low=-10, high=10),
        "sampling_variance": Parameter(0.3, "", "Its variance", low=1e-6, high=100),
    }
    outputs: Mapping[str, str] = {
        "log_likelihood": "Equation 18",
        "mean": "Mean log ratio for each row of `titres`",
        "variance": "Its variance",
    }

    def __init__(self, titres: str | PathLike[str] | None = None) -> None:
        """`titres` has the columns `before`, `after` and, if a row is for several, `people`."""
        source = published.path("titres") if titres is None else titres
        table = read_table(source, ["before", "after"], aliases={"people": ["count", "n"]})
        before, after = table.numbers("before", low=1), table.numbers("after", low=1)
        self._people = table.integers("people", low=0) if table.offers("people") else np.ones(len(table))
        self._titre, self._log_ratio = np.log2(before), np.log(after / before)
        self._converted = after >= SEROCONVERSION * before

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        boost = params["boost_mean"] + params["boost_mean_slope"] * self._titre
        spread = np.maximum(params["boost_variance"] + params["boost_variance_slope"] * self._titre, 0)
        mean = params["sampling_mean"] + self._converted * boost
        variance = params["sampling_variance"] + self._converted * spread
        terms = np.log(2 * np.pi * variance) + (self._log_ratio - mean) ** 2 / variance
        return {"log_likelihood": -0.5 * float(self._people @ terms), "mean": mean, "variance": variance}


@kernel
def _challenge(
    rng: np.random.Generator, infants: int, sabin1: Biology, strain: Biology, rho: float, days: Floats
) -> tuple[Floats, float]:
    shedding, total_titre = np.zeros(len(days)), 0.0
    for _ in range(infants):
        peak, last = immunity.routine_course(rng, sabin1, rho)
        titre = immunity.waned(sabin1, peak, CHALLENGE_AGE - last)
        total_titre += titre
        if rng.random() < immunity.infection_chance(strain, VACCINE_DOSE, titre):
            duration = immunity.draw_duration(strain, titre, rng.standard_normal())
            for index in range(len(days)):
                shedding[index] += days[index] <= duration
    return shedding, total_titre


class InfantChallenge(Model):
    """Infants given three routine doses, then challenged with mOPV2 at 18 weeks."""

    parameters = TAKE | RESPONSE
    outputs: Mapping[str, str] = {
        "shedding": "Share shedding in each of `weeks` after the challenge",
        "mean_titre": "Mean log2 titre at the challenge",
    }

    def __init__(
        self, infants: int = 200, weeks: Sequence[float] = (1, 2, 3, 4, 5), strain: str = "sabin2"
    ) -> None:
        self._infants = options.whole("infants", infants, 1, 10**8)
        self._days = 7 * options.numbers("weeks", weeks, 1 / 7, 1000)
        self._strain = options.choice("strain", strain, STRAINS)

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        bodies = biology("sabin1", params), biology(self._strain, params)
        shedding, titre = _challenge(rng, self._infants, *bodies, float(params["rho"]), self._days)
        return {"shedding": shedding / self._infants, "mean_titre": titre / self._infants}


@kernel
def _total_titres(
    rng: np.random.Generator, people: int, body: Biology, curve: Floats, ages: Floats
) -> Floats:
    titres = np.zeros(len(ages))
    for _ in range(people):
        immunity.relive_exposures(rng, body, curve, ages, titres)
    return titres


class Exposure(Model):
    """Immunity by age under lifelong exposure to Sabin 2, at intervals that lengthen with age."""

    parameters = EXPOSURE | RESPONSE
    outputs: Mapping[str, str] = {"titres": "Mean log2 titre at each of `ages`"}

    def __init__(self, people: int = 50, ages: Sequence[float] = tuple(range(5, 101))) -> None:
        self._people = options.whole("people", people, 1, 10**7)
        self._days = YEAR * options.rising("ages", ages, 0, 150)

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        body, curve = biology("sabin2", params), immunity.exposure_curve(params)
        return {"titres": _total_titres(rng, self._people, body, curve, self._days) / self._people}
