"""Exact final sizes by group: each case in turn infects a mixed binomial number of those left.

Nothing is subtracted, so the tails are as accurate as the middle. The last axis of every array of chances runs over
rows of parameters, which the processor then takes several at a time.

A cell is a number of cases in each group. A pair is a cell and one at or above it, and has the place
`low[first] + high[second]` in the work arrays.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators._compiled import borrowing_kernel, inline_step, step

Floats = NDArray[np.float64]
Counts = NDArray[np.int64]


class Compositions(NamedTuple):
    """By group, the contacts and the index cases of each household composition, and where its cells begin."""

    contacts: Counts
    index_cases: Counts
    stride: Counts
    size_row: Counts
    first_cell: Counts


class Cells(NamedTuple):
    """Case counts. `above` lists the cells at or above each, itself first; `ways` counts the routes there."""

    cases: Counts
    low: Counts
    high: Counts
    first_above: Counts
    above: Counts
    ways: Floats


class Exposure(NamedTuple):
    """What a case does to one contact, by size of household, group of the case, and then group of the contact.

    `hazard` is over a mean period. `hit` and `miss` are chances over each of the periods that `weight` weighs, and
    have that axis before the contact's. With no such periods, the period is exponential. `alike` gives the first
    group that is as infectious as each.
    """

    hazard: Floats
    hit: Floats
    miss: Floats
    weight: Floats
    shape: Floats
    alike: Counts


class Work(NamedTuple):
    """Scratch arrays. `state` is by (cases who have had their turn, cases), and `turn` by (before, after)."""

    state: Floats
    turn: Floats
    powers: Floats
    scratch: Floats
    ready: NDArray[np.bool_]


@borrowing_kernel
def final_sizes(
    homes: Compositions, cells: Cells, risk: Floats, exposure: Exposure, work: Work, chances: Floats
) -> None:
    """Fill `chances` for each cell. `risk` holds the chances of infection from outside, and of escaping it."""
    state, rows = work.state, chances.shape[1]
    for home in range(len(homes.contacts)):
        first, stop = homes.first_cell[home], homes.first_cell[home + 1]
        _all_turns(homes, cells, home, exposure, work)
        _add_binomials(homes, cells, home, risk[0], risk[1], risk[2, 0], work, state)
        for cell in range(first, stop):
            ways, place = cells.ways[cells.first_above[first] + cell - first], cells.high[cell]
            for row in range(rows):
                state[place, row] *= ways
        for group in range(homes.contacts.shape[1]):
            for _ in range(homes.index_cases[home, group]):
                for cell in range(stop - 1, first - 1, -1):
                    _take_turn(cells, cell, 0, 0, state, work.turn[exposure.alike[group]], work.scratch)
        for done in range(first, stop):
            low = cells.low[done]
            for pair in range(cells.first_above[done] + 1, cells.first_above[done + 1]):
                cell, group = cells.above[pair], 0
                while cells.cases[cell, group] == cells.cases[done, group]:
                    group += 1
                turn = work.turn[exposure.alike[group]]
                _take_turn(cells, cell, low, low + homes.stride[home, group], state, turn, work.scratch)
            for row in range(rows):  # Every case has had its turn, so the outbreak is over.
                chances[done, row] = state[low + cells.high[done], row]
                state[low + cells.high[done], row] = 0.0


@inline_step
def _take_turn(
    cells: Cells, cell: int, before: int, after: int, state: Floats, turn: Floats, scratch: Floats
) -> None:
    source = before + cells.high[cell]
    for row in range(len(scratch)):
        scratch[row] = state[source, row]
        state[source, row] = 0.0
    for pair in range(cells.first_above[cell], cells.first_above[cell + 1]):
        high, ways = cells.high[cells.above[pair]], cells.ways[pair]
        target, move = after + high, cells.low[cell] + high
        for row in range(len(scratch)):
            state[target, row] += ways * turn[move, row] * scratch[row]


@step
def _all_turns(homes: Compositions, cells: Cells, home: int, exposure: Exposure, work: Work) -> None:
    """For each group that has a case: the chance that one of them infects given people, and no others."""
    size, last = homes.size_row[home], homes.first_cell[home + 1]
    work.ready[:] = False
    for group in range(homes.contacts.shape[1]):
        cases = homes.index_cases[home, group]
        for cell in range(homes.first_cell[home], last):
            cases += cells.cases[cell, group]
        source = exposure.alike[group]
        if cases == 0 or work.ready[source]:
            continue
        work.ready[source] = True
        turn, hazard = work.turn[source], exposure.hazard[size, source]
        for cell in range(homes.first_cell[home], last):
            turn[cells.high[cell]] = 0.0
        for period in range(len(exposure.weight)):
            hit, miss = exposure.hit[size, source, period], exposure.miss[size, source, period]
            _add_binomials(homes, cells, home, hit, miss, exposure.weight[period], work, turn)
        if len(exposure.weight) == 0:
            _exponential_turn(homes, cells, home, hazard, work.scratch, turn)
        elif len(exposure.weight) > 1:  # Very short periods, which the weights leave out, infect nobody.
            _total_hazard(homes, cells, home, homes.first_cell[home], hazard, work.scratch)
            for row in range(turn.shape[1]):
                shape = exposure.shape[row]
                turn[0, row] = np.exp(-shape * np.log1p(work.scratch[row] / shape))
        _later_turns(homes, cells, home, turn)


@step
def _add_binomials(
    homes: Compositions,
    cells: Cells,
    home: int,
    hit: Floats,
    miss: Floats,
    weight: Floats,
    work: Work,
    to: Floats,
) -> None:
    """For each cell, add `weight` times the chance that just a given set of contacts of that composition is hit."""
    powers, scratch, rows = work.powers, work.scratch, len(weight)
    for group in range(len(hit)):
        contacts = homes.contacts[home, group]
        for row in range(rows):
            powers[group, 0, row] = scratch[row] = 1.0
        for count in range(contacts):
            for row in range(rows):
                powers[group, count + 1, row] = powers[group, count, row] * hit[group, row]
        for count in range(contacts - 1, -1, -1):
            for row in range(rows):
                scratch[row] *= miss[group, row]
                powers[group, count, row] *= scratch[row]
    for cell in range(homes.first_cell[home], homes.first_cell[home + 1]):
        for row in range(rows):
            scratch[row] = weight[row]
        for group in range(len(hit)):
            if homes.contacts[home, group]:
                count = cells.cases[cell, group]
                for row in range(rows):
                    scratch[row] *= powers[group, count, row]
        place = cells.high[cell]
        for row in range(rows):
            to[place, row] += scratch[row]


@step
def _exponential_turn(
    homes: Compositions, cells: Cells, home: int, hazard: Floats, scratch: Floats, turn: Floats
) -> None:
    """Fill `turn` for an exponential period, under which each infection is a race against recovery."""
    turn[0] = 1.0
    for cell in range(homes.first_cell[home], homes.first_cell[home + 1]):
        place = cells.high[cell]
        for group in range(len(hazard)):
            count = cells.cases[cell, group]
            if count:
                fewer = place - count * homes.stride[home, group]
                for row in range(len(scratch)):
                    turn[place, row] += count * hazard[group, row] * turn[fewer, row]
        _total_hazard(homes, cells, home, cell, hazard, scratch)
        for row in range(len(scratch)):
            turn[place, row] /= 1 + scratch[row]


@step
def _total_hazard(
    homes: Compositions, cells: Cells, home: int, cell: int, hazard: Floats, total: Floats
) -> None:
    total[:] = 0.0
    for group in range(len(hazard)):
        left = homes.contacts[home, group] - cells.cases[cell, group]
        for row in range(len(total)):
            total[row] += left * hazard[group, row]


@step
def _later_turns(homes: Compositions, cells: Cells, home: int, turn: Floats) -> None:
    """Extend `turn` to cells with cases. A case may be hit or missed, so chances add as in Pascal's triangle."""
    for cell in range(homes.first_cell[home] + 1, homes.first_cell[home + 1]):
        group = 0
        while cells.cases[cell, group] == 0:
            group += 1
        stride = homes.stride[home, group]
        for pair in range(cells.first_above[cell], cells.first_above[cell + 1]):
            later = cells.above[pair]
            place = cells.low[cell] + cells.high[later]
            hit, missed = place - stride, place - stride * (1 + cells.cases[later, group])
            for row in range(turn.shape[1]):
                turn[place, row] = turn[hit, row] + turn[missed, row]


@borrowing_kernel
def add_products(terms: Counts, weights: Floats, values: Floats, totals: Floats) -> None:
    """Add weight x value to a total for each of `terms`, which names all three. One weight may serve all rows."""
    for term in range(len(terms)):
        total, weight, value = terms[term, 0], terms[term, 1], terms[term, 2]
        if weights.shape[1] == 1:
            factor = weights[weight, 0]
            for row in range(totals.shape[1]):
                totals[total, row] += factor * values[value, row]
        else:
            for row in range(totals.shape[1]):
                totals[total, row] += weights[weight, row] * values[value, row]
