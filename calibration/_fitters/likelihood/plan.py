"""The stages of a profile, and how many simulations they may take."""

import numpy as np

from calibration._errors import StudyError
from calibration._fitters.sandwich import sandwich_runs
from calibration._studies.settings import MAX_RUNS, FitSettings, Stage
from targets._internal import suggest

SLICES = 15
FINAL_POINTS = 60
FINAL_PASSES = 3
_DEFAULT_REPLICATES = 30
PROBES = 9  # Points simulated again at the end, for the checks.


def climb_size(points: int, size: int) -> int:
    """The most points that the climb may take."""
    return max(points, 100 * size * min(size, 4)) if size > 1 else 0


def slice_copies(points: int, size: int) -> int:
    return 1 if size == 1 else int(np.clip(points // (2 * SLICES * size), 3, 12))


def check_stages(stages: list[Stage], names: list[str]) -> None:
    for name in (name for stage in stages for name in stage.free if name not in names):
        raise StudyError(f"fit.stages: '{name}' is not a parameter with a prior. {suggest(name, names)}")
    for name in (name for name in names if name not in stages[0].free):
        raise StudyError(
            f"fit.stages: the first stage must free '{name}', which has no estimate to be fixed at yet."
        )


def replicates_within(
    budget: int | None, stages: list[Stage], settings: FitSettings, *, exact: bool, sampled: bool = False
) -> tuple[list[int], str | None]:
    """Each stage's replicates, lowered if the most that the plan could take is over the budget, and why."""
    asked = [
        1 if exact else stage.replicates or settings.replicates or _DEFAULT_REPLICATES for stage in stages
    ]
    most = []
    for stage in stages:
        size, points = len(stage.free), stage.points or settings.points
        most.append(
            points
            + PROBES
            + sampled * 2 * sandwich_runs(size)
            + climb_size(points, size)
            + size * (settings.rounds * SLICES * slice_copies(points, size) + FINAL_PASSES * FINAL_POINTS)
        )
    planned = int(np.dot(asked, most))
    if budget is None and planned > MAX_RUNS:
        raise StudyError(
            f"fit: this profile takes up to {planned:,} simulations, over the limit of {MAX_RUNS:,}."
        )
    if budget is None or planned <= budget:
        return asked, None
    lowered = [each * budget // planned for each in asked]
    if min(lowered) < 1:
        raise StudyError(
            f"fit.max_simulations is {settings.max_simulations}, but this profile takes up to {planned:,} "
            "simulations. Raise it, or lower points, rounds or replicates."
        )
    return lowered, (
        f"Replicates were lowered from {asked[0]} to {lowered[0]} to stay within max_simulations. Raise it."
    )
