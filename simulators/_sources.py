"""Loads a user's Python file, and finds the files that it depends on."""

import ast
import contextlib
import dis
import functools
import hashlib
import os
import sys
import traceback
from collections.abc import Iterable, Iterator
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from simulators._imports import OUR_PACKAGES, Imports, place_of
from targets import DataError
from targets._internal import read_bytes, suggest

_WRITE_MODES = ("w", "a", "wb", "ab", "r+")
_WRITING = {
    "write",
    "writelines",
    "write_text",
    "write_bytes",
    "to_csv",
    "save",
    "savez",
    "savetxt",
    "dump",
    "touch",
}


class SourceObject:
    """A function or object in a user's file, loaded on first use in each process."""

    def __init__(self, reference: str, folder: Path) -> None:
        file, _, name = reference.rpartition(":") if ":" in reference else (reference, "", "")
        self.reference = reference
        self.path = (folder / file).resolve()
        self.name = name
        self.folder = folder
        self.modules, self.data, self.writes = _dependencies([self.path], folder, self.path.parent)
        self.elsewhere: list[str] | None = (
            None  # Once it is loaded, the files that it uses from other folders.
        )
        self._loaded: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_loaded": None}

    def __repr__(self) -> str:
        return self.reference

    def __call__(self, *args: Any) -> Any:
        return self.load()(*args)

    @property
    def inputs(self) -> list[Path]:
        """The files whose change makes a different study. A file that the code may write is not one."""
        return self.modules + ([] if self.writes else self.data)

    def load(self) -> Any:
        if self._loaded is None:
            module = _execute(self.path, self.folder, self.modules)
            if self.elsewhere is None:
                with contextlib.chdir(self.folder):
                    modules, data, writes = _dependencies(self.modules, self.folder)
                self.elsewhere = [
                    str(file) for file in modules + data * (not writes) if file not in self.inputs
                ]
            if self.name and not hasattr(module, self.name):
                defined = [name for name, value in vars(module).items() if callable(value)]
                raise DataError(f"{self.path.name} defines no '{self.name}'. {suggest(self.name, defined)}")
            self._loaded = getattr(module, self.name) if self.name else module
        return self._loaded


def _execute(path: Path, folder: Path, modules: list[Path]) -> ModuleType:
    # A name of its own, since the file may be called priors.py or calibration.py.
    module = ModuleType(f"hearthfit_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    beside = {each.relative_to(path.parent).parts[0].removesuffix(".py") for each in modules if each != path}
    imports = Imports(path.parent, folder, beside, _dependencies(modules, folder)[0][1:])
    vars(module)["__builtins__"] = imports.builtins
    try:
        _preload_hearthfit(path.parent, modules)
        with contextlib.chdir(folder), contextlib.redirect_stdout(sys.stderr), imports.first():
            exec(compile(read_bytes(path), str(path), "exec", dont_inherit=True), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        place = f"{path.name}, line {lines[-1]}" if lines else path.name
        raise DataError(
            f"{place}: {type(error).__name__}: {error}. The file must load without error."
        ) from None
    return module


def _preload_hearthfit(folder: Path, modules: list[Path]) -> None:
    """Imports all that `hearthfit` offers, if these files use it and their folder is about to hide a part of it."""
    hides = any(
        (folder / f"{name}{end}").is_file() for name in OUR_PACKAGES for end in (".py", "/__init__.py")
    )
    if hides and any("hearthfit" in _uses(read_bytes(module))[0] for module in modules):
        hearthfit = import_module("hearthfit")
        for name in dir(hearthfit):
            getattr(hearthfit, name)


def files_behind(things: Iterable[Any]) -> set[Path]:
    """The files that these texts and functions name, and the user's modules that the functions import as they run.

    Where any of that code may write a file, only the modules count, since the rest may be its logs.
    """
    files: set[Path] = set()
    texts: set[str] = set()
    folders: set[Path] = set()  # None without a function, since a study file lists the files of its options.
    imported, writes = [], False
    for thing in things:
        if isinstance(thing, SourceObject):
            files.update(map(Path, thing.elsewhere or ()))
        elif isinstance(thing, FunctionType):
            steps = [step for code in _nested(thing.__code__) for step in dis.get_instructions(code)]
            for level, step in zip(steps, steps[2:], strict=False):
                if step.opname == "IMPORT_NAME":
                    imported.append(
                        (thing.__globals__.get("__package__") or "") if level.argval else step.argval
                    )
            quoted = [
                step.argval for step in steps if step.opname == "LOAD_CONST" and isinstance(step.argval, str)
            ]
            texts.update(
                quoted, map(os.path.join, quoted, quoted[1:])
            )  # As in folder / "data" / "table.csv".
            folders |= {Path.cwd(), Path(thing.__code__.co_filename).parent}
            names = set(names_in(thing.__code__))
            writes |= bool(names & _WRITING or ("open" in names and set(quoted).intersection(_WRITE_MODES)))
        else:
            texts.add(str(thing))
    own = [file for name in imported for file in _sources(name.partition(".")[0], None)]
    modules, data, they_write = _dependencies(own, Path.cwd())
    data += [file for text in texts for folder in folders if (file := named_file(text, folder))]
    return files.union(modules, () if writes or they_write else data)


def _dependencies(
    start: list[Path], folder: Path, home: Path | None = None
) -> tuple[list[Path], list[Path], bool]:
    """These files and the user's modules that they import, the files they name, and whether they write any.

    With `home`, only the modules in that folder are followed.
    """
    modules, writes = list(start), False
    data: set[Path] = set()
    sources = functools.cache(_sources)
    for module in modules:
        try:
            names, texts, writing = _uses(read_bytes(module))
        except (SyntaxError, DataError) as error:
            if home is None:  # It may be a file of a package that nothing imports.
                continue
            if isinstance(error, DataError):
                raise
            raise DataError(
                f"{module.name}, line {error.lineno}: {error.msg}. Correct the Python there."
            ) from None
        for name in names:
            modules += [file for file in sources(name, home) if file not in modules]
        data.update(
            filter(None, (named_file(text, base) for text in texts for base in (folder, module.parent)))
        )
        writes |= writing
    return modules, sorted(data.difference(modules)), writes


def _sources(name: str, home: Path | None) -> list[Path]:
    """The files of a module or package in `home`, or else of the user's own that Python would import."""
    if not (place := home / name if home else place_of(name)):
        return []
    is_package = (place / "__init__.py").is_file() or name not in OUR_PACKAGES
    found = [place.with_suffix(".py"), *(sorted(place.rglob("*.py")) if is_package else [])]
    return [file for file in found if file.is_file()]


@functools.lru_cache(maxsize=1024)
def _uses(source: bytes) -> tuple[list[str], set[str], bool]:
    """What some code imports, its texts that could name files, and whether it writes any."""
    nodes = list(ast.walk(ast.parse(source)))
    writes = any(isinstance(node, ast.Attribute) and node.attr in _WRITING for node in nodes)
    writes |= any(isinstance(node, ast.Call) and _opens_to_write(node) for node in nodes)
    return [name for node in nodes for name in _imported(node)], set(map(_path_text, nodes)) - {""}, writes


def _imported(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name.partition(".")[0] for alias in node.names]
    if isinstance(node, ast.ImportFrom) and node.module and not node.level:
        return [node.module.partition(".")[0]]
    return []


def _opens_to_write(call: ast.Call) -> bool:
    texts = [part.value for part in ast.walk(call) if isinstance(part, ast.Constant)]
    return ast.unparse(call.func).endswith("open") and any(text in _WRITE_MODES for text in texts)


def _path_text(node: ast.AST) -> str:
    """A string, or the trailing strings of `folder / "data" / "table.csv"`."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div) and _path_text(node.right):
        return str(Path(_path_text(node.left), _path_text(node.right)))
    if isinstance(node, ast.Constant) and isinstance(node.value, str) and not Path(node.value).is_absolute():
        return node.value
    return ""


def named_file(text: str, folder: Path) -> Path | None:
    """The file that a piece of text names, if it names one."""
    try:
        return (folder / text).resolve() if (folder / text).is_file() else None
    except (OSError, ValueError):
        return None


def names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that a function's code refers to, with those of the functions inside it."""
    return (name for each in _nested(code) for name in each.co_names)


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _nested(inner)
