"""How often the residual checks fail a right model, and how often they find a wrong one."""

from collections.abc import Callable
from typing import Any

import numpy as np

import hearthfit
from hearthfit import LogUniform, Target, Uniform

DAYS = np.arange(56)
MEANS = 20 * np.exp(0.02 * DAYS)
PERSISTENT = np.linalg.cholesky(0.6 ** np.abs(DAYS[:, None] - DAYS))
Draw = Callable[[np.random.Generator], Any]
NOISE = {"sd": "noise"}, {"dispersion": "noise"}
# The data, the likelihood that is fitted to them, and its settings.
RIGHT: dict[str, tuple[Draw, str, dict[str, Any]]] = {
    "Poisson": (lambda rng: rng.poisson(MEANS), "poisson", {}),
    "rare counts": (lambda rng: rng.poisson(MEANS / 60), "poisson", {}),
    "8 points": (lambda rng: rng.poisson(MEANS[:8]), "poisson", {}),
    "normal, sd fitted": (lambda rng: rng.normal(MEANS, 4), "normal", NOISE[0]),
    "negative binomial": (
        lambda rng: rng.negative_binomial(5, 5 / (5 + MEANS)),
        "negative-binomial",
        NOISE[1],
    ),
}
WRONG: dict[str, tuple[Draw, str, dict[str, Any]]] = {
    "twice Poisson's variance": (lambda rng: rng.negative_binomial(MEANS, 0.5), "poisson", {}),
    "autocorrelation 0.6": (lambda rng: MEANS + 4 * PERSISTENT @ rng.normal(size=56), "normal", NOISE[0]),
    "weekends 30% lower": (
        lambda rng: rng.poisson(MEANS * np.where(DAYS % 7 < 5, 1, 0.7)),
        "negative-binomial",
        NOISE[1],
    ),
}


def fails(draw: Draw, compare: str, options: dict[str, Any], seed: int) -> bool:
    data = draw(np.random.default_rng(seed))
    priors = {"start": LogUniform(0.01, 100), "rate": Uniform(-0.2, 0.2)}
    priors |= {"noise": LogUniform(0.5, 1000)} if options else {}
    result = hearthfit.fit(
        lambda start, rate: {"y": start * np.exp(rate * DAYS[: len(data)])},
        priors,
        Target("y", data, compare, **options),
        method=("mle", "tempering")[seed % 2],
        starts=4,
        particles=300,
        seed=seed,
        jobs=1,
        progress=False,
    )
    return any(str(each.id).startswith("residual-") and each.outcome == "failed" for each in result.checks)


def main() -> None:
    for title, cases, count in (("Right models", RIGHT, 80), ("Wrong models", WRONG, 20)):
        print(f"{title}, {count} data sets each, half by mle and half by tempering. Those that fail:")
        for name, case in cases.items():
            print(f"  {name}: {sum(fails(*case, seed) for seed in range(count))}", flush=True)
