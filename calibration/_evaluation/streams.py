"""Random streams that depend only on the seed and a place in the run."""

import contextlib
import hashlib
import random
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray

from simulators._internal import numba_private

Words = NDArray[np.uint64]
Result = TypeVar("Result")
_UNTOUCHED_ENOUGH, _QUICK_SECONDS = 20, 0.005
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

    def __init__(self, words: Words) -> None:
        self._words = words
        self._parent: np.random.SeedSequence | None = None

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        if n_words == 4 and dtype is np.uint64:
            return self._words
        return np.random.SeedSequence(self._words.tolist()).generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        self._parent = self._parent or np.random.SeedSequence(self._words.tolist())
        return self._parent.spawn(n_children)


def generator(words: Words) -> np.random.Generator:
    return np.random.Generator(np.random.PCG64(_Seed(words)))  # type: ignore[arg-type]


class GlobalGenerators:
    """Gives each simulation the global generators of numpy, `random` and numba, seeded from its own stream.

    Seeding the first two costs more than a cheap simulation. So once a quick simulator has left them alone many
    times, they are only watched: each moves in step with a copy until something else draws from it. The one
    simulation that does is run again, seeded, as are all after it. So results do not depend on the watching.
    """

    _shadows = np.random.RandomState(0), random.Random()

    def __init__(self, calls: int) -> None:
        self._untouched = 0
        self._used = calls < 3 * _UNTOUCHED_ENOUGH

    def call(self, words: Words, simulate: Callable[..., Result], *arguments: Any) -> Result:
        if "numba" in sys.modules:
            numba_private().seed_generators(words.item(4) >> 32, words.item(5) >> 32)
        if self._untouched >= _UNTOUCHED_ENOUGH:
            try:
                result = simulate(*arguments)
            except Exception:
                if self._in_step():
                    raise
            else:
                if self._in_step():
                    return result
            return self.call(words, simulate, *arguments)
        first, second = words[4:].tolist()
        np.random.seed(first & 0xFFFFFFFF)
        random.seed(second)
        if self._used:
            return simulate(*arguments)
        self._shadows[0].seed(first & 0xFFFFFFFF)
        self._shadows[1].seed(second)
        began = time.perf_counter()
        try:
            return simulate(*arguments)
        finally:
            if self._in_step() and time.perf_counter() - began < _QUICK_SECONDS:
                self._untouched += 1

    def _in_step(self) -> bool:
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
