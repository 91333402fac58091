"""A random generator whose draws do not depend on where in an array they fall.

Under it, a step that treats its rows apart gives each row just what it would give that row alone. So whether it
does can be tested exactly.
"""

import hashlib
import inspect
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

_ARGUMENTS_BEFORE_SIZE = {
    0: "random standard_cauchy standard_exponential standard_normal",
    1: "chisquare choice dirichlet exponential geometric logseries pareto poisson power rayleigh standard_gamma "
    "standard_t weibull zipf",
    2: "beta binomial f gamma gumbel integers laplace logistic lognormal multinomial multivariate_normal "
    "negative_binomial noncentral_chisquare normal uniform vonmises wald",
    3: "hypergeometric noncentral_f triangular",
}
_ONE_SET_OF_ARGUMENTS = ("choice", "dirichlet", "multivariate_normal")


class Lockstep(np.random.Generator):
    """Every element of a draw starts from the same state, which depends on the seed and on the line that asks.

    `sizes` holds the number of values of each draw, by its line and by how often that line has asked.
    """

    def __init__(self, seed: int) -> None:
        super().__init__(np.random.PCG64(seed))
        self.sizes: dict[tuple[str, int, int], int] = {}
        self._seed, self._state = seed, dict(self.bit_generator.state)
        self._asked: Counter[tuple[str, int]] = Counter()

    def _state_for(self, line: tuple[str, int], size: int) -> dict[str, Any]:
        self._asked[line] += 1
        self.sizes[key := (*line, self._asked[line])] = size
        number = int.from_bytes(hashlib.sha256(repr((self._seed, key)).encode()).digest()[:16])
        return self._state | {"state": self._state["state"] | {"state": number}}


def _in_lockstep(name: str, count: int) -> Callable[..., Any]:
    real = getattr(np.random.Generator, name)

    def draw(self: Lockstep, *args: Any, **kwargs: Any) -> Any:
        usual, caller = real(self, *args, **kwargs), getattr(inspect.currentframe(), "f_back", None)
        assert caller is not None
        state = self._state_for((caller.f_code.co_name, caller.f_lineno), np.size(usual))
        given: dict[Any, Any] = dict(enumerate(args)) | kwargs
        given |= {key: None for key in (count, "size", "out") if key in given}

        def one(changes: dict[Any, Any]) -> Any:
            self.bit_generator.state = state
            own = given | changes
            return real(self, *(own.pop(at) for at in range(len(args))), **own)

        if not np.ndim(usual):
            return one({})
        shape = usual.shape[: usual.ndim - (name == "multinomial")]
        varying = {}
        for key, value in given.items() if name not in _ONE_SET_OF_ARGUMENTS else ():
            inner = np.shape(value)[-1:] if name == "multinomial" and key in (1, "pvals") else ()
            if np.ndim(value) > len(inner):
                varying[key] = np.broadcast_to(value, shape + inner).reshape(-1, *inner)
        if varying and usual.size:
            first, back = _distinct(list(varying.values()))
            drawn = [one({key: values[row] for key, values in varying.items()}) for row in first]
            usual[...] = np.array(drawn)[back].reshape(usual.shape)
        elif usual.size:
            usual[...] = one({})
        return usual

    return draw


def _distinct(columns: list[Any]) -> tuple[Any, Any]:
    """The first of each distinct row, and which of those each row equals. Rows are told apart by a hash."""
    bits = np.column_stack(columns).astype(float, order="C").view(np.uint64)
    key = np.zeros(len(bits), dtype=np.uint64)
    for column in bits.T:
        key = (key ^ column ^ (column >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
    return np.unique(key, return_index=True, return_inverse=True)[1:]


for _count, _names in _ARGUMENTS_BEFORE_SIZE.items():
    for _name in _names.split():
        setattr(Lockstep, _name, _in_lockstep(_name, _count))
