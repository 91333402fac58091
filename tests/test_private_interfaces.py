"""Each library's private interfaces are used in one module. A failure here means that the library changed."""

import inspect
import re
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

from simulators._compiled import borrowing_kernel, by_reference, numba_private, prefetch, step
from tests.helpers import ROOT

PRIVATE = {
    "numba_private.py": r"numba\.(core|_)|_nrt|no_cpython_wrapper",
    "joblib_private.py": r"joblib\.(_|externals)",
    "pyabc_private.py": r"pyabc\.\w*\._|_create_empty_sample|nr_evaluations_|ana_vars",
    "_openpyxl_private.py": r"openpyxl[\w.]*\._",
    "_pandas_private.py": r"_lbllist|_fmtlist|sas_constants",
}


def test_private_interfaces_are_used_nowhere_else():
    for home, pattern in PRIVATE.items():
        packages = ("priors", "targets", "simulators", "results", "calibration")
        files = [file for package in packages for file in (ROOT / package).rglob("*.py")]
        assert {file.name for file in files if re.search(pattern, file.read_text("utf-8"))} == {home}


class Pair(NamedTuple):
    left: np.ndarray
    right: np.ndarray


@step
def _both(pair, at: int):
    return pair.left[at] + pair.right[at]


@borrowing_kernel
def _total(pair):
    return _both(by_reference(pair), 1)


def test_numba_compiles_and_caches_through_our_hooks():
    mend = "numba has changed: mend simulators/_compiled/numba_private.py"
    assert _total(Pair(np.arange(3), np.arange(3.0))) == 2, mend
    assert list(Path(_total._cache._disk.cache_path).glob(f"{_total._cache._name}*.nbc")), mend

    draw, draws = numba.njit(lambda: np.random.random()), []
    for seed in (1, 1, 2):
        numba_private.seed_generators(seed, 0)
        draws.append(draw())
    assert draws[0] == draws[1] != draws[2], mend

    events = []
    numba_private.around_compiling(lambda: events.append("before"), lambda: events.append("after"))
    numba.njit(lambda: 1)()
    assert (events[:1], events[-1:]) == (["before"], ["after"]), mend


def test_kernels_index_without_wrapping_round_and_may_prefetch_anything():
    @numba.njit(boundscheck=True, **numba_private.NO_NEGATIVE_INDICES)
    def swapped(table, row, column):
        prefetch(table[row], 10**12)
        table[row, column], table[-1, -1] = table[-1, -1], table[row][column]
        return table

    assert swapped(np.arange(4).reshape(2, 2), 0, np.int8(1)).tolist() == [[0, 3], [2, 1]]
    with pytest.raises(IndexError):
        swapped(np.arange(4).reshape(2, 2), 0, np.int8(-1))


def test_joblibs_dask_backend_has_the_methods_that_we_override():
    from calibration._evaluation.joblib_private import DaskBackend

    for name, ours in vars(DaskBackend).items():
        if inspect.isfunction(ours):
            theirs = getattr(DaskBackend.__base__, name, lambda: None)
            assert list(inspect.signature(theirs).parameters) == list(inspect.signature(ours).parameters), (
                f"joblib has changed {name}: mend calibration/_evaluation/joblib_private.py"
            )


def test_pyabc_runs_on_our_sampler():
    import pyabc

    from calibration._fitters.abc.pyabc_private import sampler_from

    def draw(generation, transition):
        particles = [pyabc.Particle(0, pyabc.Parameter(a=a), 1 / 3, {}, 0.1, True) for a in (0.1, 0.2, 0.4)]
        asked.append(len(transition.rvs(2)) if generation else 0)
        return (particles, 7) if generation < 2 else None

    asked = []
    prior, threshold = pyabc.Distribution(a=pyabc.RV("norm")), pyabc.ConstantEpsilon(1.0)
    engine = pyabc.ABCSMC(
        lambda p: {}, prior, pyabc.NoDistance(), 3, eps=threshold, sampler=sampler_from(draw)
    )
    engine.new("sqlite://", {})
    simulations = engine.run(min_eps_diff=-1).total_nr_simulations
    assert (asked, simulations) == ([0, 2, 2], 14), (
        "pyABC has changed: mend calibration/_fitters/abc/pyabc_private.py"
    )
