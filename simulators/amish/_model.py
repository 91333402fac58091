"""The Amish poliovirus model behind the simulator interface."""

import calendar
import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from simulators import _option_checks as options
from simulators._model import Model
from simulators.amish._demography import OLDEST_BRIDE, YOUNGEST_BRIDE, Customs
from simulators.amish._enums import NEVER, YEAR, Mindset, spelt
from simulators.amish._layout import Layout, build_layout
from simulators.amish._map import read_settlements, synthetic_settlements, to_space
from simulators.amish._outputs import OUTPUTS, Outbreak, census, line_list, summarise
from simulators.amish._parameters import PARAMETERS, configure, parameters_of
from simulators.amish._population import Population, build_population
from simulators.amish._tables import COLUMNS, read_rules
from simulators.amish._virus import read_courses
from targets import DataError
from targets._internal import TableSource, suggest
from targets.published import amish as published

if TYPE_CHECKING:
    import pandas as pd

MOST_CHILDREN = 16


class Amish(Model):
    """Poliovirus among the North American Amish, person by person (Kisjes et al. 2014).

    The options and the tables are described in docs/models/amish.md.
    """

    file_options = ("districts", "immunity", *COLUMNS)
    parameters = PARAMETERS
    outputs: Mapping[str, str] = OUTPUTS

    def __init__(
        self,
        *,
        variant: str = "as printed",
        districts: "TableSource | None" = None,
        people: int | None = None,
        source: str | int | None = None,
        year: int = 2013,
        max_years: int = 5,
        population_seed: int = 1,
        bride_ages: Sequence[float] | None = None,
        family_sizes: Sequence[float] | None = None,
        immunity: "TableSource | None" = None,
        activities: "TableSource | None" = None,
        compatibility: "TableSource | None" = None,
        schedules: "TableSource | None" = None,
        substitutions: "TableSource | None" = None,
        outings: "TableSource | None" = None,
        gatherings: "TableSource | None" = None,
        guests: "TableSource | None" = None,
    ) -> None:
        self.parameters = parameters_of(variant)
        self._year = options.whole("year", year, 1955, 2100)
        self._max_years = options.whole("max_years", max_years, 1, 20)
        self._seed = options.whole("population_seed", population_seed, 0, 2**32)
        if districts is None:
            people = published.PEOPLE if people is None else options.whole("people", people, 1000, 1_300_000)
            self._settlements = synthetic_settlements(people, self._seed)
        elif people is None:
            self._settlements = read_settlements(districts)
        else:
            raise DataError("people scales the synthetic map, so it cannot go with districts. Leave one out.")
        self._source = self._check_source(source)
        usual = Customs()
        self._customs = Customs(
            _weights("bride_ages", bride_ages, OLDEST_BRIDE - YOUNGEST_BRIDE + 1) or usual.bride_ages,
            _weights("family_sizes", family_sizes, MOST_CHILDREN + 1) or usual.family_sizes,
        )
        self._courses = read_courses(immunity)
        self._rules = read_rules(
            {
                "activities": activities,
                "compatibility": compatibility,
                "schedules": schedules,
                "substitutions": substitutions,
                "outings": outings,
                "gatherings": gatherings,
                "guests": guests,
            }
        )

    @property
    def activity_names(self) -> list[str]:
        """The activities, in the order of the outputs that count by activity."""
        return list(self._rules.activity_names)

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        return summarise(self._outbreak(self._layout(params), params, rng), self._max_years * YEAR)

    def line_list(
        self, params: Mapping[str, float], rng: np.random.Generator | None = None
    ) -> "pd.DataFrame":
        """Every infection of the run that `simulate` would make with the same generator."""
        params = self._checked_parameters(params)
        return line_list(self._outbreak(self._layout(params), params, rng or np.random.default_rng()))

    def district_table(self, params: Mapping[str, float] | None = None) -> "pd.DataFrame":
        """The districts of the starting map. Saved as CSV, the table serves as the `districts` option."""
        import pandas as pd

        population, params = self._population, self._checked_parameters(params or {})
        columns, stays = population.districts, population.stays
        mindsets = population.mindsets(params["high_conservatism"], params["low_conservatism"])
        count = sum(settlement.districts for settlement in self._settlements)
        residents = population.homes["district"][stays["home"][stays["start"] == 0]]
        return pd.DataFrame(
            {
                "district": np.arange(1, count + 1),
                "settlement": [self._settlements[number].name for number in columns["settlement"][:count]],
                **{name: columns[name][:count] for name in ("state", "lat", "lon")},
                "conservatism": [spelt(Mindset(level)) for level in mindsets[:count]],
                "people": np.bincount(residents, minlength=count)[:count],
            }
        )

    def census(self) -> "pd.DataFrame":
        """The population on 1 January of each year that a run can reach, and what happens to it that year."""
        return census(self._population, self._year)

    @cached_property
    def _population(self) -> Population:
        weekday = calendar.weekday(self._year, 1, 1)
        return build_population(self._settlements, self._customs, self._max_years + 1, weekday, self._seed)

    def _layout(self, params: Mapping[str, float]) -> Layout:
        high, low = params["high_conservatism"], params["low_conservatism"]
        if high + low > 1 + 1e-9:
            raise DataError(f"high_conservatism and low_conservatism sum to {high + low:g}, which is over 1.")
        layout = build_layout(self._population, self._rules, high, low)
        given = dict(params), self._courses, self._year
        if layout.configured_with != given:  # Configuring takes longer than a run that dies out.
            layout.configured_with = None
            configure(layout, *given)
            layout.configured_with = given
        return layout

    def _outbreak(self, layout: Layout, params: Mapping[str, float], rng: np.random.Generator) -> Outbreak:
        first_day = int(params["introduction_day"] or rng.integers(1, YEAR + 1)) - 1
        source = self._source_district
        if source is None:
            source = int(rng.integers(layout.population.districts_on(first_day)))
        residents = layout.stays_on(first_day, source)
        seeds = rng.choice(residents, min(int(params["introductions"]), len(residents)), replace=False)
        key = rng.integers(2**64, dtype=np.uint64)
        limit = first_day + min(self._max_years * YEAR, int(params["stop_after"] or NEVER))
        last_day = layout.run(key, seeds, first_day, limit)
        now = layout.world.now[0]
        infections = layout.epidemic.infections[: now["infections"]]
        return Outbreak(layout, infections, source, first_day, last_day, now["infectious"] == 0)

    def _check_source(self, source: str | int | None) -> int | list[int] | None:
        """A district's index, or the rows of the map that make up a settlement."""
        if source is None:
            return None
        if not isinstance(source, str):
            return options.whole("source", source, 1, sum(s.districts for s in self._settlements)) - 1
        rows = [row for row, s in enumerate(self._settlements) if s.name and s.name.lower() == source.lower()]
        if not rows:
            hint = suggest(source, dict.fromkeys(s.name for s in self._settlements if s.name))
            raise DataError(f"source is '{source}', but the map has no such settlement. {hint}")
        if len(states := sorted({self._settlements[row].state for row in rows})) > 1:
            raise DataError(
                f"source is '{source}', but {' and '.join(states)} each have one. Give a district's number."
            )
        return rows

    @cached_property
    def _source_district(self) -> int | None:
        if not isinstance(self._source, list):
            return self._source
        districts = self._population.districts
        inside = np.flatnonzero(np.isin(districts["settlement"], self._source) & (districts["founded"] == 0))
        middle = to_space(districts["lat"][inside].mean(), districts["lon"][inside].mean())
        return int(inside[np.linalg.norm(districts["point"][inside] - middle, axis=1).argmin()])


def _weights(name: str, values: Any, most: int) -> tuple[float, ...] | None:
    if values is None:
        return None
    listed = list(values) if isinstance(values, list | tuple | np.ndarray) else []
    valid = all(isinstance(value, Real) and 0 <= float(value) < math.inf for value in listed)
    if not (valid and len(listed) <= most and sum(listed) > 0):
        raise DataError(
            f"{name} is {values!r}, but it must be a list of up to {most} weights, none negative."
        )
    return tuple(map(float, listed))
