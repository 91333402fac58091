"""Future events, earliest first, at a cost that does not grow with their number.

A calendar queue: time is cut into slices, each with an unordered list of its events. Only the
current slice is put in order, in a heap, which also copes when many events fall in one slice.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators._compiled import inline_kernel, kernel

_END = -1
_ENTRY = np.dtype(
    [("due", "f8"), ("actor", "i4"), ("action", "i4"), ("target", "i4"), ("version", "i4"), ("next", "i8")]
)
_STATE = np.dtype([("size", "i8"), ("heap_size", "i8"), ("slice", "i8"), ("free", "i8"), ("used", "i8")])


class Event(NamedTuple):
    due: float
    actor: int
    action: int
    target: int
    version: int


class Queue(NamedTuple):
    entries: np.ndarray
    """Each is in the heap, in a slice's list, in the list of free entries, or not yet used."""
    heap: NDArray[np.int32]
    first_in_slice: NDArray[np.int32]
    slices_per_day: float
    state: np.ndarray
    """One element."""


@kernel
def empty_queue(capacity: int, days: int) -> Queue:
    """For events that are due from day 0 to `days`."""
    state = np.zeros(1, _STATE)
    state[0].free = _END
    slices = np.full(capacity + 1, _END, np.int32)
    return Queue(np.empty(capacity, _ENTRY), np.empty(capacity, np.int32), slices, capacity / days, state)


@kernel
def enlarged(queue: Queue) -> Queue:
    entries, heap = np.empty(2 * len(queue.heap), _ENTRY), np.empty(2 * len(queue.heap), np.int32)
    for at in range(len(queue.heap)):
        entries[at], heap[at] = queue.entries[at], queue.heap[at]
    return Queue(entries, heap, queue.first_in_slice, queue.slices_per_day, queue.state)


@inline_kernel
def size(queue: Queue) -> int:
    return queue.state[0].size


@inline_kernel
def room(queue: Queue) -> int:
    return len(queue.entries) - queue.state[0].size


@inline_kernel
def push(queue: Queue, event: Event) -> None:
    state = queue.state[0]
    at = state.free
    if at == _END:
        at = state.used
        state.used += 1
    else:
        state.free = queue.entries[at].next
    state.size += 1
    entry = queue.entries[at]
    entry.due, entry.actor, entry.action, entry.target, entry.version = event
    its_slice = int(entry.due * queue.slices_per_day)
    if its_slice > state.slice:
        entry.next = queue.first_in_slice[its_slice]
        queue.first_in_slice[its_slice] = at
    else:
        _heap_push(queue, at)


@inline_kernel
def pop(queue: Queue) -> Event:
    """The earliest event of a queue that is not empty."""
    state = queue.state[0]
    while state.heap_size == 0:
        state.slice += 1
        at = queue.first_in_slice[state.slice]
        while at != _END:
            _heap_push(queue, at)
            at = queue.entries[at].next
    at = _heap_pop(queue)
    entry = queue.entries[at]
    entry.next = state.free
    state.free = at
    state.size -= 1
    return Event(entry.due, entry.actor, entry.action, entry.target, entry.version)


@inline_kernel
def _heap_push(queue: Queue, at: int) -> None:
    hole = queue.state[0].heap_size
    queue.state[0].heap_size += 1
    while hole > 0 and _due(queue, (hole - 1) >> 1) > queue.entries[at].due:
        queue.heap[hole] = queue.heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    queue.heap[hole] = at


@inline_kernel
def _heap_pop(queue: Queue) -> int:
    earliest = queue.heap[0]
    queue.state[0].heap_size -= 1
    hole, last = 0, queue.state[0].heap_size
    while 2 * hole + 1 < last:
        child = 2 * hole + 1
        child += _due(queue, child + 1) < _due(queue, child)
        if _due(queue, last) <= _due(queue, child):
            break
        queue.heap[hole] = queue.heap[child]
        hole = child
    queue.heap[hole] = queue.heap[last]
    return earliest


@inline_kernel
def _due(queue: Queue, position: int) -> float:
    return queue.entries[queue.heap[position]].due
