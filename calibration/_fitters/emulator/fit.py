"""Sequential likelihood estimation (after Papamakarios, Sterratt and Murray 2019).

Each round simulates where the last emulator says that the posterior may lie, and a new emulator is learned
from every simulation near there. Choosing simulations by their parameters alone cannot bias a likelihood.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from calibration._errors import RunError, StudyError
from calibration._fitters.base import Fit, Stop, Why
from calibration._fitters.emulator.checks import RAISE, diagnose, never_simulated, verdicts
from calibration._fitters.emulator.coverage import cover_checks, unexplored
from calibration._fitters.emulator.likelihood import Emulator, learn, log_chance_of_success, nearby
from calibration._fitters.emulator.noise import missing_noise, noise_check, twins_first, with_twins
from calibration._fitters.emulator.observation import SHORT, ObservationModel
from calibration._fitters.emulator.regression import Floats
from calibration._fitters.emulator.runs import Runs, of_the_datas_kind, size_checks
from calibration._fitters.emulator.scales import Inputs, scaled
from calibration._fitters.emulator.series import MOST_UNSUMMED
from calibration._fitters.posterior import allowed_scores, posterior_fit
from calibration._fitters.tempering.smc import NoSupport, Tempered, temper
from calibration._simulations import Simulations
from calibration._studies.settings import FitSettings
from targets._internal import Check, noted

_PROPOSAL_POWER = 0.5
_FEWEST_DRAWS = 400
_LEAST_SHARE = 0.25
_MOST_GUIDES = 4
_FIRST_ROUND = 150
_FEWEST_ALIKE = 40
_SETTLED = 0.4  # The share of a guide's simulations that lie where it proposes.


def fit_emulator(simulations: Simulations, settings: FitSettings) -> Fit:
    prior, observation, progress = (
        simulations.prior,
        ObservationModel(simulations.targets),
        simulations.progress,
    )
    to_inputs, budget = Inputs(prior, simulations.rng("inputs")), simulations.left
    limit, fewest = settings.max_simulations or budget, 30 + 5 * len(to_inputs.names)
    runs, lent = _earlier(simulations, observation, to_inputs)
    earlier = len(runs)
    if budget + earlier < fewest:
        if settings.reuse:
            raise StudyError(
                f"reuse: {earlier} runs and {budget} new ones are too few. This emulator needs {fewest}."
            )
        raise StudyError(
            f"fit.max_simulations is {limit}, too few for an emulator of these parameters. "
            f"It needs at least {fewest + fewest // 15}, and does well with {settings.of_method.default_budget:,}."
        )
    emulator, kept, number, scouts = None, False, -1, np.empty(0)
    if runs.succeeded.sum() >= fewest:
        progress.begin("Learning from the runs so far", 0)
        emulator = _closed_in(
            runs, observation, to_inputs, 4 * fewest, simulations.rng("earlier"), not budget
        )
    sizes = _shares(budget, settings.batches) if settings.batches else round_sizes(len(to_inputs.names))
    for number, size in enumerate(sizes if budget else ()):
        rng, count = simulations.rng("round", number), max(size, _FEWEST_DRAWS)
        if emulator is None:
            scores = with_twins(prior.draw(count, rng))
        else:
            scores = rng.permutation(_sample(emulator, to_inputs, count, _PROPOSAL_POWER, rng).scores)
            if not number:
                scouts = _scouts(runs, to_inputs, simulations.rng("scouts"))[: min(size, budget) // 2]
                scores = np.vstack([scouts, scores])
            scores = with_twins(scores) if lent is None and size >= fewest else scores
        scores = simulations.as_before(scores, "round", number, rows=size, however_far=True)
        progress.begin(f"Round {number + 1}", min(size, simulations.left))
        records = simulations.records(
            prior.from_scores(scores[:size]), number, recorder=observation, may_batch=True
        )
        outputs = records[:, :-1]
        if lent is None and (emulator is None or size >= fewest):
            lent = missing_noise(outputs)
            runs = replace(runs, outputs=rng.normal(runs.outputs, lent))
        proposed = to_inputs(scores)
        outputs = rng.normal(outputs, 0 if lent is None else lent)
        runs = runs.extended(Runs(proposed[: len(outputs)], outputs, records[:, -1]))
        kept = bool(simulations.left) and not kept and _serves_again(emulator, observation)
        if runs.succeeded.sum() >= fewest and not kept:
            progress.update("learning the likelihood")
            if len(scouts) and not number:
                emulator = _closed_in(runs, observation, to_inputs, 4 * fewest, rng, not simulations.left)
            else:
                near = runs.near(proposed, 4 * fewest, observation.columns)
                emulator = _emulate(runs, near, observation, rng, not simulations.left, emulator)
        progress.say(
            f"Round {number + 1}: {len(runs) - earlier:,} of {progress.planned or budget:,} simulations so far"
        )
        if not simulations.left:
            break
    if emulator is None:
        raise RunError(
            f"Only {runs.succeeded.sum()} of {len(runs):,} simulations succeeded, and the emulator needs {fewest}. "
            + simulations.failure_messages
        )

    rng = simulations.rng("posterior")
    posterior = _sample(emulator, to_inputs, max(settings.particles, _FEWEST_DRAWS), 1.0, rng)
    found = diagnose(emulator, observation.columns, to_inputs(posterior.scores), rng)
    never = observation.outputs[never_simulated(runs.outputs[runs.succeeded], observation.observed)]
    more, stop, cover = RAISE, Stop.at_budget(settings), []
    if settings.reuse:
        limit, more = (
            len(runs),
            "Add runs near the estimate, up to about {:,.0f} in all: raise max_simulations, or use ask.",
        )
        drawn = to_inputs(prior.draw(_FEWEST_DRAWS, simulations.rng("cover")))
        domain, remedy = emulator.likelihood.domain, "Add runs there: raise max_simulations, or use ask."
        cover = cover_checks(runs.inputs, domain, to_inputs(posterior.scores), drawn, to_inputs.names, remedy)
        stop = stop if settings.max_simulations else Stop(Why.BUDGET, "it was to make no new runs")
    drawn_noise = all(target.comparison.is_likelihood for target in simulations.targets)
    lent = np.zeros(len(observation.observed)) if lent is None and drawn_noise else lent
    checks = [
        *cover,
        *size_checks(runs.fullness[runs.near(to_inputs(posterior.scores), fewest, observation.columns)]),
        noise_check(None if lent is None else observation.outputs[lent > 0]),
        *verdicts(found, to_inputs.names, never, limit, more),
        _mixed(posterior),
        *noted("emulator-note", "fit", *observation.notes),
    ]
    fit = posterior_fit(
        prior,
        posterior.scores,
        posterior.weights,
        simulations.rng("prior"),
        stop=stop,
        checks=checks,
        from_summaries=observation.reduces or len(observation.observed) > SHORT,
    )
    details = {"rounds": number + 1, "learned_from": len(emulator.inputs), **found.details}
    details["densities"] = {part.name: part.weight for part in emulator.likelihood.parts}
    return replace(fit, details=fit.details | details)


def _earlier(
    simulations: Simulations, observation: ObservationModel, to_inputs: Inputs
) -> tuple[Runs, Floats | None]:
    """The runs that were reused or told, and the noise that they are lent, if they can show what they lack."""
    columns, records = simulations.earlier_records(observation)
    outputs, fullness = records[:, :-1], records[:, -1]
    inputs = to_inputs.at(columns) if len(outputs) else np.empty((0, len(to_inputs.names)))
    if not len(outputs) or (order := twins_first(inputs)) is None:
        return Runs(inputs, outputs, fullness), None
    lent = missing_noise(outputs[order])
    return Runs(inputs, simulations.rng("lent").normal(outputs, lent), fullness), lent


def _scouts(runs: Runs, to_inputs: Inputs, rng: np.random.Generator) -> Floats:
    """What a fresh fit's first round would try where the earlier runs never went, as when a prior was widened."""
    scores = to_inputs.prior.draw(10 * _FEWEST_DRAWS, rng)
    return scores[:_FIRST_ROUND][unexplored(runs.inputs, to_inputs(scores))[:_FIRST_ROUND]]


def _closed_in(
    runs: Runs,
    observation: ObservationModel,
    to_inputs: Inputs,
    fewest: int,
    rng: np.random.Generator,
    final: bool,
) -> Emulator:
    """Rounds without new runs: each guide picks the runs that the next learns from, until they are no fewer."""
    drawn = to_inputs(to_inputs.prior.draw(10 * _FEWEST_DRAWS, rng))
    near, guide = runs.near(drawn, fewest, observation.columns), None
    for _ in range(_MOST_GUIDES):
        guide, before = _emulate(runs, near, observation, rng, False, guide), len(near)
        drawn = to_inputs(_sample(guide, to_inputs, _FEWEST_DRAWS, _PROPOSAL_POWER, rng).scores)
        near = runs.near(drawn, fewest, observation.columns)
        if len(near) > before / 2:
            break
    assert guide
    return _emulate(runs, near, observation, rng, True, guide) if final else guide


def _shares(budget: int, batches: int) -> Iterator[int]:
    return (size for at in range(batches) if (size := (budget + batches - 1 - at) // batches))


def _sample(
    emulator: Emulator, to_inputs: Inputs, count: int, power: float, rng: np.random.Generator
) -> Tempered:
    """From the prior times the emulator's likelihood to `power`."""
    prior = to_inputs.prior
    try:
        return temper(
            lambda scores: emulator(to_inputs(scores)),
            len(prior.names),
            rng,
            particles=count,
            allowed=allowed_scores(prior),
            power=power,
        )
    except NoSupport as error:
        raise RunError(f'The emulator cannot be sampled: {error}. Try method = "pmc".') from None


def round_sizes(inputs: int) -> Iterator[int]:
    """They do not depend on the budget, which only cuts the last short, so a larger one reuses every simulation."""
    ends = itertools.chain(
        (_FIRST_ROUND, 300, 500, 750, 1000, 1400, 2000, 3000, 5000),
        (10_000 * 2**k for k in itertools.count()),
    )
    done = 0
    for end in ends:
        if end - done >= 15 * inputs:
            yield end - done
            done = end


def _emulate(
    runs: Runs,
    near: NDArray[np.intp],
    observation: ObservationModel,
    rng: np.random.Generator,
    final: bool,
    last: Emulator | None,
) -> Emulator:
    inputs, observed = runs.inputs[near], observation.observed
    never_negative = (np.nanmin(runs.outputs, axis=0) >= 0) & (observed >= 0)
    outputs = scaled(inputs, runs.outputs[near], observed, never_negative)
    chances = [log_chance_of_success(runs.inputs, runs.succeeded)]
    if not (alike := of_the_datas_kind(outputs.values, outputs.plain)).all() and alike.sum() >= _FEWEST_ALIKE:
        chances.append(log_chance_of_success(inputs, alike))
        near, inputs = near[alike], inputs[alike]
        outputs = scaled(inputs, runs.outputs[near], observed, never_negative)
    records = np.vstack([runs.outputs[near], observed])
    series = _tries_series(observation, last, final)
    guide = last.likelihood if last else None
    likelihood = learn(
        inputs, outputs, records, observation.columns, rng, final=final, series=series, guide=guide
    )
    return Emulator(
        likelihood, lambda at: np.sum([each(at) for each in chances], axis=0), inputs, outputs, records
    )


def _tries_series(observation: ObservationModel, last: Emulator | None, final: bool) -> bool:
    """The network of a long series is costly, so it guides the rounds only while it earns its place."""
    if len(observation.observed) <= SHORT or (
        final and sum(map(len, observation.columns.points)) <= MOST_UNSUMMED
    ):
        return True
    if not observation.columns.series:
        return final
    return last is None or last.likelihood.share("series") > (2 if final else 1) * _LEAST_SHARE


def _serves_again(guide: Emulator | None, observation: ObservationModel) -> bool:
    """Whether a costly guide is worth keeping for a second round, because it proposes much as the last one did."""
    if guide is None or not observation.columns.series or not guide.likelihood.share("series"):
        return False
    some = guide.inputs[:: -(-len(guide.inputs) // 300)]
    return nearby(guide.likelihood.by_member(some).mean(axis=0)) > _SETTLED * len(some)


def _mixed(posterior: Tempered) -> Check:
    failure = (
        "The draws from the emulator's posterior did not mix, so they may miss part of it. Raise particles."
    )
    return Check("mixing", "The posterior's draws have mixed", "fit").verdict(
        not posterior.generations[-1].mixed and failure
    )
