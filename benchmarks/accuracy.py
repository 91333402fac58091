"""Accuracy for a budget of simulations, beside pyABC, on two tasks of sbibm (Lueckmann et al. 2021).

The score is a classifier's accuracy in telling fitted draws from exact ones: 0.5 is perfect.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neural_network import MLPClassifier

from benchmarks.peer import fit_with_pyabc
from calibration import fit
from priors import Uniform
from results._weighted import resample
from targets import Target

DRAWS = 10_000
PARTICLES = {10_000: 200, 100_000: 1000}


def _moon(count: int, rng: np.random.Generator) -> Any:
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2, count), rng.normal(0.1, 0.01, count)
    return np.column_stack([radius * np.cos(angle) + 0.25, radius * np.sin(angle)])


def two_moons(p: Any, q: Any, rng: np.random.Generator) -> Any:
    return _moon(len(p), rng) + np.column_stack([-np.abs(p + q), q - p]) / np.sqrt(2)


def two_moons_exact(y: Any, count: int, rng: np.random.Generator) -> Any:
    size, difference = ((y - _moon(count, rng)) * [-1, 1] * np.sqrt(2)).T
    total = size * rng.choice([-1, 1], count)
    return np.column_stack([total - difference, total + difference])[size >= 0] / 2


def mixture(p: Any, q: Any, rng: np.random.Generator) -> Any:
    return np.column_stack([p, q]) + rng.choice([1, 0.1], (len(p), 1)) * rng.standard_normal((len(p), 2))


def mixture_exact(y: Any, count: int, rng: np.random.Generator) -> Any:
    return mixture(np.full(count, y[0]), np.full(count, y[1]), rng)


@dataclass
class Task:
    """`exact` draws from the posterior under an unbounded flat prior."""

    model: Callable[..., Any]
    exact: Callable[..., Any]
    limit: float

    def simulate(self, params: Any, rng: np.random.Generator) -> dict[str, Any]:
        return {"y": self.model(np.array([params["p"]]), np.array([params["q"]]), rng)[0]}

    def simulate_batch(self, params: Any, rng: np.random.Generator) -> dict[str, Any]:
        return {"y": self.model(params["p"], params["q"], rng)}


TASKS = {
    "two moons": Task(two_moons, two_moons_exact, 1),
    "Gaussian mixture": Task(mixture, mixture_exact, 10),
}


def _bandwidth(points: Any) -> float:
    """The one with the best leave-one-out likelihood. Beyond 500 neighbours the kernels add little."""
    squares = KDTree(points).query(points, min(len(points), 500))[0][:, 1:] ** 2
    return max(
        np.logspace(-3, 0, 31), key=lambda h: logsumexp(-squares / (2 * h**2), axis=1).mean() - 2 * np.log(h)
    )


def classifier_accuracy(particles: Any, weights: Any, exact: Any, rng: np.random.Generator) -> float:
    """Draws come from a kernel density estimate whose bandwidth is cross-validated."""
    centre, scale = particles.mean(axis=0), particles.std(axis=0)
    folds = KFold(5, shuffle=True, random_state=1)
    bandwidth = _bandwidth((particles - centre) / scale)
    draws = particles[resample(weights, DRAWS, rng)] + bandwidth * scale * rng.standard_normal((DRAWS, 2))
    both = (np.concatenate([exact, draws]) - exact.mean(axis=0)) / exact.std(axis=0)
    network = MLPClassifier((20, 20), max_iter=10_000, random_state=1)
    return float(
        cross_val_score(
            network, both.astype(np.float32), np.repeat([0, 1], DRAWS), cv=folds, n_jobs=-1
        ).mean()
    )


def scores(task: Task, budget: int, seed: int) -> Iterator[tuple[str, float]]:
    """The score of each way to fit, on one observation drawn from the prior."""
    rng = np.random.default_rng(seed)
    y = task.model(*rng.uniform(-task.limit, task.limit, (2, 1)), rng)[0]
    exact = task.exact(y, 100 * DRAWS, rng)
    exact = exact[(np.abs(exact) <= task.limit).all(axis=1)]
    ranges, count = dict.fromkeys("pq", (-task.limit, task.limit)), PARTICLES[budget]

    def ours(**settings: Any) -> tuple[Any, Any]:
        priors = {name: Uniform(*ends) for name, ends in ranges.items()}
        result = fit(
            task,
            priors,
            Target("y", y),
            max_simulations=budget,
            seed=seed,
            jobs=1,
            progress=False,
            **settings,
        )
        return result.posterior[["p", "q"]].to_numpy(), result.posterior["weight"]

    fits = {
        f"pyABC, {count} particles": fit_with_pyabc(task.simulate, ranges, y, count, budget, seed)[:2],
        f"hearthfit, {count} particles": ours(particles=count),
    }
    if task.model is mixture:
        # A density estimate from few particles blurs its narrow peak, even if they are exact draws.
        fits[f"hearthfit, {5 * count} particles, adjusted"] = ours(particles=5 * count, adjust=True)
        fits |= {f"{count} exact draws": (exact[-count:], np.ones(count))} if count >= 1000 else {}
    for label, found in fits.items():
        yield label, classifier_accuracy(*found, exact[:DRAWS], rng)


def report(name: str, budget: int, seed: int) -> None:
    print(f"{name}, {budget:,} simulations, observation {seed}")
    for label, accuracy in scores(TASKS[name], budget, seed):
        print(f"  {label}: {accuracy:.3f}", flush=True)


def main() -> None:
    warnings.simplefilter("ignore")
    for name in TASKS:
        for budget in PARTICLES:
            report(name, budget, seed=1)
    report("Gaussian mixture", 100_000, seed=2)  # Its first observation lies at the edge of the prior.
