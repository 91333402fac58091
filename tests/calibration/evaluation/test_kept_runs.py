"""Runs are kept whole, exported, and read back from folders and tables."""

import time

import numpy as np
import pandas as pd
import pytest

import calibration
import results
from calibration._evaluation import journal, keeper, provenance
from calibration._evaluation.whole_outputs import Packer, unpacked
from calibration._runs.sources import Needs, read_sources
from priors import Uniform
from results._runs import Run, read_kept, runs_table
from simulators._internal import Adapter
from targets import DataError, Target

pytestmark = pytest.mark.usefixtures("undrawn")
QUIET = {"jobs": 1, "progress": False}
CALLS = []


def counts(rate, size, seed=None):
    CALLS.append(rate)
    if rate > 9:
        raise ValueError("too high")
    drawn = np.random.default_rng(seed).poisson(rate * size, 3)
    return {"cases": drawn, "total": drawn.sum(), "note": "text"}


def fit(folder, simulator=counts, **settings):
    priors, target = {"rate": Uniform(1, 10), "size": 2}, Target("total", 30, "poisson")
    settings = {"method": "emulator", "max_simulations": 100, "particles": 50} | settings
    return calibration.fit(simulator, priors, target, out=folder, **settings, **QUIET)


def read(source, outputs=None, varied=("rate",)):
    needs = Needs(Adapter(None), dict.fromkeys(varied, ()), {}, outputs and dict.fromkeys(outputs, 1))
    return read_sources([source], needs)[0]


def test_each_exported_row_is_what_its_parameters_and_seed_give(tmp_path):
    result = fit(tmp_path)
    table = pd.read_csv(results.export(result, "runs"))
    assert set(table.pop("made_with")) == {'{"size": 2}'}
    assert list(table) == ["seed", "rate", "size", "cases[0]", "cases[1]", "cases[2]", "total", "replay"]
    assert len(table) == result.info["simulations"]
    assert (table["total"].isna() == (table["rate"] > 9)).all() and table["total"].isna().any()
    for row in table.dropna().to_dict("records"):
        again = counts(row["rate"], row["size"], row["seed"])
        assert [row[f"cases[{at}]"] for at in range(3)] == again["cases"].tolist()
    row = table.dropna().iloc[7]
    replayed = calibration.simulate(counts, {"rate": row["rate"], "size": 2}, replay=row["replay"], **QUIET)
    assert replayed["total"][0] == row["total"]
    both = read_sources(
        [tmp_path, tmp_path / "runs.csv"], Needs(Adapter(None), {"rate": ()}, {}, {"cases": 3})
    )
    assert [len(each.runs) for each in both] == [len(table), 0]


def test_other_methods_keep_all_of_a_costly_simulators_runs_and_none_of_a_quick_ones(tmp_path, monkeypatch):
    def slow(rate, size, seed=None):
        time.sleep(0.012)
        return counts(rate, size, seed)

    result = fit(tmp_path / "slow", slow, method="pmc", max_simulations=60, particles=20)
    assert len(read_kept(tmp_path / "slow").runs) == result.info["simulations"]
    monkeypatch.setattr(keeper, "COSTLY_SECONDS", 10)
    with pytest.raises(results.RunFolderError, match="keeps no runs"):
        results.export(fit(tmp_path / "quick", method="pmc", max_simulations=300), "runs")


def test_a_full_folder_says_so(tmp_path, monkeypatch):
    monkeypatch.setattr(keeper, "MOST_BYTES", 1500)
    assert "runs-not-kept" in [check.id for check in fit(tmp_path).checks]
    assert 0 < len(read_kept(tmp_path).runs) < 100


def upgrade(monkeypatch):
    for module in (journal, keeper, provenance):
        monkeypatch.setattr(module, "our_code", lambda: "a later version")


def test_an_upgrade_scores_the_kept_runs_again(tmp_path, monkeypatch, capsys):
    first = fit(tmp_path)
    upgrade(monkeypatch)
    CALLS.clear()
    second = fit(tmp_path)
    assert 0 < len(CALLS) <= 10
    assert second.posterior.equals(first.posterior) and second.info["failures"] == first.info["failures"]
    assert capsys.readouterr().err.startswith("100 saved simulations were reused. As a test")


def test_an_upgrade_does_not_hide_a_changed_simulator(tmp_path, monkeypatch):
    def outside(rate, size, seed=None):
        import os

        return counts(rate, size * float(os.environ.get("HEARTHFIT_TEST_SCALE", 1)), seed)

    first = fit(tmp_path, outside)
    upgrade(monkeypatch)
    monkeypatch.setenv("HEARTHFIT_TEST_SCALE", "2")
    assert fit(tmp_path, outside).parameters["rate"]["mean"] < 0.7 * first.parameters["rate"]["mean"]
    assert len(read_kept(tmp_path).runs) == 100


DAYS = pd.date_range("2024-01-01", periods=3, name="day")
LABELLED = {
    "dates": pd.Series([1, 2, 3], DAYS),
    "weeks": pd.Series([1, 2, 3], pd.period_range("2024-01-01", periods=3, freq="W")),
    "lags": pd.Series([1, 2, 3], pd.to_timedelta([1, 2, 3], "D")),
    "from zero": pd.Series([1, 2, 3], pd.RangeIndex(3, name="day")),
    "unnamed": pd.Series([1, 2, 3]),
    "descending": pd.Series([1, 2], [2, 1]),
    "shuffled": pd.DataFrame([[1, 2], [3, 4]], pd.Index([1, 0], name="lag"), [1, 0]),
    "awkward": pd.Series([1.5, 2, 3, 4], ["a, b", "[0,5)", "A", "a"]),
    "frame": pd.DataFrame({"north": [1, 2, 3], "south": [4, 5, 6]}, DAYS),
}


@pytest.mark.parametrize("name", LABELLED)
def test_labels_come_back_from_a_folder_and_from_a_table(name):
    value = LABELLED[name]
    packed = Packer()({"y": value})
    assert unpacked(packed)["y"].equals(value)
    table = runs_table([Run(at, {"rate": at}, packed) for at in range(2)])
    back = unpacked(read(table, ["y"]).runs[1].outputs)["y"]
    assert np.array_equal(back, value)
    if name != "lags":
        assert [list(map(str, axis)) for axis in back.axes] == [list(axis.astype(str)) for axis in value.axes]
    assert name != "from zero" or back.index.name == "day"


def test_samples_of_any_size_and_grids_come_back():
    made = [
        {"sample": np.arange(size) + 0.5, "grid": np.arange(6).reshape(2, 3) * size} for size in (2, 12, 1)
    ]
    table = runs_table([Run(at, {"rate": at}, Packer()(each)) for at, each in enumerate(made)])
    for run, outputs in zip(read(table[sorted(table)]).runs, made, strict=True):
        assert all(np.array_equal(unpacked(run.outputs)[name], outputs[name]) for name in outputs)


def test_a_table_lists_what_it_ignores_and_tells_names_apart_by_case():
    table = pd.DataFrame({"N": [1, 2], "n": [3, 4], "y": [5, None], "host": ["a", "b"]})
    source = read(table, ["y"], ["N", "n"])
    assert [run.params for run in source.runs] == [{"N": 1, "n": 3}, {"N": 2, "n": 4}]
    assert [bool(run.outputs) for run in source.runs] == [True, False]
    assert source.reading.ignored == ["host"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("rate,y\n1,2\n,3\n", "row 3: rate has no number"),
        ("rate,y\n1,2\n2,oops\n", "row 3: y is .*oops"),
        ("rate,z\n1,2\n2,3\n", "no column for the output 'y'"),
        ("id,rate,y\n1,1,2\n2,2,3\nTotal,3,5\n", "row 4: this row is called 'Total'"),
        ("beta,y\n1,2\n2,3\n", "no column 'rate'"),
        ("rate,y[0],y[0]\n1,2,3\n2,3,4\n", r"'y\[0\]' names more than one"),
    ],
)
def test_a_bad_table_is_refused_with_its_place(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(DataError, match=message):
        read(tmp_path / "t.csv", ["y"])
