"""Saved simulations answer only for the simulator that made them, and a run says what it reused."""

import functools
import os
import re
import subprocess
import sys
import threading
from types import ModuleType

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import calibration
from calibration._evaluation import journal, provenance, replay
from calibration._fitters.tempering import fit as tempering
from calibration._identity import contents
from priors import Uniform
from simulators import Command
from targets import Target
from tests import helpers
from tests.helpers import ROOT, batched, fit, warned

pytestmark = pytest.mark.usefixtures("undrawn")
UNIT = {"a": Uniform(0, 1)}
NORMAL = Target("y", 0.5, "normal", sd=0.05)
QUIET = {"jobs": 1, "progress": False}


@pytest.fixture
def setting(monkeypatch):
    """Sets a number that no fingerprint can see."""
    monkeypatch.setenv("SETTING", "1")
    return lambda value: monkeypatch.setenv("SETTING", str(value))


def unseen():
    return float(os.environ["SETTING"])


def scaled(params, rng):
    return {"y": unseen() * params["a"] + 0.05 * rng.standard_normal(np.shape(params["a"]))}


def exact(params):
    return {"y": unseen() * params["a"]}


def abc(model, out, target=None):
    return fit(model, UNIT, target or Target("y", 0.5), particles=40, generations=3, out=out)


def reused(capsys):
    said = re.search(r"([\d,]+) saved simulations? (was|were) reused", capsys.readouterr().err)
    return int(said[1].replace(",", ""))


FITS = {
    "rejected rows": lambda out: abc(scaled, out),
    "blocks": lambda out: abc(batched(scaled), out),
    "stages": lambda out: fit(exact, UNIT, NORMAL, method="mle", starts=2, out=out),
    "a target's own distance": lambda out: abc(
        helpers.noisy, out, Target("y", 0.5, lambda simulated, observed: abs(unseen() * simulated - observed))
    ),
}


@pytest.mark.parametrize("kind", FITS)
def test_a_change_that_only_a_replay_can_see_is_simulated_afresh_and_can_be_undone(
    kind, setting, tmp_path, capsys
):
    FITS[kind](tmp_path / "run")
    first = helpers.contents(tmp_path / "run")
    assert not capsys.readouterr().err
    FITS[kind](tmp_path / "run")
    count = reused(capsys)
    assert count > 50
    assert helpers.contents(tmp_path / "run") == first
    setting(2)
    assert FITS[kind](tmp_path / "run").parameters["a"]["estimate"] == pytest.approx(0.25, abs=0.03)
    said = capsys.readouterr().err
    assert "gave another result" in said
    assert "\n0 saved simulations were reused" in said
    FITS[kind](tmp_path / "new")
    assert helpers.contents(tmp_path / "run") == helpers.contents(tmp_path / "new")
    setting(1)
    FITS[kind](tmp_path / "run")
    assert (reused(capsys), helpers.contents(tmp_path / "run")) == (count, first)


@pytest.mark.parametrize("where", [lambda a: a > 0.97, lambda a: a < 0.03, lambda a: abs(a - 0.5) < 0.15])
def test_a_change_in_one_part_of_the_range_is_seen(where, setting, tmp_path, capsys):
    def model(params, rng):
        return scaled(params, rng) if where(params["a"]) else helpers.noisy(params, rng)

    fit(model, UNIT, Target("y", 0.5), particles=150, generations=3, out=tmp_path)
    setting(1.01)
    fit(model, UNIT, Target("y", 0.5), particles=150, generations=3, out=tmp_path)
    assert reused(capsys) == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_costly_simulator_is_replayed_once_where_the_outbreak_took_off(
    seed, setting, tmp_path, monkeypatch, capsys
):
    calls = []

    def outbreak(params, rng):
        calls.append(params)
        return {"y": 0.0 if rng.random() < 0.5 else unseen() * rng.random()}

    monkeypatch.setattr(replay, "_SECONDS", 0)
    run = functools.partial(
        calibration.simulate, outbreak, {"a": 1}, runs=30, seed=seed, out=tmp_path, **QUIET
    )
    first = run()["y"]
    assert (run()["y"].tolist(), len(calls), reused(capsys)) == (first.tolist(), 31, 30)
    setting(2)
    assert run()["y"].tolist() == (2 * first).tolist()


def test_the_trial_run_of_a_derived_quantity_does_not_vouch_for_a_costly_fit(setting, tmp_path, monkeypatch):
    def model(params, rng):
        return scaled(params, rng) | {"size": params["a"]}

    monkeypatch.setattr(replay, "_SECONDS", 0)
    for value in (1, 2):
        setting(value)
        found = fit(
            model,
            UNIT,
            Target("y", 0.5),
            particles=40,
            generations=3,
            derived={"d": "2 * size"},
            out=tmp_path,
        )
        assert found.parameters["a"]["estimate"] == pytest.approx(0.5 / value, abs=0.05)


def test_a_change_found_late_sets_aside_what_was_already_reused(setting, tmp_path, capsys):
    def model(params, rng):  # The distance is blind to the sign, and only the predictions show it.
        return {"y": unseen() * params["a"]}

    target = Target("y", 0.5, lambda simulated, observed: abs(abs(simulated) - observed))
    abc(model, tmp_path, target)
    setting(-1)
    assert abc(model, tmp_path, target).tables["predictive"]["median"][0] < 0
    assert reused(capsys) == 0


@pytest.mark.parametrize("draw", [lambda rng: rng.random(), lambda rng: rng.integers(2)])
def test_a_simulator_that_cannot_repeat_itself_keeps_its_work_and_says_so(draw, tmp_path, capsys):
    own = np.random.default_rng(5)

    def run():
        return calibration.simulate(lambda p: {"y": draw(own)}, {"a": 1}, runs=40, out=tmp_path, **QUIET)["y"]

    first = run()
    with pytest.warns(UserWarning, match="could not be verified: the simulator does not repeat itself"):
        assert run().tolist() == first.tolist()
    assert reused(capsys) == 40


def test_another_cpu_keeps_the_work_and_doubts_it_only_beyond_rounding(setting, tmp_path, monkeypatch):
    first = abc(scaled, tmp_path)
    monkeypatch.setattr(provenance, "_arithmetic", lambda: "another")
    for value, doubted in [(1 + 1e-14, False), (1.001, True)]:
        setting(value)
        again = abc(scaled, tmp_path)
        assert again.posterior.equals(first.posterior)
        assert warned(again, "could not be verified", "another kind of CPU") == doubted


def test_a_failure_that_is_gone_is_reported(setting, tmp_path):
    def model(params, rng):
        return helpers.noisy(params, rng) if params["a"] < 0.8 else {"y": 1 / (unseen() - 1)}

    assert not warned(abc(model, tmp_path), "verified")
    assert not warned(abc(model, tmp_path), "verified")
    setting(2)
    assert warned(abc(model, tmp_path), "could not be verified", "had failed succeeded")


def test_a_simulator_that_is_broken_for_a_while_loses_no_work(setting, tmp_path, capsys):
    abc(scaled, tmp_path)
    (tmp_path / "report.html").unlink()  # As if it had been interrupted.
    setting("no number")
    with pytest.raises(calibration.RunError, match="Every simulation fails"):
        abc(scaled, tmp_path)
    setting(1)
    assert abc(scaled, tmp_path).info["simulations"] == reused(capsys)


@pytest.mark.skipif(os.name == "nt", reason="The program is a shell script")
def test_a_program_is_followed_wherever_it_is_installed(setting, tmp_path, capsys):
    def answer(code):
        (tmp_path / "model").write_text(f'#!/bin/sh\necho "{{\\"y\\": {code}}}"\n')
        (tmp_path / "model").chmod(0o755)
        return calibration.simulate(Command([tmp_path / "model"]), {"a": 1}, out=tmp_path / "run", **QUIET)[
            "y"
        ][0]

    assert [answer("3"), answer("$SETTING")] == [3, 1]
    assert "the simulator has changed" in capsys.readouterr().err
    setting(2)
    assert answer("$SETTING") == 2


OBJECTS = {
    "graph": nx.path_graph,
    "spline": lambda k: CubicSpline([0, 1, 2], [0, k, 0]),
    "time": lambda k: pd.Timestamp(2024, 1, k),
    "dates": lambda k: pd.date_range("2024-01-01", periods=k),
    "set": lambda k: {"a", "b", str(k)},
    "slice": lambda k: {"window": slice(k)},
    "deep": lambda k: functools.reduce(lambda inner, _: [inner], range(3000), k),
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_an_object_counts_by_its_content_even_where_replays_show_nothing(kind, tmp_path, capsys):
    def run(thing):
        calibration.simulate(lambda p: {"y": thing is None}, {"a": 1}, out=tmp_path, **QUIET)

    run([OBJECTS[kind](3)])
    run([OBJECTS[kind](3)])
    assert reused(capsys) == 1
    run([OBJECTS[kind](4)])
    assert "`thing` has changed" in capsys.readouterr().err


def test_a_sweep_over_objects_is_replayed_from_its_own_values(setting, tmp_path, capsys):
    def sweep():
        def model(params):
            return {"y": unseen() * sum(params["sizes"])}

        return calibration.sweep(model, values={"sizes": [[1], [1, 2]]}, replicates=1, out=tmp_path, **QUIET)

    assert sweep()["y"].tolist() == sweep()["y"].tolist() == [1, 3]
    assert reused(capsys) == 2
    setting(2)
    assert sweep()["y"].tolist() == [2, 6]


def test_what_cannot_be_hashed_counts_as_changed(tmp_path, capsys):
    lock = threading.Lock()
    for _ in range(3):
        calibration.simulate(lambda p: {"y": lock.locked()}, {"a": 1}, out=tmp_path, **QUIET)
    assert capsys.readouterr().err.count("`lock` cannot be fingerprinted") == 2


def test_a_cache_is_left_to_the_replays(tmp_path, capsys):
    cache = {"people": 10}

    def model(params):
        cache["calls"] = cache.get("calls", 0) + 1
        return {"y": cache["people"]}

    def run():
        return calibration.simulate(model, {"a": 1}, out=tmp_path, **QUIET)["y"][0]

    assert (run(), run(), reused(capsys)) == (10, 10, 1)
    cache["people"] = 20
    assert run() == 20


def test_the_fingerprint_follows_what_code_refers_to_and_no_more():
    config = ModuleType("a_config")
    config.people, config.unused = 10, 1
    graph, cached = nx.path_graph(3), functools.cache(lambda: config.people)
    models = [lambda p: config.people + len(graph), lambda p: cached()]
    before = [contents({"model": model}) for model in models]
    config.unused = len(graph.edges) + cached()
    assert [contents({"model": model}) for model in models] == before
    config.people = 20
    assert all(contents({"model": model}) != each for model, each in zip(models, before, strict=True))


STABLE = """
import dataclasses, enum, logging, re, typing, networkx, numpy, scipy.stats
from calibration._identity import contents
@dataclasses.dataclass
class Place:
    names: set = dataclasses.field(default_factory=lambda: set("abcdefgh"))
    @property
    def size(self): return len(self.names)
class Kind(enum.Enum):
    HOME = 1
class Pair(typing.NamedTuple):
    x: int
THINGS = [Place(), Kind.HOME, Pair(1), re.compile("a"), logging.getLogger("a"), numpy.exp, numpy.random.normal,
          scipy.stats.gamma(2), numpy.random.default_rng(), networkx.complete_graph("abcd"), numpy.vectorize(abs)]
print(contents({"model": lambda: THINGS}))
"""


@pytest.mark.slow
def test_the_fingerprint_is_the_same_in_every_process():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", STABLE], cwd=ROOT, env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert b"THINGS" in first
    assert first == second


def test_an_upgrade_keeps_the_outputs_of_a_users_model_but_not_their_scores(
    setting, tmp_path, monkeypatch, capsys
):
    def run_both():
        calibration.simulate(scaled, {"a": 1}, runs=20, out=tmp_path / "outputs", **QUIET)
        said = capsys.readouterr().err
        abc(scaled, tmp_path / "scores")
        return said, capsys.readouterr().err

    run_both()
    for module in (provenance, journal):
        monkeypatch.setattr(module, "our_code", lambda: "upgraded")
    outputs, scores = run_both()
    assert outputs.startswith("20 saved simulations were reused")
    assert "another version of hearthfit" in scores


def tempered(limit, out):
    return fit(
        batched(exact), UNIT, NORMAL, method="tempering", particles=300, max_simulations=limit, out=out
    )


def test_a_finished_fit_stands_under_a_budget_that_it_is_within(setting, tmp_path, capsys):
    first = tempered(None, tmp_path / "run")
    limit = first.info["simulations"] + 10
    assert len(tempered(limit, tmp_path / "new").posterior) < 300
    again = tempered(limit, tmp_path / "run")
    assert again.posterior.equals(first.posterior)
    assert warned(again, "stands")
    assert reused(capsys) == first.info["simulations"]
    setting(2)
    assert tempered(limit, tmp_path / "run").posterior.equals(tempered(limit, tmp_path / "new").posterior)


def test_a_higher_budget_replaces_a_finished_fit_unless_it_is_cut_short(setting, tmp_path, monkeypatch):
    first = tempered(2500, tmp_path)
    with monkeypatch.context() as patch:
        too_many = {True: 2000, False: len(first.posterior)}
        patch.setattr(tempering, "_affordable", lambda settings, size, budget: too_many[budget > 2500])
        again = tempered(3000, tmp_path)
    assert again.posterior.equals(first.posterior)
    assert warned(again, "stands", "higher limit was tried")
    assert len(tempered(20_000, tmp_path).posterior) == 300 > len(first.posterior)
