"""How households and baris divide: succession, moving out, and the splitting of large baris."""

import numpy as np

from simulators._compiled import inline_step, kernel, step
from simulators.bangladesh._trees import (
    NOBODY,
    Indices,
    Records,
    State,
    clear_marks,
    occupants,
    parent_or_self,
    root_of,
)


@kernel
def _loose_subtrees(nodes: Records, live: Indices) -> Indices:
    """Rows of (node, old root) for the innermost living nodes of households that have no patriarch.

    A matriarch is one of them, without her descendants.
    """
    rows = np.empty((len(live), 2), np.int32)
    count = 0
    for node in live:
        above = parent_or_self(nodes, node)
        while (nodes[above].parent != NOBODY) & (nodes[above].state == State.DEAD):
            above = nodes[above].parent
        if (nodes[node].state != State.DEAD) & (nodes[above].parent == NOBODY) & (nodes[above].man == NOBODY):
            rows[count, 0], rows[count, 1] = node, above
            count += 1
    return rows[:count]


@kernel
def _households_by_bari(nodes: Records, live: Indices, baris: int) -> tuple[Indices, Indices]:
    """The roots that have a patriarch, grouped by bari, and where each bari's group starts."""
    starts = np.zeros(baris + 2, np.int32)
    found, count = np.empty(len(live), np.int32), 0
    for node in live:
        found[count] = node
        count += (nodes[node].parent == NOBODY) & (nodes[node].man != NOBODY)
    for at in range(count):
        starts[nodes[found[at]].bari + 2] += 1
    for bari in range(baris):
        starts[bari + 2] += starts[bari + 1]
    roots = np.empty(count, np.int32)
    for at in range(count):
        roots[starts[nodes[found[at]].bari + 1]] = found[at]
        starts[nodes[found[at]].bari + 1] += 1
    return roots, starts


@inline_step
def _found_household(nodes: Records, node: int, bari: int) -> None:
    nodes[node].parent = NOBODY
    nodes[node].bari = bari


@kernel
def succeed_heads(rng: np.random.Generator, nodes: Records, live: Indices, baris: int) -> None:
    """Break up each household that has no patriarch.

    Each couple founds a household. One of them, at random, takes in the dependants. Failing that
    another household in the bari does, and failing that they stay together under the first of them.
    The old root's mark holds the dependants' new home.
    """
    loose = _loose_subtrees(nodes, live)
    couples = np.zeros(len(nodes) if len(loose) else 0, np.int16)
    for row in range(len(loose)):
        nodes[loose[row, 1]].mark = NOBODY
    for row in range(len(loose)):
        node, old = loose[row, 0], loose[row, 1]
        if nodes[node].state == State.MARRIED:
            _found_household(nodes, node, nodes[old].bari)
            couples[old] += 1
            if rng.random() * couples[old] < 1:
                nodes[old].mark = node
    roots, starts = _households_by_bari(nodes, live, baris)
    for row in range(len(loose)):
        node, old = loose[row, 0], loose[row, 1]
        if nodes[node].state == State.MARRIED:
            continue
        bari = nodes[old].bari
        if nodes[old].mark == NOBODY:
            hosts = starts[bari + 1] - starts[bari]
            if hosts:
                nodes[old].mark = roots[starts[bari] + int(rng.random() * hosts)]
            else:
                nodes[old].mark = node if nodes[old].state == State.DEAD else old
        if nodes[old].mark == node:
            _found_household(nodes, node, bari)
        else:
            nodes[node].parent = nodes[old].mark


@step
def move_out(rng: np.random.Generator, people: Records, nodes: Records, live: Indices, chance: float) -> None:
    """Couples leave with their descendants, except for an eldest son who stays with his parents."""
    clear_marks(nodes, live, 0)
    for node in live:
        parent = parent_or_self(nodes, node)
        is_son = (parent != node) & (nodes[node].man != NOBODY)
        # A man never leaves the node he was born into, so a father's number is that of his node.
        eldest = is_son & (people[node].father == parent) & (nodes[parent].mark == 0)
        nodes[parent].mark |= eldest
        heir = eldest & people[node].stays
        if is_son & (nodes[node].state == State.MARRIED) & (not heir) and rng.random() < chance:
            _found_household(nodes, node, nodes[root_of(nodes, node)].bari)


@kernel
def split_baris(rng: np.random.Generator, nodes: Records, live: Indices, baris: int, limit: float) -> int:
    """Split each bari above the limit, by a coin toss for each household. Returns the new count of baris."""
    size = np.zeros(baris, np.int32)
    offshoot = np.zeros(baris, np.int32)
    for node in live:
        size[nodes[root_of(nodes, node)].bari] += occupants(nodes[node])
    for node in live:
        bari = nodes[node].bari
        if (nodes[node].parent == NOBODY) & (size[bari] > limit) and rng.random() < 0.5:
            if not offshoot[bari]:
                offshoot[bari] = baris
                baris += 1
            nodes[node].bari = offshoot[bari]
    return baris
