"""Gives a vector of parameters the labels in the column of the data that it names."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from calibration._studies.error_context import about
from priors import Vector
from targets._internal import Term, labels_in


def with_labels(priors: Any, terms: Sequence[Term]) -> Any:
    if not isinstance(priors, Mapping):
        return priors  # It is refused later.
    found = dict(priors)
    for name, prior in priors.items():
        if isinstance(prior, Vector) and isinstance(prior.labels, str):
            with about(f"priors.{name}"):
                found[name] = replace(prior, labels=labels_in(terms, prior.labels))
    return found
