"""A study's priors, formulas and constraints in sentences, for the Methods section of a report."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from priors._conditional import Conditional
from priors._distributions import (
    Beta,
    Choice,
    Gamma,
    Integer,
    LogNormal,
    LogUniform,
    Normal,
    Prior,
    Uniform,
    _Truncatable,
)
from priors._joint import JointPrior
from priors._multivariate import Dirichlet, Member, Multivariate, MultivariateNormal
from priors._scipy import Frozen

_FAMILIES = {
    LogUniform: "log-uniform from {low} to {high}",
    Uniform: "uniform from {low} to {high}",
    Normal: "normal with mean {mean} and standard deviation {sd}",
    LogNormal: "log-normal, with mean {meanlog} and standard deviation {sdlog} on the natural log scale",
    Gamma: "gamma with shape {shape} and scale {scale}",
    Beta: "beta with shapes {a} and {b}",
    Integer: "uniform on the whole numbers from {low} to {high}",
    Choice: "uniform on the values {values}",
}


def priors_in_words(joint: JointPrior, titles: Mapping[str, str], *, as_ranges: bool) -> Iterator[str]:
    """`titles` may give a fuller name for a parameter. `as_ranges` is for a method that only searches their ranges."""
    if as_ranges:
        for subject, text in _alike(joint, titles, joint.names, lambda name: _range(joint, name)):
            yield f"The search for {subject} ran over {text}."
    else:
        alone = [name for name, prior in joint.free.items() if not isinstance(prior, Member)]
        for subject, text in _alike(joint, titles, alone, lambda name: _family(joint.free[name])):
            yield f"The prior of {subject} was {text}."
        for prior, columns in joint._joints:
            names = ", ".join(joint.names[column] for column in columns)
            yield f"The {'joint ' * (len(columns) > 1)}prior of {names} was {_joint_family(prior)}."
    for name, formula in joint.formulas.items():
        yield f"We set {titles.get(name, name)} to {formula.text}."
    if joint.constraints:
        kept = "search was" if as_ranges else "priors were"
        conditions = [f"({text})" if len(joint.constraints) > 1 else text for text in joint.constraints]
        yield f"The {kept} restricted to where {' and '.join(conditions)}."


def _alike(
    joint: JointPrior, titles: Mapping[str, str], names: list[str], describe: Callable[[str], str]
) -> Iterator[tuple[str, str]]:
    """Each parameter and its description, with a vector's elements together if they share theirs."""
    texts = {name: describe(name) for name in names}
    whole = {each[0]: (name, each) for name, each in joint.vectors.items() if len(each) > 1}
    done: set[str] = set()
    for name, text in texts.items():
        vector, elements = whole.get(name, ("", []))
        if elements and all(texts.get(each) == text for each in elements):
            done.update(elements)
            yield f"each of the {len(elements):,} elements of {vector}", text
        elif name not in done:
            yield titles.get(name, name), text


def _range(joint: JointPrior, name: str) -> str:
    prior, support = joint.free[name], joint.supports[name]
    if isinstance(prior, Choice):
        return f"the values {_written(prior.values)}"
    low, high = (_written(end if end in prior.bounds else float(f"{end:.3g}")) for end in prior._range)
    return f"{'its possible values from' if support.discrete else 'the range'} {low} to {high}"


def _family(prior: Prior) -> str:
    prior = prior.prior if isinstance(prior, Conditional) else prior
    settings = {key: _written(value) for key, value in vars(prior).items() if key[0] != "_"}
    text = next((text for kind, text in _FAMILIES.items() if isinstance(prior, kind)), None)
    if text is None:
        low, median, high = prior.quantile([0.025, 0.5, 0.975])
        return f"{_name(prior)}, with median {median:.3g} and central 95% from {low:.3g} to {high:.3g}"
    text = text.format(**settings)
    if isinstance(prior, _Truncatable):
        low, high = (
            isinstance(end, str) or sign * end > sign * limit
            for sign, end, limit in zip((1, -1), (prior.low, prior.high), prior._support, strict=True)
        )
        cuts = [f"below at {settings['low']}"] * low + [f"above at {settings['high']}"] * high
        text += f", truncated {' and '.join(cuts)}" * bool(cuts)
    return text + ", on a circle" * (isinstance(prior, Uniform) and prior.circular)


def _name(prior: Prior) -> str:
    if not isinstance(prior, Frozen):
        return f"the distribution {type(prior).__name__}"
    from scipy import stats

    frozen = prior.distribution
    if not hasattr(stats, name := getattr(getattr(frozen, "dist", None), "name", "")):
        return "a distribution from scipy.stats"
    arguments = [
        *map(_written, frozen.args),
        *(f"{key}={_written(each)}" for key, each in frozen.kwds.items()),
    ]
    return f"scipy.stats.{name}({', '.join(arguments)})"


def _joint_family(prior: Multivariate) -> str:
    if isinstance(prior, Dirichlet):
        return f"Dirichlet with concentrations {_written(prior.alpha)}"
    if isinstance(prior, MultivariateNormal):
        rows = "; ".join(map(_written, np.asarray(prior.covariance)))
        return f"multivariate normal with means {_written(prior.mean)} and covariance matrix ({rows})"
    return "a smoothed form of an earlier posterior"


def _written(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray) and np.ndim(value):
        return ", ".join(map(_written, value))
    return f"{value:.10g}" if isinstance(value, float) and math.isfinite(value) else str(value)
