"""How the household model is fitted to its own survey: by the exact likelihood, or by surveys simulated like it.

Both take the simulator's output to be a column of `Rates`, and hold the data themselves.
"""

from functools import cached_property
from typing import Any

import numpy as np

from simulators.households._design import Sample
from simulators.households._kernel import Counts, Floats
from simulators.households._rates import Rates, in_parts
from simulators.households._testing import ragged_arange
from targets import Survey
from targets._internal import IMPOSSIBLE, Comparison, Display, Sampling, row_sums


class Histograms:
    """Households by their number of positive contacts, in panels.

    A view of the survey is each outcome's panel (or -1 for none), and its number positive there.
    """

    def __init__(self, views: list[tuple[Counts, Counts]]) -> None:
        from scipy.sparse import csr_array

        panel, positive = (np.concatenate(part) for part in zip(*views, strict=True))
        outcomes = len(views[0][0])
        outcome, kept = np.tile(np.arange(outcomes), len(views)), panel >= 0
        self.panels, panel = np.unique(panel[kept], return_inverse=True)
        self.lengths = np.zeros(len(self.panels), np.int64)
        np.maximum.at(self.lengths, panel, positive[kept] + 1)
        self.panel, self.positive = ragged_arange(self.lengths)
        cell = (self.lengths.cumsum() - self.lengths)[panel] + positive[kept]
        self.matrix = csr_array((np.ones(len(cell)), (cell, outcome[kept])), (len(self.panel), outcomes))


class OwnSurvey(Comparison):
    def __init__(self, observed: Survey, *, design: str) -> None:
        self.observed = observed
        self.sample = Sample(observed, design)
        self._latest: tuple[bytes, Floats] | None = None

    def record(self, value: Any, rng: np.random.Generator) -> Floats:
        return self.record_batch([value], rng)[0]

    def predict(self, value: Any, rng: np.random.Generator) -> Counts:
        rates = _rates([value])
        if self._latest is None or self._latest[0] != rates.matrix.tobytes():
            self._latest = rates.matrix.tobytes(), self.sample.chances(rates)
        return self.sample.draw(self._latest[1], rng)[0]

    def observe(self, value: Any, rng: np.random.Generator) -> Survey:
        return self.sample.as_survey(self.predict(value, rng))

    def display(self, data: Any) -> Display:
        if isinstance(data, Survey):
            data = (self.sample if data is self.observed else Sample(data, self.sample.design)).observed
        shown, groups = self._shown, self.sample.groups
        names = [
            f"group {groups[key]}" if key < len(groups) else f"households of {key - len(groups)}"
            for key in shown.panels[shown.panel]
        ]
        who = "contacts" if self.sample.design == "index-case" else "members"
        return Display(
            names, shown.positive.astype(float), shown.matrix @ data, f"{who} positive", y_label="households"
        )

    @cached_property
    def _shown(self) -> Histograms:
        groups, size = len(self.sample.groups), self.sample.layouts.size[self.sample.layout]
        return Histograms([self._view(groups + size), *(self._view(group, group) for group in self._groups)])

    @property
    def _groups(self) -> range:
        return range(len(self.sample.groups) if len(self.sample.groups) > 1 else 0)

    def _view(self, panel: Any, group: int | None = None) -> tuple[Counts, Counts]:
        columns = slice(None) if group is None else [group]
        tested = self.sample.layouts.tested[self.sample.layout][:, columns].any(axis=1)
        return np.where(tested, panel, -1), self.sample.positive[:, columns].sum(axis=1)


class SurveyLikelihood(OwnSurvey):
    """The exact likelihood. Its rows are the survey's kinds of household."""

    title = "the exact likelihood of each household's test results"
    is_likelihood = is_exact = has_rows = True
    width = 1

    def __init__(self, observed: Survey, *, design: str) -> None:
        super().__init__(observed, design=design)
        self.row_counts = observed.by_group.households

    def use_design(self, sampling: Sampling) -> Sampling:
        self.width = len(sampling.row_weights)
        self.sample.weigh(sampling.row_weights)
        return sampling

    def rows_at(self, values: Any, rng: np.random.Generator) -> Floats:
        return np.maximum(self.sample.log_chances(_rates(values)).T, IMPOSSIBLE)

    def row_log_likelihoods(self, records: Floats) -> Floats:
        return records

    def record_batch(self, values: Any, rng: np.random.Generator) -> Floats:
        if self.sample.weighted:
            return self.rows_at(values, rng)
        return np.maximum(self.sample.log_likelihood(_rates(values)), IMPOSSIBLE)[:, None]

    def log_likelihood(self, records: Floats) -> Floats:
        return np.where(records[:, 0] > IMPOSSIBLE, records[:, 0], -np.inf)

    def residuals(self, records: Floats) -> Floats:
        return records[:, :0]


class SurveyDistance(OwnSurvey):
    """Equation 18 of Waites et al. (2022), on a survey simulated with the same design, groups and tests.

    It sums Wasserstein distances over the sizes of household, and over each group within them, each weighted by its
    precision. A record holds those histograms and then the totals of `_features`, less the survey's own.
    """

    title = (
        "the Wasserstein distances between the observed and simulated numbers positive in households of each size, "
        "weighted by their precision (after Waites et al. 2022)"
    )
    is_wasserstein = True

    def __init__(self, observed: Survey, *, design: str) -> None:
        from scipy.sparse import csr_array, vstack

        super().__init__(observed, design=design)
        size, step = self.sample.layouts.size[self.sample.layout], len(self._groups) + 1
        views = [self._view(size * step), *(self._view(size * step + 1 + k, k) for k in self._groups)]
        histograms = Histograms(views)
        households = np.bincount(histograms.panel, histograms.matrix @ self.sample.observed)
        precision = np.sqrt(households / (histograms.lengths - 1))
        self._weights = (precision / precision.mean() / households)[histograms.panel]
        self._summaries = vstack([histograms.matrix, csr_array(self._features())], format="csr")
        self.width = self._summaries.shape[0]

    def _features(self) -> Floats:
        """Totals that carry most of the information: households with any positive and with a lone one, positives,
        and pairs of positives. Each is taken plain and by head, and for the groups of positives and of index cases.
        """
        layouts, layout = self.sample.layouts, self.sample.layout
        size, tested = layouts.size[layout], np.maximum(layouts.tested[layout].sum(axis=1), 1)
        total = self.sample.positive.sum(axis=1)
        counts = [total > 0, total == 1, total, total * (total - 1)]
        features = [count / by for count in counts for by in (1, size, tested, size * tested)]
        for group in self._groups:
            own, index = self.sample.positive[:, group], layouts.index_cases[layout, group]
            counts = [own, own * (total == 1), own * (total - 1), own * (own - 1), index * (total > 0)]
            features += [count / by for count in [*counts, index * total] for by in (1, size)]
        distinct = np.unique(features, axis=0)
        return distinct[(distinct != distinct[:, self.sample.first_outcome[layout]]).any(axis=1)]

    def record_batch(self, values: Any, rng: np.random.Generator) -> Floats:
        def differences(rates: Rates) -> Any:
            return self._summaries @ (sample.draw(sample.chances(rates), rng) - sample.observed).T

        sample = self.sample
        return in_parts(differences, _rates(values), len(sample.layout)).T

    def distance(self, records: Floats) -> Floats:
        # Each panel's differences sum to zero, so one running sum serves them all.
        return np.round(row_sums(np.abs(records[:, : len(self._weights)].cumsum(axis=1)) * self._weights), 12)

    def residuals(self, records: Floats) -> Floats:
        return records[:, len(self._weights) :]


def _rates(values: Any) -> Rates:
    return Rates.of(np.ascontiguousarray(np.transpose(values), float))
