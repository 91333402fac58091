"""Fits that learn from earlier runs, and fits whose runs are made elsewhere."""

import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import calibration
import results
from calibration import StudyError
from calibration._evaluation import progress
from priors import Uniform
from targets import DataError, Target

pytestmark = pytest.mark.usefixtures("undrawn")
QUIET = {"particles": 400, "jobs": 1, "progress": False}
PRIORS = {"mu": Uniform(-3, 3), "sd": 0.5}
DATA = np.array([0.9, 1.4, 0.6])
TARGET = Target("y", DATA)
COLUMNS = ["y[0]", "y[1]", "y[2]"]
CALLS = []


def normal(params, rng):
    CALLS.append(1)
    y = rng.normal(params["mu"] + float(os.environ.get("HEARTHFIT_TEST_SHIFT", 0)), params["sd"], 3)
    return {"y": y, "twice": 2 * params["mu"]}


def fit(simulator=None, priors=PRIORS, target=TARGET, **settings):
    return calibration.fit(simulator, priors, target, **{"method": "emulator"} | QUIET | settings)


def table(count=400, low=-3, high=3):
    rng = np.random.default_rng(0)
    mu = rng.uniform(low, high, count)
    return pd.DataFrame(rng.normal(mu[:, None], 0.5, (count, 3)), columns=COLUMNS).assign(mu=mu, twice=2 * mu)


def assert_exact(result, data=DATA):
    found, sd = result.parameters["mu"], 0.5 / np.sqrt(3)
    assert abs(found["mean"] - data.mean()) < 0.5 * sd and 0.75 < found["sd"] / sd < 1.35


def outcomes(result):
    return {check.id: check.outcome for check in result.checks}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    fit(normal, max_simulations=200, batches=2, out=folder)
    return folder


def test_a_table_is_enough_for_the_fit_its_checks_and_its_derived_quantities():
    result = fit(reuse=table().assign(host="a"), derived={"double": "twice"})
    assert_exact(result)
    assert result.info["simulations"] == 0 and result.info["reused"] == {"the table": 400}
    assert result.info["data"][0]["ignored"] == ["host"]
    assert [outcomes(result)[each] for each in ("runs-cover", "predictive")] == ["passed", "passed"]
    assert outcomes(result)["reused-runs"] == "not checked"
    assert result.derived["double"]["mean"] == pytest.approx(2 * DATA.mean(), abs=0.3)


def test_runs_that_miss_the_posterior_say_so_and_new_ones_mend_it():
    aside = table(150, -3, 0.5)
    assert outcomes(fit(reuse=aside))["runs-cover"] == "failed"
    mended = fit(normal, reuse=aside, max_simulations=150)
    assert outcomes(mended)["runs-cover"] == "passed" and mended.info["simulations"] == 150
    assert_exact(mended)


def test_a_likelihoods_sd_need_not_be_in_the_table():
    mu = np.linspace(-3, 3, 500)
    runs = pd.DataFrame({"mu": mu} | {f"y[{at}]": mu for at in range(8)})
    data = np.array([1.0, 1.3, 0.7, 1.2, 0.8, 1.4, 0.6, 1.0])
    priors = {"mu": Uniform(-3, 3), "noise": Uniform(0.05, 2)}
    found = fit(None, priors, Target("y", data, "normal", sd="noise"), reuse=runs).parameters
    assert abs(found["mu"]["mean"] - 1) < 0.15 and found["noise"]["mean"] < 0.7


def test_a_folder_serves_new_data_with_only_its_replays(earlier):
    CALLS.clear()
    result = fit(normal, target=Target("y", DATA - 0.4), reuse=[earlier], max_simulations=0)
    assert_exact(result, DATA - 0.4)
    assert outcomes(result)["reused-runs"] == "passed" and 0 < len(CALLS) <= 10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"priors": PRIORS | {"sd": 0.6}}, "with sd = 0.5, and this study has 0.6"),
        ({"priors": PRIORS | {"sd": Uniform(0, 1)}}, "sd is 0.5 in every run"),
        ({"priors": {"mu": Uniform(-3, 3)}}, "this study does not set it"),
        ({"options": {"days": 3}}, "without days, and this study has 3"),
        ({"target": Target("z", DATA)}, "no output 'z'"),
        ({"target": Target("y", [1, 2, 3, 4])}, "No run of .* can be compared"),
        ({"method": "pmc"}, "would bias it"),
        ({"simulator": None, "max_simulations": 50}, "no simulator"),
    ],
)
def test_runs_of_another_model_are_refused(earlier, change, message):
    with pytest.raises(StudyError, match=message):
        fit(**{"simulator": normal, "reuse": [earlier], "max_simulations": 0} | change)


def test_a_change_that_no_fingerprint_sees_is_found_by_replay(earlier, monkeypatch):
    monkeypatch.setenv("HEARTHFIT_TEST_SHIFT", "1")
    with pytest.raises(StudyError, match="not this simulator's"):
        fit(normal, reuse=[earlier], max_simulations=0)
    with pytest.raises(StudyError, match="not this simulator's"):
        calibration.sensitivity(normal, PRIORS, design="surrogate", reuse=[earlier], jobs=1, progress=False)


def test_a_table_under_another_fixed_value_is_refused():
    with pytest.raises(StudyError, match=r"run 1, was made with sd = 0\.7"):
        fit(reuse=table().assign(sd=0.7))


def test_the_emulator_calls_simulate_batch_and_its_runs_can_be_reused(tmp_path, monkeypatch, capsys):
    class Batched:
        def simulate(self, params, rng):
            raise AssertionError

        def simulate_batch(self, params, rng):
            return {"y": rng.normal(params["mu"][:, None], 0.5, (len(params["mu"]), 3))}

    monkeypatch.setattr(progress, "_LINE_SECONDS", 0)
    first = fit(Batched(), max_simulations=200, batches=2, out=tmp_path, progress=True)
    assert_exact(first)
    assert first.info["failures"] == {} and first.info["details"]["rounds"] == 2
    assert "100 of 200 simulations, 0:" in capsys.readouterr().err
    assert outcomes(fit(Batched(), reuse=[first], max_simulations=0))["reused-runs"] == "passed"


def made(pending):
    runs = [normal(row, np.random.default_rng(int(row["seed"])))["y"] for row in pending.to_dict("records")]
    return pd.concat([pending, pd.DataFrame(runs, pending.index, COLUMNS)], axis=1)


def ask(folder):
    return calibration.ask(PRIORS, TARGET, out=folder, max_simulations=240, **QUIET)


def test_three_batches_told_in_parts_make_the_whole_fit(tmp_path):
    sizes = []
    while len(pending := ask(tmp_path)):
        sizes.append(len(pending))
        done = made(pending).sample(frac=1, random_state=0)
        done.loc[done.index[:2], COLUMNS] = np.nan
        assert calibration.tell(tmp_path, done[:30]) == 50
        assert ask(tmp_path)["id"].tolist() == sorted(done["id"][30:])
        assert calibration.tell(tmp_path, done[20:]) == 0
    result = results.open_run(tmp_path)
    assert sizes == [80, 80, 80] and result.info["simulations"] == 240
    assert_exact(result)
    assert [outcomes(result)[each] for each in ("predictive", "fresh-noise")] == ["passed", "passed"]
    assert any(warning.startswith("6 of the 240 runs") for warning in result.warnings)
    exported = pd.read_csv(results.export(result, "runs"))
    assert np.allclose(made(exported.dropna().drop(columns=COLUMNS))[COLUMNS], exported.dropna()[COLUMNS])


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("id", 999, "id 999 was never asked"),
        ("mu", 7, "mu is 7, but id 3"),
        ("y[1]", 7, "id 3 was told before"),
    ],
)
def test_a_wrong_row_is_refused_and_nothing_is_lost(tmp_path, column, value, message):
    done = made(ask(tmp_path))
    calibration.tell(tmp_path, done[:5])
    done.loc[2, column] = value
    with pytest.raises(DataError, match=f"row 3: {message}"):
        calibration.tell(tmp_path, done)
    assert len(ask(tmp_path)) == 75


def test_a_failed_run_may_be_made_again_and_a_short_row_is_refused(tmp_path):
    done = made(ask(tmp_path))[:1]
    with pytest.raises(DataError, match="has 2 columns, and the data need 3"):
        calibration.tell(tmp_path, done.drop(columns="y[1]"))
    for rows in (done.assign(**dict.fromkeys(COLUMNS, np.nan)), done, done.round(7)):
        assert calibration.tell(tmp_path, rows) == 79
    assert (
        results._runs.read_kept(tmp_path).runs[0].outputs["y"][0].tolist() == done[COLUMNS].iloc[0].tolist()
    )


def test_a_study_file_needs_no_simulator(cli, tmp_path):
    study = '[priors]\nmu = { dist = "uniform", low = -3, high = 3 }\nsd = 0.5\n[[targets]]\noutput = "y"\n'
    study += 'values = [0.9, 1.4, 0.6]\n[fit]\nmethod = "emulator"\nparticles = 400\n'
    (tmp_path / "ask.toml").write_text(study + "max_simulations = 150\nbatches = 1\n")
    assert "Batch 1 of 1 waits for 150 runs" in cli("ask", "ask.toml", "--out", "run")
    made(pd.read_csv("run/pending.csv")).to_csv("done.csv", index=False)
    assert "The batch is complete" in cli("tell", "run", "done.csv")
    assert "runs.csv" in cli("export", "run", "--to", "runs")
    (tmp_path / "reuse.toml").write_text(study + 'reuse = ["run", "run/runs.csv"]\n')
    cli("fit", "reuse.toml", "--out", "again")
    assert results.open_run("again").info["reused"] == {"run": 150, "runs.csv": 0}
    assert "simulator is missing" in cli("simulate", "reuse.toml", expect=2)


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_what_was_told_outlasts_a_kill_in_the_next_telling(tmp_path):
    done = made(ask(tmp_path / "run"))
    done[:30].to_csv(tmp_path / "a.csv")
    done[30:].to_csv(tmp_path / "b.csv")
    script = (
        "import os, calibration; from calibration._evaluation.checkpoint import Checkpoint\n"
        "calibration.tell('run', 'a.csv'); save = Checkpoint.save_runs\n"
        "Checkpoint.save_runs = lambda *given: (save(*given), os.kill(os.getpid(), 9))\n"
        "calibration.tell('run', 'b.csv')"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == -9
    assert len(ask(tmp_path / "run")) == 50
    assert calibration.tell(tmp_path / "run", tmp_path / "b.csv") == 0
