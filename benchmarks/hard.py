"""The emulator on 23 hard problems: how near it comes to the exact posterior, and whether it warns when far.

Every fit is kept in a folder, so a run that is stopped carries on. To measure another release, copy this
package to where that release is the one imported, and give another `--label`.
"""

import argparse
import itertools
import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.hard_tasks import TUNED
from benchmarks.more_hard_tasks import ALSO_TUNED, LEFT_ASIDE
from calibration import fit
from targets import Target

HARD = TUNED | ALSO_TUNED | LEFT_ASIDE
_EXACT_DRAWS = 1000


def observed(problem: str, dataset: int) -> Any:
    return HARD[problem].observation(np.random.default_rng([list(HARD).index(problem), dataset]))


def exact_draws(problem: str, dataset: int, folder: Path | None = None) -> Any:
    file = folder and folder / f"{problem}-{dataset}.npy"
    if file and file.exists():
        return np.load(file)
    draws = HARD[problem].exact(observed(problem, dataset), _EXACT_DRAWS, np.random.default_rng(dataset))
    if file:
        np.save(file, draws)
    return draws


def measure(
    problem: str, dataset: int, budget: int, folder: Path | None = None, jobs: int = 1
) -> dict[str, Any]:
    """Each parameter's error in exact sds and its sd over the exact one, with the alarms and the emulator's time."""
    task, began, by_clock = HARD[problem], time.process_time(), time.perf_counter()
    target = Target("y", observed(problem, dataset), task.compare)
    settings = {
        "method": "emulator",
        "max_simulations": budget,
        "seed": dataset,
        "jobs": jobs,
        "progress": False,
    }
    result = fit(task, task.named, target, **settings)
    seconds, by_clock = time.process_time() - began, time.perf_counter() - by_clock
    found = task.on_own_scales(result.posterior[list(task.named)].to_numpy())
    exact = task.on_own_scales(exact_draws(problem, dataset, folder))
    failed = [each for each in result.info["checks"] if each["outcome"] == "failed"]
    return {
        "problem": problem,
        "dataset": dataset,
        "budget": budget,
        "errors": ((found.mean(axis=0) - exact.mean(axis=0)) / exact.std(axis=0)).tolist(),
        "widths": (found.std(axis=0) / exact.std(axis=0)).tolist(),
        "alarms": [each["name"] for each in failed if each["about"] == "fit"],
        "blames": [each["name"] for each in failed if each["about"] != "fit"],
        "seconds": seconds,
        "by_clock": by_clock,
        "details": result.info["details"],
    }


def judged(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Bad and sound are as in `verdicts`."""
    table = pd.DataFrame(rows)
    error = table["errors"].map(lambda errors: np.abs(errors).max())
    least, most = table["widths"].map(min), table["widths"].map(max)
    return table.assign(
        error=error,
        least=least,
        most=most,
        close=(error <= 0.5) & (least >= 0.75) & (most <= 1.35),
        bad=(error > 1) | (least < 0.67) | (most > 1.5),
        sound=(error <= 0.25) & (least >= 0.85) & (most <= 1.15),
        warned=table["alarms"].map(bool),
    )


def _line(name: str, rows: pd.DataFrame) -> str:
    kinds = {"bad": rows["bad"], "not close": ~rows["close"], "close": rows["close"], "sound": rows["sound"]}
    warned = ", ".join(f"{rows['warned'][kind].sum()} of {kind.sum()} {word}" for word, kind in kinds.items())
    return (
        f"{name:12} {rows['close'].sum():2} of {len(rows):2} close; error up to {rows['error'].max():.2f} sd; sds "
        f"{rows['least'].min():.2f} to {rows['most'].max():.2f}; {rows['seconds'].mean():.1f} s, or "
        f"{rows['by_clock'].mean():.1f} s by the clock; warned: {warned}"
    )


def report(table: pd.DataFrame) -> None:
    for budget, rows in table.groupby("budget"):
        aside = rows["problem"].isin(list(LEFT_ASIDE))
        groups = [(name, rows[rows["problem"] == name]) for name in HARD]
        print(f"\n{budget:,} simulations")
        for name, some in [*groups, ("tuned on", rows[~aside]), ("left aside", rows[aside]), ("all", rows)]:
            if len(some):
                print(_line(name, some))


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", nargs="*", choices=list(HARD), default=list(HARD))
    parser.add_argument(
        "--datasets",
        nargs="+",
        type=int,
        default=range(11, 16),
        help="1 to 10 and those from 101 were used in tuning",
    )
    parser.add_argument("--budgets", nargs="+", type=int, default=[2000, 1000, 500])
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--label", default="current", help="names this code's fits within the folder")
    parser.add_argument("--folder", type=Path, default=Path("runs/hard"), help="delete it to start afresh")
    chosen = parser.parse_args(arguments)
    (fits := chosen.folder / chosen.label).mkdir(parents=True, exist_ok=True)
    for budget, dataset, problem in itertools.product(chosen.budgets, chosen.datasets, chosen.problems):
        if not (file := fits / f"{problem}-{dataset}-{budget}.json").exists():
            file.write_text(json.dumps(measure(problem, dataset, budget, chosen.folder, chosen.jobs)))
    report(judged([json.loads(file.read_text()) for file in fits.glob("*.json")]))


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
