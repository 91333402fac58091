"""The tempering fitter: runs the sampler on a problem's likelihood, and says how far to trust the result."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from calibration._errors import RunError, StudyError
from calibration._fitters.base import Fit, Stop, Why
from calibration._fitters.fixed_seed import fixed_seed_check
from calibration._fitters.noise import is_filtered, noise_remedy
from calibration._fitters.posterior import allowed_scores, is_text, posterior_fit
from calibration._fitters.sampling_design import STOCHASTIC
from calibration._fitters.sandwich import design_checks, sandwich_runs
from calibration._fitters.tempering.mixture import Floats
from calibration._fitters.tempering.rescale import rescale
from calibration._fitters.tempering.smc import Generation, NoSupport, Tempered, temper
from calibration._simulations import Simulations, differ
from calibration._studies.problem import Problem
from calibration._studies.settings import FitSettings
from priors._internal import JointPrior
from targets import Survey
from targets._internal import Check

_PROBES = 8  # Points that are simulated twice, to measure the simulator's noise.
_STUCK = 0.5  # Particles this correlated with their start are mostly copies.
_EVIDENCE_ERROR = 0.5
_EARLY = 250  # Particles before the last power, where each likelihood costs a particle filter.
_EXACT = Stop(Why.EXACT, "it reached the exact posterior")
_RESCALED = Stop(
    Why.CONVERGED, "it reached the weighted posterior, which was then rescaled to the sampling design"
)


def fit_tempering(simulations: Simulations, settings: FitSettings) -> Fit:
    _require_likelihoods(simulations.problem)
    prior, size = simulations.prior, len(simulations.prior.names)
    _affordable(settings, size, simulations.budget)
    likelihood = _Likelihood(simulations)
    sampled = bool(simulations.targets.sampled)
    for name in prior.circles if sampled else ():
        raise StudyError(
            f"priors.{name}: draws on a circle cannot be rescaled to a sampling design. Remove circular, and move "
            "low and high to half a turn either side of the likely value."
        )
    if sampled and likelihood.noise(prior.draw(_PROBES, simulations.rng("probes"))):
        raise StudyError(STOCHASTIC)
    if settings.combine in ("pooled", "mean-log") or (settings.replicates or 1) > 1:
        likelihood.replicates = _replicates(likelihood, settings)
    budget = (
        simulations.budget
        and simulations.left // likelihood.replicates - 4 * _PROBES - sampled * sandwich_runs(size)
    )
    count = _affordable(settings, size, budget)
    watcher = _Watcher(likelihood)
    simulations.progress.begin("Tempering", count * likelihood.replicates * _usual_calls(size))
    try:
        found = temper(
            likelihood,
            size,
            simulations.rng("tempering"),
            particles=count,
            early=max(_EARLY, 80 * size) if is_filtered(simulations) else None,
            allowed=allowed_scores(prior),
            budget=budget,
            watch=watcher,
        )
    except NoSupport as error:
        raise RunError(
            f"Only {error}, too few to start from. Check that the model can produce these data, and narrow the "
            "priors to where it can."
        ) from None
    noise = watcher.noise(found.generations[-1])
    done = found.power == 1
    unfinished = Stop.at_budget(settings) if budget else Stop(Why.STALLED, "the power rose too slowly")
    if sampled and noise:
        raise StudyError(STOCHASTIC)
    rescaled = rescale(simulations, found.scores, found.weights) if sampled and done else None
    fit = posterior_fit(
        prior,
        (rescaled or found).scores,
        (rescaled or found).weights,
        simulations.rng("prior"),
        stop=(_RESCALED if sampled else _EXACT) if done else unfinished,
        checks=_checks(found, noise, watcher.failed_share, sampled=sampled)
        + (rescaled.checks if rescaled else design_checks(simulations.targets, None))
        + ([] if noise else [fixed_seed_check(simulations.problem.adapter)]),
        columns={} if rescaled else {"distance": -found.log_likelihoods},
    )
    for name, effect in zip(prior.names, rescaled.design_effects if rescaled else (), strict=False):
        fit.parameters[name]["design_effect"] = float(effect)
    fit.tables["generations"] = _generations(prior, found.generations, likelihood.replicates)
    fit.details |= {
        "generations": len(found.generations) - 1,
        "power": found.power,
        "effective_sample_size": found.generations[-1].effective_size,
        "log_likelihood_noise": noise,
        "replicates": [likelihood.replicates],
    }
    if done and not sampled:  # A weighted sum is no likelihood, and has no evidence.
        fit.info = {"log_evidence": found.log_evidence.value, "log_evidence_error": found.log_evidence.error}
    if count < settings.particles:
        fit.details["particles_asked"] = settings.particles
        fit.info["findings"] = [
            f"The fit used {count:,} particles in place of {settings.particles:,}, so as to finish within "
            f"max_simulations = {settings.max_simulations:,}. For more, raise or remove that limit."
        ]
    return fit


@dataclass
class _Likelihood:
    """At rows of normal scores, the log of the mean likelihood of `replicates` simulations."""

    simulations: Simulations
    replicates: int = 1
    requests: int = 0

    def __call__(self, scores: Floats) -> Floats:
        self.requests += 1
        simulations, rows = self.simulations, len(scores) * self.replicates
        scores[:] = simulations.as_before(scores, "tempering", self.requests, rows=rows)
        columns = simulations.prior.from_scores(np.repeat(scores, self.replicates, axis=0))
        each = simulations.log_likelihoods(columns, "tempering", self.requests).reshape(len(scores), -1)
        return np.logaddexp.reduce(each, axis=1) - np.log(self.replicates)

    def noise(self, scores: Floats) -> float:
        """The sd of the log-likelihood between runs at the same point, from two runs at each. 0 if they agree."""
        pairs = self(np.vstack([scores, scores])).reshape(2, -1)
        first, second = pairs[:, np.isfinite(pairs).all(axis=0)]
        return float(np.sqrt(np.mean((first - second) ** 2) / 2)) if differ(first, second).any() else 0.0


def _require_likelihoods(problem: Problem) -> None:
    for target in problem.targets.targets:
        if not target.comparison.is_likelihood and isinstance(target.observed, Survey):
            raise StudyError(
                f"target '{target.output}' is compared by a distance, but method = \"tempering\" needs a "
                "likelihood. With the households model, remove the targets: it is then fitted to its own survey, by "
                'the exact likelihood. For any other model, use method = "wasserstein" or "emulator".'
            )
        if not target.comparison.is_likelihood:
            raise StudyError(
                f"target '{target.output}' is compared by a distance, but method = \"tempering\" needs a "
                'likelihood. Set its compare to one, such as "poisson", or "normal" with an sd. For a distance, '
                'use method = "pmc" or "emulator", or "mle" for least squares.'
            )


def _usual_calls(size: int) -> int:
    """For each particle, on a posterior that is roughly normal."""
    return 5 + 3 * size


def _affordable(settings: FitSettings, size: int, budget: int | None) -> int:
    """Fewer particles that reach the posterior are worth more than many that do not."""
    fewest = min(settings.particles, 30 + 5 * size)
    if settings.particles < 20:
        raise StudyError(f"fit.particles is {settings.particles}, but tempering needs at least 20.")
    if budget is not None and budget < 2 * fewest:
        raise StudyError(
            f"fit.max_simulations is {settings.max_simulations}, but tempering takes "
            f"{_usual_calls(size) * 200:,} or more simulations for these parameters, times the replicates. "
            'Raise it, or use method = "emulator".'
        )
    affordable = settings.particles if budget is None else int(budget / (1.5 * _usual_calls(size)))
    return max(min(settings.particles, affordable), fewest)


def _replicates(likelihood: _Likelihood, settings: FitSettings) -> int:
    """Replicates would be wasted on a simulator that always gives the same."""
    if not likelihood.noise(likelihood.simulations.prior.draw(_PROBES, likelihood.simulations.rng("probes"))):
        return 1
    if settings.combine in ("pooled", "mean-log"):
        raise StudyError(
            f'fit.combine is "{settings.combine}", but tempering can only average the likelihoods of a '
            'stochastic simulator\'s replicates. Remove combine, or use method = "profile".'
        )
    return settings.replicates or 1


@dataclass
class _Watcher:
    """Shows progress, and stops a fit that the simulator's noise has brought to a halt."""

    likelihood: _Likelihood
    failed_share: float = 0.0
    """Of the latest generation's simulations."""
    _stuck_before: bool = False
    _counts: tuple[int, int] = field(init=False)

    def __post_init__(self) -> None:
        self._counts = self._count()

    def _count(self) -> tuple[int, int]:
        return self.likelihood.simulations.evaluator.failures.counts.total(), self.likelihood.simulations.used

    def noise(self, generation: Generation) -> float:
        scores = generation.particles.scores
        return self.likelihood.noise(scores[np.linspace(0, len(scores) - 1, _PROBES).astype(int)])

    def __call__(self, generation: Generation) -> None:
        (failed, tried), self._counts = np.subtract(self._count(), self._counts), self._count()
        self.failed_share = float(failed / max(tried, 1))
        self.likelihood.simulations.progress.update(
            f"power {generation.power:.2g}, {generation.acceptance:.0%} of moves accepted"
        )
        if (
            generation.autocorrelation < _STUCK
            or generation.mixed
            or generation.moves < 20
            or self._stuck_before
        ):
            return
        self._stuck_before = True
        if (noise := self.noise(generation)) * generation.power > 1:
            raise StudyError(
                f"The simulator is too noisy for tempering: its log-likelihood varies by about {noise:.2g} between "
                "runs at the same parameters, and the particles stopped moving. "
                + ("Raise replicates until that is near 1. " if noise < 5 else "")
                + noise_remedy(self.likelihood.simulations)
            )


def _checks(found: Tempered, noise: float, failed_share: float, *, sampled: bool) -> list[Check]:
    last, size = found.generations[-1], found.scores.shape[1]
    reached = Check("exact", "The fit reached the exact posterior", "fit")
    if sampled:
        reached = replace(reached, name="The fit reached the weighted posterior")
    mixed = Check("mixing", "The particles moved freely", "fit")
    enough = Check("enough-particles", "There are enough effective particles", "fit")
    evidence = Check("evidence-error", "The evidence is known to within 0.5", "fit")
    if sampled:  # Its two estimates still show whether part of the posterior was missed.
        evidence = replace(evidence, name="No part of the weighted posterior was missed")
    if found.power < 1:
        unfinished = (
            f"The fit stopped with the likelihood raised to the power {found.power:.2g}, short of 1, so this is not "
            "yet the posterior: its intervals are too wide, and lean towards the prior. Raise max_simulations."
        )
        skipped = [check.skipped("The fit did not finish.") for check in (mixed, enough, evidence)]
        return [reached.verdict(unfinished), *skipped]
    remedy = (
        f"The log-likelihood varies by about {noise:.2g} between runs: raise replicates."
        if noise > 0.5
        else "Raise particles (and max_simulations, if it is set), or choose parameters that are less entangled."
    )
    stuck = (
        f"The particles did not move freely: after {last.moves} moves they keep a correlation of "
        f"{last.autocorrelation:.2f} with where they began, so the posterior may be too narrow, or weigh its "
        f"peaks wrongly. {remedy}"
    )
    if last.drifting:
        stuck = f"The particles were still drifting after {last.moves} moves, so the posterior may be off. {remedy}"
    few = (
        f"The effective sample size is only {last.effective_size:.0f}, for {size} parameters, so estimates and "
        "intervals are rough. Raise particles, and max_simulations if it is set."
    )
    rough = (
        f"The log evidence has an error of about {found.log_evidence.error:.2g}: its two estimates are "
        f"{found.by_weights.value:.1f} and {found.by_bridge.value:.1f}. The fit may have missed part of the "
        f"posterior. {remedy}"
    )
    failing = (
        f"{failed_share:.0%} of the simulations in and around the posterior failed, and count as impossible. "
        "The posterior and the evidence leave those values out. Mend the simulator, or state a constraint."
    )
    return [
        reached,
        mixed.verdict(stuck if last.drifting or (not last.mixed and last.autocorrelation > 0.2) else None),
        enough.verdict(last.effective_size < max(60, 10 * size) and few),
        evidence.verdict(found.log_evidence.error > _EVIDENCE_ERROR and rough),
        Check("failures-in-posterior", "The simulator works throughout the posterior", "model").verdict(
            failed_share > 0.05 and failing
        ),
    ]


def _generations(prior: JointPrior, generations: list[Generation], replicates: int) -> pd.DataFrame:
    rows, last = [], generations[-1].particles.scores
    circles = prior.circles.centred_on(prior.from_scores(last), np.ones(len(last)))
    for number, generation in enumerate(generations):
        row = {
            "generation": number,
            "power": generation.power,
            "simulations": generation.calls * replicates,
            "acceptance": generation.acceptance,
            "effective_sample_size": generation.effective_size,
        }
        for name, values in circles.wrapped(prior.from_scores(generation.particles.scores)).items():
            if not is_text(values):
                row[f"mean:{name}"], row[f"sd:{name}"] = values.mean(), values.std()
        rows.append(row)
    return pd.DataFrame(rows)
