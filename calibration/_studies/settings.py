"""The settings of a fit and of a sweep, as a study file or a Python call gives them."""

import typing
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from calibration._errors import StudyError
from calibration._methods import METHODS, Method, MethodName
from targets._internal import suggest

MAX_PARTICLES = 100_000
MAX_RUNS = 20_000_000
MAX_POINTS = 2_000_000


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError("it must be a number")
    return value


Whole = Annotated[int, BeforeValidator(_not_boolean)]
Count = Annotated[Whole, Field(ge=1)]
Sources = Annotated[
    list[Any],
    BeforeValidator(lambda given: given if isinstance(given, list) else [given] * (given is not None)),
]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Stage(Strict):
    """One stage of a profile. Parameters that are not `free` are fixed at their latest estimates."""

    free: list[str] = Field(min_length=1)
    points: Whole | None = Field(default=None, ge=10, le=MAX_POINTS)
    replicates: Count | None = None


class FitSettings(Strict):
    """A method ignores the settings of the others, so that changing it is a one-word edit."""

    method: MethodName = "pmc"
    max_simulations: Whole | None = Field(default=None, ge=0)
    stream: str | None = Field(default=None, min_length=1)
    reuse: Sources = Field(default=[], exclude=True)  # Neither is compared as a setting when a fit resumes.
    batches: Whole | None = Field(default=None, ge=1, le=1000, exclude=True)

    particles: Whole = Field(default=1000, ge=2, le=MAX_PARTICLES)
    generations: Count | None = None
    quantile: float = Field(default=0.5, gt=0, lt=1)
    thresholds: list[float] | None = Field(default=None, min_length=1)
    percentiles: list[Annotated[float, Field(gt=0, le=100)]] | None = Field(default=None, min_length=1)
    min_acceptance: float = Field(default=0.001, gt=0, lt=1)
    scale: Literal["none", "adaptive", "learned"] = "none"
    adjust: bool = False
    engine: Literal["pmc", "pyabc"] = "pmc"
    second_stage: bool = False

    points: Whole = Field(default=600, ge=10, le=MAX_POINTS)
    replicates: Whole | None = Field(default=None, ge=1, le=100_000)
    rounds: Whole = Field(default=5, ge=0, le=100)
    combine: Literal["log-mean", "mean-log", "pooled"] | None = None
    stages: list[Stage] | None = Field(default=None, min_length=1)
    starts: Whole = Field(default=10, ge=1, le=10_000)
    filter_particles: Whole | None = Field(default=None, ge=1, le=1_000_000)

    @model_validator(mode="after")
    def _consistent(self) -> "FitSettings":
        if self.thresholds and self.percentiles:
            raise ValueError("give thresholds or percentiles, not both")
        if any(later > earlier for earlier, later in pairwise(self.thresholds or self.percentiles or [])):
            raise ValueError("thresholds and percentiles must fall from one generation to the next")
        if self.scale != "none" and (self.thresholds or self.percentiles):
            raise ValueError(
                f'scale = "{self.scale}" changes the distance, so it cannot follow a given schedule'
            )
        if self.reuse and not self.of_method.learns_from_runs:
            raise ValueError(
                f'method = "{self.method}" must choose the parameters of every run itself, so reuse would bias it. '
                'Use method = "emulator", or remove reuse'
            )
        if self.max_simulations == 0 and not self.reuse:
            raise ValueError("max_simulations is 0, but without reuse it must be at least 1")
        if self.max_simulations and self.max_simulations < self.fewest_simulations:
            raise ValueError(
                f"max_simulations is {self.max_simulations}, too few for {self.particles} particles. "
                "Raise it, or lower particles"
            )
        return self

    @property
    def of_method(self) -> Method:
        return METHODS[self.method]

    @property
    def is_abc(self) -> bool:
        return self.of_method.score == "ABC evidence"

    @property
    def abc_stages(self) -> int:
        return 2 if self.second_stage and self.of_method.two_stages else 1

    @property
    def fewest_simulations(self) -> int:
        """What ABC needs to draw its particles from the priors."""
        return self.particles * self.abc_stages if self.is_abc else 0

    def with_default_budget(self) -> "FitSettings":
        """With the method's own limit on simulations, unless the settings end the fit."""
        default = self.of_method.default_budget
        if self.is_abc:
            ends = self.generations or self.thresholds or self.percentiles
            default = None if ends else max(default or 0, 30 * self.particles)
        if self.reuse:
            default = default and default // 4
        return (
            self if self.max_simulations is not None else self.model_copy(update={"max_simulations": default})
        )


def _named(groups: Any) -> Any:
    """A list names vectors, each of which is a group."""
    listed = isinstance(groups, list) and all(isinstance(name, str) for name in groups)
    return {name: [name] for name in groups} if listed else groups


class SweepSettings(Strict):
    design: Literal["grid", "lhs", "sobol", "morris", "surrogate"] = "grid"
    values: dict[str, Annotated[list[Any], Field(min_length=1)]] = {}
    priors: dict[str, Any] = {}
    points: Whole | None = Field(default=None, ge=2)
    replicates: Count | None = None
    baseline: dict[str, Any] = {}
    reuse: list[Any] = []
    groups: Annotated[dict[str, Annotated[list[str], Field(min_length=1)]], BeforeValidator(_named)] = {}
    outputs: list[str] | None = Field(default=None, min_length=1)

    @property
    def numbers(self) -> list[str]:
        """The names that it gives a prior, or values that are all numbers."""
        listed = (name for name, each in self.values.items() if set(map(type, each)) <= {int, float})
        return [*listed, *self.priors]


Settings = TypeVar("Settings", bound=BaseModel)


def validate(kind: type[Settings], given: Mapping[str, Any], section: str = "") -> Settings:
    """The settings, or a StudyError about the first that is wrong."""
    try:
        return kind.model_validate(plain(given))
    except ValidationError as error:
        problem = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
    steps = [f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in problem["loc"]]
    place = (section + "".join(steps)).lstrip(".")
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if problem["type"] == "extra_forbidden":
        raise StudyError(
            f"{place} is not a known key. {suggest(str(problem['loc'][-1]), _keys(kind, problem['loc']))}"
        )
    if problem["type"] == "missing":
        raise StudyError(f"{place} is missing. Add it.")
    if problem["type"] == "model_type":
        reason = "it must be a table of keys"
    if not problem["loc"]:
        raise StudyError(f"{place}: {reason}.")
    hint = suggest(problem["input"], reason.split("'")[1::2]) if problem["type"] == "literal_error" else ""
    hint = f" {hint}" if hint.startswith("Did") else ""
    raise StudyError(f"{place} is {repr(problem['input'])[:80]}, but {reason[0].lower()}{reason[1:]}.{hint}")


def _keys(kind: Any, location: tuple[int | str, ...]) -> list[str]:
    for step in location[:-1]:
        if isinstance(step, str):
            kind = kind.model_fields[step].annotation
            while typing.get_args(kind):
                kind = typing.get_args(kind)[0]
    return list(kind.model_fields)


def plain(value: Any) -> Any:
    """With numpy's arrays and numbers turned into Python's."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item) for item in value]
    return value
