"""How one simulated output was paired with a target's data: the checks, and the pairs to show."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from targets._checks import Check
from targets._comparisons.base import as_numbers
from targets._labels.base import PAIRING, Labels
from targets._labels.objects import as_pandas, element_name
from targets._labels.observed import PER_POINT, Observed
from targets._labels.unkeyed import about_unkeyed

_AT_EACH_END = 3


class Pair(NamedTuple):
    row: str
    observed: float
    paired_with: str


def review(
    data: Observed, labels: Labels | None, value: Any, settings: Mapping[str, Any], *, pointwise: bool
) -> list[Check]:
    """What was assumed or is in doubt. It passes only for equal labels, or for what the target declares."""
    found = list(labels.review(value)) if labels else []
    agree, doubt = about_unkeyed(data.unkeyed, "the output", value)
    doubts = [doubt, *(about_unkeyed(data.unkeyed, name, settings.get(name))[1] for name in PER_POINT)]
    if any(doubts):
        found += PAIRING.verdicts(filter(None, doubts))
    elif agree or data.inputs:
        found.append(PAIRING)
    elif data.unkeyed and pointwise and not data.sorted_by:
        name, cells = next(iter(data.unkeyed.items()))
        found.append(
            PAIRING.assumed(
                f"the rows were paired with the output's values by position, from {name} {cells[0]} to {cells[-1]}. "
                f'To declare the pairs, write inputs = ["{name}"], or by = "{name}" for an output with those labels.'
            )
        )
    return [check for check in found if check != PAIRING] or found[:1]


def end_pairs(data: Observed, labels: Labels | None, value: Any) -> list[Pair]:
    """The first and last observations, each with the part of the output that it met."""
    observed = as_numbers(data.values).ravel()
    known = np.flatnonzero(~np.isnan(observed)).tolist()
    points = labels.points() if labels else None
    naming = [name for name in data.unkeyed if name in data.sorted_by] or list(data.unkeyed)[:1]
    pairs = []
    for at in dict.fromkeys(known[:_AT_EACH_END] + known[-_AT_EACH_END:]):
        row = at * len(data.values) // len(observed)
        parts = [f"{name} {data.unkeyed[name][row]}" for name in naming]
        parts += [points.labels[at], points.panel[at]] if points else []
        partner = labels.partner(value, at) if labels else element_name(as_pandas(value), at)
        pairs.append(Pair(", ".join(filter(None, parts)), float(observed[at]), partner))
    return pairs
