"""Fits from runs that were made for something else, against exact posteriors on a grid.

`tables` fits five data sets of each model from one table of prior runs, with no simulator. `shared` fits the
serosurveys of thirty districts from the runs of the first one's fit, and `separate` fits each from runs of its own.
"""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from calibration import fit
from priors import Uniform
from targets import Target

_PARTS = ["tables", "shared", "separate"]
_GRID = 300
_AGES, _TESTED = np.arange(2.5, 60, 5), 40
_DAYS, _PEOPLE, _GENERATIONS = np.arange(10), 300, 10


class Problem(NamedTuple):
    """`draw(a, b, rng)` simulates the counts, and `log_likelihood(a, b, counts)` takes columns of parameters."""

    ranges: dict[str, tuple[float, float]]
    draw: Callable[..., Any]
    log_likelihood: Callable[..., Any]

    def simulate(self, params: dict[str, float], rng: np.random.Generator) -> dict[str, Any]:
        return {"y": self.draw(*(params[name] for name in self.ranges), rng)}

    def from_prior(self, rng: np.random.Generator) -> tuple[list[float], Any]:
        values = [rng.uniform(*ends) for ends in self.ranges.values()]
        return values, self.draw(*values, rng)

    def exact(self, counts: Any) -> tuple[Any, Any]:
        """The posterior's means and sds."""
        axes = [low + (high - low) * (np.arange(_GRID) + 0.5) / _GRID for low, high in self.ranges.values()]
        points = np.array(np.meshgrid(*axes)).reshape(2, -1)
        logs = self.log_likelihood(*points[:, :, None], counts).sum(axis=1)
        weights = np.exp(logs - logs.max())
        means = np.average(points, 1, weights)
        return means, np.sqrt(np.average((points - means[:, None]) ** 2, 1, weights))


def _positive(force: Any, reversion: Any) -> Any:
    return force / (force + reversion) * -np.expm1(-(force + reversion) * _AGES)


def _chain(outside: float, contact: float, rng: np.random.Generator) -> Any:
    cases = [2]
    for _ in range(_GENERATIONS):
        cases.append(rng.binomial(_PEOPLE - sum(cases), -np.expm1(-outside - contact * cases[-1] / _PEOPLE)))
    return np.array(cases[1:])


def _chain_log_likelihood(outside: Any, contact: Any, counts: Any) -> Any:
    before = np.append(2, counts[:-1])
    return stats.binom.logpmf(
        counts, _PEOPLE - before.cumsum(), -np.expm1(-outside - contact * before / _PEOPLE)
    )


PROBLEMS = {
    "serosurvey": Problem(
        {"force": (0.005, 0.15), "reversion": (0, 0.05)},
        lambda force, reversion, rng: rng.binomial(_TESTED, _positive(force, reversion)),
        lambda force, reversion, counts: stats.binom.logpmf(counts, _TESTED, _positive(force, reversion)),
    ),
    "growth": Problem(
        {"start": (1, 20), "rate": (-0.1, 0.3)},
        lambda start, rate, rng: rng.poisson(start * np.exp(rate * _DAYS)),
        lambda start, rate, counts: stats.poisson.logpmf(counts, start * np.exp(rate * _DAYS)),
    ),
    "outbreak": Problem({"outside": (0.002, 0.05), "contact": (0.2, 2.5)}, _chain, _chain_log_likelihood),
}


def measure(problem: Problem, counts: Any, simulator: Any, **settings: Any) -> dict[str, Any]:
    priors = {name: Uniform(*ends) for name, ends in problem.ranges.items()}
    result = fit(
        simulator, priors, Target("y", counts), method="emulator", jobs=1, progress=False, **settings
    )
    (means, sds), found = problem.exact(counts), result.summary()
    error, widths = np.abs((found["mean"] - means) / sds).max(), found["sd"] / sds
    return {
        "error": error,
        "least": widths.min(),
        "most": widths.max(),
        "close": error <= 0.5 and widths.between(0.75, 1.35).all(),
        "warned": any(check.outcome == "failed" and check.about == "fit" for check in result.checks),
        "simulations": result.info["simulations"],
    }


def report(name: str, fits: list[dict[str, Any]]) -> None:
    rows = pd.DataFrame(fits)
    close, warned = rows["close"], rows["warned"]
    print(
        f"{name:22} {rows['simulations'].sum():6,} new runs; {close.sum()} of {len(rows)} close; error "
        f"{rows['error'].mean():.2f} sd on average and up to {rows['error'].max():.2f}; sds {rows['least'].min():.2f} "
        f"to {rows['most'].max():.2f}; warned: {warned[close].sum()} close, {warned[~close].sum()} others",
        flush=True,
    )


def tables(runs: int) -> None:
    for number, (name, problem) in enumerate(PROBLEMS.items()):
        rng = np.random.default_rng([1, number])
        observed = [problem.from_prior(rng)[1] for _ in range(5)]
        columns = [*problem.ranges, *(f"y[{at}]" for at in range(len(observed[0])))]
        table = pd.DataFrame([np.append(*problem.from_prior(rng)) for _ in range(runs)], columns=columns)
        report(name, [measure(problem, counts, None, reuse=[table]) for counts in observed])


def _districts() -> tuple[Problem, list[Any]]:
    problem, rng = PROBLEMS["serosurvey"], np.random.default_rng(2)
    return problem, [problem.from_prior(rng)[1] for _ in range(30)]


def shared(runs: int) -> None:
    problem, (first, *others) = _districts()
    with tempfile.TemporaryDirectory() as folder:
        fits = [measure(problem, first, problem, max_simulations=runs, batches=1, out=folder)]
        fits += [measure(problem, counts, problem, reuse=[folder], max_simulations=0) for counts in others]
    report("districts, shared", fits)


def separate(budgets: Sequence[int]) -> None:
    problem, observed = _districts()
    for budget in budgets:
        fits = [
            measure(problem, each, problem, max_simulations=budget, seed=at)
            for at, each in enumerate(observed)
        ]
        report(f"districts, {budget} each", fits)


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="*", choices=_PARTS, default=_PARTS)
    parser.add_argument("--runs", type=int, default=2000, help="in the table, and shared by the districts")
    parser.add_argument("--budgets", nargs="*", type=int, default=[333], help="of each separate fit")
    chosen = parser.parse_args(arguments)
    if "tables" in chosen.parts:
        tables(chosen.runs)
    if "shared" in chosen.parts:
        shared(chosen.runs)
    if "separate" in chosen.parts:
        separate(chosen.budgets)


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
