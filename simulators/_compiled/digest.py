"""A digest of everything that can end up in a kernel's machine code.

numba stamps a cached kernel with its own file alone. But the kernels that it calls, the layout of its named
tuples and the value of every global that it reads are compiled in too, wherever they were defined.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from simulators._sources import names_in


def watch(function: Any) -> Callable[[], str]:
    """Gives the digest once the function's globals exist. Its package is read now, as it was imported."""
    sources = _source_digest(Path(__file__).parent) + _source_digest(
        Path(function.__code__.co_filename).parent
    )
    return lambda: hashlib.sha256(b"\0".join([sources, *_reached(function, (), set())])).hexdigest()[:16]


@cache
def _source_digest(folder: Path) -> bytes:
    return hashlib.sha256(b"\0".join(file.read_bytes() for file in sorted(folder.glob("*.py")))).digest()


def _reached(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[bytes]:
    """Yield the bytes of a value and all it refers to. `names` are what its user may read from a module."""
    value = value if isinstance(value, ModuleType) else getattr(value, "py_func", value)
    if isinstance(value, FunctionType | type | ModuleType):
        visit = (value, names) if isinstance(value, ModuleType) else value
        if visit not in seen:
            seen.add(visit)
            yield from _definition(value, names, seen)
    elif isinstance(value, tuple):
        for item in (type(value), len(value), *value):
            yield from _reached(item, names, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape)).encode() + value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        yield pickle.dumps(value) if isinstance(value, np.generic) else repr(value).encode()


def _definition(value: Any, names: tuple[str, ...], seen: set[Any]) -> Iterator[bytes]:
    module = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__)
    package = getattr(module, "__name__", "").partition(".")[0]
    if package in sys.stdlib_module_names or package in ("numpy", "numba"):
        return
    if file := getattr(module, "__file__", None):
        yield _source_digest(Path(file).parent)
    if isinstance(value, FunctionType):
        names = tuple(names_in(value.__code__))
    scope = value.__globals__ if isinstance(value, FunctionType) else vars(value)
    for name in (name for name in names if name in scope and not isinstance(value, type)):
        yield from _reached(scope[name], names, seen)
