"""Compares simulated household final sizes with a survey: equation 18 of Waites et al. (2022)."""

from functools import cached_property
from typing import Any

import numpy as np

from targets._comparisons.base import Comparison, Display, Floats, row_sums, simulated_numbers
from targets._errors import BadOutput, DataError
from targets._survey.read import read_survey
from targets._survey.survey import Survey
from targets._tables.read import TableSource

_RAREST_OUTCOME = 1e-5  # Stands in for an outcome that no simulated household had.


class HouseholdWasserstein(Comparison):
    """The Wasserstein distance between the distributions of positives, summed over household sizes.

    The simulated output's element [k, j] counts the households of size k with j members infected.
    A cell is one such (k, j), for a size that the survey tested. An outcome is a (size, positive, tested)
    that the survey could have found. A record holds the share of households, among those of the same size,
    in each cell and then with each outcome.
    """

    is_wasserstein = True

    def __init__(
        self,
        observed: "TableSource | Survey",
        *,
        sensitivity: float = 1.0,
        specificity: float = 1.0,
        censoring: str = "expected",
        size_weights: str = "equal",
    ) -> None:
        for name, chance in (("sensitivity", sensitivity), ("specificity", specificity)):
            if not isinstance(chance, int | float) or not 0 < chance <= 1:
                raise DataError(f"{name} is {chance!r}, but it must be above 0 and at most 1.")
        if censoring not in ("expected", "sampled"):
            raise DataError(f"censoring is {censoring!r}, but it must be 'expected' or 'sampled'.")
        if size_weights not in ("equal", "precision"):
            raise DataError(f"size_weights is {size_weights!r}, but it must be 'equal' or 'precision'.")
        self.observed = whole = read_survey(observed)
        seen = whole.tested > 0
        self._survey = survey = Survey(*(column[seen] for column in vars(whole).values()))
        self._sensitivity, self._specificity = sensitivity, specificity
        self._sizes = np.unique(survey.size)
        self._starts = np.cumsum(self._sizes + 1) - self._sizes - 1
        self._cell_size = np.repeat(self._sizes, self._sizes + 1)
        self._cell_count = np.concatenate([np.arange(size + 1) for size in self._sizes])
        self._cell_households = survey.households_by_size[self._cell_size]
        self._cells = len(self._cell_size)
        designs = set(zip(survey.size.tolist(), survey.tested.tolist(), strict=True))
        self._outcomes = np.array(sorted((k, j, m) for k, m in designs for j in range(m + 1))).T
        self._outcome_cell = self._first_cell(self._outcomes[0]) + self._outcomes[1]
        self._outcome_households = self._cell_households[self._outcome_cell]
        self._counts = self._count(survey.size, survey.positive, survey.tested, survey.households)
        self._shares = self._counts / self._outcome_households
        self.width = self._cells + len(self._counts)
        self._perfect = bool((survey.tested == survey.size).all()) and sensitivity == specificity == 1
        self._sampled = censoring == "sampled"
        # The noise in one size's distance is about sqrt(size / households).
        precision = np.sqrt(self._cell_households / self._cell_size)
        self._weights = precision / precision[self._starts].mean() if size_weights == "precision" else 1.0
        if not self._perfect and not self._sampled:
            self.notes = (
                "Untested members and test errors are averaged over, as in equation 18 of Waites et al. "
                'That leaves their noise out, so intervals may be too narrow; censoring = "sampled" keeps it.',
            )

    @property
    def accuracy(self) -> dict[str, float]:
        """The test's sensitivity and specificity, by name."""
        return {"sensitivity": self._sensitivity, "specificity": self._specificity}

    def idle_settings(self, *, as_likelihood: bool) -> tuple[str, ...]:
        return ("censoring",) * self._perfect + ("size_weights",) * (as_likelihood or len(self._sizes) == 1)

    def _first_cell(self, size: Any) -> Any:
        return self._starts[np.searchsorted(self._sizes, size)]

    def _count(self, size: Any, positive: Any, tested: Any, households: Any = None) -> Floats:
        """Households with each outcome."""
        shape = (self._sizes[-1] + 1,) * 3
        known = np.ravel_multi_index(tuple(self._outcomes), shape)
        outcome = np.searchsorted(known, np.ravel_multi_index((size, positive, tested), shape))
        return np.bincount(outcome, households, len(known)).astype(float)

    def _infected(self, value: Any) -> tuple[Floats, Floats]:
        """The simulated households in each cell, and in all of that cell's size."""
        table = simulated_numbers(value)
        if table.ndim != 2 or min(table.shape) <= self._sizes[-1]:
            raise BadOutput(
                "shape",
                f"has shape {table.shape}, but it must count households by size and by number infected, "
                f"each from 0 to at least {self._sizes[-1]}",
            )
        counts = table[self._cell_size, self._cell_count]
        totals = np.add.reduceat(counts, self._starts)
        if not (totals.min() > 0 and counts.min() >= 0):
            if np.isnan(totals).any():
                raise BadOutput("nan", "holds NaN")
            size = self._sizes[np.argmin(totals)]
            raise BadOutput(
                "range", f"has a negative count, or no household of size {size} as the survey has"
            )
        return counts, np.repeat(totals, self._sizes + 1)

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        counts, totals = self._infected(value)
        infected = found = counts / totals
        if not self._perfect and self._sampled:
            size, tested = self._each_household
            found = self._count(size, self._test(counts, rng), tested) / self._outcome_households
        elif not self._perfect:
            found = self._design_shares * (self._chances @ infected)
        return np.concatenate([infected, found])

    def distance(self, records: Floats) -> Floats:
        # Each size's differences sum to zero, so one running sum serves all sizes.
        difference = np.cumsum(records[:, self._cells :] - self._shares, axis=1)
        last_of_cell = np.searchsorted(self._outcome_cell, np.arange(self._cells), side="right") - 1
        return np.round(row_sums(np.abs(difference[:, last_of_cell]) * self._weights), 12)

    def log_likelihood(self, records: Floats) -> Floats:
        return np.log(np.maximum(records[:, : self._cells] @ self._chances.T, _RAREST_OUTCOME)) @ self._counts

    def residuals(self, records: Floats) -> Floats:
        """Totals that carry nearly all the information on risk from outside and from within.

        They count households with any positive and with a lone one, positives, and pairs of positives:
        each plain, and divided by the household's size and by its number tested.
        """
        k, j, m = self._outcomes
        features = np.array(
            [count / by for count in (j > 0, j == 1, j, j * (j - 1)) for by in (1, k, m, k * m)]
        )
        difference = (records[:, self._cells :] - self._shares) * self._outcome_households
        return np.column_stack([row_sums(difference * feature) for feature in features])

    def observe(self, value: Any, rng: np.random.Generator) -> Survey:
        size, tested = self._each_household
        return Survey.tally(size, self._test(self._infected(value)[0], rng), tested=tested)

    def display(self, data: Survey) -> Display:
        panel = [f"households of {size}" for size in self._cell_size]
        seen = data.tested > 0
        cell = self._first_cell(data.size[seen]) + data.positive[seen]
        counts = np.bincount(cell, data.households[seen], self._cells).astype(float)
        return Display(
            panel, self._cell_count.astype(float), counts, "members positive", y_label="households"
        )

    def _test(self, counts: Floats, rng: np.random.Generator) -> Any:
        """Give each surveyed household a simulated one of its size, and test as many as the survey did."""
        size, tested = self._each_household
        infected = self._match_households(counts, rng)
        found = np.minimum(infected, tested)
        unsure = np.flatnonzero((tested < size) & (infected > 0) & (infected < size))
        found[unsure] = rng.hypergeometric(infected[unsure], (size - infected)[unsure], tested[unsure])
        if self._sensitivity == self._specificity == 1:
            return found
        return rng.binomial(found, self._sensitivity) + rng.binomial(tested - found, 1 - self._specificity)

    def _match_households(self, counts: Floats, rng: np.random.Generator) -> Any:
        """The number infected in a different simulated household for each surveyed one."""
        whole, needed = counts.astype(np.int64), self._cell_households[self._starts]
        held = np.add.reduceat(whole, self._starts)
        # Shares, or too few households, stand for a distribution to draw from.
        for at in np.flatnonzero((held < needed) | np.logical_or.reduceat(whole != counts, self._starts)):
            cells = self._cell_size == self._sizes[at]
            whole[cells] = rng.multinomial(needed[at], counts[cells] / counts[cells].sum())
            held[at] = needed[at]
        shuffled_within_sizes = np.argsort(self._cell_size.repeat(whole) + rng.random(held.sum()))
        spare = held - needed
        first_of_each_size = np.arange(needed.sum()) + (spare.cumsum() - spare).repeat(needed)
        return self._cell_count.repeat(whole)[shuffled_within_sizes[first_of_each_size]]

    @cached_property
    def _each_household(self) -> tuple[Any, Any]:
        survey = self._survey
        return np.repeat(survey.size, survey.households), np.repeat(survey.tested, survey.households)

    @cached_property
    def _design_shares(self) -> Floats:
        """For each outcome, the share of the households of its size that had that many tested."""
        size, _, tested = self._outcomes
        design = np.unique(size * (self._sizes[-1] + 1) + tested, return_inverse=True)[1]
        return np.bincount(design, self._shares).astype(float)[design]

    @cached_property
    def _chances(self) -> Floats:
        """The chance of each outcome's positives, given its number tested and each cell."""
        size, _, tested = self._outcomes
        matrix = np.zeros((len(size), self._cells))
        for k, m in set(zip(size.tolist(), tested.tolist(), strict=True)):
            at = self._first_cell(k)
            chances = positive_chances(k, m, self._sensitivity, self._specificity)
            matrix[(size == k) & (tested == m), at : at + k + 1] = chances
        return matrix


def positive_chances(size: int, tested: int, sensitivity: float = 1.0, specificity: float = 1.0) -> Floats:
    """Element [p, j] is the chance of p positives, when j of `size` are infected and `tested` are tested."""
    from scipy.stats import binom, hypergeom

    found = np.arange(tested + 1)
    sampling = hypergeom.pmf(found[:, None], size, np.arange(size + 1), tested)
    errors = [
        np.convolve(
            binom.pmf(np.arange(i + 1), i, sensitivity),
            binom.pmf(np.arange(tested - i + 1), tested - i, 1 - specificity),
        )
        for i in found
    ]
    return np.transpose(errors) @ sampling
