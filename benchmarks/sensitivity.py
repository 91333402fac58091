"""The error and coverage of a surrogate's Sobol indices from 300 runs, and the runs that Saltelli's design needs.

Name some models to run only those. A number among the arguments is how many seeds to take.
"""

import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.sensitivity_models import MODELS, Known
from calibration import RunError, sensitivity

SALTELLI_SEEDS = 5
REPLICATES = 2  # The fewest with which it can allow for noise.
MOST_RUNS = 70_000


def measure(known: Known, seeds: int, **settings: Any) -> tuple[np.ndarray, float]:
    """For each seed the largest error in any S1 or ST; and the share of intervals that hold the truth."""
    exact, errors, held = np.column_stack([known.first, known.total]), [], []
    for seed in range(1, seeds + 1):
        try:
            table = sensitivity(known.model, known.priors, seed=seed, jobs=1, progress=False, **settings)
        except RunError:  # Too noisy for any indices.
            errors.append(np.inf)
            continue
        table = table.set_index("parameter").loc[list(known.priors)]
        found, low, high = (table[[f"S1{end}", f"ST{end}"]].to_numpy() for end in ("", "_low", "_high"))
        errors.append(np.abs(found - exact).max())
        held.append((low <= exact + 1e-9) & (exact <= high))
    return np.array(errors), float(np.mean(held))


def saltelli(known: Known, error: float) -> str:
    """Doubles the design until its median error is as small."""
    points = 128
    while (runs := points * (len(known.priors) + 2) * REPLICATES) <= MOST_RUNS:
        found = np.median(measure(known, SALTELLI_SEEDS, points=points, replicates=REPLICATES)[0])
        if found <= error:
            return f"{runs:,} runs for {found:.3f}"
        points *= 2
    return f"over {runs // 2:,} runs, which give {found:.3f}"


def main(arguments: Sequence[str] = ()) -> None:
    warnings.simplefilter("ignore", UserWarning)
    seeds = next((int(each) for each in arguments if each.isdigit()), 20)
    for name in [each for each in arguments if not each.isdigit()] or MODELS:
        known, began = MODELS[name](), time.process_time()
        errors, coverage = measure(known, seeds, design="surrogate", points=300)
        seconds = (time.process_time() - began) / seeds
        print(
            f"{name}: largest error {np.median(errors):.3f} in the median and {errors.max():.3f} at worst; within "
            f"0.08 for {(errors <= 0.08).sum()} of {seeds} seeds; intervals cover {coverage:.0%}; {seconds:.1f} s. "
            f"Saltelli's design needs {saltelli(known, float(np.median(errors)))}.",
            flush=True,
        )


if __name__ == "__main__":
    import sys

    main(sys.argv[1:])
