"""Small models and study files that several test modules share."""

import json
import textwrap
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil

import calibration

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"


def fit(simulator, priors, targets, **settings):
    return calibration.fit(simulator, priors, targets, **{"jobs": 1, "progress": False, **settings})


def batched(function):
    """A simulator from a function that works on numbers and on arrays alike."""
    return SimpleNamespace(simulate=function, simulate_batch=function)


def noisy(params, rng):
    return {"y": params["a"] + 0.1 * rng.standard_normal(np.shape(params["a"]))}


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


NOISY = """
def simulate(params, rng):
    return {"y": params["a"] + 0.1 * rng.standard_normal()}
"""


def write_study(
    folder, model=NOISY, *, simulator='use = "model.py:simulate"', target="values = 0.5", rest=None
):
    """A study of one parameter `a` and one output `y`."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "model.py").write_text(textwrap.dedent(model))
    rest = "[fit]\nparticles = 60\ngenerations = 2" if rest is None else rest
    (folder / "study.toml").write_text(
        f'[simulator]\n{simulator}\n[priors]\na = {{ dist = "uniform", low = 0, high = 1 }}\n'
        f'[[targets]]\noutput = "y"\n{target}\n{rest}\n'
    )
    return folder / "study.toml"


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def contents(folder, *, checkpoint=False):
    """Every file of a run folder. The checkpoint's bytes depend on timing, so it is left out by default."""
    files = (file for file in sorted(Path(folder).rglob("*")) if file.is_file())
    return {
        str(file.relative_to(folder)): file.read_bytes()
        for file in files
        if checkpoint or "checkpoint" not in file.name
    }


def assert_all_end(processes):
    _, alive = psutil.wait_procs(processes, timeout=0)
    for _ in range(600):
        alive = [each for each in alive if each.is_running() and _status(each) != psutil.STATUS_ZOMBIE]
        time.sleep(0.05 * bool(alive))
    assert not alive


def _status(process):
    try:
        return process.status()
    except psutil.NoSuchProcess:
        return psutil.STATUS_ZOMBIE
