"""Weights, exports, scorecard rules, and users' text in pages and spreadsheets."""

import csv
import os
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import calibration
from priors import Choice, Uniform
from results import RunFolderError, export, open_run
from results._fit_plots import posterior_figure
from results._scorecard import Quantity
from results._weighted import describe
from targets import Target
from tests.helpers import fit, noisy


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    return fit(
        noisy,
        {"a": Uniform(0, 1), "b": Uniform(0, 1)},
        Target("y", 0.5),
        particles=100,
        generations=3,
        out=folder,
    )


def test_a_run_folder_opens_as_it_was_written(run, cli):
    opened = open_run(run.folder)
    pd.testing.assert_frame_equal(opened.posterior, run.posterior)
    pd.testing.assert_frame_equal(opened.summary(), run.summary())
    assert {"estimate", "low", "high", "mean", "sd"} <= set(opened.parameters["a"])
    assert opened.plot()._repr_png_().startswith(b"\x89PNG")
    assert "95% interval" in opened._repr_html_()
    report = (run.folder / "report.html").read_bytes()
    (run.folder / "report.html").unlink()
    cli("report", run.folder)
    assert re.sub(rb"base64,[^\"]*", b"", (run.folder / "report.html").read_bytes()) == re.sub(
        rb"base64,[^\"]*", b"", report
    )
    with pytest.raises(RunFolderError, match="not empty"):
        opened.save(run.folder)


def test_weights_count_in_every_table_plot_and_export(run, cli, tmp_path):
    import pyabc
    import xarray

    folder = shutil.copytree(run.folder, tmp_path / "weighted")
    posterior = pd.DataFrame({"a": [0.0, 1.0], "b": [2.0, 3.0], "weight": [0.9, 0.1], "distance": [0.1, 0.2]})
    posterior.to_csv(folder / "posterior.csv", index=False)
    assert describe(posterior["a"], posterior["weight"])["mean"] == pytest.approx(0.1)

    heights, edges, _ = posterior_figure(posterior).axes[0].patches[0].get_data()
    assert (heights * np.diff(edges))[[0, -1]] == pytest.approx([0.9, 0.1])

    cli("export", folder, "--to", "arviz")
    with xarray.open_datatree(folder / "posterior.nc") as tree:
        from arviz_base import extract

        assert float(extract(tree, var_names="a").mean()) == pytest.approx(0.1)

    for _ in range(2):
        cli("export", folder, "--to", "pyabc")
    history = pyabc.History(f"sqlite:///{folder / 'pyabc.db'}")
    values, weights = history.get_distribution()
    assert (list(values["a"]), list(weights), len(history.all_runs())) == ([0, 1], [0.9, 0.1], 1)


def test_a_true_or_false_parameter_reaches_arviz_and_pyabcs_own_exporter(tmp_path):
    import pyabc
    import xarray

    def model(a, closed, rng):
        return {"y": a + closed + rng.normal()}

    priors = {"a": Uniform(0, 5), "closed": Choice([True, False])}
    result = fit(model, priors, Target("y", 2.0), particles=50, generations=1, out=tmp_path)
    for source in (result, open_run(tmp_path)):
        with xarray.open_dataset(export(source, "arviz"), group="posterior", engine="h5netcdf") as drawn:
            share = result.parameters["closed"]["probabilities"]["true"]
            assert drawn["closed"].values.mean() == pytest.approx(share, abs=0.01)
    rows = pyabc.History(f"sqlite:///{export(result, 'pyabc')}").get_population_extended()
    assert rows["par_a"].to_numpy() == pytest.approx(result.posterior["a"].to_numpy())


def test_only_a_posterior_can_be_exported(tmp_path):
    calibration.simulate(noisy, {"a": 1}, out=tmp_path, jobs=1, progress=False)
    with pytest.raises(RunFolderError, match="no posterior"):
        export(open_run(tmp_path), "arviz")


def test_users_text_stays_text_in_the_report_and_in_a_spreadsheet(tmp_path):
    name, output, value = "=1+1<script>$^{", "@<b>out</b>", "-2+3"

    def model(params):
        if params[name] == "fails":
            raise ValueError("<img src=x>")
        return {output: -1.5}

    with pytest.warns(UserWarning, match="simulations failed"):
        calibration.sweep(
            model, values={name: [value, "fails"]}, replicates=2, out=tmp_path, jobs=1, progress=False
        )
    page = (tmp_path / "report.html").read_text()
    assert "&lt;img src=x&gt;" in page
    assert not re.search("<script|<b>|<img src=x", page)
    cells = [
        cell
        for file in tmp_path.glob("*.csv")
        for row in csv.reader(file.read_text().splitlines())
        for cell in row
    ]
    assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} == {"-1.5"}
    assert open_run(tmp_path).tables["sweep"].loc[0, [name, output]].tolist() == [value, -1.5]


def test_each_scorecard_rule_can_go_either_way():
    quantity = Quantity("study", "share", 10, rounding=0.5, cause="Because.")
    assert [quantity.within_published_interval(ours, 8, 12).verdict for ours in (12.4, 12.6)] == [
        "agrees",
        "differs",
    ]
    assert [quantity.within_monte_carlo_error(ours, 3, 4).verdict for ours in (20.2, 20.4)] == [
        "agrees",
        "differs",
    ]
    assert [quantity.within_our_interval(11, low, 12).note.endswith("Because.") for low in (10.4, 10.6)] == [
        False,
        True,
    ]
    assert quantity.within_monte_carlo_error(np.nan, 1).verdict == "differs"


BROWSER = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
PROBE = """<iframe src="report.html" style="width:%dpx;height:600px" onload="
  const page = this.contentDocument, images = [...page.images];
  document.title = JSON.stringify([
    images.length, images.filter(image => image.naturalWidth > 0).length,
    page.documentElement.scrollWidth <= page.documentElement.clientWidth,
    this.contentWindow.performance.getEntriesByType('resource').length, page.querySelectorAll('footer').length])
"></iframe>"""


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium or Chrome")
def test_the_report_is_whole_and_offline_in_a_narrow_browser(run, tmp_path):
    shutil.copy(run.folder / "report.html", tmp_path)
    (tmp_path / "probe.html").write_text(PROBE % 360)
    flags = "--headless --disable-gpu --disable-quic --no-first-run "
    flags += "--disable-background-networking --disable-component-update --disable-sync"
    root = ["--no-sandbox"] if os.geteuid() == 0 else []
    arguments = [
        *flags.split(),
        *root,
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
    ]
    page = subprocess.run(
        [BROWSER, *arguments, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=200
    )
    assert "<title>[3,3,true,0,1]</title>" in page.stdout
    assert not re.search(r"(src|href)=\"(?!data:|#)", (tmp_path / "report.html").read_text())


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("listed", [["01", "2"], ["true", "false"]])
def test_listed_text_that_looks_like_something_else_comes_back_as_text(tmp_path, listed):
    fit(lambda kind: {"y": 0}, {"kind": Choice(listed)}, Target("y", 0), particles=20, out=tmp_path)
    assert set(open_run(tmp_path).posterior["kind"]) == set(listed)
