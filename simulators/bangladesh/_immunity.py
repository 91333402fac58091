"""Infection with poliovirus in one person: susceptibility, shedding, boosting and waning.

Titres are log2 OPV-equivalent antibody titres, and times are in days. Equation numbers are those
of the supplement's section on immunity.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simulators._compiled import inline_step, kernel, step
from simulators.bangladesh._parameters import EXPOSURE, RESPONSE
from simulators.bangladesh._vital import Floats

YEAR = 365.0
MONTH = YEAR / 12
WANING_STARTS = 30.0
VACCINE_DOSE = 1e6  # CID50.
LEAST_CONCENTRATION = 10**2.6  # CID50/g.
PEAK_FALLS_FROM = 6 * MONTH
ROUTINE_DOSES = (42.0, 70.0, 98.0)  # Days of age: 6, 10 and 14 weeks.
CHALLENGE_AGE = 126.0  # 18 weeks.
ETA, NU, XI = 1.65, 0.17, 0.32  # The shape of the shedding curve, equation 13.
LN2 = math.log(2)
_FINITE = 100.0  # Caps log titres and log concentrations, which absurd parameters would overflow.

# Beta-Poisson scale in CID50, then the median days and the geometric sd of shedding in a naive person.
STRAINS = {
    "sabin1": (14.0, 30.3, 1.86),
    "sabin2": (8.0, 30.3, 1.86),
    "sabin3": (18.0, 30.3, 1.86),
    "wild": (2.3, 43.0, 1.69),
}


class Biology(NamedTuple):
    """A strain, and the body's response to it."""

    dose_beta: float
    duration_median: float
    log_sigma: float
    log_delta: float
    boost_mean: float
    boost_mean_slope: float
    boost_variance: float
    boost_variance_slope: float
    dose_alpha: float
    dose_gamma: float
    peak_young: float
    peak_old: float
    peak_months: float
    peak_immunity: float
    waning: float


def biology(strain: str, values: Mapping[str, float]) -> Biology:
    """Combine a named strain with the values of the parameters in RESPONSE."""
    beta, median, sigma = STRAINS[strain]
    response = {name: float(values[name]) for name in RESPONSE}
    return Biology(beta, median, math.log(sigma), math.log(response.pop("duration_delta")), **response)


def exposure_curve(values: Mapping[str, float]) -> Floats:
    """Alpha, beta and gamma of equation 21a."""
    return np.array([values[name] for name in EXPOSURE], float)


@kernel
def infection_chance(body: Biology, dose: float, titre: float) -> float:
    """The chance that a dose infects (equation 11)."""
    return -math.expm1(-body.dose_alpha * susceptibility(body, titre) * math.log1p(dose / body.dose_beta))


@kernel
def susceptibility(body: Biology, titre: float) -> float:
    """The exponent of equation 11, relative to that of a naive person."""
    return math.exp(-body.dose_gamma * LN2 * titre)


@kernel
def draw_duration(body: Biology, titre: float, normal: float) -> float:
    """The days of shedding, from a standard normal number (equation 12). Zero gives the median."""
    return body.duration_median * math.exp(body.log_sigma * normal - body.log_delta * titre)


@kernel
def peak_concentration(body: Biology, titre: float, age: float) -> float:
    """The peak concentration of virus in stool (equations 13a and 13b)."""
    naive = body.peak_young
    if age >= PEAK_FALLS_FROM:
        naive = body.peak_old + (naive - body.peak_old) * math.exp((7 - age / MONTH) / body.peak_months)
    return math.exp(math.log(10) * min(naive * (1 - body.peak_immunity * titre), _FINITE))


def shedding_shape(days: Floats) -> Floats:
    """The factor of equation 13 that depends on the time since infection."""
    log_days = np.log(days)
    return np.exp(ETA - NU**2 / 2 - (log_days - ETA) ** 2 / (2 * (NU + XI * log_days) ** 2)) / days


@kernel
def waned(body: Biology, peak: float, days: float) -> float:
    """The titre some days after its peak (equation 14)."""
    if days <= WANING_STARTS or peak == 0:
        return peak
    return max(peak - body.waning / LN2 * math.log(days / WANING_STARTS), 0.0)


@kernel
def boosted(body: Biology, titre: float, normal: float) -> float:
    """The titre after an infection, from a standard normal number (equation 19)."""
    variance = max(body.boost_variance + body.boost_variance_slope * titre, 0.0)
    log_boost = body.boost_mean + body.boost_mean_slope * titre + math.sqrt(variance) * normal
    return min(titre + max(log_boost, 0.0) / LN2, _FINITE)


@inline_step
def routine_course(rng: np.random.Generator, sabin1: Biology, rho: float) -> tuple[float, float]:
    """Equation 20: an infant's peak titre after the routine doses, and their age at the last that took."""
    peak = last = 0.0
    for age in ROUTINE_DOSES:
        titre = waned(sabin1, peak, age - last)
        if rng.random() < rho * infection_chance(sabin1, VACCINE_DOSE, titre):
            peak, last = boosted(sabin1, titre, rng.standard_normal()), age
    return peak, last


@step
def relive_exposures(
    rng: np.random.Generator, body: Biology, curve: Floats, ages: Floats, titres: Floats
) -> tuple[float, float]:
    """Equation 21: one life of repeated vaccine-sized doses.

    Adds the titre at each of the rising `ages` to `titres`. Returns the peak titre and the age at
    the last infection, as they stand at the last age.
    """
    alpha, beta, gamma = curve[0], curve[1], curve[2]
    naive_hazard = body.dose_alpha * math.log1p(VACCINE_DOSE / body.dose_beta)
    peak = last = 0.0
    exposure = MONTH * rng.standard_gamma(gamma)
    for index in range(len(ages)):
        while exposure < ages[index]:
            titre = waned(body, peak, exposure - last)
            if rng.standard_exponential() < naive_hazard * susceptibility(body, titre):
                peak, last = boosted(body, titre, rng.standard_normal()), exposure
            exposure += MONTH * rng.standard_gamma(beta * (1 - math.exp(-alpha * exposure / YEAR)) + gamma)
        titres[index] += waned(body, peak, ages[index] - last)
    return peak, last


IMMUNITY = np.dtype([("peak", "f4"), ("infected_on", "f4")])
"""The titre just after a person's last infection, and its day."""

LONG_AGO = -1e6


@kernel
def fill_immunity(
    rng: np.random.Generator,
    immunity: np.ndarray,
    ages: Floats,
    sabin1: Biology,
    sabin2: Biology,
    rho: float,
    curve: Floats,
) -> None:
    """Immunity on day 0. Each infant is as at 18 weeks, and everyone else has lived through exposures."""
    unused = np.zeros(1)
    for person in range(len(ages)):
        age = ages[person]
        if age < YEAR:
            age = CHALLENGE_AGE
            peak, last = routine_course(rng, sabin1, rho)
        else:
            peak, last = relive_exposures(rng, sabin2, curve, ages[person : person + 1], unused)
        immunity[person].peak = peak
        immunity[person].infected_on = last - age


def titres_on(body: Biology, immunity: np.ndarray, day: float) -> Floats:
    """`waned` for everyone at once."""
    months = np.maximum((day - immunity["infected_on"].astype(float)) / WANING_STARTS, 1)
    return np.maximum(immunity["peak"] - body.waning * np.log2(months), 0)
