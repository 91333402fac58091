"""A step that mixes its rows is refused, and one that cannot take arrays of parameters is never given any."""

import json

import numpy as np
import pytest
from scipy import stats

from calibration._evaluation.filtering.recorders import Auditor, Filter, Verdict
from simulators import Stepwise
from simulators._internal import Adapter
from targets import Target
from targets._internal import TargetSet


def start(params, n, rng):
    return {"x": rng.poisson(round(10 * params["a"]) + 5, n)}


def audit(move, first=start, seed=0):
    model = Stepwise(first, lambda state, t, params, rng: {"x": move(state["x"], t, params["a"], rng)}, 6)
    auditor = Auditor(Filter(TargetSet(Target("x", [9, 9, 10, 12, 11, 13], "normal", sd=5)), 16))
    rows = auditor.drive(
        Adapter(model).bind(), {"a": np.linspace(0.3, 0.9, 4)}, np.random.default_rng(seed), True
    )
    return Verdict(*json.loads(rows[0]["verdict"]))


def gillespie(x, t, a, rng):
    x, time = x.copy(), rng.exponential(1 / (a + x))
    while (going := time < 0.3).any():
        x[going] += np.where(rng.random(going.sum()) < (a / (a + x))[going], 1, -1)
        time[going] += rng.exponential((1 / (a + x))[going])
    return x


def in_place(x, t, a, rng):
    a *= 0.99
    return rng.poisson(a * x + 3)


SOUND = {
    "binomials": lambda x, t, a, rng: rng.binomial(x, a) + rng.poisson(lam=3, size=len(x)),
    "rows on the last axis": lambda x, t, a, rng: rng.binomial(np.stack([x, x + 3]), a / 2).sum(axis=0),
    "multinomial": lambda x, t, a, rng: rng.multinomial(x + 4, np.stack([a + 0 * x, 1 - a + 0 * x], 1))[:, 0],
    "choice": lambda x, t, a, rng: x + a * rng.choice([0, 1, 2], len(x), p=[0.5, 0.3, 0.2]),
    "scipy": lambda x, t, a, rng: stats.poisson.rvs(a * x + 3, size=len(x), random_state=rng),
    "events one by one": gillespie,
    "a harmless sum": lambda x, t, a, rng: rng.poisson(a * x + 3) if x.sum() >= 0 else x,
}
PLAIN_NUMBERS_ONLY = {
    "if": lambda x, t, a, rng: rng.poisson(x * (a if a > 0.5 else 0.5) + 3),
    "max of a list": lambda x, t, a, rng: rng.poisson(x * np.max([a, 1 - a]) + 3),
    "first element": lambda x, t, a, rng: rng.poisson(x * np.ravel(a)[0] + 3),
    "mean, at one step": lambda x, t, a, rng: rng.poisson(x * (np.mean(a) if t == 5 else a) + 3),
    "changes it in place": in_place,
    "a loop over rows": lambda x, t, a, rng: np.array([rng.poisson(np.mean(a) * each + 3) for each in x]),
    "a generator of its own": lambda x, t, a, rng: np.random.default_rng(rng.integers(2**60)).poisson(
        a * x + 3
    ),
    "the global generator": lambda x, t, a, rng: np.random.poisson(a * x + 3),
}
MIXING = {
    "sum": lambda x, t, a, rng: rng.poisson(0 * x + a * x.sum() / 2 + 1),
    "a faint mean": lambda x, t, a, rng: x + 0.01 * x.mean() + rng.normal(0, 1, len(x)),
    "first row": lambda x, t, a, rng: rng.poisson(0 * x + a * x[0] + 3),
    "cumsum": lambda x, t, a, rng: rng.poisson(a * x.cumsum() / 10 + 3),
    "roll": lambda x, t, a, rng: rng.poisson(a * np.roll(x, 1) + 3),
    "any, late": lambda x, t, a, rng: rng.poisson(a * x + 5 - 3 * (t > 4 and (x > 12).any())),
    "only in a crowd": lambda x, t, a, rng: rng.poisson(a * x + (5 if x.sum() < 5000 else 1)),
    "sum, with the global generator": lambda x, t, a, rng: np.random.poisson(0 * x + min(x.sum(), 40)),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_sound_step_is_proved_so_and_takes_arrays(name):
    verdict = audit(SOUND[name])
    assert (verdict.mixing, verdict.arrays, verdict.exact, verdict.stochastic) == ("", ["a"], True, True)


@pytest.mark.parametrize("name", PLAIN_NUMBERS_ONLY)
def test_a_step_for_plain_numbers_is_accepted_without_arrays(name):
    np.random.seed(0)
    verdict = audit(PLAIN_NUMBERS_ONLY[name])
    assert not verdict.mixing and not verdict.arrays


@pytest.mark.parametrize("name", MIXING)
def test_a_step_that_mixes_its_rows_is_found(name):
    np.random.seed(0)
    assert "mixes the copies of the process: one row's 'x'" in audit(MIXING[name]).mixing


def test_one_draw_for_all_rows_is_found_in_step_and_in_start():
    assert "Step 1 gives every copy" in audit(lambda x, t, a, rng: x + rng.normal(0, a)).mixing
    shared = audit(SOUND["binomials"], lambda params, n, rng: {"x": np.full(n, rng.poisson(9))})
    assert "start gives every copy" in shared.mixing
