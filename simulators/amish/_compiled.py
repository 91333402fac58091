"""Decorators for the kernels' inner functions, and their random numbers."""

import math
from typing import Any, cast

import numba
import numpy as np

from simulators._compiled import Function

# Counting references to a World's arrays at every call would cost more than the work. Without it a
# function cannot allocate, and without wrappers, which slow compilation, only kernels can call it.
_INNER = {"error_model": "numpy", "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _compile(function: Function, **options: Any) -> Function:
    # Records hold narrow integers. Widening them on entry spares compiling the callees for each width.
    wide = {
        name: numba.int64
        for name, kind in function.__annotations__.items()
        if kind is int and name != "return"
    }
    return cast(Function, numba.njit(locals=wide, **_INNER, **options)(function))


def step(function: Function) -> Function:
    """Left unset, forceinline is inherited from the caller, and compilation then takes minutes."""
    return _compile(function, forceinline=False)


def inline_step(function: Function) -> Function:
    return _compile(function, forceinline=True)


def merged_step(function: Function) -> Function:
    """Part of its only caller. Compiling it apart would optimise all that it calls one more time."""
    return cast(Function, numba.njit(inline="always")(function))


_GAMMA, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@inline_step
def _mix(state: Any) -> Any:
    """SplitMix64 (Steele, Lea and Flood 2014), which can jump to any position in its stream."""
    state = (state ^ (state >> np.uint64(30))) * _FIRST
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


@inline_step
def _to_unit(bits: Any) -> float:
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inline_step
def new_key(now: Any) -> Any:
    now.stream += _GAMMA
    return _mix(now.stream)


@inline_step
def uniform(now: Any) -> float:
    return _to_unit(new_key(now))


@inline_step
def below(now: Any, count: int) -> int:
    return int(uniform(now) * count)


@inline_step
def keyed(key: Any, position: int) -> float:
    """A uniform number that is the same whenever it is asked for, so it need not be drawn until then."""
    return _to_unit(_mix(key + np.uint64(position) * _GAMMA))


@inline_step
def hazard(chance: float) -> float:
    return -math.log1p(-min(chance, 1.0))


@inline_step
def failures(hazard: float, trials: int, draw: float) -> int:
    """How many trials fail before one succeeds, given a uniform draw. All of them, if none does."""
    if trials == 0 or draw >= hazard * trials:
        return trials
    return int(min(-math.log(1 - draw) / hazard, trials))
