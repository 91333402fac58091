"""Names that the other packages of hearthfit may use from this one. They are not public."""

from simulators.bangladesh._conventions import AUTHORS_BARIS, CONVENTIONS, PUBLISHED_RATES
from simulators.bangladesh._linked import Linked
from simulators.bangladesh._parameters import (
    BIRTH_INTERVALS,
    BOOSTING,
    DEMOGRAPHY,
    EXPOSURE,
    FERTILITY,
    MARRIAGE,
    MORTALITY,
    MOTHERS,
    MULTISCALE,
    POPULATION,
    TAKE,
    TREND,
    defaults,
)
from simulators.bangladesh._serology import SEROCONVERSION
from simulators.bangladesh._vital import AGEING_STARTS, CHILDHOOD_ENDS, LEAST_DEATH_RATE
