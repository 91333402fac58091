"""Puts the particle filter behind a likelihood method, once the user's step has been tested."""

import json
from dataclasses import replace

import numpy as np

from calibration._errors import RunError, StudyError
from calibration._evaluation.chunks import Arrays
from calibration._evaluation.filtering.recorders import Auditor, Filter, Verdict, by_field
from calibration._fitters.base import Fit, run_fitter
from calibration._fitters.filtered.size import FEWEST, Sizing, choose_size
from calibration._simulations import OutOfBudget, Simulations
from calibration._studies.problem import Problem
from calibration._studies.settings import FitSettings
from results._internal import resample
from targets._internal import Check, noted, why_not_by_step

_AUDITED, _AUDITS = 8, 12
_PROFILE_PARTICLES, _PROFILE_REPLICATES = 3, 2  # A profile cannot average its noise away as a chain does.
_FEWEST_FOR_PATHS, _SURVIVORS = 100, 20
_INDEPENDENT = Check("independent-copies", "The step treats each copy of the process apart", "model")


def may_filter(problem: Problem, settings: FitSettings) -> bool:
    stepwise = problem.adapter.bind().stepwise
    return bool(stepwise and settings.of_method.needs_likelihood and not why_not_by_step(problem.targets))


def fit_problem(simulations: Simulations, settings: FitSettings) -> Fit:
    """Run the method that the settings name: through the filter, if the model and the targets allow it."""
    problem = simulations.problem
    if not problem.adapter.bind().stepwise or not settings.of_method.needs_likelihood:
        return run_fitter(simulations, settings)
    if why := why_not_by_step(problem.targets):
        return _unfiltered(simulations, settings, why)
    try:
        return _filtered(simulations, settings)
    except OutOfBudget:
        raise StudyError(
            f"fit.max_simulations is {settings.max_simulations}, too few to test and size the particle filter. "
            "Each filter counts as one simulation. Raise it."
        ) from None


def _filtered(simulations: Simulations, settings: FitSettings) -> Fit:
    prior, observed = simulations.prior, simulations.targets
    simulations.progress.begin("Preparing the particle filter", 0)
    trial, before = Filter(observed, 2 * FEWEST), None
    for attempt in range(_AUDITS):
        drawn = prior.from_scores(prior.draw(_AUDITED, simulations.rng("audit", attempt)))
        if before := _audit(simulations, trial, drawn, attempt):
            break
    if before is None:
        raise RunError(f"Every filter fails. {simulations.failure_messages}")
    if before.unfit:
        return _unfiltered(simulations, settings, before.unfit)
    _require_method(settings, stochastic=before.stochastic)
    filter = Filter(observed, max(2 * FEWEST, before.steps // 2) if before.stochastic else 1, before.arrays)
    sizing = None
    if settings.filter_particles:
        filter = filter.sized(settings.filter_particles)
    elif not settings.of_method.optimises:
        sizing = choose_size(simulations, filter, before.steps)
        spare = _PROFILE_PARTICLES if settings.of_method.score == "AIC" and sizing.noise else 1
        filter = filter.sized(sizing.particles * spare)
    share = simulations.with_budget(simulations.budget and max(simulations.left - _AUDITED, 1))
    fit = _run(share, settings, filter, sizing)
    rows = resample(fit.best["weight"], _AUDITED, simulations.rng("audit"))
    fitted = {name: fit.best[name].to_numpy()[rows] for name in prior.names}
    if len(fit.best) == 1:  # Arrays can be tested only on values that differ.
        fitted = {name: np.concatenate([each[:5], drawn[name][:3]]) for name, each in fitted.items()}
    after = _audit(simulations.with_budget(None), trial, fitted, "fitted") or before
    if filter.arrays and not after.arrays:
        filter = Filter(observed, filter.particles)
        with simulations.step("plain numbers") as again:
            fit = _run(again, settings, filter, sizing)
    fit.filter = filter.sized(_for_paths(filter.particles, sizing))
    fit.details |= {"filter_particles": filter.particles, "filter_takes_arrays": bool(filter.arrays)}
    inexact = (
        "Its draws could not be repeated row by row, so only its distribution was tested, which finds gross faults. "
        "Draw with the methods of rng on whole arrays to allow the exact test, and a quicker filter."
    )
    fit.checks.append(_INDEPENDENT if before.exact and after.exact else _INDEPENDENT.skipped(inexact))
    return fit


def _for_paths(particles: int, sizing: Sizing | None) -> int:
    """A path from a fresh filter is biased unless many particles survive its hardest observation."""
    if particles == 1:
        return 1
    if sizing is None:
        return max(2 * particles, _FEWEST_FOR_PATHS)
    return max(int(sizing.particles * np.clip(_SURVIVORS / sizing.survived, 2, 10)), _FEWEST_FOR_PATHS)


def _run(simulations: Simulations, settings: FitSettings, filter: Filter, sizing: Sizing | None) -> Fit:
    how = "many parameter values at a time" if filter.arrays else "one parameter value at a time"
    hardest = f" The hardest observation is {sizing.hardest}." if sizing and sizing.noise else ""
    simulations.progress.say(f"The filter has {filter.particles:,} particles, and runs {how}.{hardest}")
    if settings.of_method.score == "AIC" and not settings.replicates:
        settings = settings.model_copy(
            update={"replicates": _PROFILE_REPLICATES if filter.particles > 1 else 1}
        )
    with simulations.step("filter", replace(simulations.problem, targets=filter)) as filtered:
        return run_fitter(filtered, settings)


def _audit(simulations: Simulations, filter: Filter, columns: Arrays, name: object) -> Verdict | None:
    """None if the model failed at every row. A step that mixes its rows is refused."""
    simulations.require(_AUDITED)
    auditor = Auditor(filter, _AUDITED)
    found = simulations.run(columns, ("audit", name), by_field, recorder=auditor, expect_failure=True).arrays
    verdicts = [Verdict(*json.loads(text)) for text in found.get("verdict", ())]
    for verdict in (verdict for verdict in verdicts if verdict.mixing):
        raise StudyError(verdict.mixing)
    return verdicts[0] if verdicts else None


def _require_method(settings: FitSettings, *, stochastic: bool) -> None:
    if stochastic and settings.of_method.optimises:
        raise StudyError(
            f'method = "{settings.method}" needs a likelihood without noise, and that of a stochastic Stepwise model '
            'comes from a particle filter. Use method = "profile", which allows for its noise, or "tempering".'
        )
    if stochastic and settings.combine in ("pooled", "mean-log"):
        raise StudyError(
            f'fit.combine is "{settings.combine}", but a Stepwise model has its exact likelihood from the particle '
            "filter. Remove combine."
        )


def _unfiltered(simulations: Simulations, settings: FitSettings, why: str) -> Fit:
    """As for any other simulator. If that fails for its noise, the error says why there was no filter."""
    message = (
        f"The particle filter was not used, because {why}. Give each target a built-in likelihood, or keep each "
        'step\'s log-likelihood in the state and give that entry compare = "log-likelihood".'
    )
    try:
        fit = run_fitter(simulations, settings)
    except StudyError as error:
        error.args = (f"{error} {message}",)
        raise
    noisy = fit.details.get("stochastic") or fit.details.get("log_likelihood_noise")
    fit.checks += noted("not-filtered", "fit", message) if noisy else []
    return fit
