"""Stepwise models and the particle filter: accuracy, forecasts, cost, and the Consett measles outbreak.

    python -m benchmarks.series [PART...] [--consett FILE] [--particles PYTHON] [--pypomp PYTHON]

FILE has the columns week and cases: the weekly reports of 1948, from the pomp course (github.com/kingaa/sbied).
Each PYTHON is that of an environment which holds the peer.
"""

import argparse
import json
import resource
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.series_peers import DAYS, NAMES, PEOPLE, RECOVERY, SIZE
from calibration import fit, simulate
from calibration._evaluation.filtering.recorders import Filter
from priors import LogUniform, Uniform
from simulators import Stepwise
from simulators._internal import Adapter
from targets import Target
from targets._internal import TargetSet
from tests import series_models as exact

RUN: dict[str, Any] = {"jobs": 1, "progress": False}
WEEKS = 42
BEST = {"beta": 3.629, "eta": 0.6126, "rho": 0.0557}
AR_PRIORS = {"a": Uniform(0, 1), "q": Uniform(0.1, 1.5)}
SIS_PRIORS = {"beta": Uniform(0.2, 1.5), "rho": Uniform(0.2, 1)}


def measles_start(params: Any, n: int, rng: np.random.Generator) -> dict[str, Any]:
    return {"S": np.full(n, round(PEOPLE * params["eta"])), "I": np.full(n, 1), "cases": np.zeros(n)}


def measles_step(state: Any, t: int, params: Any, rng: np.random.Generator) -> dict[str, Any]:
    susceptible, ill, recovered = state["S"], state["I"], 0
    for _ in range(DAYS):
        caught = rng.binomial(susceptible, -np.expm1(-params["beta"] / (PEOPLE * DAYS) * ill))
        well = rng.binomial(ill, -np.expm1(-RECOVERY / DAYS))
        susceptible, ill, recovered = susceptible - caught, ill + caught - well, recovered + well
    return {"S": susceptible, "I": ill, "cases": params["rho"] * recovered}


def ar_data(steps: int, rng: np.random.Generator, params: Any = None) -> Any:
    path = Stepwise(exact.ar_start, exact.ar_step, steps).simulate(params or {"a": 0.7, "q": 0.6}, rng)["x"]
    return path + rng.normal(0, 0.5, steps)


def accuracy(options: argparse.Namespace) -> None:
    """The worst of five data sets, over the parameters, the last state and the next."""
    for name, steps in (("Kalman filter", 50), ("forward algorithm", 20)):
        found, errors = [], []
        for seed in range(5):
            rng, how = np.random.default_rng(seed), {"seed": seed, **RUN}
            if name == "Kalman filter":
                model, data, state = Stepwise(exact.ar_start, exact.ar_step, steps), ar_data(steps, rng), "x"
                result = fit(model, AR_PRIORS, Target("x", data, "normal", sd=0.5), method="tempering", **how)
                truth = exact.ar_posterior(data)
            else:
                model, state = Stepwise(exact.sis_start, exact.sis_step, steps), "I"
                data = rng.poisson(model.simulate({"beta": 0.7, "rho": 0.6}, rng)["reports"])
                result = fit(model, SIS_PRIORS, Target("reports", data, "poisson"), method="tempering", **how)
                truth = exact.sis_posterior(data)
            runs = simulate(model, {"steps": steps + 1}, from_run=result, runs=1000, **how)[state]
            gaps, error = exact.gaps(truth, result, runs)
            found, errors = [*found, *gaps.values()], [*errors, error]
        means, sds = np.array(found).T
        print(
            f"{name}, {steps} steps: means within {np.abs(means).max():.2f} sd, sds {sds.min():.2f} to "
            f"{sds.max():.2f} times exact, log evidence within {np.abs(errors).max():.2f}"
        )


def coverage(options: argparse.Namespace) -> None:
    """One-step 95% forecasts of the hidden state, on data sets from the priors."""
    model, held, by_kalman = Stepwise(exact.ar_start, exact.ar_step, 10), [], []
    alarms: Counter[str | None] = Counter()
    for seed in range(200):
        rng, how = np.random.default_rng(seed), {"seed": seed, **RUN}
        truth = {name: prior.sample(1, rng)[0] for name, prior in AR_PRIORS.items()}
        path = model.simulate(truth | {"steps": 11}, rng)["x"]
        data = path[:10] + rng.normal(0, 0.5, 10)
        result = fit(
            model, AR_PRIORS, Target("x", data, "normal", sd=0.5), method="tempering", particles=200, **how
        )
        runs = simulate(model, {"steps": 11}, from_run=result, runs=400, **how)["x"][:, -1]
        held.append(np.quantile(runs, 0.025) <= path[-1] <= np.quantile(runs, 0.975))
        alarms.update({check.id for check in result.checks if check.outcome == "failed"})
        mean, sd = exact.ar_posterior(data)[1]["next"]
        by_kalman.append(abs(path[-1] - mean) <= 1.96 * sd)
    print(
        f"Forecasts hold {np.mean(held):.1%} of 200; the exact mean ± 1.96 sd holds {np.mean(by_kalman):.1%}"
    )
    print(f"Fits that failed each check: {dict(alarms)}")


def _filter(model: Stepwise, target: Target, point: dict[str, float], particles: int) -> Callable[[], Any]:
    """One call of the filter as a worker makes it, which gives the log-likelihoods of a block of rows."""
    filter, bound = Filter(TargetSet(target), particles, list(point)), Adapter(model).bind()
    rows, rng = (
        {name: np.full(filter.block, value) for name, value in point.items()},
        np.random.default_rng(0),
    )
    return lambda: filter.drive(bound, rows, rng, True)[:, 0]


def _seconds(work: Callable[[], Any]) -> float:
    began = time.process_time()
    work()
    return time.process_time() - began


def _added(model: Stepwise, target: Target, point: dict[str, float], particles: int) -> float:
    """The filter's own time, over that which it spends in the model's functions."""
    spent = [0.0]

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began = time.process_time()
            found = function(*arguments)
            spent[0] += time.process_time() - began
            return found

        return call

    run = _filter(Stepwise(timed(model.start), timed(model.step), model.steps), target, point, particles)
    run()
    spent[0] = 0
    return _seconds(lambda: [run() for _ in range(3)]) / spent[0] - 1


def scale(options: argparse.Namespace) -> None:
    for steps in (250, 1000, 4000):
        target = Target("x", ar_data(steps, np.random.default_rng(0)), "normal", sd=0.5)
        run = _filter(Stepwise(exact.ar_start, exact.ar_step, steps), target, {"a": 0.7, "q": 0.6}, 1000)
        first, count = _seconds(run), len(run())
        each = min(_seconds(run), _seconds(run))
        print(
            f"{steps:,} steps, 1,000 particles: {each / count / steps * 1e6:.1f} µs a step; set-up {first - each:.2f} s"
        )
    data = ar_data(100, np.random.default_rng(0))
    added = _added(
        Stepwise(exact.ar_start, exact.ar_step, 100),
        Target("x", data, "normal", sd=0.5),
        {"a": 0.7, "q": 0.6},
        100,
    )
    print(f"To a step of one normal draw, the filter adds {added:.0%}")


def long(options: argparse.Namespace) -> None:
    """A whole fit of 1,000 steps, and its forecast. Run it alone, for its peak of memory."""
    model, began = Stepwise(exact.ar_start, exact.ar_step, 1000), time.process_time()
    data = model.simulate({"a": 0.7, "q": 0.6}, rng := np.random.default_rng(0))["x"] + rng.normal(
        0, 1.5, 1000
    )
    result = fit(
        model,
        AR_PRIORS,
        Target("x", data, "normal", sd=1.5),
        method="tempering",
        particles=options.draws,
        **RUN,
    )
    runs = simulate(model, {"steps": 1001}, from_run=result, runs=1000, **RUN)["x"]
    a, q = np.meshgrid(exact.cells(0, 1, 150), exact.cells(0.1, 1.5, 150))
    gaps, error = exact.gaps(exact.posterior(exact.kalman(data, a, q, 1.5), a=a, q=q), result, runs)
    means, sds = np.array(list(gaps.values())).T
    print(
        f"1,000 steps, {options.draws} draws: {result.info['details']['filter_particles']} filter particles, "
        f"{time.process_time() - began:.0f} s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB; "
        f"means within {np.abs(means).max():.2f} sd, sds {sds.min():.2f} to {sds.max():.2f}, evidence {error:+.2f}"
    )


def consett(options: argparse.Namespace) -> None:
    if not options.consett:
        print("Consett is left out. Give its file with --consett.")
        return
    cases = pd.read_csv(options.consett).set_index("week")["cases"].loc[1:WEEKS].to_numpy(float)
    model = Stepwise(measles_start, measles_step, WEEKS)
    target = Target("cases", cases, "negative-binomial", dispersion=SIZE)
    for particles, calls in ((100, 2), (400, 4)):
        run = _filter(model, target, BEST, particles)
        logs = np.concatenate([run() for _ in range(calls)])
        mean = np.logaddexp.reduce(logs) - np.log(len(logs))
        print(
            f"{particles} particles: log-likelihood {mean:.2f}, sd {logs.std():.2f} over {len(logs)} filters"
        )
    print(f"The filter adds {_added(model, target, BEST, 100):.0%} to the model's own steps")

    priors = {"beta": LogUniform(1, 80), "eta": Uniform(0.01, 1), "rho": Uniform(0.01, 1)}
    derived = {"R": f"beta * eta / {RECOVERY}", "reported": "rho * eta"}
    how = {"particles": options.draws, "seed": options.seed, "jobs": options.jobs, "progress": False}
    began, clock = time.process_time(), time.perf_counter()
    result = fit(model, priors, target, method="tempering", derived=derived, **how)
    seconds, details = time.process_time() - began, result.info["details"]
    for name, found in result.derived.items():
        print(f"{name}: {found['estimate']:.4g} ({found['low']:.4g} to {found['high']:.4g})")
    print(f"{details}; {time.perf_counter() - clock:.0f} s by the clock; warnings: {result.warnings}")
    if options.jobs == 1:
        ours = seconds / details["effective_sample_size"]
        print(f"hearthfit: {seconds:.0f} CPU s, {ours * 1000:.0f} ms for each effective draw")
        _peers(options, cases, np.log(result.posterior[NAMES].to_numpy()), ours)


def _peers(options: argparse.Namespace, cases: Any, logs: Any, ours: float) -> None:
    centre = logs[np.argmin((((logs - logs.mean(axis=0)) / logs.std(axis=0)) ** 2).sum(axis=1))]
    steps = (
        np.cov(logs.T) * 2.38**2 / len(NAMES) * 0.5
    )  # Shorter than for a normal posterior, which this is not.
    task = {"cases": cases.tolist(), "start": centre.tolist(), "steps": steps.tolist(), "particles": 100}
    for peer, python, iterations in (
        ("particles", options.particles, 3000),
        ("pypomp", options.pypomp, 300),
        ("pypomp, approximate binomial", options.pypomp, 8000),
    ):
        if not python:
            continue
        given = json.dumps(task | {"peer": peer, "iterations": iterations})
        script = str(Path(__file__).with_name("series_peers.py"))
        done = subprocess.run(
            [python, "-P", script], input=given, stdout=subprocess.PIPE, text=True, check=True
        )
        found = json.loads(done.stdout.splitlines()[-1])
        chain = np.array(found["chain"])
        size = np.mean([_effective_size(column) for column in chain.T])
        print(
            f"{peer}: {len(chain):,} iterations, {np.mean(np.diff(chain[:, 0]) != 0):.0%} accepted, "
            f"{found['seconds'] / len(chain) * 1000:.1f} ms each, {size:.0f} effective draws, "
            f"R {np.exp(chain[:, :2].sum(axis=1)).mean() / RECOVERY:.3f}; "
            f"{found['seconds'] / size * 1000:.0f} ms each; ours is {ours * size / found['seconds']:.2f} of that"
        )


def _effective_size(chain: Any) -> float:
    """By Geyer's (1992) initial positive sequence."""
    centred = chain - chain.mean()
    correlations = np.correlate(centred, centred, "full")[len(chain) - 1 :] / (centred @ centred)
    pairs = correlations[: len(chain) // 2 * 2].reshape(-1, 2).sum(axis=1)
    return float(len(chain) / (2 * pairs[: np.argmax(pairs < 0)].sum() - 1))


PARTS = {part.__name__: part for part in (long, accuracy, coverage, scale, consett)}


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    for name in ("--consett", "--particles", "--pypomp"):
        parser.add_argument(name)
    for name, default in (("--draws", 1000), ("--jobs", 1), ("--seed", 1)):
        parser.add_argument(name, type=int, default=default)
    options = parser.parse_args(arguments)
    for name in options.parts or PARTS:
        PARTS[name](options)


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
