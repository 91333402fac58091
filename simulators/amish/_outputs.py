"""What a run reports, worked out from its list of infections."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from simulators.amish._demography import LEAVING_AGE
from simulators.amish._enums import (
    AGE_GROUPS,
    GROUP_OF_AGE,
    NOBODY,
    ROLES,
    YEAR,
    Age,
    Immunity,
    Job,
    Organiser,
    Place,
    spelt,
)
from simulators.amish._layout import Layout, neighbours
from simulators.amish._population import Population
from simulators.amish._records import Records

if TYPE_CHECKING:
    import pandas as pd

DENSITY_KM = 250.0

OUTPUTS = {
    "infections": "Infections, with the first and with reinfections",
    "people_infected": "People infected at least once",
    "fraction_infected": "Those people over the population on the day of introduction",
    "cases": "Paralytic cases",
    "days_to_first_case": "From the introduction to that case's infection; NaN without one",
    "days_to_second_case": "Likewise",
    "days_to_third_case": "Likewise",
    "districts_infected": "Districts with a resident infected",
    "fraction_districts": "Those districts over the districts on the day of introduction",
    "duration": "Days until nobody is infected, or until the run is stopped",
    "days_to_last_infection": "From the introduction; 0 if the virus was never passed on",
    "extinct": "1 if the virus died out before max_years, stop_at and stop_after",
    "secondary_infections": "Infections caused by each person infected at first",
    "start_day": "The introduction's day of the year",
    "source_district": "The introduction's district, counted from 1",
    "source_people": "Its residents",
    "source_density": "Other districts within 250 km of it",
    "transmissions": "Infections other than the first",
    "within_household": "Transmissions between housemates",
    "between_districts": "Transmissions between residents of different districts",
    "between_districts_on_visits": "Those of them that took place in someone's home",
    "from_fully_susceptible": "Transmissions from people who had no immunity",
    "from_tradesmen": "Transmissions from men of 16 or over whose job is a shop, or outside the district",
    "by_age_group": "Array: transmissions from infants, children, adolescents, adults and seniors",
    "by_activity": "Array: transmissions by the source's activity, in the order of the activities table",
    "between_districts_by_activity": "Array: the same for those between districts",
    "district_reached": "Array: 1 for each infected district of the starting map",
    "weekly_prevalence": "Array: people infected on every seventh day from the introduction",
}

_GROUP = np.array([GROUP_OF_AGE[age] for age, *_ in ROLES])
# Appendix A3 makes them 13% of the people, which is half of all men from 16 up. Adults alone are 9%.
_TRADESMAN = np.array(
    [age >= Age.ADOLESCENT and job in (Job.SHOPKEEPER, Job.LABOURER) for age, _, job, _ in ROLES]
)


class Outbreak(NamedTuple):
    """One run. `infections` is a view that the layout's next run overwrites."""

    layout: Layout
    infections: Records
    source: int
    first_day: int
    last_day: int
    extinct: bool


def summarise(outbreak: Outbreak, max_days: int) -> dict[str, Any]:
    layout, infections, source, first_day, last_day, extinct = outbreak
    population = layout.population
    people = np.count_nonzero(~infections["repeat"])
    case_days = [*(infections["day"][infections["case"]][:3] - first_day).tolist(), *[math.nan] * 3]
    districts = population.districts_on(first_day)
    reached = np.bincount(population.homes["district"][infections["home"]], minlength=districts) > 0
    seeds = int(np.count_nonzero(infections["source"] == NOBODY))
    weeks = max_days // 7 + 1
    starts, ends = (
        np.bincount((infections[n] - first_day + 6) // 7, minlength=weeks)[:weeks] for n in ("day", "end")
    )
    return {
        "infections": len(infections),
        "people_infected": people,
        "fraction_infected": people / population.headcount[first_day],
        "cases": np.count_nonzero(infections["case"]),
        "days_to_first_case": case_days[0],
        "days_to_second_case": case_days[1],
        "days_to_third_case": case_days[2],
        "districts_infected": np.count_nonzero(reached),
        "fraction_districts": np.count_nonzero(reached) / districts,
        "duration": last_day - first_day,
        "days_to_last_infection": int(infections["day"].max(initial=first_day)) - first_day,
        "extinct": int(extinct),
        "secondary_infections": np.count_nonzero(infections["generation"] == 1) / seeds,
        "start_day": first_day % YEAR + 1,
        "source_district": source + 1,
        "source_people": len(layout.stays_on(first_day, source)),
        "source_density": np.count_nonzero(neighbours(population, DENSITY_KM)[source] < districts) - 1,
        **_routes(layout, infections, seeds),
        "district_reached": reached[: sum(s.districts for s in population.settlements)].astype(np.int8),
        "weekly_prevalence": np.cumsum(starts - ends).astype(np.int32),
    }


def _routes(layout: Layout, infections: Records, seeds: int) -> dict[str, Any]:
    passed, district = infections[seeds:], layout.population.homes["district"]
    between = district[passed["home"]] != district[passed["source_home"]]
    activities = len(layout.rules.activities)
    by_role = np.bincount(passed["source_role"], minlength=len(ROLES))
    return {
        "transmissions": len(passed),
        "within_household": np.count_nonzero(passed["home"] == passed["source_home"]),
        "between_districts": np.count_nonzero(between),
        "between_districts_on_visits": np.count_nonzero(between & (passed["venue"] == Place.HOME)),
        "from_fully_susceptible": np.count_nonzero(
            infections["state"][passed["source"]] == Immunity.FULLY_SUSCEPTIBLE
        ),
        "from_tradesmen": by_role[_TRADESMAN].sum(),
        "by_age_group": np.bincount(_GROUP, by_role).astype(np.int64),
        "by_activity": np.bincount(passed["activity"], minlength=activities),
        "between_districts_by_activity": np.bincount(passed["activity"][between], minlength=activities),
    }


def line_list(outbreak: Outbreak) -> "pd.DataFrame":
    """A row for each infection, in order of time. The source's columns are empty for the first infections."""
    import pandas as pd

    infections, district = outbreak.infections, outbreak.layout.population.homes["district"]
    groups = np.array(AGE_GROUPS)[_GROUP]
    infected = pd.DataFrame(
        {
            "day": infections["day"] - outbreak.first_day,
            "hour": infections["slot"] / 2,
            "person": infections["person"],
            "household": infections["home"],
            "district": district[infections["home"]] + 1,
            "age_group": groups[infections["role"]],
            "immunity": np.array([spelt(state) for state in Immunity])[infections["state"]],
            "case": infections["case"],
            "generation": infections["generation"],
        }
    )
    sources = pd.DataFrame(
        {
            "activity": np.array(outbreak.layout.rules.activity_names)[infections["activity"]],
            "place": np.array([spelt(place) for place in Place])[infections["venue"]],
            "source_person": infections["person"][infections["source"]],
            "source_household": infections["source_home"],
            "source_district": district[infections["source_home"]] + 1,
            "source_age_group": groups[infections["source_role"]],
        }
    ).convert_dtypes()
    table = infected.join(sources[infections["source"] != NOBODY])
    return table.sort_values(["day", "hour"], ignore_index=True)


def census(population: Population, first_year: int) -> "pd.DataFrame":
    import pandas as pd

    stays, ceremonies = population.stays, population.ceremonies
    happenings = {
        "births": population.people["born"],
        "marriages": ceremonies["day"][ceremonies["organiser"] == Organiser.MARRIAGE],
        "deaths": population.deaths,
        "leavers": population.leavers,
    }
    rows = []
    for day in range(0, population.days, YEAR):
        present = (stays["start"] <= day) & (day < stays["end"])
        counts = {
            "year": first_year + day // YEAR,
            "people": np.count_nonzero(present),
            "under_16": np.count_nonzero(present & (day - stays["born"] < LEAVING_AGE * YEAR)),
            "households": len(np.unique(stays["home"][present])),
            "districts": population.districts_on(day),
        }
        rows.append(
            counts
            | {name: np.count_nonzero((day < on) & (on <= day + YEAR)) for name, on in happenings.items()}
        )
    return pd.DataFrame(rows)
