"""The same problem run by pyABC's ABCSMC, with its transition kernel and its generation loop.

pyABC's own samplers reseed from entropy. This one seeds each round and simulates through the evaluator,
so the fit repeats, resumes and runs on workers like any other.
"""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.streams import globals_kept
from calibration._fitters.abc.kernel import log_prior
from calibration._fitters.abc.posterior import summarise
from calibration._fitters.abc.pyabc_private import Generation, sampler_from
from calibration._fitters.abc.sampling import Floats, Population, Sampler
from calibration._fitters.abc.schedule import Step, next_step
from calibration._fitters.base import Fit
from calibration._simulations import Simulations
from calibration._studies.settings import FitSettings


def fit_pyabc(simulations: Simulations, settings: FitSettings) -> Fit:
    import pyabc

    sampler = Sampler(simulations, settings)
    names = [f"score{i:04}" for i in range(len(simulations.prior.names))]

    def draw(generation: int, transition: Any) -> Generation | None:
        if generation == 0:
            population: Population | None = sampler.from_prior()
        else:
            step = next_step(sampler, sampler.adapt())
            population = step and _next_generation(sampler, transition, names, step)
        if population is None:
            return None
        sampler.finish(population)
        rows = zip(population.scores, population.weights, population.distances, strict=True)
        return [
            pyabc.Particle(
                0, pyabc.Parameter(dict(zip(names, scores, strict=True))), weight, {}, distance, True
            )
            for scores, weight, distance in rows
        ], population.simulations

    logger = logging.getLogger("ABC")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with globals_kept():
            engine = pyabc.ABCSMC(
                _simulated_elsewhere,
                pyabc.Distribution(**{name: pyabc.RV("norm") for name in names}),
                pyabc.NoDistance(),
                population_size=settings.particles,
                eps=pyabc.ConstantEpsilon(1.0),  # The sampler applies the schedule that pmc uses.
                sampler=sampler_from(draw),
            )
            engine.new("sqlite://", {})
            engine.run(min_eps_diff=-1)
    finally:
        logger.setLevel(level)
    return summarise(sampler)


def _simulated_elsewhere(parameter: Any) -> dict[str, Any]:
    raise AssertionError("The sampler simulates through the evaluator.")


def _next_generation(sampler: Sampler, transition: Any, names: list[str], step: Step) -> Population | None:
    def propose(count: int, rng: np.random.Generator) -> Floats:
        np.random.seed(rng.integers(2**32))
        return transition.rvs(count)[names].to_numpy()

    accepted = sampler.generation(propose, *step)
    if accepted is None:
        return None
    density = transition.pdf(pd.DataFrame(accepted.scores, columns=names))
    return replace(accepted, log_weights=log_prior(accepted.scores) - np.log(density))
