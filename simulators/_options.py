"""Gives every simulation its options as they were given, whatever an earlier one did to them."""

import functools
import io
import os
import pickle
import random
import zlib
from collections.abc import Callable, Mapping
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

_SMALL_ARRAY_BYTES = 250_000
_SMALL_PICKLE_BYTES = 4_000
_FIRST_CALLS = 4
_IMMUTABLE = (str, bytes, int, float, complex, range, np.generic, os.PathLike, type(None))
_SHARED = (np.random.Generator, np.random.RandomState, np.random.BitGenerator, random.Random, ModuleType)


def is_mutable(value: Any) -> bool:
    if isinstance(value, tuple | frozenset):
        return any(map(is_mutable, value))
    return not (isinstance(value, _IMMUTABLE + _SHARED) or _is_code(value))


def _is_code(value: Any) -> bool:
    """Whether it is a class or a function, compiled or wrapped. Other callables are objects, with a state."""
    if not callable(value) or isinstance(value, MethodType | functools.partial):
        return False
    wraps = "__wrapped__" in getattr(value, "__dict__", ())
    return wraps or isinstance(value, type | FunctionType | BuiltinFunctionType | np.ufunc)


class _Pickled:
    """A value as bytes. Generators stay shared, since copies would repeat their draws, and so does code."""

    def __init__(self, value: Any, *, strict: bool = False) -> None:
        try:
            self._dump(value, _is_code)
        except Exception:  # A callable that cannot be copied must not cost the rest their copies.
            if strict:
                raise
            self._dump(value, lambda part: _is_code(part) or (callable(part) and not _can_be_copied(part)))

    def _dump(self, value: Any, stays: Callable[[Any], bool]) -> None:
        self._shared: list[Any] = []

        def share(part: Any) -> int | None:
            if not (isinstance(part, _SHARED) or stays(part)):
                return None
            self._shared.append(part)
            return len(self._shared) - 1

        buffer = io.BytesIO()
        pickler = pickle.Pickler(buffer, pickle.HIGHEST_PROTOCOL - 1)
        pickler.persistent_id = share  # type: ignore[method-assign]
        pickler.dump(value)
        self.content = buffer.getvalue()

    def load(self) -> Any:
        unpickler = pickle.Unpickler(io.BytesIO(self.content))
        unpickler.persistent_load = self._shared.__getitem__  # type: ignore[method-assign]
        return unpickler.load()


def _can_be_copied(value: Any) -> bool:
    try:
        _Pickled(value, strict=True)
    except Exception:
        return False
    return True


class _Option:
    """Copies a small value for each call, and a large one once, or for each call if it is seen to change."""

    def __init__(self, value: Any, *, copy_small: bool, copy_all: bool) -> None:
        numbers = type(value) is np.ndarray and value.dtype != object
        flat = type(value) in (list, dict) and not any(map(is_mutable, _items(value)))
        self._original = value
        self._pickled = None if numbers or flat else _Pickled(value)
        self.value = self._copy()
        if self._pickled:
            small = len(self._pickled.content) <= _SMALL_PICKLE_BYTES
        else:
            small = (value.nbytes if numbers else 50 * len(value)) <= _SMALL_ARRAY_BYTES
        self.copy_each_call = copy_all or (small and copy_small)
        self.remember()

    def _copy(self) -> Any:
        if self._pickled:
            return self._pickled.load()
        return self._original.copy("K") if isinstance(self._original, np.ndarray) else self._original.copy()

    def _state(self) -> int:
        if type(self.value) is np.ndarray and self._pickled is None:
            return zlib.crc32(self.value.ravel("K").view(np.uint8).data)
        try:
            return hash(_Pickled(self.value).content)
        except Exception:  # It could be pickled when it was given, so it has changed.
            return 0

    def remember(self) -> None:
        self._before = None if self.copy_each_call else self._state()

    def get(self) -> Any:
        return self._copy() if self.copy_each_call else self.value

    def has_changed(self) -> bool:
        return not self.copy_each_call and self._state() != self._before


def _items(container: Any) -> Any:
    return container.values() if isinstance(container, dict) else container


class FreshOptions:
    """Hands out unchanged options. Without `copy_small`, each is copied again only if it is seen to change."""

    def __init__(self, options: Mapping[str, Any], *, copy_small: bool, copy_all: bool) -> None:
        self._options = dict(options)
        self._changeable = {}
        self._calls = 0
        for name, value in options.items():
            try:
                if is_mutable(value):
                    self._changeable[name] = _Option(value, copy_small=copy_small, copy_all=copy_all)
            except Exception:  # What cannot be copied, such as an open file, can only be shared.
                continue

    def __bool__(self) -> bool:
        return bool(self._changeable)

    @property
    def are_copied(self) -> bool:
        return any(option.copy_each_call for option in self._changeable.values())

    def get(self) -> dict[str, Any]:
        return self._options | {name: option.get() for name, option in self._changeable.items()}

    def remember(self) -> None:
        """Take their present state as the one to keep."""
        for option in self._changeable.values():
            option.remember()

    def after_call(self) -> None:
        """Look for changed options after the first few calls, which is when most models change one."""
        self._calls += 1
        for option in self._changeable.values() if self._calls <= _FIRST_CALLS else ():
            option.copy_each_call |= option.has_changed()

    def have_changed(self) -> bool:
        return any(option.has_changed() for option in self._changeable.values())
