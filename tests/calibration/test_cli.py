"""The command line and the study file, as a new user meets them."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from calibration._studies.file import read_study
from calibration._studies.templates import templates
from tests.helpers import FIXTURES, NOISY, ROOT, contents, summary, write_study


def test_help_imports_nothing_heavy():
    code = "import sys; from calibration._cli import run; run(['--help']); sys.exit('numpy' in sys.modules)"
    assert (
        "reproduce"
        in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    )


@pytest.mark.parametrize("name", templates())
def test_every_template_is_a_valid_study(cli, name):
    cli("init", name, "study")
    study = read_study(Path("study"))
    assert study.prior.free or study.prior.fixed or study.sweep.values
    assert not study.targets or study.problem.prior.names
    assert "already exists" in cli("init", name, "study", expect=2)


@pytest.mark.parametrize(("name", "output"), [("python", "total"), ("command", "mean_size")])
def test_a_template_runs_forward(cli, name, output):
    cli("init", name, "study")
    assert output in cli("simulate", "study/study.toml", "--runs", 3, "--out", "run", "--jobs", 1)
    assert len(pd.read_csv("run/simulations.csv")) == 3
    assert pd.read_csv("run/outputs.csv")["replicate"].nunique() == 3


def test_set_fixes_a_parameter_and_a_misspelt_one_is_refused(cli):
    cli("init", "python", "study")
    cli("simulate", "study", "--set", "beta=0", "--set", "weeks=3", "--out", "run", "--jobs", 1)
    assert pd.read_csv("run/outputs.csv")["value"].tolist() == [0] * 30
    assert "Did you mean 'beta'" in cli("simulate", "study", "--set", "bta=0", expect=2)


@pytest.mark.usefixtures("undrawn")
def test_a_stream_decides_a_fits_draws_and_is_part_of_its_identity(cli, tmp_path):
    def fitted(stream, *arguments, expect=0):
        study = write_study(tmp_path, rest=f"[fit]\nparticles = 60\ngenerations = 2\n{stream}")
        printed = cli("fit", study, "--jobs", 1, *arguments, expect=expect)
        return printed if expect else summary(arguments[-1])["parameters"]

    first, again, other, plain = (
        fitted(line, "--out", f"run{at}")
        for at, line in enumerate(['stream = "a"', 'stream = "a"', 'stream = "b"', ""])
    )
    assert first == again and other != first != plain
    assert "the fit's settings" in fitted('stream = "b"', "--out", "run0", expect=2)


@pytest.mark.usefixtures("undrawn")
def test_the_default_folder_follows_the_study(cli, tmp_path):
    study = write_study(tmp_path / "flu")
    for seed in (1, 1, 2):
        printed = cli("fit", study, "--jobs", 1, "--seed", seed)
    assert len(list(Path("runs").glob("flu-fit-*"))) == 2
    assert Path(printed.split("Report: ")[1].strip()).is_file()


@pytest.mark.slow
def test_it_works_among_the_users_own_priors_calibration_and_results(command, tmp_path):
    model = """
        import time, priors
        def simulate(params, rng):
            print("chatter")
            time.sleep(0.02)
            return {"y": params["a"] + priors.SHIFT}
    """
    write_study(tmp_path, model, simulator='use = "calibration.py:simulate"')
    Path("model.py").rename("calibration.py")
    Path("priors.py").write_text("SHIFT = 0.2\n")
    Path("targets.py").write_text("raise SystemExit('the wrong targets')\n")
    Path("results").mkdir()
    done = command("fit", "study.toml", "--out", "results", "--jobs", 2)
    assert summary("results")["parameters"]["a"]["mean"] == pytest.approx(0.3, abs=0.04)
    assert "chatter" not in done.stdout
    assert "Generation 1: threshold" in done.stderr


@pytest.mark.usefixtures("undrawn")
def test_a_study_saved_on_windows_is_the_same_study(cli, tmp_path):
    study = write_study(tmp_path)
    cli("fit", study, "--out", "plain", "--jobs", 1)
    study.write_bytes(study.read_text().replace("\n", "\r\n").encode("utf-8-sig"))
    cli("fit", study, "--out", "windows", "--jobs", 1)
    assert contents("plain") == contents("windows")


@pytest.mark.usefixtures("undrawn")
def test_simulate_batch_beside_simulate_is_used(cli, tmp_path):
    model = NOISY + "def simulate_batch(params, rng):\n    return {'y': params['a'] + 0.4}\n"
    cli("fit", write_study(tmp_path, model), "--out", "run", "--jobs", 1)
    assert summary("run")["parameters"]["a"]["mean"] < 0.2


def test_a_study_can_name_its_own_likelihood_and_columns_of_settings(tmp_path):
    (tmp_path / "data.csv").write_text("day;Y;n\n2;3;10\n1;1;20\n3;NA;NA\n")
    targets = """
        data = "data.csv"
        order_by = "day"
        compare = "binomial"
        trials = "n"
        [[targets]]
        output = "y"
        values = 1
        likelihood = "model.py:score"
    """
    study = read_study(
        write_study(tmp_path, NOISY + "def score(simulated, observed):\n    return -7", target=targets)
    )
    counts, own = study.targets
    assert (counts.observed[:2].tolist(), counts._term.comparison.trials.tolist()) == ([1, 3], [20, 10])
    assert own._term.comparison.record(0.5, None)[0] == -7


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("particles =", "partcles =", "fit.partcles is not a known key. Did you mean 'particles'?"),
        ("[fit]", "[fitt]", "Did you mean 'fit'?"),
        ("[fit]", "[fit", "not valid TOML"),
        ('"wasserstein"', '"wasserstien"', "Did you mean 'wasserstein'?"),
        (
            "particles = 2000",
            "particles = 1000000000",
            "fit.particles is 1000000000, but it must be less than",
        ),
        ("particles = 2000", 'particles = "many"', "fit.particles is 'many'"),
        ("max_simulations = 100000", "max_simulations = 5", "too few for 2000 particles"),
        (
            "outside_risk =",
            "outside_rsk =",
            "priors.outside_rsk: the model has no such parameter. Did you mean 'outside_risk'?",
        ),
        ("high = 0.8", "high = 8", "priors.outside_risk"),
        ("high = 0.8", "hgh = 0.8", "Did you mean 'high'?"),
        ("low = 0, high = 0.8", "low = 0.8, high = 0", "priors.outside_risk: low is 0.8"),
        ('"uniform"', '"unifrom"', "Did you mean 'uniform'?"),
        ('use = "households"', 'use = "household"', "Did you mean 'households'?"),
        ('use = "households"', 'use = "absent.py:simulate"', "no such file"),
        ("{ survey =", "{ survy =", "Did you mean 'survey'?"),
        ('"final_sizes"', '"final_size"', "Did you mean 'final_sizes'?"),
        ("censoring =", "censorng =", "targets[1]: 'censorng' is not a known key. Did you mean 'censoring'?"),
        ('data = "survey.csv"', 'data = "lost.csv"', "lost.csv: there is no such file"),
        ("seed = 1", 'constraints = ["gama < 1"]', "Did you mean 'gamma'?"),
        ("seed = 1", 'constraints = ["outside_risk > 1"]', "Loosen the constraints"),
    ],
)
def test_bad_input_exits_2_with_the_file_the_place_and_a_remedy(cli, old, new, message):
    cli("init", "households", ".")
    study = FIXTURES / "with-target.toml"
    Path("study.toml").write_text(study.read_text().replace(old, new))
    said = cli("fit", "study.toml", expect=2)
    assert said.startswith("Error: study.toml: ")
    assert message in said
    assert not Path("runs").exists()


def test_an_impossible_survey_row_is_named(cli):
    cli("init", "households", ".")
    Path("survey.csv").write_text("size,positive,households\n2,1,5\n4,5,1\n")
    assert "survey.csv, row 3: positive is 5, but size is 4" in cli("fit", "study.toml", expect=2)


def test_unknown_names_are_bad_input(cli):
    assert "Did you mean 'tecumseh'" in cli("reproduce", "tecumse", expect=2)
    assert "Did you mean 'python'" in cli("init", "pyton", "x", expect=2)
    assert "not a run folder" in cli("report", ".", expect=2)


@pytest.mark.slow
def test_the_wheel_runs_away_from_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
        capture_output=True,
    )
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    packages = ("priors", "targets", "simulators", "results", "calibration", "hearthfit")
    for file in (
        file for name in packages for file in (ROOT / name).rglob("*.*") if "__pycache__" not in file.parts
    ):
        assert (tmp_path / "site" / file.relative_to(ROOT)).exists()
    code = "import calibration._cli as c; c.run(['init', 'python', 's']); c.run(['simulate', 's']); print(c)"
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    printed = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    ).stdout
    assert "report.html" in printed
    assert str(tmp_path / "site") in printed
