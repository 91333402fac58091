"""The cost of each simulation of a cheap model beside pyABC's, on one core.

Ours is timed as a whole command, with its start-up and its report. pyABC's imports and plots are left out.
`python -m benchmarks.overhead --against PATH` times it beside the `hearthfit` command of another release.
"""

import argparse
import inspect
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

from calibration import fit
from priors import Uniform
from results import open_run
from targets import Target

NAMES = [f"rate{i}" for i in range(7)]
OBSERVED = np.linspace(0.1, 0.4, 7)
PARTICLES, PEER_BUDGET = 512, 15_000
BUDGETS = {"call by call": 300_000, "batched": 2_000_000}
OURS = Path(sys.executable).with_name("hearthfit")


def one(params: Any, rng: np.random.Generator) -> dict[str, Any]:
    return {"y": np.array([params[name] for name in NAMES]) + 0.05 * rng.standard_normal(7)}


def many(params: Any, rng: np.random.Generator) -> dict[str, Any]:
    means = np.column_stack([params[name] for name in NAMES])
    return {"y": means + 0.05 * rng.standard_normal(means.shape)}


def write_study(folder: Path, budget: int, batched: bool) -> None:
    model = [
        f"from typing import Any\nimport numpy as np\nNAMES = {NAMES}",
        *map(inspect.getsource, (one, many)),
    ]
    (folder / "model.py").write_text("\n".join([*model, "one_batch = many" * batched]))
    priors = "".join(f'{name} = {{ dist = "uniform", low = 0, high = 0.5 }}\n' for name in NAMES)
    (folder / "study.toml").write_text(
        f'[simulator]\nuse = "model.py:one"\n[priors]\n{priors}'
        f'[[targets]]\noutput = "y"\nvalues = {OBSERVED.tolist()}\n'
        f"[fit]\nparticles = {PARTICLES}\nmax_simulations = {budget}\nmin_acceptance = 1e-6\n"
    )


def seconds_each(budget: int, *, batched: bool, program: Path = OURS) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        write_study(Path(scratch), budget, batched)
        command = [str(program), "fit", ".", "--jobs", "1", "--out", "run"]
        began = time.perf_counter()
        subprocess.run(command, cwd=scratch, check=True, capture_output=True)
        return (time.perf_counter() - began) / open_run(Path(scratch, "run")).info["simulations"]


def against(other: Path, rounds: int) -> None:
    """Time the two commands in turn, so that a change in the machine's speed falls on both."""
    for label, budget in BUDGETS.items():
        timed = [
            [seconds_each(budget, batched=label == "batched", program=each) for each in (OURS, other)]
            for _ in range(1 + rounds)
        ]
        ours, theirs = np.transpose(timed[1:]) * 1e6  # The first round fills the caches.
        ratios = ours / theirs
        print(
            f"{label}, {budget:,} runs: {np.median(ours):.1f} us each against {np.median(theirs):.1f}, a ratio of "
            f"{np.median(ratios):.2f} (from {ratios.min():.2f} to {ratios.max():.2f} in {rounds} rounds)"
        )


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


def framework_share(budget: int = 20_000) -> float:
    """Of a fit in Python, once its libraries are imported."""
    priors, target = dict.fromkeys(NAMES, Uniform(0, 0.5)), Target("y", OBSERVED)
    settings = {"particles": PARTICLES, "jobs": 1, "progress": False}
    fit(one, priors, target, max_simulations=3000, **settings)
    Slow.seconds, began = 0.0, time.perf_counter()
    fit(Slow(), priors, target, max_simulations=budget, **settings)
    return 1 - Slow.seconds / (time.perf_counter() - began)


def main() -> None:
    from benchmarks.peer import fit_with_pyabc

    began = time.perf_counter()
    spent = fit_with_pyabc(one, dict.fromkeys(NAMES, (0, 0.5)), OBSERVED, PARTICLES, PEER_BUDGET, seed=1)[2]
    peer = (time.perf_counter() - began) / spent
    print(f"7 parameters, {PARTICLES} particles. pyABC, {spent:,} simulations: {peer * 1e6:,.0f} us each")
    for label, budget in BUDGETS.items():
        ours = float(np.median([seconds_each(budget, batched=label == "batched") for _ in range(3)]))
        print(f"hearthfit, {label}, {budget:,} runs: {ours * 1e6:.1f} us each, {peer / ours:,.0f} times less")
    print(f"With a simulator of 0.5 ms, the framework takes {framework_share():.1%} of the time")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="PATH", help="another release's hearthfit command")
    parser.add_argument("--rounds", type=int, default=7, help="how often to time each of the two")
    given = parser.parse_args()
    if given.against is None:
        main()
    elif not given.against.is_file():
        parser.error(f"{given.against} is no file. Name the command itself, such as .venv/bin/hearthfit.")
    else:
        against(given.against.absolute(), max(given.rounds, 1))
