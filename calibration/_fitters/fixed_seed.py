"""Tells a deterministic model from a stochastic one that repeats itself because it seeds its own generator."""

from collections.abc import Iterator
from types import FunctionType
from typing import Any

from simulators._internal import Adapter, SourceObject, is_users_module, names_in
from targets._internal import Check

_SEEDING = ("default_rng", "RandomState", "Random", "PRNGKey", "seed", "manual_seed", "rand_seed")


def fixed_seed_check(adapter: Adapter) -> Check:
    """For a simulator that gave the same output on different streams. It reads only the user's Python code."""
    target = adapter.source.load() if isinstance(adapter.source, SourceObject) else adapter.source
    entries = [target, *(getattr(target, name, None) for name in ("simulate", "run", "start", "step"))]
    names = {name for entry in entries for name in _names_reached(entry, set())}
    if "random" not in names:
        names.discard("seed")  # An epidemic has a seed too.
    found = next((name for name in _SEEDING if name in names), None)
    return Check("fixed-seed", "The simulator has no fixed seed of its own", "fit").verdict(
        found
        and f"The simulator repeats itself, yet its code uses `{found}`: it seems to have a fixed seed of its own. "
        "The likelihood then rests on one replicate, so the estimates may be biased and the intervals too narrow. "
        "Draw from the rng that it is given. If the draws only build a fixed setting, make them once, outside it.",
    )


def _names_reached(function: Any, seen: set[FunctionType]) -> Iterator[str]:
    """The names in a user's function, and in their other functions that it calls. A cached one is set-up."""
    function = getattr(function, "py_func", getattr(function, "__func__", function))
    if (
        isinstance(function, FunctionType)
        and function not in seen
        and is_users_module(function.__module__ or "__main__")
    ):
        seen.add(function)
        for name in names_in(function.__code__):
            yield name
            yield from _names_reached(function.__globals__.get(name), seen)
