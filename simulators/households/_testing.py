"""The chances of test results: who is tested and what the test finds, on top of who was infected."""

from typing import NamedTuple

import numpy as np

from simulators.households._kernel import Counts, Floats, add_products
from simulators.households._outbreaks import FinalSizeChances, choose, strides
from simulators.households._rates import Rates, in_parts


class Layouts(NamedTuple):
    """What a study fixes about a household before any result is known, by group. Only contacts count as `tested`."""

    contacts: Counts
    index_cases: Counts
    tested: Counts

    @property
    def size(self) -> Counts:
        return (self.contacts + self.index_cases).sum(axis=1)


class _Stage(NamedTuple):
    """Turns one group's count into the next. With no `weights`, they are those of the test's errors."""

    terms: Counts
    weights: Floats | None
    totals: int


class ResultChances:
    """Computes, for each row, the chance of `positive` contacts in a household of that `layout`.

    The work is laid out backwards, a group at a time: from the positives to the cases among those tested that could
    give them, and from those to the cases in all. `perfect` promises a test with no errors.
    """

    def __init__(self, layouts: Layouts, layout: Counts, positive: Counts, perfect: bool) -> None:
        self._layouts, self._stages = layouts, list[_Stage]()
        self._radix = strides(layouts.contacts + 1)
        self._span = int((layouts.contacts + 1).prod(axis=1).max())
        self._most_tested = 0 if perfect else int(layouts.tested.max())
        self._perfect = perfect
        counts, self._widest = positive, len(layout) + (self._most_tested + 1) ** 3
        for group in range(counts.shape[1]):
            if not perfect:
                layout, counts = self._before_errors(layout, counts, group)
            if (layouts.tested < layouts.contacts)[:, group].any():
                layout, counts = self._before_sampling(layout, counts, group)
        self._outbreaks = FinalSizeChances(layouts.contacts[layout], layouts.index_cases[layout], counts)

    def _before_errors(self, layout: Counts, counts: Counts, group: int) -> tuple[Counts, Counts]:
        tested, side = self._layouts.tested[layout, group], self._most_tested + 1
        row, infected = ragged_arange(tested + 1)
        entry = (tested[row] * side + infected) * side + counts[row, group]
        return self._add_stage(layout, counts, group, row, infected, entry, None)

    def _before_sampling(self, layout: Counts, counts: Counts, group: int) -> tuple[Counts, Counts]:
        contacts, tested = self._layouts.contacts[layout, group], self._layouts.tested[layout, group]
        row, unseen = ragged_arange(contacts - tested + 1)
        contacts, tested, seen = contacts[row], tested[row], counts[row, group]
        ways = choose()
        weights = ways[tested, seen] * ways[contacts - tested, unseen] / ways[contacts, seen + unseen]
        return self._add_stage(
            layout, counts, group, row, seen + unseen, np.arange(len(row)), weights[:, None]
        )

    def _add_stage(
        self,
        layout: Counts,
        counts: Counts,
        group: int,
        row: Counts,
        earlier: Counts,
        entry: Counts,
        weights: Floats | None,
    ) -> tuple[Counts, Counts]:
        """Each `row` can come from that `earlier` count in the group. Gives the distinct rows that it comes from."""
        radix = self._radix[layout]
        keys = layout * self._span + (counts * radix).sum(axis=1)
        keys = keys[row] + (earlier - counts[row, group]) * radix[row, group]
        _, first, source = np.unique(keys, return_index=True, return_inverse=True)
        self._stages.insert(0, _Stage(np.column_stack([row, entry, source]), weights, len(layout)))
        self._widest = max(self._widest, len(first))
        counts = counts[row[first]]
        counts[:, group] = earlier[first]
        return layout[row[first]], counts

    def chances(self, rates: Rates) -> Floats:
        """A row for each that was asked for, and a column for each row of parameters."""
        return in_parts(self._chances, rates, self._widest)

    def _chances(self, rates: Rates) -> Floats:
        values = self._outbreaks.chances(rates)
        errors = np.empty((0, 1)) if self._perfect else _test_errors(self._most_tested, rates)
        for stage in self._stages:
            totals = np.zeros((stage.totals, rates.rows))
            add_products(stage.terms, errors if stage.weights is None else stage.weights, values, totals)
            values = totals
        return values


def ragged_arange(lengths: Counts) -> tuple[Counts, Counts]:
    """Each position, repeated that many times, and a count from 0 beside it."""
    position = np.repeat(np.arange(len(lengths)), lengths)
    return position, np.arange(len(position)) - (lengths.cumsum() - lengths)[position]


def _test_errors(most: int, rates: Rates) -> Floats:
    """The chances by (tested, infected among them, positive), with one column if the rows share a test."""
    sensitivity, specificity = rates.sensitivity, rates.specificity
    if (sensitivity == sensitivity[0]).all() and (specificity == specificity[0]).all():
        sensitivity, specificity = sensitivity[:1], specificity[:1]
    chances = np.zeros((most + 1, most + 1, most + 1, len(sensitivity)))
    chances[0, 0, 0] = 1
    for tested in range(1, most + 1):
        fewer, now = chances[tested - 1, :tested, :tested], chances[tested]
        now[:tested, :tested] = fewer * specificity
        now[:tested, 1 : tested + 1] += fewer * (1 - specificity)
        now[tested, :tested] = fewer[-1] * (1 - sensitivity)
        now[tested, 1 : tested + 1] += fewer[-1] * sensitivity
    return chances.reshape(-1, len(sensitivity))
