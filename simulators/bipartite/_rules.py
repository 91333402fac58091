"""Rules as data: what a rule set may say, and the checks that it is consistent."""

import math
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from functools import cache
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError

from simulators._model import Parameter
from targets import DataError
from targets._internal import read_text, suggest

MAX_STAGES = MAX_SETTINGS = 100
"""The kernel keeps each in a byte."""


def _quantity(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < math.inf:
        raise ValueError(f"{value!r} is neither a number from 0 up nor the name of a parameter")
    return float(value)


def _condition(value: Any) -> "Range | list[str | float | bool]":
    if isinstance(value, Mapping):
        numeric = all(isinstance(bound, int | float) for bound in value.values())
        if not value or not numeric or not value.keys() <= {"from", "below"}:
            raise ValueError("a range is written like { from = 6, below = 12 }")
        span = Range.model_validate(value)
        if not span.low < span.below:
            raise ValueError("the range is empty: 'from' must be less than 'below'")
        return span
    values = list(value) if isinstance(value, list | tuple) else [value]
    if not values or not all(isinstance(item, str | int | float) for item in values):
        raise ValueError("give a value, a list of values, or a range like { from = 6, below = 12 }")
    return values


Quantity = Annotated[float | str, PlainValidator(_quantity)]
"""A number, or the name of a parameter."""


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


class Range(_Section):
    """Values of a numeric label."""

    low: float = Field(-math.inf, alias="from")
    below: float = math.inf


Group = dict[str, Annotated[Any, PlainValidator(_condition)]]
"""People whose labels meet every condition."""


class Start(_Section):
    """Puts a share of people in a stage on day 0."""

    to: str
    share: Quantity
    only: str | None = None
    infected: bool = True
    independent: bool = False


class Progression(_Section):
    """A person changes stage without meeting anyone. With a `setting`, that counts as an infection."""

    origin: str = Field(alias="from")
    to: str
    rate: Quantity
    only: str | None = None
    scale: dict[str, Quantity] = Field(default_factory=dict)
    scale_label: str | None = None
    setting: str | None = None


class Infection(_Section):
    """Infection among the members of each place of one type or, without a `place`, among everyone."""

    place: str | None = None
    rate: Quantity
    origin: str = Field("S", alias="from")
    to: str = "E"
    by: Annotated[dict[str, Quantity], BeforeValidator(lambda by: {by: 1} if isinstance(by, str) else by)] = (
        Field(default={"I": 1.0}, min_length=1)
    )
    only: str | None = None
    only_by: str | None = None
    susceptibility: dict[str, Quantity] = Field(default_factory=dict)
    infectiousness: dict[str, Quantity] = Field(default_factory=dict)
    susceptibility_label: str | None = None
    infectiousness_label: str | None = None
    setting: str | None = None


class Rules(_Section):
    """A whole model. Everyone begins in the first stage."""

    extends: Literal["paper"] | None = None
    stages: list[str] = Field(min_length=2, max_length=MAX_STAGES)
    parameters: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]] = Field(default_factory=dict)
    groups: dict[str, Group] = Field(default_factory=dict)
    start: dict[str, Start] = Field(default_factory=dict)
    progression: dict[str, Progression] = Field(default_factory=dict)
    infection: dict[str, Infection] = Field(default_factory=dict)
    ignore_places: list[str] = Field(default_factory=list)

    @property
    def settings(self) -> list[str]:
        """Where infections are counted, in the order of the rules."""
        named = [rule.setting or name for name, rule in self.infection.items()]
        return list(
            dict.fromkeys(named + [rule.setting for rule in self.progression.values() if rule.setting])
        )

    @property
    def infectious_stages(self) -> set[str]:
        return {stage for rule in self.infection.values() for stage in rule.by}

    def declared_parameters(self) -> dict[str, Parameter]:
        """The parameters that some rule uses, each described by its uses."""
        uses: dict[str, list[str]] = {}
        for where, quantity in _quantities(self):
            if isinstance(quantity, str):
                uses.setdefault(quantity, []).append(where)
        return {
            name: _describe(self.parameters[name], uses[name]) for name in self.parameters if name in uses
        }


def paper_rules() -> dict[str, Any]:
    """The rules of Waites et al. as plain data, in a copy that is yours to edit."""
    return deepcopy(_paper_file())


@cache
def _paper_file() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("paper.toml").read_text(encoding="utf-8"))


def read_rules(given: Mapping[str, Any] | None, path: str | PathLike[str] | None) -> Rules:
    """The rules from a mapping or a TOML file; with neither, the paper's."""
    source = "rules"
    if path is not None:
        if given is not None:
            raise DataError("Both 'rules' and 'rules_file' are given. Keep one of them.")
        source = Path(path).name
        try:
            given = tomllib.loads(read_text(Path(path)))
        except tomllib.TOMLDecodeError as error:
            raise DataError(f"{source} is not valid TOML: {error}.") from None
    if not isinstance(given, Mapping | None):
        raise DataError(f"rules is {given!r}, but it must be a table. To name a file, use 'rules_file'.")
    try:
        rules = Rules.model_validate(paper_rules() if given is None else _extended(given))
    except ValidationError as error:
        raise DataError(f"{source}, {_explain(error)}") from None
    for problem in _problems(rules):
        raise DataError(f"{source}, {problem}")
    return rules


def _extended(given: Mapping[str, Any]) -> Mapping[str, Any]:
    """Lay the given rules over the paper's: key by key within a rule, and `false` removes an entry."""
    if given.get("extends") != "paper":
        return given
    merged = paper_rules()
    for section, entries in given.items():
        base = merged.get(section)
        if not (isinstance(base, dict) and isinstance(entries, Mapping)):
            merged[section] = entries
            continue
        for name, entry in entries.items():
            if entry is False and name in base:
                del base[name]
            elif section != "groups" and isinstance(entry, Mapping) and isinstance(base.get(name), dict):
                base[name].update(entry)
            else:
                base[name] = entry
    return merged


def _explain(error: ValidationError) -> str:
    # A misspelt key is also a missing one, and the misspelling is the better clue.
    first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
    path = [str(part) for part in first["loc"]]
    where = ".".join(path)
    if first["type"] == "extra_forbidden":
        sections: dict[str, type[_Section]] = {
            "start": Start,
            "progression": Progression,
            "infection": Infection,
        }
        keys = [field.alias or name for name, field in sections.get(path[0], Rules).model_fields.items()]
        return f"{where}: there is no such key. {suggest(path[-1], keys)}"
    if first["type"] == "missing":
        hint = ' Add it, or build on the default rules with extends = "paper".' if len(path) == 1 else ""
        return f"{where}: this key is needed.{hint}"
    if first["type"] in ("model_type", "dict_type"):
        return f"{where}: this must be a table of named entries, but it is {first['input']!r}."
    return f"{where}: {first['msg'].removeprefix('Value error, ')}."


def _problems(rules: Rules) -> Iterator[str]:
    if len(set(rules.stages)) < len(rules.stages):
        yield "stages: a stage is listed twice. Remove one."
    if len(rules.settings) > MAX_SETTINGS:
        yield f"infection: there are over {MAX_SETTINGS} settings. Give rules a shared 'setting'."
    for where, quantity in _quantities(rules):
        if isinstance(quantity, str) and quantity not in rules.parameters:
            hint = suggest(quantity, rules.parameters)
            yield f"{where}: '{quantity}' has no default under [parameters]. Add one. {hint}"
    for name, start in rules.start.items():
        yield from _unknown(f"start.{name}", "stage", [start.to], rules.stages)
        yield from _unknown(f"start.{name}", "group", [start.only], rules.groups)
        share = rules.parameters[start.share] if isinstance(start.share, str) else start.share
        if share > 1:
            yield f"start.{name}.share: it is {share:g}, but a share cannot be above 1."
    for name, step in rules.progression.items():
        yield from _unknown(f"progression.{name}", "stage", [step.origin, step.to], rules.stages)
        yield from _unknown(f"progression.{name}", "group", [step.only, *step.scale], rules.groups)
    for name, rule in rules.infection.items():
        groups = [rule.only, rule.only_by, *rule.susceptibility, *rule.infectiousness]
        yield from _unknown(f"infection.{name}", "stage", [rule.origin, rule.to, *rule.by], rules.stages)
        yield from _unknown(f"infection.{name}", "group", groups, rules.groups)
        if rule.origin in rule.by:
            yield f"infection.{name}: stage '{rule.origin}' cannot both catch and pass on the infection."


def _unknown(where: str, noun: str, names: Iterable[str | None], known: Iterable[str]) -> Iterator[str]:
    for name in names:
        if name is not None and name not in known:
            yield f"{where}: there is no {noun} '{name}'. {suggest(name, known)}"


def _quantities(rules: Rules) -> Iterator[tuple[str, float | str]]:
    for name, start in rules.start.items():
        yield f"start.{name}.share", start.share
    for name, step in rules.progression.items():
        yield f"progression.{name}.rate", step.rate
        yield from ((f"progression.{name}.scale", factor) for factor in step.scale.values())
    for name, rule in rules.infection.items():
        yield f"infection.{name}.rate", rule.rate
        for key in ("by", "susceptibility", "infectiousness"):
            yield from ((f"infection.{name}.{key}", factor) for factor in getattr(rule, key).values())


def _describe(default: float, uses: list[str]) -> Parameter:
    description = f"Used as {', '.join(dict.fromkeys(uses))}"
    if any(use.endswith(".share") for use in uses):
        return Parameter(default, "share", description, high=1.0)
    return Parameter(default, "per day" if uses[0].endswith(".rate") else "factor", description)
