"""Every parameter of the Matlab model, with its published value.

Equation numbers are those of the supplement to Famulare, Wong et al., PLoS Comput Biol (2021).
Values that the supplement leaves to its data set are those of the authors' release.
"""

import math

from simulators._model import Parameter

Table = dict[str, Parameter]


def _any(default: float, unit: str, description: str) -> Parameter:
    return Parameter(default, unit, description, low=-1e6, high=1e6)


def _share(default: float, description: str) -> Parameter:
    return Parameter(default, "probability", description, high=1.0)


def _positive(default: float, unit: str, description: str, high: float = 1e6) -> Parameter:
    return Parameter(default, unit, description, low=1e-6, high=high)


def defaults(table: Table) -> dict[str, float]:
    """The default of each parameter in a table."""
    return {name: declared.default for name, declared in table.items()}


# Equation 4: scale in years, shape and exponent of the exponentiated Weibull, by the mother's age.
_PUBLISHED_INTERVALS = {
    "15_19": (7.0082e-7, 0.185200, 4955316.0),
    "20_29": (0.617506, 0.613181, 15.0555),
    "30_39": (0.004433, 0.256177, 327.066),
    "40_49": (8.43367e-10, 0.109135, 110510.0),
}
MOTHERS = tuple(_PUBLISHED_INTERVALS)


def _interval(ages: str, scale: float, shape: float, exponent: float) -> Table:
    """Restate a Weibull by its median and steepness, which the data fix, and its exponent, which they do not."""
    at_median = -math.log(-math.expm1(-math.log(2) / exponent))
    mothers = f"mothers aged {ages.replace('_', '-')}"
    return {
        f"median_{ages}": _positive(scale * at_median ** (1 / shape), "years", f"Birth interval, {mothers}"),
        f"steepness_{ages}": _positive(
            shape * at_median, "", f"Shape x (median / scale)^shape, {mothers}", 50
        ),
        f"log_exponent_{ages}": Parameter(math.log(exponent), "", f"Log of the exponent, {mothers}", high=30),
    }


BIRTH_INTERVALS: Table = {
    name: declared
    for ages, published in _PUBLISHED_INTERVALS.items()
    for name, declared in _interval(ages, *published).items()
}

MARRIAGE: Table = {  # Equation 8.
    "married_at_15": _positive(0.20979, "share", "Women married at 15 (p0)", 1),
    "marriage_rate": Parameter(0.47890, "per year", "Growth rate of the share married (r)", high=10),
    "ever_married": _positive(0.98557, "share", "Women who ever marry (k)", 1),
}

FERTILITY: Table = {  # Equations 2 and 3.
    "A": _any(-1.254934e-6, "", "Base fertility, coefficient of age^4"),
    "B": _any(1.790429e-4, "", "Base fertility, coefficient of age^3"),
    "C": _any(-9.63e-3, "", "Base fertility, coefficient of age^2"),
    "D": _any(0.2090, "", "Base fertility, coefficient of age"),
    "E": _any(-1.192468, "", "Base fertility, constant"),
    "parity_floor": Parameter(0.4805, "", "Fertility of a mother of many, relative to no children", high=10),
    "parity_midpoint": _any(1.368748, "children", "Where fertility is half way to its floor"),
    "parity_slope": _any(-4.101415, "per child", "Slope of that fall"),
}

TREND: Table = {  # Equation 13 of the demography.
    "trend_slope": _any(0.085, "per year of age", "Past over present fertility, slope in age"),
    "trend_intercept": _any(0.18, "", "Past over present fertility, intercept"),
}


def _lines(prefix: str, when: str, lines: dict[str, tuple[float, float]]) -> Table:
    table = {}
    for who, (level, slope) in lines.items():
        table[f"{prefix}{who}_level"] = _any(level, "", f"Log death rate of {who} at age 0, {when}")
        table[f"{prefix}{who}_slope"] = _any(slope, "per year", f"Its slope in age, {when}")
    return table


MORTALITY = _lines(  # Equation 10.
    "",
    "2015",
    {
        "boys": (-4.0380, -0.46208),
        "men": (-9.5784, 0.089874),
        "girls": (-4.1544, -0.44206),
        "women": (-10.5279, 0.101047),
    },
)

PAST_MORTALITY = _lines(  # Not published: least squares on the 2004 life table.
    "past_",
    "2004",
    {
        "boys": (-3.2401, -0.55782),
        "men": (-9.2063, 0.086016),
        "girls": (-3.3448, -0.53981),
        "women": (-9.4610, 0.088283),
    },
)

# The paper leaves these open. `hearthfit reproduce matlab` fits them to the 2014 survey and the map.
HOUSEHOLDS: Table = {
    "fertility_scale": Parameter(1.87, "", "Multiplies fertility in every year", high=10),
    "past_hazard": Parameter(0.0035, "per year", "Least death rate before the transition", high=0.1),
    "bride_years": Parameter(4.1, "years", "How long a woman stays eligible to marry", low=1),
    "eldest_stays": _share(0.16, "The eldest son at home stays there once married"),
    "move_out": _share(0.63, "Any other married man leaves his parents' household, each year"),
    "bari_limit": Parameter(32.6, "people", "A bari that grows beyond this splits in two", low=2),
}

SOCIETY: Table = {
    "past_fertility": Parameter(3.0, "", "Multiplies the trend before the transition (omega_c)", high=100),
    "bride_age": Parameter(19.3, "years", "Mean earliest age at marriage, women", high=100),
    "bride_age_sd": Parameter(3.7, "years", "Its standard deviation", high=100),
    "groom_age": Parameter(27.3, "years", "Mean earliest age at marriage, men", high=100),
    "groom_age_sd": Parameter(4.5, "years", "Its standard deviation", high=100),
}

DEMOGRAPHY = HOUSEHOLDS | SOCIETY | FERTILITY | BIRTH_INTERVALS | TREND | MORTALITY | PAST_MORTALITY

BOOSTING: Table = {  # Equations 16a and 17, in natural logs of the boost.
    "boost_mean": _any(4.82, "", "Mean log boost at a titre of 1"),
    "boost_mean_slope": _any(-0.30, "per log2 titre", "Its slope"),
    "boost_variance": _any(3.31, "", "Variance of the log boost at a titre of 1"),
    "boost_variance_slope": _any(-0.32, "per log2 titre", "Its slope"),
}

RESPONSE: Table = BOOSTING | {  # Equations 11 to 14 of the immunity model, from Famulare et al. (2018).
    "dose_alpha": _positive(0.44, "", "Beta-Poisson exponent at a titre of 1", 10),
    "dose_gamma": Parameter(0.46, "", "How fast that exponent falls with titre", high=10),
    "duration_delta": _positive(1.16, "", "Divides the median duration for each doubling of titre"),
    "peak_young": Parameter(6.7, "log10 CID50/g", "Peak concentration in a naive young infant", high=12),
    "peak_old": Parameter(4.3, "log10 CID50/g", "Peak concentration in a naive adult", high=12),
    "peak_months": Parameter(12.0, "months", "Time constant of the fall between them", low=0.1, high=1e6),
    "peak_immunity": Parameter(0.056, "per log2 titre", "Fall of the log peak with immunity (k)", high=1),
    "waning": Parameter(0.87, "", "Power of time by which titres fall", high=10),
}

TAKE: Table = {"rho": _share(0.312, "Type 2 take of a routine dose, relative to Sabin 1 (equation 20)")}

EXPOSURE: Table = {  # Equation 21a.
    "exposure_alpha": Parameter(0.0609, "per year", "How fast the interval grows with age", high=100),
    "exposure_beta": Parameter(24.6, "months", "Growth of the interval between exposures", high=1e6),
    "exposure_gamma": Parameter(2.26, "months", "Interval between exposures at birth", low=0.05, high=1e6),
}

POPULATION = DEMOGRAPHY | RESPONSE | TAKE | EXPOSURE


def _contacts(default: float, where: str) -> Parameter:
    return Parameter(default, "contacts a day", f"Made by each shedder {where}", high=1e4)


DOSE: Table = {"dose": Parameter(1.25e-6, "g", "Stool passed on in one contact", high=1)}

MULTISCALE: Table = {
    "beta_household": _contacts(1, "in the household"),
    "beta_bari": _contacts(15, "in the rest of the bari"),
    "beta_village": _contacts(4, "in the rest of the village"),
    "beta_region": _contacts(2, "in other villages"),
}

MASS_ACTION: Table = {"beta": _contacts(19, "anywhere")}
