"""Arithmetic and comparisons on named parameters: parsed to a tree and computed by numpy, never run as code."""

import ast
from collections.abc import Callable, Collection, Mapping, Sequence
from difflib import get_close_matches
from functools import partial, reduce
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from priors._errors import PriorError, is_number

Vectors = Mapping[str, Sequence[str]]
"""The names of each vector's elements."""

_MAX_LENGTH = 500
_ARITHMETIC: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_COMPARISONS: dict[type, Any] = {
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}
_SIGNS: dict[type, Any] = {ast.USub: np.negative, ast.UAdd: np.positive}
_FUNCTIONS: dict[str, Any] = {
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "logit": logit,
    "invlogit": expit,
    "min": np.minimum,
    "max": np.maximum,
}
_OF_A_VECTOR: dict[str, Any] = {
    "sum": np.sum,
    "mean": np.mean,
    "min": np.min,
    "max": np.max,
    "cumsum": np.cumsum,
}
_UNREADABLE = (SyntaxError, ValueError, RecursionError, OverflowError, MemoryError)


class _Term(NamedTuple):
    """One with `labels` is a vector, and computes an array with a row for each of them."""

    compute: Callable[[Mapping[str, Any]], Any]
    labels: list[str] | None = None


class Expression:
    """A formula such as `beta / gamma`, which works on vectors element by element. A comparison gives 1 or 0.

    `uses` lists the single numbers that it reads. `labels` are those of its elements, or None if it is one number.
    """

    _EXAMPLE = "a formula, such as a / b or 'a < b'"

    def __init__(self, text: str, vectors: Vectors | None = None) -> None:
        self.text, self._vectors = text, dict(vectors or {})
        self._used: dict[str, None] = {}
        if not isinstance(text, str):
            raise PriorError(f"{text!r} must be {self._EXAMPLE}, in quotes.")
        if len(text) > _MAX_LENGTH:
            raise PriorError(f"A formula or a constraint can have at most {_MAX_LENGTH} characters.")
        try:
            self._compute, self.labels = self._whole(ast.parse(text.strip(), mode="eval").body)
        except PriorError:
            raise
        except _UNREADABLE:
            raise self._error(f"it cannot be read. Write {self._EXAMPLE}.") from None
        self.uses = list(self._used)

    def __reduce__(self) -> tuple[Any, ...]:
        return Expression, (self.text, self._vectors)

    def __call__(self, values: Mapping[str, Any]) -> NDArray[np.float64]:
        """Its value for numbers, or for columns of them. It is NaN wherever any of them is."""
        with np.errstate(all="ignore"):
            result = np.asarray(self._compute(values), dtype=float)
        for name in self.uses:
            if (gaps := np.isnan(np.asarray(values[name], dtype=float))).any():
                result = np.where(gaps, np.nan, result)
        return result

    def names_under(self, name: str) -> list[str]:
        """What its value is called under this name: the name itself, or that of each element."""
        return [name] if self.labels is None else elements_of(name, self.labels)

    def columns(self, name: str, values: Mapping[str, Any], count: int) -> dict[str, NDArray[np.float64]]:
        """A column of `count` rows for each of those."""
        names = self.names_under(name)
        return dict(zip(names, np.broadcast_to(self(values), (len(names), count)).copy(), strict=True))

    def _error(self, problem: str) -> PriorError:
        return PriorError(f"{self.text!r}: {problem}")

    def _whole(self, node: ast.expr) -> _Term:
        negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
        return (
            self._condition(node)
            if negation or isinstance(node, ast.BoolOp | ast.Compare)
            else self._number(node)
        )

    def _condition(self, node: ast.expr) -> _Term:
        match node:
            case ast.BoolOp(op, parts):
                join = np.logical_and if isinstance(op, ast.And) else np.logical_or
                return self._apply(lambda *each: reduce(join, each), *map(self._whole, parts))
            case ast.UnaryOp(ast.Not(), part):
                return self._apply(np.logical_not, self._whole(part))
            case ast.Compare(first, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                terms = [self._number(part) for part in (first, *others)]
                links = [self._apply(_COMPARISONS[type(op)], *terms[i : i + 2]) for i, op in enumerate(ops)]
                return self._apply(lambda *each: reduce(np.logical_and, each), *links)
        raise self._error("it must be a comparison with <, <=, >, >=, == or !=.")

    def _number(self, node: ast.expr) -> _Term:
        match node:
            case ast.Constant(int() | float() as literal) if is_number(literal):
                constant = float(literal)
                return _Term(lambda values: constant)
            case ast.Subscript(ast.Name(name)):
                element = _element(node, self.text)
                if element not in self._vectors.get(name, [element]):
                    raise self._error(
                        f"{name} has no element {element}. {nearest(element, self._vectors[name])}"
                    )
                return self._parameter(element)
            case ast.Name(name) if name in self._vectors:
                parts = [self._parameter(element).compute for element in self._vectors[name]]
                return _Term(partial(_stacked, parts), labels_of(name, self._vectors[name]))
            case ast.Name(name):
                return self._parameter(name)
            case ast.UnaryOp(op, part) if type(op) in _SIGNS:
                return self._apply(_SIGNS[type(op)], self._number(part))
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                return self._apply(_ARITHMETIC[type(op)], self._number(left), self._number(right))
            case ast.Call(ast.Name(name), parts, []) if (
                name in _FUNCTIONS and len(parts) == _FUNCTIONS[name].nin
            ):
                return self._apply(_FUNCTIONS[name], *map(self._number, parts))
            case ast.Call(ast.Name(name), [part], []) if name in _OF_A_VECTOR:
                compute, labels = self._number(part)
                if labels is None:
                    raise self._error(
                        f"'{ast.unparse(node)}' is not allowed: {name} takes a vector of parameters."
                    )
                function = _OF_A_VECTOR[name]
                return _Term(
                    lambda values: function(compute(values), axis=0), labels if name == "cumsum" else None
                )
        raise self._error(
            f"'{ast.unparse(node)}' is not allowed. Use parameters, numbers, + - * / % ** and abs(x), exp(x), log(x), "
            "sqrt(x), logit(x), invlogit(x), min(x, y), max(x, y); or sum, mean, min, max and cumsum of a vector."
        )

    def _parameter(self, name: str) -> _Term:
        self._used[name] = None
        return _Term(lambda values: np.asarray(values[name], dtype=float))

    def _apply(self, function: Callable[..., Any], *terms: _Term) -> _Term:
        try:
            labels = shared_labels(*(term.labels for term in terms))
        except PriorError as error:
            raise self._error(str(error)) from None
        return _Term(lambda values: function(*(term.compute(values) for term in terms)), labels)


class Constraint(Expression):
    """A condition such as `gamma < beta` on the named parameters. On a vector, it is asked of every element."""

    _EXAMPLE = "a comparison, such as 'a < b'"

    def __init__(self, text: str, names: Collection[str], vectors: Vectors | None = None) -> None:
        self._names = names
        super().__init__(text, vectors)

    def __reduce__(self) -> tuple[Any, ...]:
        return Constraint, (self.text, self._names, self._vectors)

    def holds(self, values: Mapping[str, Any]) -> NDArray[np.bool_]:
        """Whether it is met, for numbers or for arrays of them."""
        with np.errstate(all="ignore"):
            met = np.asarray(self._compute(values))
        return met if self.labels is None else np.asarray(met.all(axis=0))

    def inequalities(self) -> list["Inequality"]:
        """Each <, <=, > and >= in it, wherever it stands."""
        found = []
        for node in ast.walk(ast.parse(self.text.strip(), mode="eval")):
            if isinstance(node, ast.Compare):
                for op, pair in zip(node.ops, pairwise([node.left, *node.comparators]), strict=True):
                    texts = [f"({ast.get_source_segment(self.text.strip(), side)})" for side in pair]
                    left, right = (Expression(text, self._vectors) for text in texts)
                    if not isinstance(op, ast.Eq | ast.NotEq):
                        strict = isinstance(op, ast.Lt | ast.Gt)
                        found.append(Inequality(self.text, left, right, strict, any(map(_has_number, pair))))
        return found

    def _error(self, problem: str) -> PriorError:
        return PriorError(f"constraint {self.text!r}: {problem}")

    def _whole(self, node: ast.expr) -> _Term:
        return self._condition(node)

    def _parameter(self, name: str) -> _Term:
        if name not in self._names:
            raise self._error(
                f"there is no parameter '{name}' that is a number. {nearest(name, self._names)}"
            )
        return super()._parameter(name)


class Inequality(NamedTuple):
    """One comparison within a `constraint`. `has_number` says that a number other than 0 is written in it."""

    constraint: str
    left: Expression
    right: Expression
    strict: bool
    has_number: bool


def _has_number(node: ast.AST) -> bool:
    if isinstance(node, ast.Constant):
        return bool(node.value)
    return not isinstance(node, ast.Subscript) and any(map(_has_number, ast.iter_child_nodes(node)))


def names_in(text: str) -> list[str]:
    """The parameters, vectors and elements that a formula names. Unreadable text has none."""
    try:
        nodes = list(ast.walk(ast.parse(text.strip(), mode="eval")))
    except _UNREADABLE:
        return []
    elements = [
        node for node in nodes if isinstance(node, ast.Subscript) and isinstance(node.value, ast.Name)
    ]
    others = {inner for node in elements for inner in ast.walk(node)}
    others |= {node.func for node in nodes if isinstance(node, ast.Call)}
    plain = [node.id for node in nodes if isinstance(node, ast.Name) and node not in others]
    return list(dict.fromkeys([*plain, *(_element(node, text) for node in elements)]))


def elements_of(name: str, labels: Sequence[object]) -> list[str]:
    return [f"{name}[{label}]" for label in labels]


def labels_of(name: str, elements: Sequence[str]) -> list[str]:
    return [element[len(name) + 1 : -1] for element in elements]


def shared_labels(*each: list[str] | None) -> list[str] | None:
    """The labels of vectors that go together element by element. One that is only numbered takes the others'."""
    vectors = [labels for labels in each if labels is not None]
    if len(sizes := sorted({len(labels) for labels in vectors})) > 1:
        raise PriorError(
            f"vectors of {sizes[0]} and of {sizes[1]} elements cannot go together. Give them one size."
        )
    named = [labels for labels in vectors if labels != list(map(str, range(len(labels))))]
    for labels in named[1:]:
        for first, second in zip(named[0], labels, strict=True):
            if first != second:
                raise PriorError(
                    f"one vector has the label '{first}' where another has '{second}'. "
                    "Give them the same labels, in the same order."
                )
    return next(iter(named or vectors), None)


def nearest(name: str, names: Collection[str]) -> str:
    close = get_close_matches(name, names, n=1)
    return (
        f"Did you mean '{close[0]}'?"
        if close
        else f"Choose from: {', '.join(list(names)[:20])}." * bool(names)
    )


def _element(node: ast.Subscript, text: str) -> str:
    """`site[north]` and `age[5-9]` are taken as they are written. Any label may be in quotes."""
    label = node.slice
    literal = isinstance(label, ast.Constant) and type(label.value) in (str, int)
    written = vars(label)["value"] if literal else ast.get_source_segment(text.strip(), label)
    return f"{ast.unparse(node.value)}[{written}]"


def _stacked(parts: list[Any], values: Mapping[str, Any]) -> NDArray[np.float64]:
    return np.array(np.broadcast_arrays(*(np.atleast_1d(part(values)) for part in parts)))
