"""Works out how a user's function wants to be called: with one dict, or with each parameter by name."""

import dis
import inspect
import re
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from itertools import pairwise
from types import CodeType, FunctionType
from typing import Any

import numpy as np

from simulators._sources import names_in
from targets._internal import BadOutput, suggest

Call = Callable[[dict[str, Any], np.random.Generator], Any]

_DICT_NAMES = re.compile(r"_*(p|x|ps|theta|pars?|prms?|params?|parms|parameters?|args|config|cfg|values)?")
_GENERATOR_NAMES = re.compile(
    r"r|g|rs|rnd|stream|state|gen|.*(rng|generator).*|.*_gen|(.*_)?(seed|rand(om)?(_?(state|gen|source|stream))?)"
)
_DICT_METHODS = {"get", "items", "keys", "values", "pop", "setdefault"}
_DRAWS = {name for name in (*dir(np.random.Generator), *dir(np.random.RandomState)) if name[0] != "_"}


class Params(dict[str, Any]):
    """A dict whose items can also be read as attributes, as in `p.rate`."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"There is no parameter or option '{name}'. {suggest(name, self)}")
        return self[name]


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """Without evaluating its annotations, which from Python 3.14 may name what is never imported (PEP 649)."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.STRING)
    return inspect.signature(function)


class Signature:
    """Reads how a function is called. `spare` names what it need not take, such as a likelihood's sd."""

    def __init__(self, function: Callable[..., Any], spare: Collection[str] = ()) -> None:
        self._function, self._spare = function, spare
        try:
            self._all = list(signature_of(function).parameters.values())
        except (TypeError, ValueError):
            self._all = [inspect.Parameter("params", inspect.Parameter.POSITIONAL_ONLY)]
        self._named = [each for each in self._all if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        self._takes_any = any(each.kind == each.VAR_KEYWORD for each in self._all)
        self._python = _python_function(function)

    def caller(self, given: Collection[str]) -> Call:
        """How to call it when the parameters and options have these names."""
        return self._by_name(given) if self._wants_names(given) else self._with_dict(given)

    def _wants_names(self, given: Collection[str]) -> bool:
        if not self._all or self._all[0].kind in (self._all[0].KEYWORD_ONLY, self._all[0].VAR_KEYWORD):
            return True
        first, *others = self._all
        if first.kind != first.POSITIONAL_OR_KEYWORD or self._used_as(
            first.name, {"[]", *_DICT_METHODS, *given}
        ):
            return False
        names_others = any(each.name in given for each in others)
        if _DICT_NAMES.fullmatch(first.name):
            return first.name in given and names_others
        only_generators = all(_GENERATOR_NAMES.fullmatch(each.name) for each in others)
        if first.name in given and only_generators and not names_others:
            return set(given) <= {first.name, *self._spare}  # Or it could not take them all.
        return first.name in (*given, "rng") or (names_others and first.default not in (None, first.empty))

    def _is_generator(self, argument: inspect.Parameter) -> bool:
        """Whether an optional argument's name, type or use shows that it takes the random generator."""
        return argument.default is None and bool(
            _GENERATOR_NAMES.fullmatch(argument.name.lower())
            or re.search("Generator|RandomState", str(argument.annotation))
            or self._used_as(argument.name, _DRAWS)
            or self._seeds_a_generator(argument.name)
        )

    def _by_name(self, given: Collection[str]) -> Call:
        function, names = self._function, [each.name for each in self._named]
        open_ = [each for each in self._named if each.name not in given]
        generator = next((each.name for each in open_ if each.name == "rng"), None) or next(
            (
                each.name
                for each in open_
                if re.fullmatch("gen|generator|random_state|.*rng", each.name)
                and each.default in (None, each.empty)
            ),
            None,
        )
        seeded = any(each.name == "seed" and each.default is None for each in open_)
        missing = [each.name for each in open_ if each.default is each.empty and each.name != generator]
        unused = [
            name for name in given if name not in names and name not in self._spare and not self._takes_any
        ]
        passed = [name for name in given if name in names or (self._takes_any and name not in self._spare)]

        def call(params: dict[str, Any], rng: np.random.Generator) -> Any:
            if unused:
                raise BadOutput(
                    "missing", f"The simulator has no argument '{unused[0]}'. {suggest(unused[0], names)}"
                )
            if missing:
                raise BadOutput(
                    "missing", f"The simulator needs '{missing[0]}'. Give it a prior, a value or an option."
                )
            named = {name: params[name] for name in passed}
            if seeded:
                named["seed"] = int(rng.integers(1, 2**31 - 1))
            return function(**named | {generator: rng} if generator else named)

        return call

    def _with_dict(self, given: Collection[str]) -> Call:
        function = self._function
        declared = [each for each in self._named if each is not self._all[0]]
        generator = "rng" if any(each.name == "rng" for each in declared) else None
        if not generator and declared and declared[0].name not in given:
            second = declared[0]
            generator = second.name if second.default is second.empty or self._is_generator(second) else None
        passed = [each.name for each in declared if each.name in given]
        if hasattr(function, "py_func"):
            function = _typed_params(function)
        elif self._reads_attributes(given):
            function = _with_attributes(function)
        if not passed and not generator:
            return lambda params, rng: function(params)
        if not passed and generator == declared[0].name and declared[0].kind != declared[0].KEYWORD_ONLY:
            return function

        def call(params: dict[str, Any], rng: np.random.Generator) -> Any:
            named = {name: params[name] for name in passed}
            return function(params, **({generator: rng} | named if generator else named))

        return call

    def advice(self, error: Exception, given: Collection[str]) -> str | None:
        """The signatures to use, if the error may come from a wrong one."""
        mistaken = re.search("dict|'Params'|Generator|required", str(error))
        if not mistaken or self._wants_names(given):
            return None
        example = next(iter(given), "rate")
        return (
            f"The simulator's first argument, '{self._all[0].name}', received a dict of all the parameters and "
            f"options. Write `def simulate(params, rng)` and read params[{example!r}], or name each one: "
            f"`def simulate(*, {', '.join([*list(given)[:8], 'rng'])})`."
        )

    def _used_as(self, argument: str, uses: Collection[str]) -> bool:
        """Whether the code takes one of these attributes of an argument, or with "[]" looks up text in it."""
        for code in _codes(self._python.__code__) if self._python else ():
            for load, use in pairwise(dis.get_instructions(code)):
                name = load.argval[-1] if isinstance(load.argval, tuple) and load.argval else load.argval
                if name != argument or not load.opname.startswith(
                    ("LOAD_FAST", "LOAD_DEREF", "STORE_FAST_LOAD")
                ):
                    continue
                if use.opname in ("LOAD_ATTR", "LOAD_METHOD") and use.argval in uses:
                    return True
                if "[]" in uses and use.opname == "LOAD_CONST" and _is_lookup(code, use):
                    return True
        return False

    def _seeds_a_generator(self, argument: str) -> bool:
        steps = dis.get_instructions(self._python) if self._python else ()
        loads = [step.argval for step in steps if step.opname.startswith("LOAD")]
        return any(
            first in ("default_rng", "check_random_state") and then == argument
            for first, then in pairwise(loads)
        )

    def _reads_attributes(self, given: Collection[str]) -> bool:
        """Whether `p.rate` may occur. If not, a plain dict is quicker, and is all that some libraries take."""
        if self._python is None:
            return False
        beside = [each for each in self._python.__globals__.values() if isinstance(each, FunctionType)]
        functions = [self._python, *(each for each in beside if each.__module__ == self._python.__module__)]
        return any(not set(names_in(each.__code__)).isdisjoint(given) for each in functions)


def _is_lookup(code: CodeType, constant: dis.Instruction) -> bool:
    after = next(each for each in dis.get_instructions(code) if each.offset > constant.offset)
    return isinstance(constant.argval, str) and (after.opname == "BINARY_SUBSCR" or after.argrepr == "[]")


def _python_function(function: Any) -> FunctionType | None:
    for inner in ("py_func", "func", "__wrapped__", "__func__"):
        if callable(getattr(function, inner, None)):
            return _python_function(getattr(function, inner))
    if not isinstance(function, FunctionType):
        function = getattr(type(function), "__call__", None)  # noqa: B004
    return function if isinstance(function, FunctionType) else None


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _with_attributes(function: Callable[..., Any]) -> Callable[..., Any]:
    return lambda params, *args, **kwargs: function(Params(params), *args, **kwargs)


def _typed_params(compiled: Callable[..., Any]) -> Callable[..., Any]:
    """Wrap a numba function to take a Python dict, by copying it into a typed one."""
    from numba import typed

    def call(params: Mapping[str, Any], *args: Any, **kwargs: Any) -> Any:
        converted = typed.Dict()
        for name, value in params.items():
            converted[name] = value * 1.0
        return dict(compiled(converted, *args, **kwargs))

    return call
