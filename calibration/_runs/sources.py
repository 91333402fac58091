"""The one reader of `reuse`: run folders and tables of runs, checked against the study that wants them."""

import hashlib
import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibration._errors import StudyError
from calibration._evaluation.keeper import maker_of
from calibration._runs.tables import RunTable, in_one_order, runs_in
from results import Result, RunFolderError
from results._internal import Run, read_kept
from simulators._internal import Adapter
from targets._internal import Reading


@dataclass(frozen=True)
class Needs:
    """What a study needs of the runs that it reuses."""

    adapter: Adapter
    varied: Mapping[str, Collection[Any]]
    """The parameters that the runs must vary, each with its listed values if it has any."""
    fixed: Mapping[str, Any]
    outputs: Mapping[str, int] | None
    """The fewest values of each output. None takes every output."""
    optional: Collection[str] = ()
    """Parameters that the runs need not have: a likelihood's sd, and those that formulas tie."""

    @property
    def held(self) -> dict[str, Any]:
        """The fixed values, and the options that a cell could hold."""
        return {name: each for name, each in self.adapter.options.items() if np.isscalar(each)} | dict(
            self.fixed
        )

    def is_default(self, name: str, value: Any) -> bool:
        """Whether the simulator would take this value if it were given none."""
        defaults = self.adapter.defaults
        return name in defaults and np.array_equal(np.array(defaults[name], object), np.array(value, object))


@dataclass(frozen=True)
class Source:
    """The runs of one folder, which has a `maker`, or of one table, which has a `reading`. An export has both."""

    name: str
    runs: list[Run]
    maker: dict[str, Any] = field(default_factory=dict)
    reading: Reading | None = None
    ids: Sequence[str] = ()


def read_sources(given: Sequence[Any], needs: Needs) -> list[Source]:
    """Folders, results, files and DataFrames. A run that two of them hold counts once."""
    sources, places = [], set()
    for number, each in enumerate(given, 1):
        source = _read(each, needs, f"table {number}" if len(given) > 1 else "the table")
        _require_same_values(source, needs)
        place = (needs.adapter.folder / each).resolve() if isinstance(each, str | PathLike) else id(each)
        sources += [] if place in places else [source]
        places.add(place)
    every = [run for source in sources for run in source.runs]
    sources = [replace(each, runs=in_one_order(each.runs, every)) for each in _each_once(sources, needs)]
    _require_same_options(sources, needs)
    for name in (name for name in needs.varied if name not in needs.optional):
        if len(values := list({run.params[name] for each in sources for run in each.runs})) == 1:
            raise StudyError(
                f"reuse: {name} is {values[0]!r} in every run, so they say nothing about it. Fix it at that value."
            )
    return sources


def _each_once(sources: Sequence[Source], needs: Needs) -> Iterator[Source]:
    """Equal rows are one run only if a seed, a stream or an id says so: counts on a grid are often equal by chance."""
    names = [name for name in needs.varied if name not in needs.optional]
    rows = [[(*map(run.params.get, names), _total(run, needs)) for run in each.runs] for each in sources]
    named = {
        pair for each, own in zip(sources, rows, strict=True) for pair in zip(each.ids, own, strict=False)
    }
    unique = len(named) == len(dict(named))  # They are not if each job numbers its own runs from 1.
    seen, whole = set(), []
    for at, (source, own) in enumerate(zip(sources, rows, strict=True)):
        new, copy = (
            [],
            bool(source.maker) and own in whole,
        )  # An export of simulate_batch's runs has no seeds.
        whole += [own] if source.maker else []
        for place, (run, row) in enumerate(zip(source.runs, own, strict=True)):
            known: Any = run.seed if run.seed is not None else tuple(run.stream or ()) or None
            if known is None:
                known = (unique and source.ids and source.ids[place]) or (at, place, "unknown")
            if (known, row) not in seen and not (copy and run.seed is None):
                new.append(run)
            seen.add((known, row))
        yield replace(source, runs=new)


def _total(run: Run, needs: Needs) -> str:
    found = [run.outputs[name][0] for name in needs.outputs or run.outputs if name in run.outputs]
    return f"{sum(float(np.nansum(each)) for each in found):.9g}"


def _read(given: Any, needs: Needs, unnamed: str) -> Source:
    if isinstance(given, Result):
        if given.folder is None:
            raise StudyError("reuse: this result has no folder, so it kept no runs. Give its fit out=.")
        return _folder(given.folder, str(given.folder), needs)
    if named := isinstance(given, str | PathLike):
        name, given = str(given), needs.adapter.folder / given
        if given.is_dir():
            return _folder(given, name, needs)
    required = [name for name in needs.varied if name not in needs.optional]
    table = RunTable(given, required)
    held = needs.held
    table.claim([*needs.varied, *held, *needs.optional, *(needs.outputs or ())])
    listed = {name: [value] for name, value in held.items()} | dict.fromkeys(needs.optional, ())
    shown = {
        name: each for name, each in listed.items() if name in table and name not in (needs.outputs or ())
    }
    params = shown | {name: each for name, each in needs.varied.items() if name in required or name in shown}
    maker, ids = table.maker(), table.texts("id")
    runs = runs_in(table, params, needs.outputs)
    return Source(table.name if named else unnamed, runs, maker, table.reading, ids)


def _folder(folder: Path, name: str, needs: Needs) -> Source:
    try:
        runs, maker = read_kept(folder)
    except RunFolderError:
        if not all((folder / file).is_file() for file in ("sweep.csv", "output_summary.csv")):
            raise
        return _swept(folder, name, needs)
    given = {parameter for run in runs for parameter in run.params}
    for parameter in needs.varied:
        if parameter not in needs.optional and not all(parameter in run.params for run in runs):
            raise StudyError(
                f"reuse: the runs of {name} have no parameter {parameter}, so they cannot fit it."
            )
    known = {*needs.varied, *needs.fixed, *needs.optional, *needs.adapter.options}
    for parameter in sorted(given - known - set(maker.get("spare", ()))):
        values = {repr(run.params.get(parameter)) for run in runs}
        if len(values) > 1:
            raise _unvaried(name, parameter)
        if not needs.adapter.absent and not needs.is_default(parameter, runs[0].params.get(parameter)):
            raise StudyError(
                f"reuse: {name} was made with {parameter} = {values.pop()}, and this study does not set it. "
                "Fix it at that value, or leave those runs out."
            )
    outputs = {output for run in runs for output in run.outputs}
    for output in (output for output in needs.outputs or () if output not in outputs):
        raise StudyError(
            f"reuse: the runs of {name} have no output '{output}'. They have: {', '.join(sorted(outputs)) or 'none'}."
        )
    return Source(name, runs, maker)


def _swept(folder: Path, name: str, needs: Needs) -> Source:
    """A finished sweep that kept no runs still has its table, whose columns are outputs or else parameters."""
    outputs = pd.read_csv(folder / "output_summary.csv", dtype=str, na_filter=False)["output"]
    known = {"point", "replicate", *outputs, *needs.varied, *needs.optional, *needs.held}
    others = pd.read_csv(
        folder / "sweep.csv", dtype=str, na_filter=False, usecols=lambda each: each not in known
    )
    for parameter in (each for each in others if others[each].nunique() > 1):
        raise _unvaried(name, parameter)
    return replace(_read(folder.resolve() / "sweep.csv", needs, name), name=name)


def _unvaried(name: str, parameter: str) -> StudyError:
    return StudyError(
        f"reuse: the runs of {name} vary {parameter}, and this study does not. Give it a prior."
    )


def _require_same_values(source: Source, needs: Needs) -> None:
    """A value may have been a fixed parameter then and be an option now."""
    held = needs.held
    for name, value in held.items():
        if name in needs.optional or name in needs.varied:
            continue
        then = source.maker.get("options", {}).get(name)
        then = value if then is None and needs.is_default(name, value) else then
        for run in source.runs:
            theirs = run.params.get(name, then)
            if (theirs is not None or source.maker) and not same_value(theirs, value):
                made = f"without {name}" if theirs is None else f"with {name} = {theirs!r}"
                raise _other(
                    source.name + f", run {run.row + 1:,}," * bool(source.reading), made, repr(value)
                )


def _require_same_options(sources: Sequence[Source], needs: Needs) -> None:
    """With no simulator, a study need not repeat the options, but its folders must agree with one another."""
    if not (folders := [source for source in sources if source.maker and source.runs]):
        return
    ours = maker_of(needs.adapter)["options"]
    skipped = {*needs.optional, *needs.varied, *needs.fixed}
    for source in folders:
        theirs = source.maker["options"]
        for name in (
            name for name in (*ours, *theirs) if name not in skipped and name not in source.runs[0].params
        ):
            if name not in ours and needs.adapter.absent:
                continue
            if (name in ours) != (name in theirs) and needs.is_default(
                name, (theirs | needs.adapter.options)[name]
            ):
                continue
            if not same_value(theirs.get(name), ours.get(name)):
                now = ours.get(name)
                raise _other(
                    source.name, _with(name, theirs), "another" if isinstance(now, dict) else repr(now)
                )
    first = folders[0]
    for source in folders[1:] if needs.adapter.absent else ():
        one, other = (each.maker["options"] | each.runs[0].params for each in (first, source))
        ignored = {*skipped, *first.maker.get("spare", ()), *source.maker.get("spare", ())}
        for name in (name for name in one | other if name not in ignored):
            if not same_value(one.get(name), other.get(name)):
                raise StudyError(
                    f"reuse: {first.name} was made {_with(name, one)}, and {source.name} {_with(name, other)}. "
                    "They are runs of different models. Leave one out."
                )


def _with(name: str, values: Mapping[str, Any]) -> str:
    if name not in values:
        return f"without {name}"
    return f"with its own {name}" if isinstance(values[name], dict) else f"with {name} = {values[name]!r}"


def _other(place: str, made: str, now: str) -> StudyError:
    return StudyError(
        f"reuse: {place} was made {made}, and this study has {'none' if now == 'None' else now}. Runs under other "
        "options or fixed values are of another model. Use the same, or leave those runs out."
    )


def same_value(first: Any, second: Any) -> bool:
    """Whole numbers exactly, and others to five digits, which rounding moves by up to 5 parts in 100,000."""
    if all(isinstance(each, int | float | np.number) for each in (first, second)):
        whole = float(first).is_integer() and float(second).is_integer()
        return bool(first == second) if whole else math.isclose(first, second, rel_tol=5e-5)
    return bool(first == second)


def digest_of(sources: Sequence[Source]) -> str:
    digest = hashlib.sha256()
    for run in (run for source in sources for run in source.runs):
        digest.update(
            repr((run.params, [(name, layout) for name, (_, layout) in run.outputs.items()])).encode()
        )
        for values, _ in run.outputs.values():
            digest.update(values.tobytes())
    return digest.hexdigest()[:16]
