"""A village as a forest of household trees.

Person `i` is born into node `i`, which hangs below the parents' node. A bride leaves her node for
her husband's. A household is a tree, and is known by its root.

The yearly passes over the nodes join their tests with `&`, not `and`. The processor cannot foresee whether a
node is married, say, but it can foresee that a whole test fails, and a wrong guess costs more than the tests.
"""

from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators._compiled import inline_step, kernel, step

NOBODY = -1
_USUAL_DEPTH = 3  # Few trees are deeper.


class State(IntEnum):
    """What a node holds."""

    SINGLE = 0
    MARRIED = 1
    WIDOW = 2
    WIDOWER = 3
    ORPHAN = 4
    DEAD = 5


class Tally(IntEnum):
    """Places in `Village.tally`."""

    PEOPLE = 0  # Everyone who has lived, founders included.
    NODES = 1  # Entries of `Village.live` in use.
    BARIS = 2  # Bari numbers given out.
    DEATHS = 3


# Times are in years from the end of the burn-in.
PERSON = np.dtype(
    [
        ("born", "f8"),
        ("dies", "f8"),
        ("may_marry", "f8"),
        ("orphaned", "f8"),
        ("last_birth", "f8"),
        ("mother", "i4"),
        ("father", "i4"),
        ("children", "i1"),
        ("female", "?"),
        ("stays", "?"),  # Would stay at home after marrying, if he is the eldest son there.
    ],
    align=True,
)

NODE = np.dtype(
    [("parent", "i4"), ("man", "i4"), ("woman", "i4"), ("bari", "i4"), ("mark", "i4"), ("state", "i1")],
    align=True,
)
"""`bari` counts on roots only. `mark` is working space: each step clears it before use."""

Records = NDArray[Any]
Indices = NDArray[np.int32]


class Village(NamedTuple):
    """A village's people and household trees. `live` lists the nodes that are part of a tree, oldest first."""

    people: Records
    nodes: Records
    live: Indices
    tally: NDArray[np.int64]


def without_history(village: Village) -> Village:
    """The same village, less everyone who is in no tree, and less its spare room. People keep their order."""
    live = village.live[: village.tally[Tally.NODES]]
    kept = np.unique([live, village.nodes["man"][live], village.nodes["woman"][live]])
    kept = kept[kept != NOBODY]
    number = np.full(len(village.people) + 1, NOBODY, np.int32)  # The last entry is read for NOBODY.
    number[kept] = np.arange(len(kept))
    people, nodes, tally = village.people[kept], village.nodes[kept], village.tally.copy()
    for records, links in ((people, ("mother", "father")), (nodes, ("parent", "man", "woman"))):
        for link in links:
            records[link] = number[records[link]]
    tally[Tally.PEOPLE] = len(kept)
    return Village(people, nodes, np.resize(number[live], len(kept)), tally)


@inline_step
def parent_or_self(nodes: Records, node: int) -> int:
    parent = nodes[node].parent
    return node if parent == NOBODY else parent


@inline_step
def root_of(nodes: Records, node: int) -> int:
    """The root of the tree that holds a node."""
    for _ in range(_USUAL_DEPTH):
        node = parent_or_self(nodes, node)
    while nodes[node].parent != NOBODY:
        node = nodes[node].parent
    return node


@inline_step
def occupants(node: Any) -> int:
    """How many living people a node holds."""
    return int(node.man != NOBODY) + int(node.woman != NOBODY)


@step
def clear_marks(nodes: Records, live: Indices, value: int) -> None:
    for node in live:
        nodes[node].mark = value


@step
def prune(nodes: Records, live: Indices) -> int:
    """Drop dead nodes that have nobody living below them. Returns how many nodes are left."""
    for node in live:
        nodes[node].mark = nodes[node].state != State.DEAD
    for start in live:
        node = parent_or_self(nodes, start)
        if nodes[start].mark > nodes[node].mark:
            while node != NOBODY and not nodes[node].mark:
                nodes[node].mark = 1
                node = nodes[node].parent
    kept = 0
    for node in live:
        live[kept] = node
        kept += nodes[node].mark
    return kept


@kernel
def residents(nodes: Records, live: Indices) -> Indices:
    """A row for each living person: the person, their node, their household's root and their bari."""
    rows = np.empty((2 * len(live), 4), np.int32)
    count = 0
    for node in live:
        root = root_of(nodes, node)
        for person in (nodes[node].man, nodes[node].woman):
            if person != NOBODY:
                rows[count, 0], rows[count, 1] = person, node
                rows[count, 2], rows[count, 3] = root, nodes[root].bari
                count += 1
    return rows[:count]
