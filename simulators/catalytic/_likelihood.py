"""The exact likelihood of a serosurvey, and its rows gathered into bands of age to draw."""

from functools import cached_property
from typing import Any

import numpy as np

from simulators._fitting import Floats
from simulators.catalytic._prevalence import Prevalence, Steps
from simulators.catalytic._survey import Serosurvey
from targets._internal import Comparison, Display, row_sums

_MOST_BANDS, _MOST_PERIODS = 25, 5
_LEAST_CHANCE = 1e-300


class Cells:
    """The people of a survey, pooled where they share an age and a year. The likelihood's cost follows these."""

    def __init__(self, survey: Serosurvey, steps: Steps) -> None:
        keys = np.array([survey.oldest, survey.youngest, survey.year])
        order = np.lexsort(keys)
        new = np.append(True, np.diff(keys[:, order]).any(axis=0))
        self.of_row = np.empty(len(order), np.int64)
        self.of_row[order] = new.cumsum() - 1
        self.oldest, self.youngest, self.year = keys[:, order[new]]
        self.tested, self.positive = self.totals(survey.tested), self.totals(survey.positive)
        self.prevalence = Prevalence(steps, self.youngest, self.oldest, self.year)

    def totals(self, by_row: Floats) -> Floats:
        return np.bincount(self.of_row, by_row).astype(float)


class Bands:
    """Cells gathered into at most 25 bands of age, in each of at most five periods of calendar years.

    `periods` has their names, which are blank where there is only one, and `years` the mean time of their tests.
    """

    def __init__(self, cells: Cells) -> None:
        seen = cells.tested > 0
        years, age = np.floor(cells.year), (cells.youngest + cells.oldest) / 2
        distinct = np.unique(years[seen])
        periods = np.array_split(distinct, min(len(distinct), _MOST_PERIODS))
        names = [" to ".join(dict.fromkeys(f"{year:g}" for year in each[[0, -1]])) for each in periods]
        self.periods = names if len(periods) > 1 else [""]
        period = np.searchsorted([each[-1] for each in periods], years)
        place = age
        if len(np.unique(age[seen])) > _MOST_BANDS:
            place = age // next(width for width in (0.1, 0.5, 1, 2, 5, 10) if age.max() < width * _MOST_BANDS)
        places, place = np.unique(place, return_inverse=True)
        keys, self._of_cell = np.unique((period * len(places) + place)[seen], return_inverse=True)
        self._seen, self.period = seen, keys // len(places)
        self.tested = self.totals(cells.tested)
        self.age = self.totals(cells.tested * age) / self.tested
        self.years = np.bincount(period, cells.tested * cells.year) / np.bincount(period, cells.tested)

    def totals(self, by_cell: Any) -> Floats:
        return np.bincount(self._of_cell, by_cell[self._seen]).astype(float)


class SerosurveyLikelihood(Comparison):
    """Binomial results in each row of a serosurvey. It takes the simulator's output to be a row of rates."""

    is_likelihood = is_exact = True
    width = 1

    def __init__(self, observed: Serosurvey, *, steps: Steps) -> None:
        from scipy.special import gammaln

        self.observed, self.steps, self.cells = observed, steps, Cells(observed, steps)
        tested, positive = observed.tested, observed.positive
        self._log_choose = gammaln(tested + 1) - gammaln(positive + 1) - gammaln(tested - positive + 1)
        self._constant = self._log_choose.sum()

    @cached_property
    def bands(self) -> Bands:
        return Bands(self.cells)

    def at(self, rates: Floats) -> Floats:
        """The log-likelihood for each row of rates."""
        positive, negative = self.cells.positive, self.cells.tested - self.cells.positive

        def total(part: Floats) -> Floats:
            log_positive, log_negative = self._log_chances(part)
            return row_sums(positive * log_positive + negative * log_negative)

        return self._constant + self.cells.prevalence.in_parts(total, rates)

    def _log_chances(self, rates: Floats) -> list[Floats]:
        return [np.log(np.maximum(chance, _LEAST_CHANCE)) for chance in self.cells.prevalence(rates)]

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        return self.record_batch([value], rng)[0]

    def record_batch(self, values: Any, rng: np.random.Generator) -> Floats:
        return self.at(np.asarray(values, dtype=float))[:, None]

    def log_likelihood(self, records: Floats) -> Floats:
        return records[:, 0]

    def residuals(self, records: Floats) -> Floats:
        return records[:, :0]

    def chances(self, value: Any) -> Floats:
        """The chance of a positive result in each cell, for one row of rates."""
        return self.cells.prevalence(np.asarray(value, dtype=float)[None])[0][0]

    def predict(self, value: Any, rng: np.random.Generator) -> Any:
        """Positives in each cell."""
        return rng.binomial(self.cells.tested.astype(np.int64), self.chances(value))

    def observe(self, value: Any, rng: np.random.Generator) -> Serosurvey:
        drawn = rng.binomial(self.observed.tested.astype(np.int64), self.chances(value)[self.cells.of_row])
        return self.observed._replace(positive=drawn * 1.0)

    def display(self, data: Any) -> Display:
        bands, positive = (
            self.bands,
            self.cells.totals(data.positive) if isinstance(data, Serosurvey) else data,
        )
        panels = [bands.periods[at] for at in bands.period]
        return Display(panels, bands.age, bands.totals(positive) / bands.tested, "age")
