"""The decorators for the built-in models' compiled code.

A kernel can be called from Python and is cached on disk. A step is part of the kernels that call it.
In either, an index that is computed must not be negative: it does not count from the end of the array.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from simulators._compiled.digest import watch
from simulators._compiled.numba_private import (
    NO_NEGATIVE_INDICES,
    NO_REFERENCE_COUNTS,
    NO_WRAPPERS,
    by_reference,
    cache_on_disk,
    prefetch,
)

__all__ = [
    "borrowing_kernel",
    "by_reference",
    "inline_kernel",
    "inline_step",
    "kernel",
    "merged_step",
    "prefetch",
    "step",
]

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use. In a read-only install the cache goes to the user's cache folder."""
    return _kernel(function)


def inline_kernel(function: Function) -> Function:
    """A small kernel that is merged into its callers, which saves passing tuples of arrays."""
    return _kernel(function, inline="always")


def borrowing_kernel(function: Function) -> Function:
    """A kernel that creates no arrays, and so can skip counting references to those that it is given."""
    return _kernel(function, **NO_REFERENCE_COUNTS)


def step(function: Function) -> Function:
    """Compile as part of a kernel. Left unset, forceinline is inherited, and compilation takes minutes."""
    return _step(function, forceinline=False)


def inline_step(function: Function) -> Function:
    return _step(function, forceinline=True)


def merged_step(function: Function) -> Function:
    """Merge into the only caller. Compiling it apart would optimise all that it calls one more time."""
    return cast(Function, numba.njit(inline="always")(function))


def _kernel(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(error_model="numpy", **NO_NEGATIVE_INDICES, **options)(function)
    cache_on_disk(dispatcher, watch(function))
    return cast(Function, dispatcher)


def _step(function: Function, **options: Any) -> Function:
    # Records hold narrow integers. Widening them on entry spares compiling the callees for each width.
    wide = {
        name: numba.int64
        for name, kind in function.__annotations__.items()
        if kind is int and name != "return"
    }
    # Counting references to a World's arrays at every call would cost more than the work. Without it a
    # function cannot allocate, and without wrappers, which slow compilation, only kernels can call it.
    options |= NO_REFERENCE_COUNTS | NO_WRAPPERS | NO_NEGATIVE_INDICES
    return cast(Function, numba.njit(locals=wide, error_model="numpy", **options)(function))
