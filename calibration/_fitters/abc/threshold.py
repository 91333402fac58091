"""Whether an ABC fit's threshold still matters, why, and what to do about it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.abc.metric import brief_owners
from calibration._fitters.abc.sampling import Floats, Sampler
from calibration._fitters.abc.threshold_bias import ThresholdBias, distortion, reweighted, threshold_bias
from calibration._fitters.base import Why
from calibration._fitters.modes import peaks
from calibration._fitters.posterior import is_text
from results._internal import effective_size, mean_and_sd, normalised
from targets._internal import Check, Squared

Columns = Mapping[str, NDArray[Any]]

SETTLED = Check("threshold", "The threshold no longer matters", "fit")

_WIDENING = 1.25
_SHIFT = 0.3
_DISTORTION = 0.08
_FEWEST = 30  # Effective particles, for a regression to tell anything.
_MOST = 4000
_SWAMPED = 5.0
_EMULATOR = 'use method = "emulator", which needs far fewer simulations'


class _Unsettled(NamedTuple):
    """The parameters that would still change, and the worst one's figures and particles."""

    names: list[str]
    too_wide: str
    widening: float
    shift: float
    worst: Floats

    def __str__(self) -> str:
        listed = ", ".join(self.names[:8]) + (
            f" and {len(self.names) - 8} more" if len(self.names) > 8 else ""
        )
        if self.widening <= _WIDENING:
            left = f"with {self.shift:.1f} sd or more to go"
            return f"The posterior of {listed} was still moving when the fit stopped, {left}"
        what = f"{self.too_wide} of {self.names[0]}"
        return (
            f"The posterior of {listed} was still narrowing when the fit stopped: {what} is wider than the "
            f"data allow, by a factor of {min(self.widening, 10):.2g} or more"
        )


def on_own_scales(sampler: Sampler, scores: Floats) -> Columns:
    """The values, or their logs under a prior on logs, where a few huge ones would hide what the rest do."""
    prior, last = sampler.prior, sampler.history[-1]
    circles = prior.circles and prior.circles.centred_on(prior.from_scores(last.scores), last.weights)
    return {
        name: np.log(values.clip(1e-300)) if prior.supports[name].logarithmic else values
        for name, values in circles.wrapped(prior.from_scores(scores)).items()
    }


def threshold_check(sampler: Sampler, values: Columns, weights: Floats, adjusted: bool) -> Check:
    """For a fit by distances. `values` and `weights` are the reported posterior."""
    last = sampler.history[-1]
    if sampler.stopped.why == Why.EXACT:
        return SETTLED
    if len(sampler.history) == 1:
        return SETTLED.verdict(_only_the_prior(sampler))
    if effective_size(weights) < _FEWEST:
        return SETTLED.skipped("There are too few particles to tell.")
    raw = on_own_scales(sampler, last.scores)

    def unsettled(rows: NDArray[np.intp]) -> _Unsettled | None:
        names, reported, before = _as_numbers(values, raw, weights, rows)
        if not names:
            return None
        return _unsettled(
            names,
            threshold_bias(reported, before, weights[rows], last.residuals[rows], last.distances[rows]),
            before,
        )

    everything = np.arange(min(len(last), _MOST))
    found = unsettled(everything)
    if found:
        swamping = _swamping(sampler, found, everything)
        advice = f"{swamping} Or {_EMULATOR}." if swamping else _advice(sampler)
        despite = ", even after the adjustment" if adjusted else ""
        return SETTLED.verdict(f"{found}{despite}. {advice}")
    parts = _peak_rows(raw, weights)
    for rows in parts:
        if (found := unsettled(rows)) and found.widening > _WIDENING**2:
            return SETTLED.verdict(f"{found}, within one of its peaks. {_advice(sampler)}")
    if not np.ptp(last.residuals, axis=0).any() and (narrowing := _narrowing(sampler)):
        failure = f"The posterior of {narrowing} was still narrowing when the fit stopped"
        return SETTLED.verdict(f"{failure}, so it may be too wide. {_more_work(sampler)}")
    return SETTLED


def blur_check(sampler: Sampler, values: Columns, weights: Floats, moves: Floats) -> Check:
    """`moves` are what the adjustment added to the scores."""
    blurred = _blurred(sampler, values, weights, moves)
    failure = (
        f"The adjustment blurs the posterior of {', '.join(blurred)}. It moves every particle along one straight line, "
        "which cannot serve several peaks, a peak at a bound or a wide threshold. Set adjust = false, or give the fit "
        "more simulations so that there is less to adjust."
    )
    check = Check("adjustment-shape", "The adjustment keeps the posterior's shape", "fit")
    return check.verdict(failure if blurred else None)


def exactness_check(sampler: Sampler, *, stochastic: bool) -> Check:
    """For a fit by likelihoods. Weighting each particle by what the cap took from its likelihood makes it exact."""
    check, last = Check("exact", "The likelihood fit became exact", "fit"), sampler.history[-1]
    if sampler.stopped.why == Why.EXACT:
        return check
    reason = sampler.stopped.reason
    logs = last.log_weights + np.maximum(last.threshold - last.residuals[:, 0], 0)
    exact, values = normalised(np.exp(logs - logs.max())), on_own_scales(sampler, last.scores)
    failure = f"The likelihood fit never became exact, because {reason}, so it may be biased and too wide."
    if len(sampler.history) == 1:
        failure += " No generation was completed: the result is only the prior."
    elif effective_size(exact) >= max(50, effective_size(last.weights) / 2):
        names, numbers, _ = _as_numbers(values, values, last.weights, np.arange(len(last)))
        if not _unsettled(names, reweighted(numbers, last.weights, exact), numbers):
            return replace(check, message="Nearly: the weights that make it exact change it little.")
    if stochastic:
        return check.verdict(
            f"{failure} The simulator is stochastic, and each likelihood rests on one run of it, which can favour "
            'parameters that make the runs vary little. If its noise is slight, use method = "tempering", which '
            "averages runs. If it is not, as in a long series, no run follows the data: give tempering the "
            "model as a Stepwise, or simulate the measurement noise too and compare summaries by a distance.",
        )
    return check.verdict(
        f'{failure} Use method = "tempering", which is made for likelihoods, or give pmc more simulations.',
    )


def _only_the_prior(sampler: Sampler) -> str:
    return (
        f"No generation was completed, because {sampler.stopped.reason}. The result is only the prior. "
        f"{_more_work(sampler)}"
    )


def _as_numbers(
    values: Columns, raw: Columns, weights: Floats, rows: NDArray[np.intp]
) -> tuple[list[str], Floats, Floats]:
    """Names and columns, as reported and raw. Text gives a column of 0 and 1 for each value that is not rare."""
    shares, found = normalised(weights[rows]), []
    for name, column in values.items():
        pair = np.array([column[rows], raw[name][rows]])
        levels, level = np.unique(pair[0].astype(str) if is_text(column) else pair[0], return_inverse=True)
        mass = np.bincount(level, shares)
        if mass.max() < 0.95 and is_text(column):
            found += [(name, pair.astype(str) == each) for each in levels[mass > 0.05]]
        elif mass.max() < 0.95:
            found.append((name, pair))
    numbers = np.array([pair for _, pair in found], dtype=float).reshape(len(found), 2, len(rows))
    return [name for name, _ in found], numbers[:, 0].T, numbers[:, 1].T


def _unsettled(names: list[str], found: ThresholdBias, columns: Floats) -> _Unsettled | None:
    widest = np.maximum(found.widening, found.blunting)
    order = [i for i in np.argsort(-widest) if widest[i] > _WIDENING or found.shift[i] > _SHIFT]
    if not order:
        return None
    listed, worst = list(dict.fromkeys(names[i] for i in order)), order[0]
    what = "the interval" if found.widening[worst] > _WIDENING else "each peak"
    return _Unsettled(listed, what, widest[worst], found.shift.max(), columns[:, worst])


def _peak_rows(raw: Columns, weights: Floats) -> list[NDArray[np.intp]]:
    """The particles of each peak of the first parameter that has several."""
    for column in raw.values():
        if column.dtype.kind == "f" and len(found := peaks(column, weights)) > 1:
            parts = [np.flatnonzero(peak.members)[:_MOST] for peak in found]
            return [rows for rows in parts if effective_size(weights[rows]) >= _FEWEST]
    return []


def _blurred(sampler: Sampler, values: Columns, weights: Floats, moves: Floats) -> list[str]:
    """The parameters with a peak that the adjustment widened, or whose shape depends on how far particles moved."""
    last = sampler.history[-1]
    raw = on_own_scales(sampler, last.scores)
    parts, blurred = _peak_rows(raw, weights), []
    for (name, column), start, own in zip(values.items(), last.scores.T, moves.T, strict=True):
        if is_text(column):
            continue
        sds = [[mean_and_sd(each[rows], weights[rows])[1] for each in (column, raw[name])] for rows in parts]
        moved = np.sqrt(weights @ own**2) > 0.1 * mean_and_sd(start, weights)[1]
        if any(after > 1.15 * before for after, before in sds) or (
            moved and distortion(column, own, weights) > _DISTORTION
        ):
            blurred.append(name)
    return blurred


def _narrowing(sampler: Sampler) -> str:
    """Without residuals to regress on, compares with two generations back: the last may have been cut short."""
    history, names = sampler.history, sampler.prior.names
    earlier, last = history[max(len(history) - 3, 0)], history[-1]
    sds = [[mean_and_sd(column, each.weights)[1] for column in each.scores.T] for each in (earlier, last)]
    return ", ".join(name for name, before, now in zip(names, *sds, strict=True) if now < 0.8 * before)


def _swamping(sampler: Sampler, found: _Unsettled, rows: NDArray[np.intp]) -> str | None:
    """Whether the output that tells most about the worst parameter counts for little in the distance."""
    residuals = sampler.history[-1].residuals[rows]
    varies = np.flatnonzero(np.ptp(residuals, axis=0) > 0)
    if sampler.settings.scale != "none" or len(varies) < 2 or not np.ptp(found.worst):
        return None
    owners = brief_owners(sampler.targets)
    telling = varies[np.argmax(np.abs(np.corrcoef(found.worst, residuals[:, varies].T)[0, 1:]))]
    sizes = np.sqrt((residuals**2).mean(axis=0)) * [target.weight for target in owners]
    quiet, loud = owners[telling], owners[np.argmax(sizes)]
    if sizes.max() < _SWAMPED * sizes[telling] or not all(
        isinstance(each.comparison, Squared) for each in (quiet, loud)
    ):
        return None
    if quiet is loud:
        return (
            f"The large values of '{loud.output}' swamp the small ones that tell about {found.names[0]}. "
            'Set scale = "adaptive".'
        )
    return (
        f"The target '{loud.output}' swamps '{quiet.output}', which tells about {found.names[0]}: its misses are "
        f'{sizes.max() / sizes[telling]:,.0f} times as large. Set scale = "adaptive", or give the targets a weight.'
    )


def _advice(sampler: Sampler) -> str:
    settings, advice = sampler.settings, _more_work(sampler)
    untried = ["adjust = true"] * (not settings.adjust)
    if settings.scale != "learned" and not (settings.thresholds or settings.percentiles):
        untried += ['scale = "learned"'] * (sampler.history[-1].residuals.shape[1] > len(sampler.prior.names))
    if untried and np.ptp(sampler.history[-1].residuals, axis=0).any():
        advice += f" With one peak, {' and '.join(untried)} would get more from the same simulations."
    targets = sampler.targets.targets
    if len(targets) > 1 and not all(isinstance(target.comparison, Squared) for target in targets):
        advice += " If one target's distances are far larger than the rest, it swamps them: lower its weight."
    return advice


def _more_work(sampler: Sampler) -> str:
    return {
        Why.BUDGET: f"Raise max_simulations, or {_EMULATOR}.",
        Why.GENERATIONS: f"Raise generations, or {_EMULATOR}.",
        Why.SCHEDULE: f"Add lower thresholds to the schedule, or {_EMULATOR}.",
        Why.STALLED: "More generations would accept too few simulations: "
        f"compare fewer summaries of the data, or {_EMULATOR}.",
    }[sampler.stopped.why]
