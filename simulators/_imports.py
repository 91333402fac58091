"""Gives a user's file its own modules as they now stand, whatever Python has cached under their names."""

import builtins
import contextlib
import os
import sys
import sysconfig
from collections.abc import Collection, Iterator
from importlib import invalidate_caches
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import psutil

OUR_PACKAGES = ("priors", "targets", "simulators", "results", "calibration", "hearthfit")
_INSTALLED = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
_STARTED = psutil.Process().create_time()

_added: dict[str, Path] = {}
"""The entries of sys.path that studies have added, each with its study's folder."""


def is_users_module(name: str) -> bool:
    """Whether a module is the user's own: neither ours nor installed."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if name.partition(".")[0] in OUR_PACKAGES or file is None:
        return name == "__main__"
    return not _is_installed(file)


def _is_installed(file: str) -> bool:
    return file.startswith(_INSTALLED) or "-packages" in file


def place_of(name: str) -> Path | None:
    """The file or folder that importing a top-level name would give, if it is the user's own."""
    with contextlib.suppress(ImportError, ValueError, AttributeError):
        if name not in (*OUR_PACKAGES, "__main__") and (spec := find_spec(name)):
            place = next(iter(spec.submodule_search_locations or ()), spec.has_location and spec.origin)
            return Path(place).resolve() if place and not _is_installed(place) else None
    return None


def _doubtful(files: Collection[Path]) -> set[str]:
    """The cached modules that came from a study's folder, and those among `files` if any of them was edited."""
    folders = {(study / entry).resolve() for entry, study in _added.items()}
    edited = files if any(file.stat().st_mtime > _STARTED for file in files) else ()
    places = {name: place for name in list(sys.modules) if "." not in name and (place := place_of(name))}
    return {
        name
        for name, place in places.items()
        if place.parent in folders or any(file.is_relative_to(place) for file in edited)
    }


class Imports:
    """Stands in for `__import__` in a user's file and its modules, so that a late import is like one at the top.

    `beside` names the modules in the file's `home`, `folder` is its study's, and `files` are all that it may import.
    """

    def __init__(self, home: Path, folder: Path, beside: set[str], files: Collection[Path]) -> None:
        self._home, self._folder, self._names = str(home), folder, beside | _doubtful(files)
        self._modules: dict[str, ModuleType] = {}
        self._imported: dict[Any, ModuleType] = {}
        self.builtins = vars(builtins) | {"__import__": self._import}
        for entry in [entry for entry, study in _added.items() if study != folder]:
            sys.path[:] = [each for each in sys.path if each != entry]
            del _added[entry]
        self._callers = {os.path.realpath(entry) for entry in sys.path if entry not in _added}
        invalidate_caches()

    @contextlib.contextmanager
    def first(self) -> Iterator[None]:
        """Within this, its modules win over any others of their names, even ours."""
        if self in sys.meta_path:
            yield
            return
        hidden, before = self._take(), set(sys.path)
        sys.modules.update(self._modules)
        sys.path.insert(0, self._home)
        sys.meta_path.insert(sys.meta_path.index(PathFinder), self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            sys.path.remove(self._home)
            if self._home not in sys.path:
                sys.path.append(self._home)  # For importlib, which does not go through __import__.
            new = {entry for entry in sys.path if os.path.realpath(entry) not in self._callers} - before
            _added.update(dict.fromkeys(new, self._folder))
            self._modules = self._take()
            for modules, ours in ((self._modules, False), (hidden, True)):
                sys.modules.update({n: m for n, m in modules.items() if (_top(n) in OUR_PACKAGES) == ours})

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        ours = _top(name) in OUR_PACKAGES and _top(name) not in self._names
        spec = None if ours else PathFinder.find_spec(name, path)
        if spec and isinstance(spec.loader, SourceFileLoader) and not _is_installed(spec.loader.path):
            spec.loader = _Loader(name, spec.loader.path, self.builtins)
        return spec

    def _take(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in list(sys.modules) if _top(name) in self._names}

    def _import(
        self, name: str, globals: Any = None, locals: Any = None, fromlist: Any = (), level: int = 0
    ) -> ModuleType:
        package = (level and globals.get("__package__")) or ""
        if _top(package or name) not in self._names:
            return builtins.__import__(name, globals, locals, fromlist, level)
        if (key := (package, name, level, *(fromlist or ()))) not in self._imported:
            with self.first():
                self._imported[key] = builtins.__import__(name, globals, locals, fromlist, level)
        return self._imported[key]


class _Loader(SourceFileLoader):
    """Runs the source itself, since Python's bytecode misses an edit of the same length within a second."""

    def __init__(self, name: str, path: str, own_builtins: dict[str, Any]) -> None:
        super().__init__(name, path)
        self._builtins = own_builtins

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__builtins__"] = self._builtins
        exec(self.source_to_code(self.get_data(self.path), self.path), vars(module))


def _top(name: str) -> str:
    return name.partition(".")[0]
