"""Workers, streams and failing simulators."""

import os
import random
import threading
import time
import warnings
from types import SimpleNamespace

import numba
import numpy as np
import psutil
import pytest

import calibration
from calibration import RunError, StudyError
from calibration._evaluation import streams, workers
from calibration._evaluation.chunks import Chunk, simulate_chunk
from calibration._evaluation.clock import Clock
from calibration._evaluation.joblib_private import end_idle_workers
from calibration._evaluation.recorders import OutputRecorder, by_output
from priors import Uniform
from simulators._internal import Adapter
from targets import Target
from tests.helpers import assert_all_end, batched, fit, noisy, warned

UNIT, TARGET = {"a": Uniform(0, 1)}, Target("y", 0.5)
SMALL = {"particles": 100, "generations": 2}


@pytest.fixture
def always_parallel(monkeypatch):
    """Send even the smallest work to the workers."""
    monkeypatch.setattr(workers.Workers, "worth_using", lambda self, seconds: self.several)


def simulate(simulator, runs=20, **settings):
    return calibration.simulate(
        simulator, {"a": 0.5}, runs=runs, **{"jobs": 1, "progress": False, **settings}
    )


def uneven(params, rng):
    time.sleep(0.002 * params["a"] ** 4)
    return noisy(params, rng)


@pytest.mark.parametrize(
    ("simulator", "settings"),
    [
        (uneven, SMALL),
        (batched(noisy), {"particles": 1200, "generations": 3, "scale": "adaptive", "adjust": True}),
        (noisy, {"method": "pyabc", **SMALL}),
        (noisy, {"method": "profile", "points": 20, "replicates": 3, "rounds": 1}),
    ],
)
def test_any_number_of_workers_gives_the_same_result(always_parallel, simulator, settings):
    target = Target("y", 0.5, "normal", sd=0.1) if settings.get("method") == "profile" else TARGET
    first, second = (fit(simulator, UNIT, target, jobs=jobs, **settings) for jobs in (1, 2))
    assert first.info == second.info
    assert all(table.equals(second.tables[name]) for name, table in first.tables.items())
    assert first.parameters != fit(simulator, UNIT, target, seed=2, **settings).parameters


def who(params):
    time.sleep(0.05)
    return {"pid": os.getpid()}


def test_work_does_reach_several_processes():
    # Eight seconds of work, which is twice the most that is ever kept from the workers.
    assert len(set(simulate(who, runs=160, jobs=2)["pid"]) - {os.getpid()}) >= 2


def test_idle_workers_can_be_ended_and_the_next_run_starts_its_own(always_parallel):
    before = {int(pid) for pid in simulate(who, jobs=2)["pid"]}
    processes = [psutil.Process(pid) for pid in before]
    end_idle_workers()
    end_idle_workers()  # With none to end.
    assert_all_end(processes)
    assert before.isdisjoint(simulate(who, jobs=2)["pid"])


def test_very_short_work_does_not_wait_for_workers_to_start(monkeypatch):
    monkeypatch.setattr(workers, "safe_to_fork", lambda: True)
    chooser = workers.Workers(2, None)
    assert not chooser.worth_using(30)  # Nothing has been timed warm.
    chooser._seconds_alone = 0.2
    assert not chooser.worth_using(0.2)
    assert chooser.worth_using(30)


@numba.njit
def compiled_draw():
    return np.random.random()


def test_global_generators_differ_between_replicates_and_agree_between_reruns(always_parallel):
    def model(params):
        return {"numpy": np.random.random(), "python": random.random(), "numba": compiled_draw()}

    np.random.seed(7)
    first, second = simulate(model), simulate(model, jobs=2)
    assert len({value for values in first.values() for value in values}) == 60
    assert all((first[name] == second[name]).all() for name in first)
    assert np.random.random() == np.random.RandomState(7).random()


@pytest.mark.parametrize(
    "draw", ["np.random.standard_normal()", "random.random()", "1 / np.random.randint(2)"]
)
def test_a_rare_use_of_a_global_generator_is_seeded_like_any_other(monkeypatch, draw):
    def model(params, rng):
        return {"y": eval(draw) if rng.random() < 0.01 else 0.0}

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # About the runs that divide by zero.
        watched = simulate(model, runs=3000)["y"]
        monkeypatch.setattr(streams, "_UNTOUCHED_ENOUGH", 10**9)
        np.testing.assert_array_equal(watched, simulate(model, runs=3000)["y"])
    assert np.count_nonzero(watched) > 15


def test_runs_that_are_repeated_to_seed_the_global_generators_leave_no_failure_behind(monkeypatch):
    def model(params, rng):
        if rng.random() < 0.1 or (params["a"] > 200 and np.random.random() < 0.5):
            raise ValueError("no outbreak")
        return {"y": params.pop("a") + rng.random()}

    def outcome():
        chunk = Chunk(0, {"a": np.arange(300.0)}, {}, 1, np.arange(300), by_output, False, watched=(210,))
        made = simulate_chunk(Adapter(model), OutputRecorder(), chunk, Clock())
        return made.arrays, made.failures, made.examples, made.signatures

    with streams.globals_kept():
        watched = outcome()
        monkeypatch.setattr(streams, "_UNTOUCHED_ENOUGH", 10**9)
        np.testing.assert_equal(watched, outcome())
    assert 50 < len(watched[1]) < 100


def test_streams_are_uniform_and_unrelated_and_can_spawn():
    from scipy import stats

    drawn = simulate(lambda p, rng: {"own": rng.random(), "child": rng.spawn(1)[0].random()}, runs=4000)
    assert stats.kstest(np.concatenate(list(drawn.values())), "uniform").pvalue > 0.01
    assert abs(np.corrcoef(drawn["own"][1:], drawn["own"][:-1])[0, 1]) < 0.05


@pytest.mark.slow
def test_closures_lambdas_and_numba_functions_run_on_workers(always_parallel):
    offset = 2

    @numba.njit
    def compiled(params):
        return {"y": params["a"] + 2}

    for model in (lambda params: {"y": params["a"] + offset}, compiled):
        assert list(simulate(model, runs=2, jobs=2)["y"]) == [2.5, 2.5]


def test_what_cannot_be_sent_gets_a_clear_error():
    lock = threading.Lock()
    with pytest.raises(StudyError, match=r"cannot be sent to a worker.*lock"):
        simulate(lambda params: {"y": lock.locked()}, jobs=2)


def test_options_arrive_in_params_and_as_keywords():
    def model(params, days, rng=None):
        return {"y": [params["days"], days, rng is not None]}

    assert simulate(model, runs=1, options={"days": 9})["y"].tolist() == [[9, 9, 1]]


def test_an_array_that_the_simulator_reuses_is_copied():
    buffer = np.zeros(1)

    def reusing(params, rng):
        buffer[0] = noisy(params, rng)["y"]
        return {"y": buffer}

    assert fit(reusing, UNIT, TARGET, **SMALL).posterior.equals(fit(noisy, UNIT, TARGET, **SMALL).posterior)


def fails_above(limit, how):
    def model(params, rng):
        if params["a"] < limit:
            return noisy(params, rng)
        if how == "exception":
            raise ZeroDivisionError("the user's own words")
        if how == "crash":
            os._exit(3)
        while how == "timeout":
            time.sleep(1)
        return {"y": np.nan if how == "nan" else [1, 2]}

    return model


@pytest.mark.parametrize("cause", ["nan", "exception", "shape"])
def test_failures_are_counted_located_rejected_and_replayable(cause):
    model = fails_above(0.8, cause)
    result = fit(model, UNIT, Target("y", 0.8), **SMALL)
    failures = result.tables["failures"]
    assert result.info["failures"] == {cause: len(failures)}
    assert failures["a"].min() >= 0.8 > result.posterior["a"].max()
    assert warned(result, f"{cause}: {len(failures)}", "They fall at a from 0.8")
    if cause != "shape":
        example = result.info["failure_examples"][cause]
        with pytest.raises(RunError, match=r"own words|NaN"):
            calibration.simulate(model, example["params"], replay=example["replay"], jobs=1)


def test_a_replay_uses_the_failed_simulations_stream():
    def rarely(params, rng):
        if (draw := rng.random()) < 0.02:
            raise ValueError(draw)
        return noisy(params, rng)

    example = fit(rarely, UNIT, TARGET, **SMALL).info["failure_examples"]["exception"]
    with pytest.raises(RunError, match=example["message"].splitlines()[-1]):
        calibration.simulate(rarely, example["params"], replay=example["replay"], jobs=1)


@pytest.mark.parametrize(
    ("cause", "words"),
    [("exception", r"(?s)in model.*own words"), ("nan", "NaN"), ("shape", r"shape \(2,\)")],
)
def test_when_all_fail_it_stops_quickly_and_shows_why(cause, words):
    calls = []
    with pytest.raises(RunError, match=words) as raised:
        fit(
            lambda params, rng: calls.append(1) or fails_above(0, cause)(params, rng),
            UNIT,
            TARGET,
            particles=5000,
        )
    assert len(calls) < 1000
    assert "_evaluation" not in str(raised.value)


def test_a_misspelt_output_suggests_the_right_one():
    with pytest.raises(StudyError, match=r"no output 'case'\. Did you mean 'cases'"):
        fit(lambda params: {"cases": 1}, UNIT, Target("case", 1))


@pytest.mark.parametrize("cause", ["timeout", "crash"])
def test_hangs_and_crashes_cost_only_themselves(always_parallel, cause):
    settings = {"particles": 120, "seed": 2, "generations": 1, "timeout": 1.5 if cause == "timeout" else None}
    result = fit(fails_above(0.97, cause), UNIT, TARGET, jobs=2, **settings)
    reference = fit(fails_above(0.97, "nan"), UNIT, TARGET, **settings | {"timeout": None})
    assert result.info["failures"] == {cause: reference.info["failures"]["nan"]}
    assert result.posterior.equals(reference.posterior)


def test_a_hung_simulation_leaves_no_process():
    before = set(psutil.Process().children(recursive=True))
    with pytest.raises(RunError, match=r"timeout of 0\.1 s"):
        simulate(fails_above(0, "timeout"), runs=500, timeout=0.1)
    assert set(psutil.Process().children(recursive=True)) <= before


@pytest.mark.parametrize("victim", [os.getpid, lambda: psutil.Process().parent().ppid()])
@pytest.mark.slow
def test_a_worker_killed_from_outside_changes_nothing(always_parallel, tmp_path, victim):
    def once(params, rng):
        if params["a"] > 0.9 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            os.kill(victim(), 9)
        return noisy(params, rng)

    result = fit(once, UNIT, TARGET, jobs=2, **SMALL)
    assert (tmp_path / "killed").exists()
    assert result.info["failures"] == {}
    assert result.posterior.equals(fit(noisy, UNIT, TARGET, **SMALL).posterior)


@pytest.mark.parametrize("cause", ["exception", "crash"])
def test_one_bad_row_does_not_cost_its_batch(always_parallel, cause):
    single = fails_above(0.995, cause)

    def many(params, rng):
        single({"a": params["a"].max()}, rng)
        return noisy(params, rng)

    simulator = SimpleNamespace(simulate=single, simulate_batch=many)
    result = fit(simulator, UNIT, TARGET, particles=600, generations=1, jobs=2)
    assert result.tables["failures"]["a"].min() >= 0.995
    assert len(result.posterior) == 600


@pytest.mark.usefixtures("undrawn")
@pytest.mark.slow
def test_a_thousand_outputs_keep_the_checkpoint_small(tmp_path):
    names = [f"y{i}" for i in range(1000)]
    targets = [Target(name, 0.5) for name in names]
    result = fit(
        lambda params: dict.fromkeys(names, params["a"]),
        UNIT,
        targets,
        particles=100,
        max_simulations=400,
        out=tmp_path,
    )
    predictions = 20 * 1000 * 8
    assert result.parameters["a"]["sd"] < 0.2
    assert (tmp_path / "checkpoint.sqlite").stat().st_size < 8 * predictions
