"""The base of simulators that declare their parameters, options and outputs."""

import math
import warnings
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any, ClassVar

import numpy as np

from simulators._fitting import Diagnostics, FitRequest
from simulators._signature import signature_of
from targets import DataError, Target
from targets._internal import suggest, with_mapped_tables


@dataclass(frozen=True)
class Parameter:
    """A number that a model takes. `low` and `high` bound its valid values, both included."""

    default: float
    unit: str
    description: str
    low: float = 0.0
    high: float = math.inf
    integer: bool = False


class Model(ABC):
    """A simulator with declared parameters and outputs.

    Options, the settings that are not fitted, are the keyword arguments of the constructor.
    Each worker builds its own copy from those arguments, so construction must be deterministic.
    Put costly set-up in a `functools.cached_property`, so that only processes that simulate pay for it.
    """

    file_options: ClassVar[tuple[str, ...]] = ()
    """Options that name files. A study resolves them against its folder and sends them to workers.

    A model that has any also takes `columns` and `codes`, which `read_table` applies to those files.
    """

    parameters: Mapping[str, Parameter]
    """Set on the class, or in the constructor if they depend on the options."""

    outputs: Mapping[str, str]
    """The name of each output, and what it holds."""

    _given_options: dict[str, Any]
    _caveats_told = False

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        init = with_mapped_tables(cls.__init__, signature_of(cls.__init__), cls.file_options)
        if init is not cls.__init__:
            cls.__init__ = init  # type: ignore[method-assign]

    def __new__(cls, *args: Any, **kwargs: Any) -> Any:
        model = super().__new__(cls)
        names = list(signature_of(cls.__init__).parameters)[1:]
        model._given_options = dict(zip(names, args, strict=False)) | kwargs
        return model

    def simulate(self, params: Mapping[str, float], rng: np.random.Generator | None = None) -> dict[str, Any]:
        """Run once. Parameters that are left out take their defaults."""
        values = self._checked_parameters(params)
        if not self._caveats_told:
            self._caveats_told = True
            for caveat in self.caveats(values):
                warnings.warn(caveat, stacklevel=2)
        return self.run(values, np.random.default_rng() if rng is None else rng)

    @abstractmethod
    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        """The simulation itself, given a valid value for every parameter. Draw from `rng` alone."""

    def _in_words(self, held: Mapping[str, Any]) -> str:
        """For a built-in model, what a report's Methods says of it. A user's subclass is only named."""
        summary = (type(self).__doc__ or "").partition("\n")[0]
        return f"We used hearthfit's built-in model {type(self).__name__}. {summary}".strip()

    def _unused(self, given: Collection[str], outputs: Collection[str]) -> Collection[str]:
        """The options and parameters that cannot change these outputs, when those named in `given` are set."""
        return ()

    def caveats(self, fixed: Mapping[str, float]) -> list[str]:
        """Warnings about its options together with the parameters that a run holds fixed."""
        return []

    def check_parameter(self, name: str, value: float) -> None:
        """Raise DataError unless the model has this parameter and can take this value."""
        declared = self.parameters.get(name)
        if declared is None:
            hint = self._about_unknown(name) or suggest(name, self.parameters)
            raise DataError(f"The model has no parameter '{name}'. {hint}")
        if not isinstance(value, float | int | Real) or not declared.low <= value <= declared.high:
            raise DataError(
                f"{name} is {value!r}, but the model needs a number "
                f"from {declared.low:g} to {declared.high:g}."
            )
        if declared.integer and value != round(value):
            raise DataError(f"{name} is {value!r}, but the model needs a whole number.")

    def _checked_parameters(self, params: Mapping[str, float]) -> dict[str, float]:
        """Check the given parameters, and add the defaults of the rest."""
        for name, value in params.items():
            self.check_parameter(name, value)
        return {**self._defaults, **params}

    def _take_labels(self, vectors: Mapping[str, list[str]]) -> None:
        """Where its parameters form a vector, let them go by the names of the study's elements."""
        return

    def _about_unknown(self, name: str) -> str:
        """Why it has no such parameter, where it can say more than the nearest name."""
        return ""

    def _own_fit(self, request: FitRequest) -> "tuple[type[Model], list[Target]] | None":
        """For a model that holds data: what to fit in a study with no targets. It may also refuse the study.

        The model that it names is built from the same options.
        """
        return None

    def _diagnostics(self, request: FitRequest) -> Diagnostics | None:
        """What adds this model's own checks, tables and quantities to a finished fit."""
        return None

    @cached_property
    def _defaults(self) -> dict[str, float]:
        return {name: declared.default for name, declared in self.parameters.items()}
