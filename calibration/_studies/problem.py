"""A problem: a simulator, priors and targets that have been checked against each other."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from calibration._errors import StudyError
from priors._internal import JointPrior
from simulators._internal import Adapter
from targets import DataError
from targets._internal import TargetSet, Term, suggest

RESERVED = (
    "weight",
    "distance",
    "replicate",
    "point",
    "log_likelihood",
    "profiled",
    "search_round",
    "stage",
    "mc_se",
)
"""Columns that the run folder's tables put beside the parameters."""


@dataclass(frozen=True)
class Problem:
    adapter: Adapter
    prior: JointPrior
    targets: TargetSet

    def __post_init__(self) -> None:
        if noises := noise_names(self.targets.targets):
            object.__setattr__(self, "adapter", self.adapter.echoing(noises))
        check_priors(self.adapter, self.prior)
        declared = getattr(self.adapter.bind().model, "parameters", {})
        self.prior.declared_limits = dict.fromkeys(noises, (0.0,)) | {
            name: (each.low, each.high) for name, each in declared.items()
        }
        if not self.prior.free:
            raise StudyError(
                "priors: every parameter is fixed, so there is nothing to fit. Give one a distribution."
            )
        check_outputs(self.adapter, [target.output for target in self.targets.targets], "targets")
        self.prior.draw(1, np.random.default_rng(0))  # Fails now if the constraints cannot be met.


def noise_names(targets: Iterable[Term]) -> list[str]:
    """The parameters or outputs from which likelihoods take their sd or dispersion."""
    return [target.noise.source for target in targets if target.noise]


def check_priors(adapter: Adapter, prior: JointPrior, section: str = "priors") -> None:
    ends: dict[str, Iterable[Any]] = {name: [value] for name, value in prior.fixed.items()}
    ends |= prior.extremes()
    tied = {name: ends.pop(name) for name in prior.tied}
    check_values(
        adapter, ends, section, "Keep the prior within that with low and high, or make it an integer prior."
    )
    check_values(adapter, tied, section, "Keep its formula within that, by other priors or by a constraint.")


def check_values(
    adapter: Adapter, values: Mapping[str, Iterable[Any]], section: str, remedy: str = ""
) -> None:
    """Refuse a name that the simulator is known not to take, or a value outside its range."""
    model, options = adapter.bind().model, adapter.option_names
    for name, tried in values.items():
        if name in RESERVED or not isinstance(name, str):
            raise StudyError(
                f"{section}: {name!r} cannot name a parameter, since results have such a column. Rename it."
            )
        if model is None or name in options or (name in adapter.spare and name not in model.parameters):
            continue
        if name not in model.parameters:
            hint = adapter.about_unknown(name) or suggest(name, [*model.parameters, *options])
            raise StudyError(f"{section}.{name}: the model has no such parameter. {hint}")
        try:
            for value in tried:
                model.check_parameter(name, value)
        except DataError as error:
            raise StudyError(f"{section}.{name}: {error} {remedy}".strip()) from None


def check_outputs(adapter: Adapter, names: Iterable[str], section: str) -> None:
    declared = getattr(adapter.bind().model, "outputs", None)
    for name in names:
        if declared and name not in declared:
            raise StudyError(f"{section}: the model has no output '{name}'. {suggest(name, declared)}")
