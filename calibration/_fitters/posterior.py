"""Turns a weighted sample from a posterior into a fit: its tables, its estimates and the checks on parameters."""

from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from calibration._fitters.base import Fit, Stop
from calibration._fitters.modes import FEWEST_DRAWS, peaks
from priors._internal import JointPrior
from results._internal import describe, effective_size, mean_and_sd, normalised
from targets._internal import Check, method_is_sound

Floats = NDArray[np.float64]
Columns = Mapping[str, NDArray[Any]]

_PRIOR_DRAWS = 4000
INFORMED = Check("informed", "The data inform every parameter", "data")
_APART = Check("separable", "The data tell the parameters apart", "data")
_ONE_PEAK = Check("one-peak", "The posterior has one peak", "data")
_ROOM = Check("prior-room", "The priors leave room for the posterior", "data")
_UNEARNED = "but the fit failed a check of its own, so the data may not be the cause."


def posterior_fit(
    prior: JointPrior,
    scores: Floats,
    weights: Floats,
    rng: np.random.Generator,
    *,
    stop: Stop,
    checks: Sequence[Check],
    columns: Columns | None = None,
) -> Fit:
    """`checks` are the method's own, and `columns` are added to the posterior table. `rng` draws from the prior.

    While a check about the fit fails, the data are not blamed for what the posterior leaves open.
    """
    values, drawn = prior.from_scores(scores), prior.from_scores(prior.draw(_PRIOR_DRAWS, rng))
    posterior = pd.DataFrame({**values, "weight": weights, **(columns or {})})
    parameters = {name: _describe(values[name], weights, drawn[name]) for name in prior.names}
    rows = np.around(np.linspace(0.005, 0.995, 100) * (_PRIOR_DRAWS - 1)).astype(int)
    quantiles = pd.DataFrame({name: _sorted(draws)[rows] for name, draws in drawn.items()})
    found = _parameter_checks(prior, parameters, values, drawn, normalised(weights), method_is_sound(checks))
    return Fit(
        parameters,
        posterior,
        stop,
        {"posterior": posterior, "prior": quantiles},
        details={"effective_sample_size": effective_size(weights)},
        checks=[*checks, *found],
    )


def allowed_scores(prior: JointPrior) -> Callable[[Floats], NDArray[np.bool_]] | None:
    """The test of which rows of normal scores meet the constraints, if there are any."""
    return (lambda scores: prior.allows(prior.from_scores(scores))) if prior.constraints else None


def is_text(values: NDArray[Any]) -> bool:
    """Words, and true or false, have no mean."""
    return values.dtype.kind not in "iuf"


def has_spread(values: NDArray[Any], weights: Floats) -> bool:
    """Whether an sd means much. That of a parameter that mostly takes one value changes severalfold by chance."""
    return not is_text(values) and np.bincount(np.unique(values, return_inverse=True)[1], weights).max() < 0.8


def _sorted(values: NDArray[Any]) -> NDArray[Any]:
    return values[np.argsort(values.astype(str) if is_text(values) else values)]


def _describe(values: NDArray[Any], weights: Floats, prior_draws: NDArray[Any]) -> dict[str, Any]:
    if is_text(values):
        shares = dict.fromkeys(_sorted(prior_draws).tolist(), 0.0)
        for value, weight in zip(values.tolist(), normalised(weights).tolist(), strict=True):
            shares[value] = shares.get(value, 0.0) + weight
        return {
            "estimate": max(shares, key=shares.__getitem__),
            "probabilities": {
                str(value).lower() if isinstance(value, bool) else str(value): share
                for value, share in shares.items()
            },
        }
    described = describe(values, weights)
    prior_sd = float(prior_draws.std()) or 1.0
    described["shift_from_prior"] = (described["mean"] - float(prior_draws.mean())) / prior_sd
    described["sd_over_prior"] = described["sd"] / prior_sd
    return described


def _parameter_checks(
    prior: JointPrior,
    parameters: dict[str, dict[str, Any]],
    values: Columns,
    drawn: Columns,
    weights: Floats,
    trusted: bool,
) -> list[Check]:
    vague, at_edge, peaked = {}, [], []
    numbers = {name: values[name] for name in prior.names if not is_text(values[name])}
    for name, found in parameters.items():
        if name not in numbers:
            shares = np.array(list(found["probabilities"].values()))
            before = np.unique(drawn[name].astype(str), return_counts=True)[1] / _PRIOR_DRAWS
            if len(shares) == len(before) and np.abs(shares - before).sum() < 0.2:
                vague[name] = "its values are about as likely as under the prior"
            continue
        score_mean, score_sd = mean_and_sd(_prior_scores(values[name], drawn[name]), weights)
        if several := _several_peaks(name, values[name], weights, drawn[name]):
            peaked.append(several)
        elif found["sd_over_prior"] > 0.8 and abs(found["shift_from_prior"]) < 0.5 and score_sd > 0.5:
            vague[name] = f"its posterior keeps {found['sd_over_prior']:.0%} of the prior's sd"
        elif edge := _at_the_edge(name, found, prior.free[name].bounds, score_mean):
            at_edge.append(edge)

    checks = INFORMED.verdicts(
        f"The data say little about {name}: {why}. Its estimate mostly repeats the prior."
        for name, why in vague.items()
    )
    if vague and not trusted:
        checks = [
            INFORMED.skipped(f"The posterior of {', '.join(vague)} is much like the prior, {_UNEARNED}")
        ]
    checks += _ROOM.verdicts(at_edge)
    size = effective_size(weights)
    too_few = f"An effective sample size of {size:.0f} is too small to tell."
    checks += _ONE_PEAK.verdicts(peaked) if size >= FEWEST_DRAWS else [_ONE_PEAK.skipped(too_few)]
    if len(numbers) < 2:
        return checks
    if size < 50:
        return [*checks, _APART.skipped(too_few)]
    pairs = _correlated(numbers, drawn, weights)
    if pairs and not trusted:
        return [*checks, _APART.skipped(f"The posterior ties {', and '.join(pairs)} together, {_UNEARNED}")]
    return checks + _APART.verdicts(
        f"The data fix a combination of {pair} better than either alone (correlation {value:.2f}). "
        "Report them together, or fix one from other evidence."
        for pair, value in pairs.items()
    )


def _prior_scores(values: NDArray[Any], prior_draws: NDArray[Any]) -> Floats:
    """Where the values lie in the parameter's own prior, as standard normal scores."""
    ordered = np.sort(prior_draws)
    ranks = (np.searchsorted(ordered, values, "left") + np.searchsorted(ordered, values, "right")) / 2
    return ndtri((ranks + 0.5) / (len(ordered) + 1))


def _several_peaks(name: str, values: NDArray[Any], weights: Floats, prior_draws: NDArray[Any]) -> str | None:
    found = peaks(values, weights)
    if len(found) < 2 or len(found) <= len(peaks(prior_draws, np.ones(len(prior_draws)))):
        return None
    listed = " and ".join(f"{peak.centre:.3g} ({peak.share:.0%})" for peak in found)
    return (
        f"The posterior of {name} has {len(found)} peaks, near {listed}, so its mean and interval describe it "
        "badly. Read its plot, and add data or a prior that tells the peaks apart."
    )


def _at_the_edge(name: str, found: dict[str, Any], bounds: tuple[float, float], score: float) -> str | None:
    side, bound, end = (
        ("upper", bounds[1], found["high"]) if score > 0 else ("lower", bounds[0], found["low"])
    )
    if abs(score) > 0.6 and abs(bound - end) <= 0.05 * (found["high"] - found["low"]):
        return (
            f"The posterior of {name} piles up at the {side} bound of its prior, {bound:g}. "
            "Unless that bound is a natural limit, widen the prior and fit again."
        )
    if abs(score) > 2.6 and np.isinf(bound):
        return (
            f"The posterior of {name} lies far in the tail of its prior. The prior and the data disagree: "
            "check the units of both, or widen the prior."
        )
    return None


def _correlated(numbers: Columns, drawn: Columns, weights: Floats) -> dict[str, float]:
    """The pairs that the posterior ties together and the prior does not."""
    after, before = (
        _rank_correlations([columns[name] for name in numbers], shares)
        for columns, shares in ((numbers, weights), (drawn, np.full(_PRIOR_DRAWS, 1 / _PRIOR_DRAWS)))
    )
    return {
        f"{first} and {second}": float(after[i, j])
        for (i, first), (j, second) in combinations(enumerate(numbers), 2)
        if abs(after[i, j]) > 0.9 and abs(after[i, j] - before[i, j]) > 0.1
    }


def _rank_correlations(columns: list[NDArray[Any]], weights: Floats) -> Floats:
    """Correlations of normal scores, which are the same on any scale."""
    scores = []
    for column in columns:
        level = np.unique(column, return_inverse=True)[1]
        mass = np.bincount(level, weights)
        scores.append(ndtri(np.clip(np.cumsum(mass) - mass / 2, 1e-6, 1 - 1e-6))[level])
    covariance = np.cov(scores, aweights=weights)
    sds = np.sqrt(covariance.diagonal() + 1e-12)
    return covariance / np.outer(sds, sds)
