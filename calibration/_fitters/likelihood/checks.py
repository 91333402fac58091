"""What the two likelihood fitters ask of their likelihoods and intervals."""

from typing import Any

import numpy as np
import pandas as pd

from calibration._fitters.constraint_edges import Pressed, Slack, at_constraints
from calibration._fitters.fixed_seed import fixed_seed_check
from calibration._fitters.likelihood.surface import Floats, Surface, combine_replicates, is_exact
from calibration._fitters.limits import about_widening, at_natural_limit
from calibration._fitters.noise import noise_remedy
from calibration._fitters.posterior import INFORMED
from calibration._simulations import differ
from calibration._studies.problem import Problem
from priors._internal import JointPrior
from targets._internal import Check, method_is_sound

_FEWEST_EFFECTIVE_REPLICATES = 3
_NEGLIGIBLE = 0.1  # As an sd of the log-likelihood.
_ONE_PEAK = Check("one-peak", "Each profile has one peak", "data")
_WITHIN = Check("prior-room", "Each interval lies within its range", "data")
_SETTLED = Check("profile-settled", "Each profile's search settled", "fit")

_FAULTS = {
    "unsettled": (
        _SETTLED,
        "The search for the profile of {name} did not settle: it and the best point found disagree. Do not rely on "
        "its interval, {span}. Raise {effort}, or narrow the priors.",
    ),
    "rough": (
        _SETTLED,
        "The profile of {name} is rough: the likelihood jumps between neighbouring values, so its interval, {span}, "
        "may be too narrow. If the simulator has a fixed seed of its own, draw from the rng that it is given. "
        'If it rounds or counts, use method = "tempering".',
    ),
    "misfit": (
        _SETTLED,
        "The profile of {name} bends too sharply for its smooth to follow, so its interval, {span}, may be off. "
        'Read its plot. For a deterministic model use method = "mle"; or give {name} a log-uniform prior.',
    ),
    "flat": (
        INFORMED,
        "The profile of {name} is flat: the data cannot tell apart values from {span}, so it has no estimate. "
        "Fix it from other evidence, or add data that bear on it.",
    ),
    "not concave": (
        _ONE_PEAK,
        "The profile of {name} is not concave: it has no single clear peak. The interval, {span}, spans all the "
        'values that cannot be ruled out. Read its plot, or weigh the peaks by method = "tempering".',
    ),
    "at edge": (
        _WITHIN,
        "The interval of {name}, {span}, runs into the edge of its range, so the data give no limit on that side. "
        "{widen}",
    ),
}


def interval_checks(
    prior: JointPrior,
    parameters: dict[str, dict[str, Any]],
    grounds: list[Check],
    *,
    effort: str,
    profile: pd.DataFrame | None = None,
) -> list[Check]:
    """`effort` names the settings that make the search more thorough. `grounds` are the checks on the likelihood
    itself: if it is in doubt, no interval is left marked "ok", and the data are not blamed for a flat profile.
    `profile` has the points of an exact search, which show whether a constraint ended an interval.
    """
    trusted = method_is_sound(grounds)
    for found in parameters.values():
        if found["interval"] == "ok" and not trusted:
            found["interval"] = "may be biased"
    failures: dict[Check, list[str]] = {check: [] for check in (_SETTLED, INFORMED, _ONE_PEAK, _WITHIN)}
    if all(found["interval"] == "unknown" for found in parameters.values()):
        why = "There are no intervals; each whole range is shown in place of one."
        return [check.skipped(why) for check in failures]
    assumed: list[Check] = []
    for name, found in parameters.items():
        end = _end_reached(prior, name, found)
        if (
            found["interval"] == "at edge"
            and profile is None
            and any(pressed := _at_a_constraint(prior, name, parameters))
        ):
            failures[_WITHIN] += pressed.failures
            assumed += pressed.assumed
        elif found["interval"] == "at edge" and (natural := at_natural_limit(prior, name, end)) is not None:
            found["natural_limit"] = end
            assumed += natural
        elif found["interval"] in _FAULTS:
            check, message = _FAULTS[found["interval"]]
            span = f"{found['low']:.4g} to {found['high']:.4g}"
            failures[check].append(
                message.format(name=name, span=span, effort=effort, widen=about_widening(prior, name, end))
            )
    if profile is not None and prior.constraints:
        depth = profile["log_likelihood"].max() - profile["log_likelihood"]
        within = profile[depth < 0.98 * max(found["cutoff"] for found in parameters.values())]
        pressed = at_constraints(prior, within, _touches, "The intervals run into")
        failures[_WITHIN] += pressed.failures
        assumed += pressed.assumed
        for name in pressed.names & parameters.keys():
            if parameters[name]["interval"] == "ok":
                parameters[name]["interval"] = "at edge"
    unearned = []
    if failures[INFORMED] and not trusted:
        del failures[INFORMED]
        why = "A profile is flat, but the fit failed a check of its own, so the data may not be the cause."
        unearned = [INFORMED.skipped(why)]
    return unearned + [made for check, found in failures.items() for made in check.verdicts(found)] + assumed


def _at_a_constraint(prior: JointPrior, name: str, parameters: dict[str, dict[str, Any]]) -> Pressed:
    """Any constraint at an end of this interval. A smoothed profile stops at its last point, a little short of it."""
    ends = {each: np.full(2, found.get("best", found["estimate"])) for each, found in parameters.items()}
    ends[name] = np.array([parameters[name]["low"], parameters[name]["high"]])

    def near(slack: Slack) -> bool:
        return bool(slack.fitted.min() < 0.1 * np.ptp(slack.fitted))

    return at_constraints(prior, ends, near, f"The interval of {name} runs into")


def _touches(slack: Slack) -> bool:
    """Whether a point lies on the constraint, as nearly as a search can come."""
    nearest = int(slack.fitted.argmin())
    gap, size = slack.fitted[nearest], slack.size[nearest] or np.inf
    return bool(gap <= min(0.01 * np.ptp(slack.fitted), 0.01 * size) or gap <= 1e-6 * slack.size[nearest])


def _end_reached(prior: JointPrior, name: str, found: dict[str, Any]) -> float:
    """The end of its range that an interval comes nearest to."""
    support = prior.supports[name]
    low, high = support.positions([found["low"], found["high"]])
    return float(support.at([float(low > 1 - high)])[0])


def replicate_checks(surface: Surface, near_peak: Floats, effective_replicates: list[float]) -> list[Check]:
    """Whether the combined replicates stand for the model's likelihood. Noise shows in the Monte Carlo error; bias
    does not. `effective_replicates` counts the replicates that in effect carry the likelihood at points near the peak.
    """
    check = Check("replicates", "The likelihood does not rest on one replicate", "fit")
    problem = surface.problem
    if is_exact(problem):
        return [check]
    # At several points, since such a fit is drawn to any values at which the noise vanishes.
    copies = 4 if surface.replicates < 4 else 1
    drawn = surface.records(np.repeat(near_peak, copies, axis=0), common=False)
    tried = [runs[~np.isnan(runs[:, 0])] for runs in drawn.reshape(len(near_peak), -1, drawn.shape[-1])]
    if not (tried := [runs for runs in tried if len(runs) > 1]):
        return [check.skipped("Too few simulations near the peak succeeded.")]
    runs = max(tried, key=lambda runs: np.ptp(runs, axis=0).sum())
    if not differ(runs, runs[0]).any():
        return [check, fixed_seed_check(problem.adapter)]
    instead = noise_remedy(surface.simulations)
    if surface.combine == "pooled" and surface.replicates > 1:
        why = (
            "The replicates are pooled, which treats the simulator's noise as Monte Carlo error. If the data are one "
            f"run of that same chance process, the intervals may be too narrow. {instead}"
        )
        return [check.skipped(why)]
    each = np.maximum(problem.targets.log_likelihood(runs, len(surface.levels)), -1e12)
    effective, found = float(np.median(effective_replicates)), None
    if surface.replicates == 1:
        found = each.std() > _NEGLIGIBLE and "the likelihood at each point rests on one replicate"
    elif surface.combine == "mean-log":
        gap = combine_replicates(each, "log-mean") - each.mean()
        found = (
            gap > 2
            and f"the mean of its log-likelihoods is at least {gap:.2g} below the model's log-likelihood"
        )
    elif effective < min(_FEWEST_EFFECTIVE_REPLICATES, 0.75 * surface.replicates):
        found = f"near the peak the likelihood rests on about {effective:.1f} of the {surface.replicates} replicates"
    message = (
        f"The simulator is stochastic, and {found}. That favours values which make the model less noisy, so the "
        "estimates may be biased and the intervals too narrow. "
        + ('Use combine = "log-mean" with many' if surface.combine != "log-mean" else "Use many more")
        + f" replicates. A long series would need too many. {instead}"
    )
    return [check.verdict(message if found else None)]


def prior_checks(problem: Problem) -> list[Check]:
    """Whoever gives a joint prior, such as an earlier fit's posterior, means it to inform the answer."""
    if not problem.prior.dependent:
        return []
    failure = (
        f"This method uses only the ranges of the joint prior of {', '.join(problem.prior.dependent)}, so what else "
        'that prior knows is left out of the estimates. To use it, fit by method = "tempering".'
    )
    return [Check("priors-used", "The priors are used as given", "model").verdict(failure)]
