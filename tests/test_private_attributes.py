"""No package touches the private attributes of another's objects, which the import rules cannot see."""

import ast

import pytest

from tests.helpers import ROOT

PACKAGES = ("priors", "targets", "simulators", "results", "calibration")
PUBLIC_IN_PYTHON = {"_asdict", "_field_defaults", "_fields", "_make", "_replace", "_exit"}  # NamedTuple, os.


def is_own(node):
    return ast.unparse(node.value) in ("self", "cls", "super()")


def defined(tree):
    """The attributes of a module, of its classes and of their instances."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node):
            yield node.attr
        for member in node.body if isinstance(node, ast.Module | ast.ClassDef) else ():
            if isinstance(member, ast.FunctionDef | ast.ClassDef):
                yield member.name
            elif isinstance(member, ast.Assign | ast.AnnAssign):
                yield from map(ast.unparse, getattr(member, "targets", None) or [member.target])


def trespasses(sources):
    """Each `x._name` in a package's files, where x is not self and the package defines no `_name`."""
    trees = {file: ast.parse(text) for file, text in sources.items()}
    known = PUBLIC_IN_PYTHON.union(*map(defined, trees.values()))
    return [
        f"{file}:{node.lineno}: {ast.unparse(node)}"
        for file, tree in trees.items()
        if not file.endswith("_private.py")
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and node.attr.startswith("_") and not node.attr.endswith("__")
        if node.attr not in known and not is_own(node)
    ]


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_touches_only_its_own_private_attributes(package):
    files = sorted((ROOT / package).rglob("*.py"))
    found = trespasses({str(file.relative_to(ROOT)): file.read_text("utf-8") for file in files})
    advice = "Give these a public name, or a function in _internal.py:"
    assert not found, "\n".join([advice, *found])


@pytest.mark.parametrize(
    ("file", "line", "allowed"),
    [
        ("use.py", "other._theirs", False),
        ("use.py", "other._theirs = 1", False),
        ("use.py", "self.other._theirs()", False),
        ("use.py", "other._field, other._method(), other._attribute", True),
        ("use.py", "self._inherited, other.__name__, row._replace()", True),
        ("numba_private.py", "other._theirs", True),
    ],
)
def test_a_trespass_is_noticed(file, line, allowed):
    ours = "class Ours:\n _field: int\n def _method(self): self._attribute = 1"
    assert (trespasses({"ours.py": ours, file: line}) == []) == allowed
