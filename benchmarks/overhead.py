"""The cost of each simulation in a whole fit of a cheap model, beside pyABC, on one core."""

import time
from types import SimpleNamespace
from typing import Any

import numpy as np

from benchmarks.peer import fit_with_pyabc
from calibration import fit
from priors import Uniform
from targets import Target

NAMES = [f"rate{i}" for i in range(7)]
OBSERVED = np.linspace(0.1, 0.4, 7)
PARTICLES, BUDGET = 1000, 30_000


def one(params: Any, rng: np.random.Generator) -> dict[str, Any]:
    return {"y": np.array([params[name] for name in NAMES]) + 0.05 * rng.standard_normal(7)}


def many(params: Any, rng: np.random.Generator) -> dict[str, Any]:
    means = np.column_stack([params[name] for name in NAMES])
    return {"y": means + 0.05 * rng.standard_normal(means.shape)}


def seconds_each(simulator: Any, budget: int = BUDGET) -> float:
    priors = dict.fromkeys(NAMES, Uniform(0, 0.5))
    began = time.perf_counter()
    result = fit(
        simulator,
        priors,
        Target("y", OBSERVED),
        particles=PARTICLES,
        max_simulations=budget,
        jobs=1,
        progress=False,
    )
    return (time.perf_counter() - began) / result.info["simulations"]


class Slow:
    """The time is kept on the class, since a fit works on its own copy of a simulator."""

    seconds = 0.0

    def simulate(self, params: Any, rng: np.random.Generator) -> dict[str, Any]:
        began = time.perf_counter()
        outputs = one(params, rng)
        while time.perf_counter() - began < 0.0005:
            pass
        Slow.seconds += time.perf_counter() - began
        return outputs


def framework_share() -> float:
    Slow.seconds = 0.0
    whole = seconds_each(Slow(), 20_000) * 20_000
    return 1 - Slow.seconds / whole


def main() -> None:
    batched = SimpleNamespace(simulate=one, simulate_batch=many)
    seconds_each(batched)  # Imports are left out on both sides.
    began = time.perf_counter()
    spent = fit_with_pyabc(one, dict.fromkeys(NAMES, (0, 0.5)), OBSERVED, PARTICLES, BUDGET, seed=1)[2]
    peer = (time.perf_counter() - began) / spent
    print(
        f"7 parameters, {PARTICLES} particles, {BUDGET:,} simulations. pyABC: {peer * 1e6:,.0f} us a simulation"
    )
    for label, simulator in (("call by call", one), ("batched", batched)):
        ours = float(np.median([seconds_each(simulator) for _ in range(3)]))
        print(f"hearthfit, {label}: {ours * 1e6:.1f} us, {peer / ours:,.0f} times less")
    print(f"With a simulator of 0.5 ms, the framework takes {framework_share():.1%} of the time")
