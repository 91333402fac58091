"""Loads a user's Python file, and finds the files that it depends on."""

import ast
import contextlib
import hashlib
import sys
import sysconfig
import traceback
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

from targets import DataError
from targets._internal import read_bytes, suggest

OUR_PACKAGES = ("priors", "targets", "simulators", "results", "calibration", "hearthfit")
_INSTALLED = tuple(sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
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
        self.modules, self.data, self.writes = _dependencies(self.path, folder)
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
    try:
        with (
            contextlib.chdir(folder),
            contextlib.redirect_stdout(sys.stderr),
            _neighbours_first(path, modules),
        ):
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


@contextlib.contextmanager
def _neighbours_first(path: Path, modules: list[Path]) -> Iterator[None]:
    """While a file loads, the modules beside it are imported afresh, and win over ours of the same name."""
    _preload_hearthfit(path.parent, modules)
    beside = {
        module.relative_to(path.parent).parts[0].removesuffix(".py") for module in modules if module != path
    }
    hidden = {name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in beside}
    sys.path.insert(0, str(path.parent))
    try:
        yield
    finally:
        sys.path.remove(str(path.parent))
        if str(path.parent) not in sys.path:
            sys.path.append(str(path.parent))  # For imports made inside functions.
        for name in beside.intersection(OUR_PACKAGES):
            sys.modules.pop(name, None)
        sys.modules.update(
            {name: old for name, old in hidden.items() if name.partition(".")[0] in OUR_PACKAGES}
        )


def _preload_hearthfit(folder: Path, modules: list[Path]) -> None:
    """Imports all that `hearthfit` offers, if these files use it and their folder is about to hide a part of it."""
    if any((folder / f"{name}{end}").is_file() for name in OUR_PACKAGES for end in (".py", "/__init__.py")):
        nodes = (node for module in modules for node in ast.walk(ast.parse(read_bytes(module))))
        if any("hearthfit" in _imported(node) for node in nodes):
            hearthfit = import_module("hearthfit")
            for name in dir(hearthfit):
                getattr(hearthfit, name)


def _dependencies(path: Path, folder: Path) -> tuple[list[Path], list[Path], bool]:
    """The file and the modules beside it that it imports, the files they name, and whether they write any."""
    modules, writes = [path], False
    data: set[Path] = set()
    for module in modules:
        try:
            tree = ast.parse(read_bytes(module), module.name)
        except SyntaxError as error:
            raise DataError(
                f"{module.name}, line {error.lineno}: {error.msg}. Correct the Python there."
            ) from None
        for node in ast.walk(tree):
            for name in _imported(node):
                package = path.parent / name
                is_package = (package / "__init__.py").is_file() or name not in OUR_PACKAGES
                found = [package.with_suffix(".py"), *(sorted(package.rglob("*.py")) if is_package else [])]
                modules += [file for file in found if file.is_file() and file not in modules]
            writes |= isinstance(node, ast.Attribute) and node.attr in _WRITING
            writes |= isinstance(node, ast.Call) and _opens_to_write(node)
            if text := _path_text(node):
                data.update(filter(None, (named_file(text, base) for base in (folder, module.parent))))
    return modules, sorted(data.difference(modules)), writes


def _imported(node: ast.AST) -> list[str]:
    if isinstance(node, ast.Import):
        return [alias.name.partition(".")[0] for alias in node.names]
    if isinstance(node, ast.ImportFrom) and node.module and not node.level:
        return [node.module.partition(".")[0]]
    return []


def _opens_to_write(call: ast.Call) -> bool:
    texts = [part.value for part in ast.walk(call) if isinstance(part, ast.Constant)]
    return ast.unparse(call.func).endswith("open") and any(
        text in ("w", "a", "wb", "ab", "r+") for text in texts
    )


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


def is_users_module(name: str) -> bool:
    """Whether a module is the user's own: neither ours nor installed."""
    file = getattr(sys.modules.get(name), "__file__", None)
    if name.partition(".")[0] in OUR_PACKAGES or file is None:
        return name == "__main__"
    return not file.startswith(_INSTALLED) and "-packages" not in file


def names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that a function's code refers to, with those of the functions inside it."""
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from names_in(inner)
