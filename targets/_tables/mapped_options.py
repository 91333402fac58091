"""Gives any model that reads tables the options `columns` and `codes`."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import Any

from targets._errors import DataError
from targets._tables.cells import column_key
from targets._tables.mapping import IGNORE, Mapped
from targets._tables.reading import Reading, passing_on

_OPTIONS = ("columns", "codes")


def with_mapped_tables(
    init: Callable[..., None], signature: inspect.Signature, file_options: Sequence[str]
) -> Callable[..., None]:
    """A constructor that also takes `columns` and `codes`, and hands them on with its tables' sources.

    An entry applies to each table that it suits. One under an option's name applies to that table alone.
    """
    parameters = list(signature.parameters.values())
    if not set(file_options) & set(signature.parameters) or set(_OPTIONS) & set(signature.parameters):
        return init

    @functools.wraps(init)
    def construct(*args: Any, columns: Any = None, codes: Any = None, **kwargs: Any) -> None:
        entries = {"columns": columns or {}, "codes": codes or {}}
        shared: list[str] = []
        if columns or codes:
            bound = signature.bind(*args, **kwargs)
            tables = {
                name: bound.arguments[name] for name in file_options if _is_table(bound.arguments.get(name))
            }
            sources, shared = _mapped(tables, entries)
            bound.arguments.update(sources)
            args, kwargs = bound.args, bound.kwargs
        with passing_on() as readings:
            init(*args, **kwargs)
            if columns or codes:
                _require_use(readings, shared)

    added = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in _OPTIONS]
    construct.__signature__ = signature.replace(  # type: ignore[attr-defined]
        parameters=sorted(parameters + added, key=lambda parameter: parameter.kind)
    )
    return construct


def _is_table(source: Any) -> bool:
    return isinstance(source, str | PathLike) or hasattr(source, "columns")


def _mapped(tables: dict[str, Any], entries: dict[str, Any]) -> tuple[dict[str, Mapped], list[str]]:
    """Each table with its mapping, and the keys that some table must turn out to suit."""
    for option, given in entries.items():
        if not isinstance(given, Mapping):
            raise DataError(f"{option} must be a table of keys and values, but it is {repr(given)[:60]}.")
    if not tables:
        raise DataError("columns and codes describe a table, but the model was given none.")

    def own(given: Mapping[Any, Any], key: Any) -> bool:
        return key in tables and isinstance(given[key], Mapping)

    common = [
        {key: entry for key, entry in given.items() if not own(given, key)} for given in entries.values()
    ]
    shared = [key for part in common for key in part] if len(tables) > 1 else []
    sources = {}
    for name, source in tables.items():
        columns, codes = (
            {**part, **(given[name] if name in given and own(given, name) else {})}
            for part, given in zip(common, entries.values(), strict=True)
        )
        sources[name] = Mapped(source, columns, codes, shared)
    named = [key for key in common[0] if key != IGNORE]
    named += [key for key, entry in common[1].items() if isinstance(entry, Mapping)]
    return sources, named if shared else []


def _require_use(readings: list[Reading], shared: list[str]) -> None:
    if not readings:
        raise DataError(
            "columns and codes cannot be applied, since the model reads its files in its own way."
        )
    suited = {key for reading in readings for key in reading.suited}
    for key in shared:
        if column_key(key) not in suited:
            found = " ".join(f"{each.name} has {', '.join(each.header[:30])}." for each in readings)
            raise DataError(f"columns or codes has an entry '{key}' that suits none of the tables. {found}")
