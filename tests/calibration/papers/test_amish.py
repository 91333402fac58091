"""The reproduction, its rules, the templates and the manual's examples."""

import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calibration._papers import amish
from calibration._papers.amish import prior_immunity, reconstruction, routes, table_2
from calibration._papers.amish.inputs import SETTINGS
from calibration._papers.session import UNEXPLAINED
from results._scorecard import Quantity, scorecard
from simulators.amish import Amish
from simulators.amish._internal import Batch
from targets.published import amish as published
from tests.calibration.papers.left_studies import assert_fit_repeats, reproduce_in_a_folder
from tests.helpers import ROOT

MANUAL = (ROOT / "docs/models/amish.md").read_text()
EXAMPLES = re.findall(r"```python\n(.*?)```", MANUAL, re.DOTALL)
NOTHING = {"cases": np.zeros(1000), "fraction_infected": np.zeros(1000)}


def judge(name, setting, **runs):
    return table_2.judge(name, setting, runs, NOTHING, Quantity("amish", "", 0))


def experiment(model, params, count):
    rng, found = np.random.default_rng(1), {}
    for setting, own in SETTINGS.items():
        runs = [model.simulate(params | own, rng) for _ in range(count)]
        found[setting] = {name: np.array([run[name] for run in runs]) for name in runs[0]}
    return found


def evidence(card):
    return card[card["informative"] & (card["role"] == "predicted")]


def reproduces_table_2(card):
    """Loose enough for a small map and few runs."""
    rows = evidence(card[card["quantity"].str.match(r"reconstructed, \w+/\w+: (runs|days to)")])
    return (rows["verdict"] == "agrees").sum() >= 5


@pytest.fixture(scope="module")
def quick():
    parts = ["prediction", "fitted", "response", "montana"]
    return reproduce_in_a_folder("amish", parts=parts)


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_the_studies_left_give_the_same_numbers(quick, cli):
    _, text = (
        assert_fit_repeats(cli, (quick.folder / each["file"]).parent) for each in quick.info["studies"]
    )
    (visits,) = re.findall(r"local_visits = ([\d.]+) .*From step 1 of this reproduction", text)
    assert f"local_visits = {visits}," in " ".join(quick.info["findings"])


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_given_map_is_copied_beside_the_study(cli):
    cli("init", "amish", "mine")
    result = reproduce_in_a_folder("amish", parts=["r0"], data={"districts": "mine/districts.csv"})
    Path("mine/districts.csv").unlink()
    assert "people = " not in assert_fit_repeats(cli, result.folder / "transmission-scale-from-r0")


@pytest.mark.slow
def test_the_quick_reproduction_scores_both_variants_and_marks_what_was_fitted(quick):
    card = quick.scorecard.set_index("quantity")
    for setting in published.SETTINGS:
        printed, rebuilt = (
            card.loc[[f"{variant}, {setting}: {name}" for name in published.TABLE_2]]
            for variant in ("as printed", "reconstructed")
        )
        assert set(printed["role"]) == {"predicted"}
        assert set(rebuilt["role"]) == {"fitted" if setting == "low/low" else "predicted"}
    assert card["baseline_verdict"][card["verdict"] != "not comparable"].notna().all()
    assert (
        card.index[card["verdict"] == "not comparable"]
        .str.contains("high/high: days to|as printed.*most")
        .all()
    )
    within = [
        card["ours"][f"{v}, low/low: transmissions within households"]
        for v in ("as printed", "reconstructed")
    ]
    assert within[0] < 0.68 < within[1] < 0.8
    assert reproduces_table_2(quick.scorecard)
    assert list(card["group"]) == [re.match("as printed|reconstructed", name)[0] for name in card.index]
    assert len(quick.info["papers"][0]["results"]) == len(amish._MAIN)


@pytest.mark.slow
def test_the_quick_reproduction_varies_montana_and_cuts_an_outbreak(quick):
    assert np.ptp(quick.tables["montana"]["source_people"]) > 20
    response = quick.tables["response"].set_index(["contact_reduction", "response_delay"])
    assert response["districts_infected"][1, 0] < response["districts_infected"][0, 0]


def test_the_reconstruction_reproduces_table_2_and_the_null_does_not():
    model = Amish(variant="reconstructed", people=20_000)
    runs, null = experiment(model, {}, 200), experiment(model, table_2.NO_TRANSMISSION, 200)
    ours, nulls = (
        scorecard(table_2.score("reconstructed", each, null, "", "low/low")[0]) for each in (runs, null)
    )
    assert reproduces_table_2(ours) and not reproduces_table_2(nulls)
    assert len(evidence(nulls)) > 25 and "agrees" not in set(evidence(nulls)["verdict"])
    assert routes.shares(runs["low/low"])["within households"][0] == pytest.approx(0.75, abs=0.03)
    assert {row.verdict for row in routes.rows("", null["low/low"], str)} == {"differs"}


@pytest.mark.parametrize(("share", "verdict"), [(0.49, "agrees"), (0.45, "differs")])
def test_a_share_is_judged_by_the_error_of_both_sides(share, verdict):
    row = judge("runs with no case", "low/low", cases=(np.arange(1000) >= 1000 * share).astype(int))
    assert (row.published, row.ours, row.verdict) == (0.513, share, verdict)
    assert (row.baseline, row.informative) == (1, True)


@pytest.mark.parametrize(("runs", "verdict"), [(5, "differs"), (70, "agrees"), (170, "differs")])
def test_two_readings_are_scored_against_their_range(runs, verdict):
    infected = 0.15 * (np.arange(1000) < runs)
    assert judge("runs infecting over 10%", "low/low", fraction_infected=infected).verdict == verdict


def test_the_rule_for_a_maximum_accepts_the_right_tail_and_rejects_others():
    rng = np.random.default_rng(1)

    def agreement(scale):
        samples = (rng.exponential(scale, 1000) * (rng.random(1000) > 0.513) for _ in range(100))
        return np.mean(
            [judge("cases, most", "low/low", cases=cases).verdict == "agrees" for cases in samples]
        )

    usual = 188 / (np.log(487) + 0.577)  # The scale whose expected maximum is the published one.
    assert agreement(usual) > 0.9 and agreement(2.2 * usual) < 0.1 and agreement(usual / 4) < 0.1


@pytest.mark.parametrize("name", ["cases, mean", "cases, most"])
def test_a_long_tail_of_ours_buys_no_tolerance(name):
    even, wild = np.full(1000, 20.0), np.r_[np.zeros(999), 20_000]
    even_row, wild_row = (judge(name, "low/low", cases=cases) for cases in (even, wild))
    assert even_row.note == wild_row.note and wild_row.verdict == "differs"


@pytest.mark.parametrize(
    ("days", "verdict"), [(10, "not comparable"), (720, "not comparable"), (2000, "differs")]
)
def test_one_outbreak_can_refute_a_published_maximum_but_not_confirm_it(days, verdict):
    runs = {name: np.zeros(10) for name in table_2.COLUMNS}
    ours, null = {"low/low": runs | {"days_to_last_infection": np.full(10, days)}}, {"low/low": runs}
    card = scorecard(table_2.score("v", ours, null, "", abridged=["low/low"])[0]).set_index("quantity")
    assert card["verdict"]["v, low/low: days of circulation, most"] == verdict
    assert table_2.ONE_OUTBREAK in card["note"]["v, low/low: runs over within 3 years"]
    assert table_2.ONE_OUTBREAK not in card["note"]["v, low/low: runs with no case"]


@pytest.mark.parametrize(("between", "verdict"), [(49, "agrees"), (52, "differs")])
def test_under_5_per_cent_is_not_rounded(between, verdict):
    runs = {name: np.array([1000]) for name in routes.OUTPUTS}
    runs |= {"between_districts": np.array([between]), "by_age_group": np.ones((1, 5))}
    assert routes.rows("", runs, str)[1].verdict == verdict


def test_the_rates_of_visits_follow_their_diagnostics():
    rates = np.array([0.1, 0.3, 0.5])
    scan = {"local_visits": rates, "within households": 0.8 - 0.2 * rates}
    assert reconstruction.local_visits(pd.DataFrame(scan | {"between districts": 0.1 * rates})) == 0.3
    assert reconstruction.local_visits(pd.DataFrame(scan | {"between districts": 0.03 + 0.2 * rates})) == 0.2
    for exposure, rate in (([0.08, 0.2], 0), ([0.03, 0.13], 0.025)):
        scan = pd.DataFrame({"distant_visits": [0, 0.1], "reach the most exposed district": exposure})
        assert reconstruction.distant_visits(scan) == rate


def test_a_batch_gives_the_rows_of_table_2_that_its_runs_would():
    params = Amish(variant="reconstructed")._defaults | {"stop_at": 1}
    runs = experiment(Amish(people=20_000), params, 40)["low/low"]
    expected = [np.nanmean(table_2.MEANS[row].of(runs)) for row in list(published.TABLE_2)[:5]]
    for model in (Batch, runpy.run_path(ROOT / "calibration/templates/amish-table-2/model.py")["Batch"]):
        batch = model(size=40, people=20_000).simulate(params, np.random.default_rng(1))
        assert list(batch.values()) == pytest.approx(expected)


def test_a_miss_is_laid_to_prior_immunity_only_if_it_agrees_without_that_assumption():
    miss, hit = (
        Quantity("amish", "a row", 1, cause=UNEXPLAINED).within_monte_carlo_error(ours, 0.1)
        for ours in (2, 1.1)
    )
    assert prior_immunity.Sensitivity({"a row": miss}, None).explain(miss) == miss
    explained = prior_immunity.Sensitivity({"a row": hit}, None).explain(miss)
    assert explained.verdict == "differs" and explained.note.endswith("it is 1.1 and agrees.")


def test_the_template_simulates(cli):
    cli("init", "amish", "study")
    cli("simulate", "study/study.toml", "--runs", 5, "--jobs", 1, "--out", "run")
    (table,) = (
        pd.read_csv(file) for file in Path("run").glob("*.csv") if "infections" in file.read_text().split()[0]
    )
    assert len(table) == 5 and table["infections"].min() >= 3


def test_the_manual_names_everything_and_its_first_example_runs():
    for name in (*Amish.parameters, *Amish.outputs, *Amish.__init__.__kwdefaults__):
        assert f"`{name}`" in MANUAL
    for name, parameter in Amish(variant="reconstructed").parameters.items():
        if parameter != Amish.parameters[name]:
            assert f"| `{name}` | 1 | {parameter.default:g} |" in MANUAL
    namespace = {}
    exec(EXAMPLES[0], namespace)
    assert namespace["outputs"]["infections"] > 5


@pytest.mark.slow
def test_the_manual_fits_the_full_size_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    namespace = {}
    exec(EXAMPLES[1], namespace)
    scale = namespace["result"].parameters["transmission_scale"]
    assert scale["low"] < 0.8 < scale["high"] and scale["high"] - scale["low"] < 0.4
