"""The decorator for the built-in models' compiled kernels."""

import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk; in a read-only install numba uses the user's cache folder.

    The cache watches only the file that holds the function. After editing a kernel that is called
    from another file, delete the `__pycache__` folder beside the caller.
    """
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))


def inline_kernel(function: Function) -> Function:
    """A small kernel that is merged into its callers, which saves passing tuples of arrays."""
    return cast(Function, numba.njit(cache=True, error_model="numpy", inline="always")(function))


def borrowing_kernel(function: Function) -> Function:
    """A kernel that creates no arrays, and so can skip counting references to those that it is given."""
    return cast(Function, numba.njit(cache=True, error_model="numpy", _nrt=False)(function))


class _CompilationNotice(event.Listener):
    """Says why the first run of a model pauses."""

    def __init__(self) -> None:
        self._announced: set[str] = set()

    def on_start(self, started: Any) -> None:
        package, _, rest = started.data["dispatcher"].py_func.__module__.partition(".")
        model = rest.partition(".")[0]
        if package == "simulators" and model not in self._announced:
            self._announced.add(model)
            print(f"Compiling part of the {model} model. Later runs find it cached.", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        """Nothing to say."""


event.register("numba:compile", _CompilationNotice())
