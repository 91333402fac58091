"""Whether a fit presses against a constraint, as it may against the end of a prior."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from priors._internal import Inequality, JointPrior
from targets._internal import Check

Floats = NDArray[np.float64]
Columns = Mapping[str, NDArray[Any]]

_ORDER = Check("natural-limit", "A constraint that only orders parameters is a natural limit", "data")
_TRIALS = 4000


class Slack(NamedTuple):
    """How far inside an inequality each point of a fit lies, and each draw from the prior. Outside is below 0."""

    fitted: Floats
    drawn: Floats
    size: Floats
    """Of the smaller side, at each point of the fit."""


class Pressed(NamedTuple):
    """What was found at the constraints. `names` are the parameters of those that `failures` tell of."""

    failures: list[str]
    assumed: list[Check]
    names: set[str]


def at_constraints(
    prior: JointPrior, fitted: Columns, presses: Callable[[Slack], bool], subject: str
) -> Pressed:
    """The constraints that the `fitted` points press against. `subject` starts the sentence about each.

    An order such as a < b, which holds no number, is taken for a natural limit, just as an end at 0 is.
    """
    found = Pressed([], [], set())
    if not (inequalities := prior.inequalities):
        return found
    scores = np.random.default_rng(0).standard_normal((2 * _TRIALS, len(prior.names)))
    scores[_TRIALS:] *= 3  # These only look for the far side.
    free = prior.from_scores(scores)
    allowed = prior.allows(free)
    for inequality in inequalities:
        if not any(map(presses, _slacks(prior, inequality, fitted, free, allowed))):
            continue
        uses = [*inequality.left.uses, *inequality.right.uses]
        uses += prior.hierarchy.ancestors([name for name in uses if name in prior.tied])
        start = f"{subject} the constraint {inequality.constraint}"
        if inequality.has_number or any(prior.fixed.get(name) for name in uses):
            remedy = "Unless that is a natural limit, loosen the constraint and fit again."
            found.failures.append(f"{start}, so the constraint sets that limit, not the data. {remedy}")
            found.names.update(uses)
        else:
            remedy = "If the truth may lie beyond it, remove the constraint."
            found.assumed.append(_ORDER.assumed(f"{start}, which is taken for a natural limit. {remedy}"))
    return Pressed(list(dict.fromkeys(found.failures)), list(dict.fromkeys(found.assumed)), found.names)


def _slacks(
    prior: JointPrior, inequality: Inequality, fitted: Columns, free: Columns, allowed: NDArray[np.bool_]
) -> Iterator[Slack]:
    """One for each element, if the fit keeps to one side of it and the priors' `free` draws do not."""
    ours, theirs = (_sides(prior, inequality, columns) for columns in (fitted, free))
    for (left, right), (free_left, free_right) in zip(ours, theirs, strict=True):
        for sign in (1, -1):
            inside, anywhere = sign * (right - left), sign * (free_right - free_left)
            if inequality.strict and not np.any(anywhere % 1):
                inside, anywhere = inside - 1, anywhere - 1
            if (inside >= 0).all() and (anywhere[~allowed] < 0).any():
                drawn = anywhere[:_TRIALS][allowed[:_TRIALS]]
                yield Slack(inside, drawn[drawn >= 0], np.minimum(np.abs(left), np.abs(right)))


def _sides(prior: JointPrior, inequality: Inequality, columns: Columns) -> Floats:
    """As (element, side, point)."""
    values = prior.fixed | prior.with_ties({name: np.asarray(columns[name]) for name in prior.names})
    points = np.empty((1, len(columns[prior.names[0]])))
    return np.stack(
        np.broadcast_arrays(inequality.left(values), inequality.right(values), points)[:2], axis=1
    )
