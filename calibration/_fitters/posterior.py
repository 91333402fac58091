"""Turns a weighted sample from a posterior into a fit: its tables, its estimates and the checks on parameters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from calibration._fitters.base import Fit, Stop
from calibration._fitters.constraint_edges import Slack, at_constraints
from calibration._fitters.limits import about_widening, at_natural_limit
from calibration._fitters.modes import FEWEST_DRAWS, peaks
from priors._internal import Circle, JointPrior, marginal_density
from results._internal import describe, effective_size, mean_and_sd, normalised
from results._internal import quantiles as weighted_quantiles
from targets._internal import Check, method_is_sound

Floats = NDArray[np.float64]
Columns = Mapping[str, NDArray[Any]]

_PRIOR_DRAWS = 4000
_MOST_DRAWN = 24
_NEAR = 0.05  # Of an interval's width.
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
    from_summaries: bool = False,
) -> Fit:
    """`checks` are the method's own, and `columns` are added to the posterior table. `rng` draws from the prior.

    While a check about the fit fails, the data are not blamed for what the posterior leaves open. Nor are they
    if the method worked `from_summaries` of its own choosing.
    A circular parameter is given within half a turn of its mean, and so may pass an end of its range.
    """
    values, drawn = prior.from_scores(scores), prior.from_scores(prior.draw(_PRIOR_DRAWS, rng))
    circles = prior.circles.centred_on(values, weights)
    values, drawn = circles.wrapped(values), circles.wrapped(drawn)
    posterior = pd.DataFrame({**values, "weight": weights, **(columns or {})})
    parameters = {name: _describe(values[name], weights, drawn[name]) for name in prior.names}
    for name, circle in prior.circles.items():
        parameters[name]["circle"] = list(circle)
    for name in prior.effects:
        parameters[name]["pooled"] = True
    rows = np.around(np.linspace(0.005, 0.995, 100) * (_PRIOR_DRAWS - 1)).astype(int)
    quantiles = pd.DataFrame({name: _sorted(draws)[rows] for name, draws in drawn.items()})
    found = _parameter_checks(
        prior, parameters, values, drawn, normalised(weights), method_is_sound(checks), from_summaries
    )
    return Fit(
        parameters,
        posterior,
        stop,
        {"posterior": posterior, "prior": quantiles} | _prior_densities(prior, values, weights),
        details={"effective_sample_size": effective_size(weights), "prior_ends": _prior_ends(prior)},
        checks=[*checks, *found],
    )


def _prior_densities(prior: JointPrior, values: Columns, weights: Floats) -> dict[str, pd.DataFrame]:
    """The table of the priors' densities where the posterior lies, for as many parameters as a figure shows."""
    tables = []
    for name in sorted(prior.names, key=set(prior.effects).__contains__)[:_MOST_DRAWN]:
        ends = (0, 0) if is_text(values[name]) else weighted_quantiles(values[name], weights, [0.001, 0.999])
        if found := marginal_density(prior, name, *ends):
            tables.append(pd.DataFrame({"parameter": name, **found._asdict()}))
    return {"prior_density": pd.concat(tables, ignore_index=True)} if tables else {}


def _prior_ends(prior: JointPrior) -> dict[str, Any]:
    """Each parameter's finite bounds and natural limits, which a later prior that is made from this fit keeps to."""
    found: dict[str, Any] = {}
    for name, each in {} if prior.constraints else prior.free.items():
        if name not in prior.circles and not prior.supports[name].discrete:
            ends = {
                key: end for key, end in zip(("low", "high"), each.bounds, strict=True) if np.isfinite(end)
            }
            found[name] = ends | {"limits": [end for end in ends.values() if end in prior.limits(name)]}
    return found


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
    from_summaries: bool,
) -> list[Check]:
    """A pooled effect is meant to lean on its prior and on the others, so it is only asked to have one peak."""
    vague, at_edge, peaked, assumed = {}, [], [], []
    whole = {element: name for name, elements in prior.vectors.items() for element in elements}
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
            peaked.append(_ends_meet(prior, name, values[name], weights) or several)
        elif found.get("pooled"):
            continue
        elif meeting := _ends_meet(prior, name, values[name], weights):
            peaked.append(meeting)
        elif (
            found["sd_over_prior"] > 0.8
            and score_sd > 0.5
            and (abs(found["shift_from_prior"]) < 0.5 or not trusted)
        ):
            vague[name] = f"its posterior keeps {found['sd_over_prior']:.0%} of the prior's sd"
        elif name in prior.circles:
            continue
        elif (end := _piled_at(prior, name, found, score_mean, drawn[name])) is not None:
            if (natural := at_natural_limit(prior, name, end)) is None:
                at_edge.append(
                    f"The posterior of {name} piles up at the {'upper' if score_mean > 0 else 'lower'} bound of its "
                    f"prior, {end:g}. {about_widening(prior, name, end)}"
                )
            assumed += natural or []
        elif _in_the_tail(prior, name, found, score_mean):
            at_edge.append(
                f"The posterior of {name} lies far in the tail of its prior. The prior and the data disagree: "
                "check the units of both, or widen the prior."
            )

    says, fixes = ("The fit learned", "The fit fixes") if from_summaries else ("The data say", "The data fix")
    checks = _findings(INFORMED, _about_vague(says, vague, whole), from_summaries)
    if vague and not trusted:
        checks = [
            INFORMED.skipped(f"The posterior of {', '.join(vague)} is much like the prior, {_UNEARNED}")
        ]
    pressed = at_constraints(
        prior, values, lambda slack: _piles_up(slack, weights), "The posterior piles up at"
    )
    checks += _ROOM.verdicts(at_edge + pressed.failures) + assumed + pressed.assumed
    size = effective_size(weights)
    too_few = f"An effective sample size of {size:.0f} is too small to tell."
    checks += _ONE_PEAK.verdicts(peaked) if size >= FEWEST_DRAWS else [_ONE_PEAK.skipped(too_few)]
    numbers = {name: each for name, each in numbers.items() if not parameters[name].get("pooled")}
    if len(numbers) < 2:
        return checks
    if size < 50:
        return [*checks, _APART.skipped(too_few)]
    pairs = _correlated(numbers, drawn, weights, whole)
    if pairs and not trusted:
        return [*checks, _APART.skipped(f"The posterior ties {', and '.join(pairs)} together, {_UNEARNED}")]
    tied = [
        f"{fixes} a combination of {pair} better than either alone (correlation {value:.2f}). "
        "Report them together, or fix one from other evidence."
        for pair, value in pairs.items()
    ]
    return checks + _findings(_APART, tied, from_summaries)


def _findings(check: Check, failures: list[str], from_summaries: bool) -> list[Check]:
    """What summaries leave open is a warning, but no verdict on the data."""
    if not (failures and from_summaries):
        return check.verdicts(failures)
    why = "The method worked from summaries, so the data themselves may say more."
    return [replace(check, about="fit", outcome="noted", message=f"{each} {why}") for each in failures]


def _about_vague(says: str, vague: Mapping[str, str], whole: Mapping[str, str]) -> list[str]:
    """A sentence for each parameter, or one for several elements of a vector."""
    groups: dict[str, list[str]] = {}
    for name in vague:
        groups.setdefault(whole.get(name, name), []).append(name)
    return [
        f"{says} little about {names[0]}: {vague[names[0]]}. Its estimate mostly repeats the prior."
        if len(names) == 1
        else f"{says} little about {len(names)} elements of {vector}: {', '.join(names[:6])}"
        f"{' and more' * (len(names) > 6)}. Their estimates mostly repeat the prior."
        for vector, names in groups.items()
    ]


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


def _ends_meet(prior: JointPrior, name: str, values: NDArray[Any], weights: Floats) -> str | None:
    """Suggests a circle, if joining the ends of the range would make one much narrower peak across them."""
    circle, support = Circle(*prior.free[name].bounds), prior.supports[name]
    if name in prior.circles or name in prior.dependent or support.discrete or not np.isfinite(circle).all():
        return None
    sd = mean_and_sd(circle.about(circle.mean(values, weights)).wrapped(values), weights)[1]
    touching = [weights[np.abs(values - end) < 0.5 * sd].sum() > 0.002 for end in circle]
    if not all(touching) or sd > 0.7 * mean_and_sd(values, weights)[1]:
        return None
    return (
        f"The posterior of {name} has peaks at both ends of its range, {circle.low:g} and {circle.high:g}, so its "
        "mean and interval describe it badly. If those ends are the same point, as for a day of the year or an "
        "angle, give it a uniform prior with circular = true."
    )


def _piled_at(
    prior: JointPrior, name: str, found: dict[str, Any], score: float, drawn: Floats
) -> float | None:
    """The bound that the posterior presses against, if there is one. `score` is its mean place in the prior."""
    bound, near = prior.free[name].bounds[int(score > 0)], _NEAR * (found["high"] - found["low"])
    if not _presses(bound, found["low"], found["high"], score, drawn):
        return None
    # An earlier posterior may end at its last particle, a little short of any limit that it met.
    limits = [*prior.limits(name), 0.0] if name in prior.dependent else []
    return next((limit for limit in limits if abs(limit - bound) <= near), bound)


def _piles_up(slack: Slack, weights: Floats) -> bool:
    """The same test for a constraint, whose slack has its bound at 0."""
    low, high = weighted_quantiles(slack.fitted, weights, [0.025, 0.975])
    score = mean_and_sd(_prior_scores(slack.fitted, slack.drawn), weights)[0]
    return score < 0 and _presses(0, low, high, score, slack.drawn)


def _presses(bound: float, low: float, high: float, score: float, drawn: Floats) -> bool:
    """Whether an interval that lies well to one side of the prior all but reaches the bound there."""
    end = high if score > 0 else low
    if abs(score) <= 0.6 or abs(bound - end) > _NEAR * (high - low):
        return False
    # On the prior's own scale too: a long upper tail makes any gap at the bottom look small.
    beyond = drawn > end if score > 0 else drawn < end
    return bool(beyond.sum() <= 0.15 * ((low <= drawn) & (drawn <= high)).sum() + 3)


def _in_the_tail(prior: JointPrior, name: str, found: dict[str, Any], score: float) -> bool:
    open_ended = np.isinf(prior.free[name].bounds[int(score > 0)]) or name in prior.dependent
    return bool(abs(score) > 2.6 and open_ended and prior.supports[name].is_thin_at(found["median"]))


def _correlated(
    numbers: Columns, drawn: Columns, weights: Floats, whole: Mapping[str, str]
) -> dict[str, float]:
    """The pairs that the posterior ties together and the prior does not. Of two vectors, only the closest pair."""
    after, before = (
        _rank_correlations([columns[name] for name in numbers], shares)
        for columns, shares in ((numbers, weights), (drawn, np.full(_PRIOR_DRAWS, 1 / _PRIOR_DRAWS)))
    )
    pairs: dict[tuple[str, str], list[tuple[str, float]]] = {}
    for (i, first), (j, second) in combinations(enumerate(numbers), 2):
        if abs(after[i, j]) > 0.9 and abs(after[i, j] - before[i, j]) > 0.1:
            vectors = whole.get(first, first), whole.get(second, second)
            pairs.setdefault(vectors, []).append((f"{first} and {second}", float(after[i, j])))
    return dict(max(found, key=lambda pair: abs(pair[1])) for found in pairs.values())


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
