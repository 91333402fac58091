"""The kernels' random numbers."""

import math

import numpy as np

from simulators._compiled import inline_step
from simulators.amish._records import Key, Now

_GAMMA, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))


@inline_step
def _mix(state: Key) -> Key:
    """SplitMix64 (Steele, Lea and Flood 2014), which can jump to any position in its stream."""
    state = (state ^ (state >> np.uint64(30))) * _FIRST
    state = (state ^ (state >> np.uint64(27))) * _SECOND
    return state ^ (state >> np.uint64(31))


@inline_step
def _to_unit(bits: Key) -> float:
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@inline_step
def new_key(now: Now) -> Key:
    now.stream += _GAMMA
    return _mix(now.stream)


@inline_step
def uniform(now: Now) -> float:
    return _to_unit(new_key(now))


@inline_step
def random_index(now: Now, count: int) -> int:
    return int(uniform(now) * count)


@inline_step
def keyed_uniform(key: Key, position: int) -> float:
    """A uniform number that is the same whenever it is asked for, so it need not be drawn until then."""
    return _to_unit(_mix(key + np.uint64(position) * _GAMMA))


@inline_step
def hazard(chance: float) -> float:
    return -math.log1p(-min(chance, 1.0))


@inline_step
def geometric_skip(hazard: float, trials: int, draw: float) -> int:
    """How many trials fail before one succeeds, given a uniform draw. All of them, if none does."""
    if trials == 0 or draw >= hazard * trials:
        return trials
    return int(min(-math.log(1 - draw) / hazard, trials))
