"""Survey and trial tables for the Matlab model, as Famulare, Wong and colleagues tabulated them.

The original reports were not rechecked. Counts of births and women are the printed percentages
times the printed totals, rounded.
"""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from targets._tables import read_table

_SURVEYS = "Bangladesh Demographic and Health Surveys (NIPORT, Mitra and Associates, ICF)"
_TRIAL = "The mOPV2 trial in Matlab (Taniuchi et al., Lancet Infect Dis 2017)"

SOURCES = {
    "ages": f"{_SURVEYS}, 2014. The percentages add up to 96.6",
    "birth-intervals": f"{_SURVEYS}, 2014",
    "challenge-shedding": f"{_TRIAL}. About 197 infants after bOPV and 79 after tOPV",
    "children-ever-born": f"{_SURVEYS}. The last count is ten or more",
    "contact-ages": f"{_TRIAL}. Read from a plot",
    "fertility-rates": f"{_SURVEYS}. Births a year per 1,000 women",
    "household-sizes": f"{_SURVEYS}. The last size is nine or more",
    "life-table": "WHO life tables for Bangladesh. Deaths per person-year, at the middle of each age group",
    "marriage": f"{_SURVEYS}, 2014",
    "titres": "Gelfand et al., Am J Hyg 1957, figure 1, digitised by Famulare et al., PLOS Biol 2018",
    "trial-shedding": f"{_TRIAL}. Week 0 was sampled before dosing and is left out",
    "villages": f"{_TRIAL}. To the nearest 100 people",
}

MAPPED_BARIS = 5887
MAPPED_VILLAGES = 67
BARIS_WITHOUT_INFANT = 0.74
"""The trial's map of its whole area."""


def path(table: str) -> Path:
    """The CSV file of one of the tables in SOURCES."""
    return Path(__file__).with_name(f"{table}.csv")


def column(table: str, name: str) -> NDArray[np.float64]:
    """One column of a table."""
    return read_table(path(table), [name]).numbers(name)
