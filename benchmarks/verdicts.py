"""How often a fit that is wrong says so, and how often a sound one raises a false alarm.

Each fit is judged against its task's exact posterior. To measure another release, copy this folder to where
that release is the one imported. Finished fits are kept in the file that `--cache` names.
"""

import argparse
import cProfile
import json
import pstats
import re
import sys
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.verdict_tasks import HELD_OUT, TASKS, Task
from calibration import StudyError, fit

# Release 0.1.0 has no checks. These are its warnings that put the fault with the fit.
_BLAMES_THE_FIT = re.compile(
    "still narrowing|effective sample size|No generation|stalled|thresholds were reached|not adjusted|"
    "Monte Carlo error|did not settle|is stochastic|did not finish|starts reached|no interval|not concave"
)
_CHECKS = ("run_checks", "brief_residuals", "_parameter_checks", "_reach")
_SMALL, _MEDIUM, _LARGE = (
    {"particles": particles, "max_simulations": budget}
    for particles, budget in ((200, 3000), (500, 20_000), (1000, 100_000))
)


def plans(task: Task) -> Iterator[dict[str, Any]]:
    """The settings of each fit of a task."""
    if task.compare == "wasserstein":
        for size in (_SMALL, _MEDIUM):
            yield from ({"method": "wasserstein", "adjust": adjust, **size} for adjust in (False, True))
    elif task.compare == "euclidean":
        for size in (_SMALL, _MEDIUM, _LARGE)[: 3 if task.batched else 2]:
            yield from ({"method": "pmc", "adjust": adjust, **size} for adjust in (False, True))
        yield {"method": "pmc", "scale": "adaptive", **_MEDIUM}
        yield {"method": "pmc", "scale": "learned", "adjust": True, **_MEDIUM}
        yield {"method": "pyabc", "particles": 200, "max_simulations": 10_000}
        yield {"method": "emulator", "max_simulations": 2000}
    else:
        yield from ({"method": "pmc", **size} for size in (_SMALL, _MEDIUM, _LARGE))
        yield from ({"method": "mle", "max_simulations": budget} for budget in (60, None))
        yield {"method": "profile", "points": 50, "rounds": 1, "replicates": 2}
        yield {"method": "profile", "points": 200, "rounds": 3, "replicates": 10}
        yield from ({"method": "tempering", "particles": 300, "max_simulations": n} for n in (3000, 60_000))


def label(task: Task, settings: dict[str, Any]) -> str:
    return " ".join([f"{task.name}:", *(f"{key}={value}" for key, value in settings.items())])


def run(task: Task, settings: dict[str, Any], seed: int) -> Any:
    return fit(task, task.priors, task.target, seed=seed, jobs=1, progress=False, **settings)


def judge(task: Task, parameters: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """A likelihood interval stands for a normal distribution that has it as its central 95%."""
    means, sds = np.transpose(
        [
            (each["mean"], each["sd"])
            if "sd" in each
            else ((each["low"] + each["high"]) / 2, (each["high"] - each["low"]) / 3.92)
            for each in parameters.values()
        ]
    )
    exact_means, exact_sds = task.exact
    ratios, errors = sds / exact_sds, np.abs(means - exact_means) / exact_sds
    bad = ratios.max() > 1.5 or ratios.min() < 0.67 or errors.max() > 1
    sound = np.abs(ratios - 1).max() <= 0.15 and errors.max() <= 0.25
    return {
        "quality": "bad" if bad else "sound" if sound else "between",
        "sd_ratio": float(max(ratios, key=lambda ratio: abs(np.log(ratio + 1e-300)))),
        "mean_error": float(errors.max()),
    }


def alarms(result: Any) -> list[str]:
    if "checks" not in result.info:
        return [warning for warning in result.warnings if _BLAMES_THE_FIT.search(warning)]
    checks = result.info["checks"]
    return [each["message"] for each in checks if each["outcome"] == "failed" and each["about"] == "fit"]


def _outcome(task: Task, settings: dict[str, Any], seed: int) -> dict[str, Any]:
    try:
        result = run(task, settings, seed)
    except StudyError as error:
        return {"quality": "refused", "alarms": [str(error)]}
    return judge(task, result.parameters) | {"alarms": alarms(result)}


def measure(cache: Path | None, only: str, seed: int) -> pd.DataFrame:
    done = json.loads(cache.read_text()) if cache and cache.exists() else {}
    rows = []
    for task in TASKS:
        for settings in plans(task):
            key = f"{label(task, settings)} seed={seed}"
            if not re.search(only, key):
                continue
            if key not in done:
                done[key] = _outcome(task, settings, seed)
                if cache:
                    cache.write_text(json.dumps(done))
            rows.append(
                {"fit": key, "method": settings["method"], "held_out": task.name in HELD_OUT} | done[key]
            )
    table = pd.DataFrame(rows)
    return table.assign(warned=table["alarms"].map(bool))


def _score(name: str, table: pd.DataFrame) -> None:
    bad, sound = (table["warned"][table["quality"] == quality] for quality in ("bad", "sound"))
    shares = (
        f"{each.sum():3} of {len(each):3} ({each.sum() / max(len(each), 1):6.1%})" for each in (bad, sound)
    )
    print(f"{name:14}{len(table):5}   {'   '.join(shares)}")


def checks_shares(seed: int) -> Iterator[float]:
    """The checks' share of the processor time of default ABC fits. These simulators cost next to nothing."""
    for task in TASKS[::4]:
        profile = cProfile.Profile(time.process_time)
        profile.runcall(run, task, _LARGE, seed)
        times = pstats.Stats(profile).get_stats_profile()
        yield (
            sum(each.cumtime for name, each in times.func_profiles.items() if name in _CHECKS)
            / times.total_tt
        )


def main(arguments: Sequence[str] = ()) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path)
    parser.add_argument("--only", default="", help="a pattern that a fit's description must match")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    table = measure(options.cache, options.only, options.seed)
    print(f"{'':14}{'fits':>5}   {'bad, and warned':22}sound, and warned")
    _score("all", table)
    _score("tuned on", table[~table["held_out"]])
    _score("held out", table[table["held_out"]])
    for method, own in table.groupby("method"):
        _score(str(method), own)
    _score("always warn", table.assign(warned=True))
    _score("never warn", table.assign(warned=False))
    counts = table["quality"].value_counts()
    print(f"Neither bad nor sound: {counts.get('between', 0)}. Refused: {counts.get('refused', 0)}.")
    for row in table[table["quality"] == np.where(table["warned"], "sound", "bad")].itertuples():
        print(
            f"{'False alarm' if row.warned else 'Missed'}: {row.fit} "
            f"(sd x{row.sd_ratio:.2g}, mean off by {row.mean_error:.2f} sd)"
        )
    if not options.only:
        shares = ", ".join(f"{share:.1%}" for share in checks_shares(options.seed))
        print(f"The checks' share of the time of some default ABC fits: {shares}.")


if __name__ == "__main__":
    main(sys.argv[1:])
