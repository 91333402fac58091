"""Hands the targets' `inputs` to the simulator, among its options."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from calibration._errors import StudyError
from targets._internal import Term


def with_inputs(options: Mapping[str, Any] | None, targets: Iterable[Term]) -> dict[str, Any]:
    """The options and every target's inputs. One name cannot have two values."""
    merged, owners = dict(options or {}), dict.fromkeys(options or {}, "the simulator's options")
    for target in targets:
        for name, values in target.inputs.items():
            if name in merged and not same_values(merged[name], values):
                raise StudyError(
                    f"target '{target.output}': its input {name} differs from the {name} of {owners[name]}. Give "
                    f'the simulator each under its own name, as in inputs = {{ {name}_2 = "{name}" }}.'
                )
            merged[name] = values
            owners.setdefault(name, f"target '{target.output}'")
    return merged


def same_values(given: Any, values: Any) -> bool:
    """Whether an option holds just the values of an input."""
    if given is values:
        return True
    other = np.asarray(given, dtype=None if isinstance(given, np.ndarray) else object)
    return other.shape == values.shape and bool(
        ((other == values) | ((other != other) & (values != values))).all()
    )
