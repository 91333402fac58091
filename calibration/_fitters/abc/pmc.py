"""Population Monte Carlo ABC (Beaumont, Cornuet, Marin and Robert 2009)."""

from dataclasses import replace

import numpy as np

from calibration._fitters.abc.kernel import fit_kernel, log_prior
from calibration._fitters.abc.posterior import summarise
from calibration._fitters.abc.sampling import Floats, Population, Sampler
from calibration._fitters.abc.schedule import Step, next_step
from calibration._fitters.base import Fit
from calibration._simulations import Simulations
from calibration._studies.settings import FitSettings


def fit_pmc(simulations: Simulations, settings: FitSettings) -> Fit:
    sampler = Sampler(simulations, settings)
    population: Population | None = sampler.from_prior()
    while population is not None:
        sampler.finish(population)
        distances = sampler.adapt()
        step = next_step(sampler, distances)
        population = step and next_generation(sampler, population, distances, step)
    return summarise(sampler)


def next_generation(
    sampler: Sampler, previous: Population, distances: Floats, step: Step
) -> Population | None:
    # The particles that already meet the new threshold are a sample of the new target.
    guide = np.flatnonzero(distances <= max(step.threshold, np.quantile(distances, 0.25, method="higher")))
    if len(guide) < 2 * previous.scores.shape[1] + 2:
        guide = np.arange(len(previous))
    rng = sampler.simulations.rng(len(sampler.history), "kernel")
    kernel = fit_kernel(previous.scores[guide], previous.weights[guide], rng)
    accepted = sampler.generation(kernel.propose, *step)
    if accepted is None:
        return None
    return replace(accepted, log_weights=log_prior(accepted.scores) - kernel.log_density(accepted.scores))
