"""The model's parameters, and how they reach the kernels."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from simulators._model import Parameter
from simulators.amish._demography import INFANCY_YEARS, LEAVING_AGE
from simulators.amish._enums import NEVER, YEAR, Place
from simulators.amish._layout import Layout
from simulators.amish._records import UNLIMITED
from simulators.amish._tables import Rules
from simulators.amish._virus import Course, infectiousness, seasonal_probability
from targets import DataError

ALL_EXPOSED_BEFORE, IPV_FROM = 1955, 2000  # Years of birth.
IPV_LOWER_BOUND, IPV_UPPER_BOUND = (0.5, 0.4, 0.3), (0.9, 0.8, 0.7)  # Table 1, from low to high conservatism.
BARN_RAISING_AGE = 14
_SHAPE_OF_CURVES = ("oral_share", "immune_infectiousness", "immune_duration", "cutoff", "shedding_duration")
_LOCAL_VISITS = ("visits_within", "visits_outside")
_CROWD_IN_A_HOME, _CROWD_IN_A_DISTRICT = 10, 200  # Stand for "no limit" in a routine activity.

PARAMETERS = {
    "transmission_scale": Parameter(
        1.0, "multiple", "Multiplies the transmission probability all year", high=20
    ),
    "transmission_mean": Parameter(0.0068, "per half hour", "Middle of the seasonal probability", high=0.02),
    "transmission_amplitude": Parameter(0.0028, "per half hour", "Its swing either way", high=0.02),
    "community_contact": Parameter(0.1, "multiple", "Community contact relative to close contact", high=1),
    "paralysis": Parameter(0.005, "probability", "Paralysis in a fully susceptible infection", high=1),
    "waning_years": Parameter(4.0, "years", "Mean time from recent to historic immunity", low=0.01, high=200),
    "historic_immunity": Parameter(0.5, "fraction", "Exposed among those born from 1955 to 1999", high=1),
    "repeated_exposure": Parameter(0.0, "fraction", "Those of them with two or more infections", high=1),
    "ipv_uptake": Parameter(
        0.0, "position", "0 is Table 1's lower bounds and 1 its upper", low=-1.25, high=1.75
    ),
    "oral_share": Parameter(0.8, "fraction", "Oropharyngeal share of infectiousness", high=1),
    "immune_infectiousness": Parameter(
        1.0, "multiple", "Level of all curves but the fully susceptible", high=2
    ),
    "immune_duration": Parameter(1.0, "multiple", "Length of those curves", low=0.1, high=2),
    "shedding_duration": Parameter(
        1.0, "multiple", "Length of all curves, whose areas stay the same", low=0.2, high=1.5
    ),
    "cutoff": Parameter(
        0.0, "fraction", "An infection ends when its curve falls to this share of its peak", high=1
    ),
    "local_visits": Parameter(1.0, "multiple", "Multiplies visits_within and visits_outside alike", high=3),
    "visits_within": Parameter(1.0, "multiple", "Rate of visits within the district", high=3),
    "visits_outside": Parameter(1.0, "multiple", "Rate of visits to districts nearby", high=5),
    "distant_visits": Parameter(1.0, "multiple", "Rate of distant visits and trips", high=100),
    "gathering_rate": Parameter(
        1.0, "multiple", "Rate of gatherings other than weddings and funerals", high=50
    ),
    "high_conservatism": Parameter(0.30, "fraction", "Districts that are the most conservative", high=1),
    "low_conservatism": Parameter(0.35, "fraction", "Districts that are the least conservative", high=1),
    "adult_age": Parameter(21, "years", "Adolescence ends", low=LEAVING_AGE, high=40),
    "senior_age": Parameter(65, "years", "Old age starts", low=40, high=120),
    "contact_reduction": Parameter(
        0.0, "fraction", "Trips between districts called off after the first case", high=1
    ),
    "response_delay": Parameter(
        0, "days", "From the first case's infection to that response", high=3650, integer=True
    ),
    "introduction_day": Parameter(0, "day of year", "0 draws a day at random", high=YEAR, integer=True),
    "introductions": Parameter(
        1, "people", "Infected at first, all in one district", low=1, high=100, integer=True
    ),
    "all_susceptible": Parameter(0, "switch", "1 removes all prior immunity", high=1, integer=True),
    "generations": Parameter(0, "count", "Generations that transmit; 0 is all", high=1e6, integer=True),
    "stop_after": Parameter(
        0, "days", "Stop this long after the introduction; 0 is never", high=1e6, integer=True
    ),
    "stop_at": Parameter(
        0, "people", "Stop at this many infected, given 3 cases; 0 is never", high=1e9, integer=True
    ),
}

# How each variant departs from the printed inputs. `hearthfit reproduce amish` derives the reconstruction's:
# the visits from appendix A3 and Figure 3, and the other two by a fit to Table 2's low/low column.
VARIANTS: dict[str, dict[str, float]] = {
    "as printed": {},
    "reconstructed": {
        "local_visits": 0.34,
        "distant_visits": 0.0,
        "transmission_scale": 0.62,
        "shedding_duration": 0.66,
    },
}


def parameters_of(variant: str) -> dict[str, Parameter]:
    if not isinstance(variant, str) or variant not in VARIANTS:
        raise DataError(f"variant is {variant!r}, but it must be {' or '.join(map(repr, VARIANTS))}.")
    departures = VARIANTS[variant]
    return PARAMETERS | {name: replace(PARAMETERS[name], default=value) for name, value in departures.items()}


def configure(layout: Layout, params: Mapping[str, float], courses: tuple[Course, ...], year: int) -> None:
    """Write the parameters into a layout's settings."""
    mean, amplitude = params["transmission_mean"], params["transmission_amplitude"]
    if amplitude > mean:
        raise DataError(
            f"transmission_amplitude is {amplitude:g}, but it cannot exceed transmission_mean, {mean:g}."
        )
    settings, rules = layout.world.settings[0], layout.rules
    settings["seasonal"] = params["transmission_scale"] * seasonal_probability(mean, amplitude)
    shape = (params[name] for name in _SHAPE_OF_CURVES)
    settings["curves"], settings["durations"] = infectiousness(courses, *shape)
    settings["susceptibility"] = [course.susceptibility for course in courses]
    lower, upper = np.array(IPV_LOWER_BOUND), np.array(IPV_UPPER_BOUND)
    settings["ipv_uptake"] = lower + params["ipv_uptake"] * (upper - lower)
    for name in (
        "community_contact",
        "paralysis",
        "historic_immunity",
        "repeated_exposure",
        "contact_reduction",
        "response_delay",
        "all_susceptible",
    ):
        settings[name] = params[name]
    settings["waning_days"] = params["waning_years"] * YEAR
    settings["stop_at"] = params["stop_at"] or NEVER
    settings["generations"] = params["generations"] or NEVER
    settings["all_exposed_before"] = (ALL_EXPOSED_BEFORE - year) * YEAR
    settings["ipv_from"] = (IPV_FROM - year) * YEAR
    ages = INFANCY_YEARS, BARN_RAISING_AGE, LEAVING_AGE, params["adult_age"], params["senior_age"]
    age_limits = [*(round(age * YEAR) for age in ages), NEVER]
    if settings["age_limits"].tolist() != age_limits:
        settings["age_limits"], layout.world.homes["valid_until"] = age_limits, 0

    rates = {**params, "": 1.0} | {name: params[name] * params["local_visits"] for name in _LOCAL_VISITS}
    multipliers = [rates[name] for name in rules.scaled_by]
    with np.errstate(divide="ignore"):
        layout.world.events["hazard"] = -np.log1p(-np.minimum(rules.events["chance"] * multipliers, 1))
    settings["strangers"] = _strangers_met(rules, params["community_contact"])


def _strangers_met(rules: Rules, community_contact: float) -> NDArray[np.float64]:
    """For each role, the most close contacts' worth of other households' people in a routine half hour."""
    limits, close = rules.activities["limit"], rules.activities["close"]
    indoors = np.isin(rules.activities["place"], [Place.HOME, Place.NEIGHBOUR])
    # Close contact in a home is with housemates or visitors, who have trials of their own.
    crowd = np.where(indoors, np.where(close, 1, _CROWD_IN_A_HOME), _CROWD_IN_A_DISTRICT)
    met = np.where(limits == UNLIMITED, crowd, limits) * np.where(close, 1, community_contact)
    return np.ceil((rules.usual * met).max(axis=1, initial=1))
