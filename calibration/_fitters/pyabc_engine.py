"""The same problem run by pyABC's ABCSMC, with its transition kernel and its generation loop.

pyABC's own samplers reseed from entropy. This one seeds each round and simulates through the evaluator,
so the fit repeats, resumes and runs on workers like any other.
"""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibration._evaluation.evaluator import Evaluator
from calibration._evaluation.streams import globals_kept
from calibration._fitters.base import Fit
from calibration._fitters.kernel import log_prior
from calibration._fitters.posterior import summarise
from calibration._fitters.sampling import Floats, Population, Sampler
from calibration._fitters.schedule import Step, next_step
from calibration._problem import Problem
from calibration._settings import FitSettings


def fit_pyabc(problem: Problem, evaluator: Evaluator, settings: FitSettings, budget: int | None) -> Fit:
    import pyabc

    sampler = Sampler(problem, evaluator, settings, budget)
    names = [f"score{i:04}" for i in range(len(problem.prior.names))]

    class SeededSampler(pyabc.sampler.Sampler):
        def sample_until_n_accepted(
            self, n: int, simulate_one: Any, t: int, *, ana_vars: Any, **_: Any
        ) -> Any:
            sample = self._create_empty_sample()
            if t == 0:
                population: Population | None = sampler.from_prior()
            else:
                step = next_step(sampler, sampler.adapt())
                population = step and _next_generation(sampler, ana_vars.transitions[0], names, step)
            if population is None:
                sample.ok = False
                return sample
            sampler.finish(population)
            self.nr_evaluations_ = population.simulations
            for scores, weight, distance in zip(
                population.scores, population.weights, population.distances, strict=True
            ):
                parameter = pyabc.Parameter(dict(zip(names, scores, strict=True)))
                sample.append(pyabc.Particle(0, parameter, weight, {}, distance, accepted=True))
            return sample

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
                sampler=SeededSampler(),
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
