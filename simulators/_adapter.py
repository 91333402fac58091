"""Gives every kind of simulator one face: a function, an object, a user's file, a Model or a program."""

import contextlib
import copy
import hashlib
import inspect
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simulators._command import Command
from simulators._fitting import Diagnostics, FitRequest
from simulators._model import Model
from simulators._options import FreshOptions
from simulators._packages import package_versions
from simulators._registry import find_simulator
from simulators._signature import Call, Signature, signature_of
from simulators._sources import SourceObject, named_file
from simulators._stepwise import State, Stepwise, continued, numbered
from targets import DataError, Target
from targets._internal import Reading, gathering, suggest


class Bound(NamedTuple):
    """A simulator with its options applied."""

    call: Call
    batch: Call | None
    model: Model | None
    uses_only_rng: bool
    options: FreshOptions
    stepwise: Stepwise | None = None


class Adapter:
    """A recipe for a simulator. It is small and picklable, and each process builds the real thing from it."""

    def __init__(
        self,
        simulator: Any,
        options: Mapping[str, Any] | None = None,
        *,
        timeout: float | None = None,
        folder: Path | None = None,
        files: Sequence[Path] = (),
        tables: Mapping[str, Any] | None = None,
    ) -> None:
        """Take any kind of simulator, or None if its runs are made elsewhere.

        `tables` are options for a Model that is given none of its files.
        """
        self.absent = simulator is None
        simulator = _absent if self.absent else simulator
        self.folder = (folder or Path()).resolve()
        self.timeout = timeout
        self.files = list(files)
        self.vectors: dict[str, list[str]] = {}  # The parameters that it takes together, as one array.
        self.spare: frozenset[str] = frozenset()  # Names that it need not take, such as a likelihood's sd.
        self.echoed: frozenset[str] = frozenset()
        self.numbered: str | None = None  # For a Stepwise model: the key of the data that counts its steps.
        self.paths: State | None = None  # For a Stepwise model: the paths of a fit, which its runs continue.
        self.name = simulator if isinstance(simulator, str) else _name_of(simulator)
        self.name = "a model's runs" if self.absent else self.name
        if isinstance(simulator, str):
            is_file = simulator.endswith(".py") or ".py:" in simulator
            simulator = SourceObject(simulator, self.folder) if is_file else find_simulator(simulator)
        given = {}
        if isinstance(simulator, Model):
            simulator, given = type(simulator), simulator._given_options
        self.source = simulator
        given = {**given, **(options or {})}
        if tables and self._model_class and given.keys().isdisjoint(self._model_class.file_options):
            given = {name: tables[name] for name in self.option_names if name in tables} | given
        self.options = self.locate_files(given)
        if isinstance(simulator, SourceObject):
            texts = [value for value in self.options.values() if isinstance(value, str)]
            simulator.data += [file for text in texts if (file := named_file(text, self.folder))]
        self._latest: tuple[dict[str, Any], Bound] | None = None
        self._copy_all = self._mutated = False
        self.readings: list[Reading] = []
        self.check_options(self.options)
        self.bind()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_latest": None}

    def allow(self, names: Iterable[str]) -> None:
        """Let it be given these too. They reach the simulator only if it can take them."""
        if not self.spare.issuperset(names := set(names)):
            self.spare, self._latest = self.spare | names, None

    def echoing(self, names: Iterable[str]) -> "Adapter":
        """A copy that returns these parameters or options among its outputs."""
        other = copy.copy(self)
        other.echoed = frozenset(names)
        other.spare |= other.echoed
        return other

    def constants_echoed(self, fixed: Mapping[str, Any]) -> dict[str, Any]:
        """Those of the `echoed` that are the same in every run."""
        declared = getattr(self.bind().model, "parameters", {})
        held = {name: each.default for name, each in declared.items()} | self.options | dict(fixed)
        return {name: held[name] for name in self.echoed if name in held}

    def continuing(self, paths: State | None) -> "Adapter":
        """A copy of a Stepwise model whose runs each go on from the path that their `FITTED_PATH` names."""
        other = copy.copy(self)
        other.paths = paths
        return other

    def numbering(self, key: str) -> "Adapter":
        """A copy of a Stepwise model whose outputs are labelled 1, 2, 3 and so on, under this name."""
        other = copy.copy(self)
        other.numbered = key
        return other

    def with_options(self, options: Mapping[str, Any]) -> "Adapter":
        """A copy with further options."""
        other = copy.copy(self)
        other.options, other.vectors = self.options | self.locate_files(options), dict(self.vectors)
        return other

    @property
    def isolated(self) -> bool:
        """Whether it must run in a process of its own even on one worker."""
        return self.timeout is not None or isinstance(self.source, SourceObject | Command)

    @property
    def definition(self) -> Any:
        """What to fingerprint, beside the input files."""
        if isinstance(self.source, SourceObject | Command):
            return repr(self.source)
        return self.source if self._model_class else [self.source, _entry_points(self.source)[1]]

    @property
    def program(self) -> str | None:
        """A digest of the executable that a Command runs, wherever it is installed."""
        if isinstance(self.source, Command) and (file := shutil.which(self.source._arguments[0])):
            with contextlib.suppress(OSError), Path(file).open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
        return None

    @property
    def inputs(self) -> list[Path]:
        """The files that its results depend on."""
        own = (
            self.source.inputs
            if isinstance(self.source, SourceObject)
            else getattr(self.source, "_inputs", [])
        )
        return [*own, *self.files, *(value for value in self.options.values() if isinstance(value, Path))]

    def in_words(self, held: Mapping[str, Any]) -> str:
        """What a report's Methods says of it, in a fit that holds these values."""
        bound = self.bind()
        if self.absent:
            return "The model's runs were made elsewhere, so hearthfit has no record of its code."
        if isinstance(self.source, Command):
            return f"The model was an external program, run as “{self.name}”."
        if bound.model and bound.uses_only_rng:
            return bound.model._in_words(held)
        return (
            f"The model was the Python simulator {self.name}"
            + ", which advances step by step" * bool(bound.stepwise)
            + "."
        )

    @property
    def packages(self) -> dict[str, str] | None:
        """The version of each installed package that a user's code imports. None if it does not run in this Python."""
        if self.absent or isinstance(self.source, Command):
            return None
        return {} if self.bind().uses_only_rng else package_versions([self.source, *self.options.values()])

    @property
    def option_names(self) -> list[str]:
        """The options that a Model's constructor takes. Any other simulator gets all it needs in `params`."""
        kind = self._model_class
        return (
            list(signature_of(kind.__init__).parameters)[1:] if kind and "__init__" in _defined(kind) else []
        )

    @property
    def defaults(self) -> dict[str, Any]:
        """What it takes for the options and parameters that it is not given, as far as it declares that."""
        kind, found = self._model_class, dict[str, Any]()
        with contextlib.suppress(TypeError, ValueError):  # A compiled function may have no signature.
            found |= signature_of(kind.__init__ if kind else _entry_points(self._target)[0]).parameters
        found |= getattr(self.bind().model, "parameters", {})
        return {
            name: each.default for name, each in found.items() if each.default is not inspect.Parameter.empty
        }

    @property
    def _target(self) -> Any:
        return self.source.load() if isinstance(self.source, SourceObject) else self.source

    @property
    def _model_class(self) -> type[Model] | None:
        target = self._target
        return target if isinstance(target, type) and issubclass(target, Model) else None

    def locate_files(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Options, with those that name files turned into full paths."""
        kind, located = self._model_class, dict(options)
        for name, value in options.items():
            if kind and name in kind.file_options and isinstance(value, str | os.PathLike):
                located[name] = (self.folder / value).resolve()
        return located

    def check_options(self, names: Iterable[str]) -> None:
        for name in names if self._model_class else ():
            if name not in self.option_names:
                raise DataError(f"The model has no option '{name}'. {suggest(name, self.option_names)}")

    def bind(self, changes: Mapping[str, Any] | None = None) -> Bound:
        """The simulator, with some of a Model's options changed. The latest is kept."""
        changes = dict(changes or {})
        if self._latest is None or self._latest[0] != changes:
            self._mutated = self._options_mutated()
            with gathering() as readings:
                self._latest = changes, self._build(self.options | self.locate_files(changes))
            self.readings = self.readings or readings
        if model := self._latest[1].model:
            model._take_labels(self.vectors)
        return self._latest[1]

    def about_unknown(self, name: str) -> str:
        """Why its model has no such parameter, if the model can say more than the nearest name."""
        model = self.bind().model
        return model._about_unknown(name) if model else ""

    def own_fit(self, request: FitRequest) -> "tuple[Adapter, list[Target]] | None":
        """The simulator and the targets to fit, for a model that holds its own data."""
        model = self.bind().model
        if not (own := model and model._own_fit(request)):
            return None
        other = copy.copy(self)  # A copy forgets the model that it built.
        other.source = own[0]
        return other, own[1]

    def diagnostics(self, request: FitRequest) -> Diagnostics | None:
        """What adds its model's own checks, tables and quantities to a finished fit."""
        model = self.bind().model
        return model._diagnostics(request) if model else None

    def must_repeat(self) -> bool:
        """Whether the calls since it was last asked changed an option that they shared. Later ones get copies."""
        if not self._options_mutated():
            return False
        self._copy_all, self._mutated, self._latest = True, False, None
        return True

    def _options_mutated(self) -> bool:
        return self._mutated or bool(self._latest and self._latest[1].options.have_changed())

    def _build(self, options: dict[str, Any]) -> Bound:
        target, kind = self._target, self._model_class
        stepwise = target if isinstance(target, Stepwise) else None
        if stepwise and self.numbered and stepwise.labels is None:
            target = stepwise = numbered(stepwise, self.numbered)
        ours = (kind or type(target)).__module__.startswith("simulators.") and not stepwise
        fresh = FreshOptions({} if kind and ours else options, copy_small=not kind, copy_all=self._copy_all)
        if kind:
            try:
                target = kind(**options | fresh.get())
                fresh.remember()
            except DataError:
                raise
            except (TypeError, ValueError) as error:
                raise DataError(f"options: the model cannot be built from them ({error}).") from error
        elif isinstance(target, type):
            target = target()
        single, batch = _entry_points(target)
        if stepwise and self.paths is not None:
            single = continued(stepwise, self.paths)
        if not callable(single):
            raise DataError(
                f"The simulator must be a function, or have a `simulate` function, but it is {target!r}."
            )
        model = target if isinstance(target, Model) else None
        if model:
            model._caveats_told = True  # The run reports them.
        declared = getattr(model, "parameters", {})

        def prepared(function: Callable[..., Any]) -> Call:
            call = function if kind and ours else _with_options(function, None if kind else fresh, self.spare)
            if kind and fresh:
                name = function.__name__
                call = _rebuilt_if_changed(
                    call, fresh, lambda: _with_options(getattr(kind(**fresh.get()), name), None, self.spare)
                )
            if kind and (unknown := self.spare.difference(declared)):
                call = _without(call, unknown)
            if self.echoed:
                defaults = {name: each.default for name, each in declared.items()}
                call = _echoing(call, self.echoed, defaults | options)
            return call

        many = prepared(batch) if callable(batch) and self.timeout is None else None
        return Bound(prepared(single), many, model, ours, fresh, stepwise)

    def enter(self) -> None:
        """Prepare a worker process: a user's file runs in its study's folder."""
        if isinstance(self.source, SourceObject):
            os.chdir(self.folder)


def _absent(params: Mapping[str, Any]) -> Any:
    raise DataError("There is no simulator.")


def _defined(kind: type) -> set[str]:
    return {name for base in kind.__mro__[:-1] for name in vars(base)}


def _name_of(simulator: Any) -> str:
    if isinstance(simulator, Command):
        return " ".join(Path(argument).name for argument in simulator._given)
    return getattr(simulator, "__name__", None) or type(simulator).__name__


def _entry_points(target: Any) -> tuple[Any, Any]:
    """`simulate`, and the `simulate_batch` beside it if there is one."""
    if hasattr(target, "simulate"):
        return target.simulate, getattr(target, "simulate_batch", None)
    beside = f"{getattr(target, '__name__', '')}_batch"
    if inspect.ismethod(target):
        return target, getattr(target.__self__, beside, None)
    module = getattr(getattr(target, "py_func", target), "__globals__", {})
    return target, module.get(beside) if module.get(beside.removesuffix("_batch")) is target else None


def _with_options(function: Callable[..., Any], fresh: FreshOptions | None, spare: Collection[str]) -> Call:
    """Call it as (params, rng), whatever its signature. Options join `params`."""
    signature, options = Signature(function, spare), {} if fresh is None else fresh.get()
    changing = fresh or None
    callers: dict[tuple[str, ...], Call] = {}

    def call(params: dict[str, Any], rng: np.random.Generator) -> Any:
        if options:
            params = (options if changing is None else changing.get()) | params
        names = tuple(params)
        caller = callers.get(names) or callers.setdefault(names, signature.caller(names))
        try:
            return caller(params, rng)
        except (TypeError, AttributeError) as error:
            if advice := signature.advice(error, names):
                error.add_note(advice)
            raise
        finally:
            if changing is not None:
                changing.after_call()

    return call


def _rebuilt_if_changed(call: Call, fresh: FreshOptions, build: Callable[[], Call]) -> Call:
    """Build a user's Model again for each run, if its runs change its options."""

    def guarded(params: dict[str, Any], rng: np.random.Generator) -> Any:
        try:
            return (build() if fresh.are_copied else call)(params, rng)
        finally:
            fresh.after_call()

    return guarded


def _without(call: Call, names: Collection[str]) -> Call:
    return lambda params, rng: call({name: params[name] for name in params if name not in names}, rng)


def _echoing(call: Call, names: Collection[str], constants: Mapping[str, Any]) -> Call:
    def echo(params: dict[str, Any], rng: np.random.Generator) -> Any:
        given = {
            name: params.get(name, constants.get(name))
            for name in names
            if name in params or name in constants
        }
        outputs = call(params, rng)
        return {**outputs, **given} if hasattr(outputs, "keys") else outputs

    return echo
