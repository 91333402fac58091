"""Partial pooling by tempering: the posterior of the spread between sites, beside the exact one, on five seeds.

Each site's estimate is normal with a known sd, so the sites and their mean can be integrated out, which leaves the
spread on a grid. The eight sites are the eight schools of Rubin (1981). The others are synthetic.
"""

import time
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import stats

from calibration import fit
from priors import Normal, Vector
from targets import Target

SEEDS = range(1, 6)
SPREAD = stats.halfcauchy(scale=5)
_THIRTY = np.random.default_rng(8).normal(3, 2, 30)
STUDIES = {
    "8 sites": (np.array([28.0, 8, -3, 7, -1, 1, 18, 12]), np.array([15.0, 10, 16, 11, 9, 11, 10, 18])),
    "30 sites": (_THIRTY, np.full(30, 0.2)),
    "30 uneven sites": (_THIRTY, np.geomspace(0.1, 4, 30)),
}


def sites(params: Any, rng: np.random.Generator) -> dict[str, Any]:
    return {"y": params["site"]}


def exact(estimates: Any, sds: Any) -> tuple[float, float]:
    """The spread's posterior mean and sd."""
    spreads = np.linspace(0.005, 100, 10_000)
    variances = sds**2 + spreads[:, None] ** 2
    precision, pull = 1 / 25 + (1 / variances).sum(axis=1), (estimates / variances).sum(axis=1)
    deviance = (
        (np.log(variances) + estimates**2 / variances).sum(axis=1) + np.log(precision) - pull**2 / precision
    )
    weights = np.exp((deviance.min() - deviance) / 2) * SPREAD.pdf(spreads)
    mean = np.average(spreads, weights=weights)
    return float(mean), float(np.sqrt(np.average((spreads - mean) ** 2, weights=weights)))


def by_tempering(estimates: Any, sds: Any, seed: int) -> Any:
    priors = {"mu": Normal(0, 5), "tau": SPREAD, "site": Vector(Normal("mu", "tau"), len(estimates))}
    model, target = (
        SimpleNamespace(simulate=sites, simulate_batch=sites),
        Target("y", estimates, "normal", sd=sds),
    )
    return fit(model, priors, target, method="tempering", seed=seed, jobs=1, progress=False)


def main() -> None:
    for name, study in STUDIES.items():
        (mean, sd), began = exact(*study), time.process_time()
        fits = [by_tempering(*study, seed) for seed in SEEDS]
        found = [each.parameters["tau"] for each in fits]
        print(
            f"{name}: sd over the exact sd {' '.join(format(each['sd'] / sd, '.2f') for each in found)}; "
            f"mean off by at most {max(abs(each['mean'] - mean) for each in found) / sd:.2f} sds; "
            f"{sum(len(each.warnings) for each in fits)} warnings; for each fit, "
            f"{np.mean([each.info['simulations'] for each in fits]):,.0f} simulations and "
            f"{(time.process_time() - began) / len(SEEDS):.1f} CPU-seconds",
            flush=True,
        )


if __name__ == "__main__":
    main()
