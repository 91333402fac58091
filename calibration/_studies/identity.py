"""Fingerprints that tell whether a run folder belongs to the study at hand."""

import contextlib
import functools
import hashlib
import inspect
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np
import pandas as pd

from simulators._internal import SourceObject, is_users_module, names_in
from targets import Survey
from targets._internal import read_bytes

_DEEPEST = 8


def file_hashes(paths: Iterable[Path], folder: Path) -> dict[str, str]:
    """By name relative to the study's folder, so that a study can move with its runs."""
    return {relative_name(path, folder): hashlib.sha256(read_bytes(path)).hexdigest() for path in paths}


def relative_name(path: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:  # On Windows, it is on another drive.
        return path.as_posix()


def fingerprint(value: Any) -> str:
    return hashlib.sha256(repr(_essence(value, 0)).encode()).hexdigest()[:16]


def _essence(value: Any, depth: int) -> Any:
    """The parts of a value that decide what it does, and that are the same in every process."""
    if value is None or isinstance(value, str | bytes | int | float | np.generic | SourceObject):
        return repr(value)
    if isinstance(value, Path):
        return value.name
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    return _parts(value, depth) if depth < _DEEPEST else None


def _parts(value: Any, depth: int) -> Any:
    essence = functools.partial(_essence, depth=depth + 1)
    value = getattr(value, "py_func", value) if not isinstance(value, ModuleType) else value
    if isinstance(value, Mapping):
        return [(str(key), essence(item)) for key, item in value.items()]
    if isinstance(value, list | tuple | np.ndarray):
        return [essence(item) for item in value]
    if isinstance(value, functools.partial):
        return essence([value.func, value.args, value.keywords])
    if inspect.ismethod(value):
        return value.__name__, essence(value.__self__)
    if isinstance(value, FunctionType | type | ModuleType):
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        return essence(_definition(value)) if is_users_module(module) else value.__name__
    state = {name: item for name, item in getattr(value, "__dict__", {}).items() if not name.startswith("_")}
    if isinstance(value, Survey) and (value.groups or value.has_index):
        state |= {"groups": value.groups, "by_group": value.by_group}
    return essence([type(value), state])


def _definition(value: Any) -> list[Any]:
    """A user's code, with the constants, data and other code that a function refers to."""
    if not isinstance(value, FunctionType):
        return [item for item in vars(value).values() if isinstance(item, FunctionType)]
    used = [value.__globals__.get(name) for name in names_in(value.__code__)]
    for cell in value.__closure__ or ():
        with contextlib.suppress(ValueError):
            used.append(cell.cell_contents)
    # A list or dict that a function refers to is as likely a log or a cache as an input.
    inputs = [item for item in used if not isinstance(item, list | dict) and item is not value]
    return [_text(value), value.__defaults__, *inputs]


def _text(function: FunctionType) -> Any:
    try:
        return inspect.getsource(function)
    except (OSError, TypeError):
        code = function.__code__
        return code.co_code, code.co_names, code.co_consts
