"""Runs pyABC as its own users would, on one core, with its default kernel and median thresholds."""

import logging
import tempfile
from collections.abc import Callable
from typing import Any

import numpy as np
import pyabc


class _Budgeted(pyabc.sampler.SingleCoreSampler):
    """Stops within a generation at the budget, as hearthfit does, and counts every simulation."""

    def __init__(self, budget: int) -> None:
        super().__init__(check_max_eval=True)
        self.budget, self.spent = budget, 0

    def sample_until_n_accepted(self, n: int, simulate_one: Any, t: int, **_: Any) -> Any:
        sample = super().sample_until_n_accepted(n, simulate_one, t, max_eval=self.budget - self.spent)
        self.spent += self.nr_evaluations_
        return sample


def fit_with_pyabc(
    simulate: Callable[..., Any],
    ranges: dict[str, tuple[float, float]],
    observed: Any,
    particles: int,
    budget: int,
    seed: int,
) -> tuple[Any, Any, int]:
    """The particles, their weights, and the number of simulations. `simulate` returns the output "y"."""
    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(seed)
    rng, sampler = np.random.default_rng(seed), _Budgeted(budget)
    prior = pyabc.Distribution(
        **{name: pyabc.RV("uniform", low, high - low) for name, (low, high) in ranges.items()}
    )
    engine = pyabc.ABCSMC(
        lambda params: simulate(params, rng),
        prior,
        lambda simulated, data: float(np.linalg.norm(simulated["y"] - data["y"])),
        population_size=particles,
        sampler=sampler,
    )
    with tempfile.TemporaryDirectory() as folder:
        engine.new(f"sqlite:///{folder}/run.db", {"y": np.asarray(observed, dtype=float)})
        table, weights = engine.run().get_distribution()
    return table[list(ranges)].to_numpy(), weights, sampler.spent
