"""How often 95% profile intervals hold the truth, for a stochastic model whose likelihood is only simulated."""

from typing import Any

import joblib
import numpy as np
from scipy.stats import binomtest

from calibration import fit
from priors import LogUniform, Uniform
from targets import Target

DATASETS = 200
WEEKS = np.arange(8)
TRUTH = {"start": 6.0, "growth": 0.2}
PRIORS = {"start": LogUniform(0.5, 50), "growth": Uniform(-0.3, 0.7)}


def expected_cases(params: Any, rng: np.random.Generator) -> dict[str, Any]:
    """Exponential growth with a random walk on the log scale. The data are Poisson counts around it."""
    return {
        "cases": params["start"]
        * np.exp(params["growth"] * WEEKS + np.cumsum(rng.normal(0, 0.06, len(WEEKS))))
    }


def one_dataset(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    target = Target("cases", rng.poisson(expected_cases(TRUTH, rng)["cases"]), "poisson")
    return fit(
        expected_cases,
        PRIORS,
        target,
        method="profile",
        points=100,
        replicates=20,
        seed=seed,
        jobs=1,
        progress=False,
    ).parameters


def main() -> None:
    fits = joblib.Parallel(-1)(joblib.delayed(one_dataset)(seed) for seed in range(DATASETS))
    for name, truth in TRUTH.items():
        hits = sum(each[name]["low"] <= truth <= each[name]["high"] for each in fits)
        low, high = binomtest(hits, DATASETS).proportion_ci(method="wilson")
        doubted = sum(each[name]["interval"] != "ok" for each in fits)
        print(
            f"{name}: {hits / DATASETS:.1%} of {DATASETS} covered ({low:.1%} to {high:.1%}); {doubted} had a warning"
        )
    data = np.random.default_rng(0).normal(1, 1, 25)
    target = Target("y", data, "normal", sd=1)
    result = fit(
        lambda p: {"y": np.full(25, p["mean"])},
        {"mean": Uniform(-5, 5)},
        target,
        method="profile",
        progress=False,
    )
    ends = np.array([result.parameters["mean"][key] for key in ("low", "high")])
    error = np.abs(ends - data.mean() - [-0.392, 0.392]).max()
    print(f"A normal mean: the ends are within {error:.4f} sd of the closed form")
