"""Random streams that depend only on the seed and a place in the run."""

import contextlib
import hashlib
import random
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.random import PCG64, Generator
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray

from simulators._internal import numba_private

Words = NDArray[np.uint64]
Result = TypeVar("Result")
_UNTOUCHED_ENOUGH, _QUICK_SECONDS = 10, 0.005
_MOST_UNTESTED = 100  # Simulations between two tests of the global generators.
_UINT64 = np.uint64
_WORDS = 6  # Four seed a PCG64 generator; two seed the global generators.


def family_key(seed: int, *label: object) -> int:
    """The key of a family of streams, such as those of one generation."""
    return int.from_bytes(hashlib.sha256(repr((seed, *map(str, label))).encode()).digest()[:8])


def stream_words(family: int, index: NDArray[np.int64]) -> Words:
    """The seed of each numbered stream of a family: SplitMix64 (Steele et al. 2014), read at that position."""
    position = index.astype(np.uint64)[:, None] * np.uint64(_WORDS) + np.arange(_WORDS, dtype=np.uint64)
    mixed = np.uint64(family) + position * np.uint64(0x9E3779B97F4A7C15)
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return mixed ^ (mixed >> np.uint64(31))


class _Seed(ISpawnableSeedSequence):
    """Hands ready-made words to a generator, at a tenth of the cost of a SeedSequence."""

    _parent: np.random.SeedSequence | None = None

    def __init__(self, words: Words) -> None:
        self._words = words

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == 4 and dtype is _UINT64:
            return self._words
        return np.random.SeedSequence(self._words.tolist()).generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        self._parent = self._parent or np.random.SeedSequence(self._words.tolist())
        return self._parent.spawn(n_children)


def generator(words: Words) -> np.random.Generator:
    return Generator(PCG64(_Seed(words)))  # type: ignore[arg-type]


def seed_numba(words: Words) -> None:
    numba_private().seed_generators(words.item(4) >> 32, words.item(5) >> 32)


def seed_globals(words: Words) -> None:
    """Seed the global generators of numpy, `random` and numba from a simulation's stream."""
    if "numba" in sys.modules:
        seed_numba(words)
    np.random.seed(words.item(4) & 0xFFFFFFFF)
    random.seed(words.item(5))


class GlobalGenerators:
    """Finds out whether a simulator draws from the global generators of numpy or `random`.

    Seeding those costs more than a cheap simulation. So once a quick simulator has left them alone many times,
    they are only watched: each moves in step with a copy until something else draws from it. The simulations
    since they were last in step are then run again, seeded, as are all after. So results do not depend on the
    watching.
    """

    _shadows = np.random.RandomState(0), random.Random()

    def __init__(self, calls: int) -> None:
        self._calls, self._untouched = calls, 0
        self._used = calls < 6 * _UNTOUCHED_ENOUGH

    @property
    def only_watched(self) -> bool:
        return self._untouched >= _UNTOUCHED_ENOUGH

    def stretches(self) -> Iterator[slice]:
        """The calls, in the stretches after which to test. None is longer than all before it."""
        start = 0
        while start < self._calls:
            stop = start + min(max(start, _UNTOUCHED_ENOUGH), _MOST_UNTESTED)
            yield slice(start, stop)
            start = stop

    def seeded(self, words: Words, simulate: Callable[..., Result], *arguments: Any) -> Result:
        """Simulate with the global generators seeded, and note whether they were used."""
        seed_globals(words)
        if self._used:
            return simulate(*arguments)
        self._shadows[0].seed(words.item(4) & 0xFFFFFFFF)
        self._shadows[1].seed(words.item(5))
        began = time.perf_counter()
        try:
            return simulate(*arguments)
        finally:
            if self.in_step() and time.perf_counter() - began < _QUICK_SECONDS:
                self._untouched += 1

    def in_step(self) -> bool:
        """Whether nothing has drawn from them yet."""
        if np.random.random() != self._shadows[0].random() or random.random() != self._shadows[1].random():
            self._used, self._untouched = True, 0
        return not self._used


@contextlib.contextmanager
def globals_kept() -> Iterator[None]:
    """Leave the caller's global generators as they were."""
    numpy_state, python_state = np.random.get_state(), random.getstate()
    try:
        yield
    finally:
        np.random.set_state(numpy_state)
        random.setstate(python_state)
