"""Programs in other languages, and plug-in packages."""

import contextlib
import shutil
import subprocess
import sys

import psutil
import pytest

import calibration
from calibration import RunError
from simulators import Command, _command
from targets import DataError
from tests.helpers import FIXTURES, contents, summary, write_study

SHELL_MODEL = r"""
cat > request.json
a=$(sed 's/.*"a": \([^,}]*\).*/\1/' request.json)
seed=$(sed 's/.*"seed": \([0-9]*\).*/\1/' request.json)
awk -v a="$a" -v seed="$seed" -v shift="$(cat "$1")" 'BEGIN { printf "{\"y\": %f}", a + shift + seed % 100 / 1000 }'
"""


def run(script, **settings):
    return calibration.simulate(Command(["sh", "-c", script]), {"a": 1}, jobs=1, progress=False, **settings)


@pytest.mark.usefixtures("undrawn")
def test_a_program_that_writes_a_fixed_file_name_runs_in_parallel_from_a_path_with_spaces(cli, tmp_path):
    study = write_study(
        tmp_path / "my study; x", simulator='command = ["sh", "my model.sh", "shift $HOME.txt"]'
    )
    (study.parent / "my model.sh").write_text(SHELL_MODEL)
    (study.parent / "shift $HOME.txt").write_text("0.2")
    for jobs in (1, 2):
        cli("fit", study, "--out", f"run{jobs}", "--jobs", jobs)
    assert contents("run1") == contents("run2")
    assert summary("run1")["parameters"]["a"]["mean"] == pytest.approx(0.25, abs=0.07)
    assert set(summary("run1")["inputs"]) == {"study.toml", "my model.sh", "shift $HOME.txt"}
    assert not list(tmp_path.rglob("request.json"))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("echo its own words >&2; exit 4", r"(?s)status 4.*its own words"),
        ("echo hello", "one JSON object"),
        ("echo [1]", "one JSON object"),
        ("yes", "over the limit"),
    ],
)
def test_a_failing_program_is_explained(monkeypatch, script, words):
    monkeypatch.setattr(_command, "MAX_OUTPUT_BYTES", 100_000)
    with pytest.raises(RunError, match=words):
        run(script)


@pytest.mark.parametrize(
    "script", ["(sleep 0.2; exec yes) & echo $! > {pid}; wait", "yes >&2 & echo $! > {pid}; echo {{}}"]
)
def test_a_child_that_floods_the_output_is_cut_off_even_with_no_guard(tmp_path, monkeypatch, script):
    monkeypatch.setattr(_command, "MAX_OUTPUT_BYTES", 5_000_000)
    with contextlib.suppress(_command.BadOutput):
        Command(["sh", "-c", script.format(pid=tmp_path / "pid")]).simulate({})
    with contextlib.suppress(psutil.NoSuchProcess):
        flood = psutil.Process(int((tmp_path / "pid").read_text()))
        assert psutil.wait_procs([flood], timeout=3)[0] or flood.status() == psutil.STATUS_ZOMBIE


def test_a_missing_program_is_bad_input():
    with pytest.raises(DataError, match="cannot run 'no-such-program'"):
        Command(["no-such-program"])


@pytest.mark.parametrize("hangs", [False, True])
def test_no_process_is_left_behind(tmp_path, hangs):
    script = f"""sleep 300 & echo $! > '{tmp_path}/pid'; {"wait" if hangs else "true"}; echo '{{"y": 1}}'"""
    if hangs:
        with pytest.raises(RunError, match="timeout"):
            run(script, timeout=2)
    else:
        assert run(script)["y"] == [1]
    pid = int((tmp_path / "pid").read_text())
    for process in [psutil.Process(pid)] if psutil.pid_exists(pid) else []:
        gone, alive = psutil.wait_procs([process], timeout=3)
        assert gone or alive[0].status() == psutil.STATUS_ZOMBIE


@pytest.mark.slow
def test_an_installed_package_adds_a_simulator(command, tmp_path, monkeypatch):
    source = shutil.copytree(FIXTURES / "plugin", tmp_path / "plugin")
    install = [
        "install",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        tmp_path / "site",
        source,
    ]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"))
    assert "Doubles its parameter." in command("list").stdout
    command("fit", write_study(tmp_path / "study", simulator='use = "doubler"'), "--out", "run")
    assert summary("run")["parameters"]["a"]["mean"] == pytest.approx(0.25, abs=0.04)
