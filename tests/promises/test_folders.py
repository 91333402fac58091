"""The run folders that 0.2.0 wrote, by the lines of commands.txt beside them, serve as they did."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from results import open_run
from tests.helpers import FIXTURES, summary

STORED = FIXTURES / "release-0.2.0"
COMMANDS = {line.split()[-1]: line.split() for line in (STORED / "commands.txt").read_text().splitlines()}
POSTERIORS = ["tempering", "derived", "emulator", "adjusted", "pyabc", "households", "vector"]
HEADINGS = dict.fromkeys(POSTERIORS, "Posterior") | {
    "mle": "Profiles",
    "compare": "Support for each model",
    "compare-mle": "Support for each model",
    "forecast": "Array outputs",
    "sobol": "Ranked indices",
}


@pytest.fixture(autouse=True)
def released(cli, tmp_path):
    """Unpacks the folders, which lack only their reports, beside their studies."""
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    shutil.unpack_archive(tmp_path / "runs.tar.xz", tmp_path, filter="data")


@pytest.mark.parametrize("kind", HEADINGS)
def test_a_folder_opens_whole_and_reports(cli, kind):
    result, written = open_run(kind), summary(kind)
    assert written["versions"]["hearthfit"] == "0.2.0"
    assert (result.parameters, result.warnings) == (written["parameters"], written["warnings"])
    assert result.info.get("derived") == written.get("derived")
    assert [(check["name"], check["outcome"]) for check in result.info.get("checks", [])] == [
        (check["name"], check["outcome"]) for check in written.get("checks", [])
    ]
    stored = {path.stem: pd.read_csv(path).shape for path in Path(kind).glob("*.csv")}
    assert {name: table.shape for name, table in result.tables.items()} == stored
    cli("report", kind)
    page = Path(kind, "report.html").read_text()
    assert f">{HEADINGS[kind]}</h2>" in page
    assert all(name in page for name in [*result.parameters, *written.get("derived", {})][:4])


@pytest.mark.parametrize("kind", POSTERIORS)
def test_a_posterior_exports(cli, kind):
    import pyabc
    import xarray

    name, described = next(iter(summary(kind)["parameters"].items()))
    for tool in ("arviz", "pyabc"):
        cli("export", kind, "--to", tool)
    values, weights = pyabc.History(f"sqlite:///{kind}/pyabc.db").get_distribution()
    assert np.average(values[name], weights=weights) == pytest.approx(described["mean"])
    draws = xarray.load_dataset(f"{kind}/posterior.nc", group="posterior")
    assert float(draws[name].mean()) == pytest.approx(described["mean"], rel=0.02)
    assert ("doubling_days" in draws) == (kind == "derived")


@pytest.mark.parametrize("kind", [*POSTERIORS, "mle"])
@pytest.mark.usefixtures("undrawn")
def test_a_fit_serves_from(cli, kind):
    cli("simulate", f"{kind}.toml", "--from", kind, "--runs", 200, "--out", "forward", "--jobs", 1)
    used = open_run("forward").tables["simulations"]
    for name, described in summary(kind)["parameters"].items():
        if "probabilities" in described:
            assert used[name].value_counts(normalize=True).to_dict() == pytest.approx(
                described["probabilities"], abs=0.1
            )
        else:
            assert used[name].mean() == pytest.approx(
                described["estimate"], abs=0.25 * described.get("sd", 1e-6)
            )


@pytest.mark.parametrize(
    ("kind", "table"),
    [("compare", "comparison"), ("compare-mle", "comparison"), ("forecast", "output_bands")],
)
@pytest.mark.usefixtures("undrawn")
def test_a_command_that_read_released_fits_gives_the_same_table(cli, kind, table):
    cli(*COMMANDS[kind][:-1], "again")
    then, now = (pd.read_csv(f"{folder}/{table}.csv") for folder in (kind, "again"))
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-6)


@pytest.mark.parametrize(
    ("kind", "rival"), [("tempering", "steady"), ("mle", "mle-steady"), ("pyabc", "adjusted")]
)
@pytest.mark.usefixtures("undrawn")
def test_a_released_fit_compares_with_one_made_today(cli, kind, rival):
    cli("compare", kind, rival, "--out", "then")
    cli(*COMMANDS[rival])
    assert summary(rival)["versions"]["hearthfit"] != "0.2.0"
    cli("compare", kind, rival, "--out", "now")
    then, now = (pd.read_csv(f"{folder}/comparison.csv") for folder in ("then", "now"))
    pd.testing.assert_frame_equal(now, then, rtol=1e-4)
