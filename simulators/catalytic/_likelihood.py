"""The exact likelihood of a serosurvey, and its rows gathered into bands of age to draw."""

from functools import cached_property
from typing import Any

import numpy as np

from simulators._fitting import Floats
from simulators.catalytic._prevalence import Prevalence, Steps
from simulators.catalytic._survey import Serosurvey
from targets._internal import Comparison, Display, Sampling, row_sums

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
        self.people = self.tested
        """How many were tested. Under a sampling design, `tested` and `positive` are weighted."""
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
        self.effective = self.tested
        """The size of a simple random sample that would give each band's share as precisely."""

    @property
    def of_cell(self) -> Any:
        """Each cell's band, or -1."""
        bands = np.full(len(self._seen), -1)
        bands[self._seen] = self._of_cell
        return bands

    def totals(self, by_cell: Any) -> Floats:
        return np.bincount(self._of_cell, by_cell[self._seen]).astype(float)


class SerosurveyLikelihood(Comparison):
    """Binomial results in each row of a serosurvey. It takes the simulator's output to be a row of rates.

    The rows of its likelihood are the positives of each cell, and the negatives.
    """

    title = "a binomial likelihood for the number positive in each row"
    is_likelihood = is_exact = has_rows = True
    width = 1
    sampled = False

    def __init__(self, observed: Serosurvey, *, steps: Steps) -> None:
        from scipy.special import gammaln

        self.observed, self.steps, self.cells = observed, steps, Cells(observed, steps)
        tested, positive = observed.tested, observed.positive
        self._log_choose = gammaln(tested + 1) - gammaln(positive + 1) - gammaln(tested - positive + 1)
        self._constant = self._log_choose.sum()
        counts = np.append(self.cells.positive, self.cells.tested - self.cells.positive)
        self._rows = np.flatnonzero(counts)
        self.row_counts = counts[self._rows].astype(np.int64)

    def use_design(self, sampling: Sampling) -> Sampling:
        """`sampling` has a unit for the positives of each of the file's rows, and then one for the negatives."""
        cells, units, size = self.cells, np.flatnonzero(sampling.count), len(self.cells.people)
        places = np.append(cells.of_row, cells.of_row + size)[units]
        sampling = sampling.of_units(units, np.searchsorted(self._rows, places))
        totals = np.bincount(self._rows, sampling.row_weights, 2 * size).astype(float)
        cells.positive, cells.tested = totals[:size], totals[:size] + totals[size:]
        self.width, self._constant, self.sampled = len(self._rows), 0.0, True
        self.bands = bands = Bands(cells)
        shares, variances = sampling.means(
            (self._rows < size).astype(float), bands.of_cell[self._rows % size]
        )
        people, spread = bands.totals(cells.people), shares * (1 - shares)
        scattered = variances * people > np.maximum(spread, 1e-12)
        bands.effective = np.where(scattered, spread / np.where(scattered, variances, 1), people)
        return sampling

    def head_counts(self, by_row: Floats) -> dict[str, int]:
        """For a report's Methods, when so many people count in each row of the likelihood."""
        positive = by_row[self._rows < len(self.cells.people)]
        return {"people tested": int(by_row.sum()), "positive": int(positive.sum())}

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
        rates = np.asarray(values, dtype=float)
        return self.rows_at(rates, rng) if self.sampled else self.at(rates)[:, None]

    def rows_at(self, values: Any, rng: np.random.Generator) -> Floats:
        return np.hstack(self._log_chances(np.asarray(values, dtype=float)))[:, self._rows]

    def row_log_likelihoods(self, records: Floats) -> Floats:
        return records

    def log_likelihood(self, records: Floats) -> Floats:
        return records[:, 0]

    def residuals(self, records: Floats) -> Floats:
        return records[:, :0]

    def chances(self, value: Any) -> Floats:
        """The chance of a positive result in each cell, for one row of rates."""
        return self.cells.prevalence(np.asarray(value, dtype=float)[None])[0][0]

    def predict(self, value: Any, rng: np.random.Generator) -> Any:
        """Positives in each cell."""
        cells = self.cells
        drawn = rng.binomial(cells.people.astype(np.int64), self.chances(value))
        return drawn * cells.tested / np.maximum(cells.people, 1) if self.sampled else drawn

    def observe(self, value: Any, rng: np.random.Generator) -> Serosurvey:
        drawn = rng.binomial(self.observed.tested.astype(np.int64), self.chances(value)[self.cells.of_row])
        return self.observed._replace(positive=drawn * 1.0)

    def display(self, data: Any) -> Display:
        bands, positive = self.bands, data
        if isinstance(data, Serosurvey):
            positive = self.cells.positive if data is self.observed else self.cells.totals(data.positive)
        panels = [bands.periods[at] for at in bands.period]
        return Display(
            panels, bands.age, bands.totals(positive) / bands.tested, "age", y_label="share positive"
        )
