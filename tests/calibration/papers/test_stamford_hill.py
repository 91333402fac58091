import re
import tomllib
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import calibration
from calibration._papers import stamford_hill
from calibration._papers.stamford_hill import blocks, changes, households, method, tables
from calibration._studies.templates import write_template
from results._internal import scorecard
from simulators.bipartite import PersonPlace
from targets import Survey
from targets.published import stamford_hill as published
from tests.calibration.papers.left_studies import assert_fit_repeats, reproduce_in_a_folder
from tests.helpers import ROOT
from tests.simulators.bipartite.village import PEOPLE, VILLAGE, as_graph

PAGE = (ROOT / "docs/models/person-place.md").read_text(encoding="utf-8")


def test_the_published_tables_are_whole():
    rows = published.tables()
    assert len({(row.table, row.percent, row.setting) for row in rows}) == len(rows) == 25 * 6
    assert all(each.low <= each.value <= each.high for row in rows for each in (row.share, row.risk))
    totals = np.reshape([row.share.value for row in rows], (25, 6)).sum(axis=1)
    np.testing.assert_allclose(totals, 100, atol=0.51)  # A share of zero is printed as 0.5.


def test_binning_follows_the_authors():
    assert blocks.binned([0, 0]) == (0.5, 0.5, 0.5)
    assert blocks.binned([0.29, 0.299, 0.5, 0.51]).value == pytest.approx((29.5 + 29.5 + 49.5) / 3)
    assert np.isnan(blocks.binned([0.7]).value)


@pytest.mark.parametrize(
    ("kept", "covered", "word"),
    [
        (0.3, True, "recovered"),
        (0.3, False, "missed"),
        (0.3, None, "determined"),
        (0.95, True, "not determined"),
    ],
)
def test_a_rate_is_recovered_only_if_narrow_and_right(kept, covered, word):
    assert method.verdict(kept, covered) == word


def cells_of(percents):
    """Those of a model whose runs in each block lie about `percents(row, measure)`."""
    runs, spread = {}, np.linspace(-0.5, 0.5, 1024)
    for row in published.tables():
        for measure in blocks.MEASURES:
            own = runs.setdefault(blocks.Block(row.table, row.percent), {})
            own[f"{measure}_{row.setting}"] = (percents(row, measure) + spread) / 100
    return blocks.compare(runs, synthetic=True)


def scored(percents, **trials):
    setup = SimpleNamespace(synthetic=True, where="test", title=str, runs=1024, networks=1)
    setup.session = SimpleNamespace(quick=False)
    made = tables.score(setup, cells_of(percents), {name: cells_of(each) for name, each in trials.items()})
    return made.tables, scorecard(made.rows)


def evidence(card):
    return card[card["informative"] & (card["role"] == "predicted")]


def skill(found, card):
    """The share of informative predicted rows that agree, and the error in each table's change over the null's."""
    errors = found["changes"].set_index("table")
    return (evidence(card)["verdict"] == "agrees").mean(), errors["ours"] / errors["null"]


def test_the_null_fails_every_informative_row_and_the_paper_passes_all():
    base = {row.setting: row for row in published.tables() if (row.table, row.percent) == (3, 99)}
    found, card = scored(lambda row, measure: getattr(base[row.setting], measure).value)
    share, ratios = skill(found, card)
    assert share == 0
    np.testing.assert_allclose(ratios, 1)
    assert card["baseline"].notna().all()
    assert (card.loc[card["quantity"].str.startswith(changes.ALL), "verdict"] == "differs").all()

    found, card = scored(lambda row, measure: getattr(row, measure).value)
    assert (card["verdict"] == "agrees").all()
    assert len(evidence(card)) > 25
    assert (skill(found, card)[1] < 0.01).all()


def test_a_miss_is_laid_to_the_size_limit_only_if_another_limit_mends_it():
    printed = {(row.table, row.percent, row.setting): row for row in published.tables()}

    def percents(row, measure):
        """Table 2's percentiles 50 and 40 are a step ahead, and its baths at 70 are simply wrong."""
        percent = row.percent + {(2, 50): -10, (2, 40): -10}.get((row.table, row.percent), 0)
        wrong = (row.table, row.percent, row.setting) == (2, 70, "bath")
        return getattr(printed[row.table, percent, row.setting], measure).value - 10 * wrong

    card = scored(percents)[1].query("verdict == 'differs'").set_index("quantity")["note"]
    assert "size limit" in card["Table 2, percentile 40: error in the change of 12 figures, points"]
    assert "size limit" in card["Table 2, percentile 40: place of worship, relative risk, %"]
    assert card["Table 2, percentile 70: ritual bath, transmission activity, %"].endswith("Unexplained.")
    assert "Unexplained." in card["Table 2, percentile 70: error in the change of 12 figures, points"]


def test_an_offset_in_a_whole_table_is_laid_to_the_step_from_the_calibration_block():
    card = scored(lambda row, measure: getattr(row, measure).value + (row.table == 1))[1]
    notes = card.query("verdict == 'differs'").set_index("quantity")["note"]
    assert (
        "percentile 90, it is 0.00"
        in notes["Table 1, percentile 50: error in the change of 10 figures, points"]
    )
    assert "Unexplained." in notes["Table 1, percentile 90: error in the change of 10 figures, points"]


def test_a_rerun_is_given_as_a_cause_only_where_it_agrees_and_changes_no_verdict():
    def wrong_in(*tables):
        return lambda row, measure: (
            getattr(row, measure).value + 9 * (row.table in tables and row.percent == 70)
        )

    assert changes.missed(cells_of(wrong_in(1, 2))) == [(1, 70), (2, 70)]
    card = scored(wrong_in(1, 2), mended=wrong_in(2), idle=wrong_in(1, 2))[1]
    assert card["verdict"].equals(scored(wrong_in(1, 2))[1]["verdict"])
    first, second = card[card["quantity"].str.contains("70: error")]["note"]
    assert first.endswith("Rerun mended, it is 0.00 and agrees.") and "idle" not in first
    assert second.endswith("Unexplained.")


def test_positive_tests_follow_the_surveys_censoring():
    survey = Survey.tally([2, 2, 2, 2, 2], 0, tested=[0, 1, 2, 2, 2])
    one_of_two = np.zeros((1, 3, 3))
    one_of_two[0, 2, 1] = 5
    found = households.positives({"final_sizes": one_of_two}, households.censoring(survey))
    np.testing.assert_allclose(found["share"], [1 / 8, 7 / 8, 0])


def reproduced(*parts):
    return calibration.reproduce("stamford-hill", quick=True, parts=parts, jobs=1, progress=False)


def test_the_synthetic_reproduction_predicts_the_tables_better_than_the_null():
    result = reproduced("tables")
    assert result.scorecard["quantity"].str.contains("synthetic").all()
    assert len(result.info["papers"][0]["results"]) == len(stamford_hill._MAIN)
    cells = result.tables["tables"]
    assert (cells.loc[cells["percent"] == 99, "role"] == "fitted").all()
    assert (cells.query("table == 1 and setting == 'primary'")["role"] == "fitted").all()
    assert (cells["role"] == "predicted").sum() == 266
    share, ratios = skill(result.tables, result.scorecard)
    assert share > 0.7
    assert ratios["Table 2"] < 0.7  # The other tables' changes are lost in a quick run's noise.
    ours = result.scorecard.set_index("quantity")["ours"].filter(like="seroprevalence of")
    men, women = (ours.filter(like=f"of {group},").item() for group in ("men", "women"))
    assert 0 < men - women < 28

    home = result.tables["block_introductions"].query("table == 2 and size == 6").set_index("percent")
    assert home["worship"][10] == 0 < home["worship"][40] < home["worship"][90]
    totals = result.tables["block_positives"].groupby(["table", "percent", "size"])["share"].sum()
    np.testing.assert_allclose(totals, 1)


@pytest.mark.slow
def test_the_uncorrected_model_and_the_other_networks_fit_worse():
    found = reproduced("outbreak", "assumptions").tables
    young = found["positivity"].query("ages == '0-4'").groupby("model")["median"].mean()
    assert young["neither correction"] > young["both corrections"] + 5
    networks = found["assumptions"].set_index("network")
    assert networks["men infected, %"].idxmax() == "worship from age 13"
    assert networks["Table 1"].idxmax() == "skewed primary schools"


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_the_papers_method_is_tried_on_a_synthetic_serosurvey(cli):
    result = reproduce_in_a_folder("stamford-hill", parts=["method"])
    stages = result.tables["stages"].set_index("rate")
    assert stages.loc["beta_secondary", "verdict"] == "not determined"
    assert stages.loc["beta_community", "stage1_sd_over_prior"] < 0.8  # Which the priors alone would fail.
    assert stages["truth"].between(stages["stage1_low"], stages["stage1_high"]).sum() >= 5
    assert (stages["stage2_sd"] < stages["stage1_sd"] / 2).all()
    assert_fit_repeats(cli, result.folder)
    text = assert_fit_repeats(cli, result.folder / "synthetic-serosurvey")
    assert f"beta_bath = {stages['truth']['beta_bath']:.3g}" in text


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_a_given_network_is_fitted_to_its_own_serosurvey(tmp_path, cli):
    graph = as_graph(PEOPLE.assign(serology=PEOPLE.index % 4 > 0, positive=PEOPLE["age"] > 10))
    nx.write_graphml(graph, tmp_path / "village.graphml")
    data = {"network": tmp_path / "village.graphml"}
    result = reproduce_in_a_folder("stamford-hill", data=data)
    data["network"].unlink()
    assert_fit_repeats(cli, result.folder)
    assert "A copy of village.graphml" in result.info["findings"][-1]
    assert result.info["method"] == "wasserstein"
    assert not result.scorecard["quantity"].str.contains("synthetic").any()
    assert (result.tables["tables"]["role"] == "predicted").all()
    assert result.tables["introductions"]["size"].tolist() == [1, 2, 4, 5, 6]
    home = result.tables["settings"].set_index("setting").loc["household"]
    beta = 0.15 * home["sitp"] / (1 - home["sitp"])
    assert home["typical_size"] == 5
    assert home["pair"] == pytest.approx((beta / 5) / (beta / 5 + 0.15), rel=0.01)


def test_the_template_fits_its_own_survey(tmp_path):
    write_template("person-place", tmp_path)
    study = tmp_path / "study.toml"
    study.write_text(study.read_text().replace("particles = 500", "particles = 200").replace("15000", "3000"))
    found = calibration.run_study(study, jobs=1, progress=False).parameters
    truth = tomllib.loads((tmp_path / "rules.toml").read_text())["parameters"]
    for name in ("beta_household", "beta_community"):
        assert found[name]["low"] < truth[name] < found[name]["high"]
        assert found[name]["sd_over_prior"] < 0.7


def test_the_python_examples_in_the_docs_run(capsys):
    for example in re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL):
        exec(example, {})
    assert "'primary':" in capsys.readouterr().out


def test_the_rules_in_the_docs_run():
    (text,) = re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)
    office = pd.DataFrame({"person": PEOPLE["person"], "place": "office", "type": "work"})
    tables = VILLAGE | {"memberships": pd.concat([VILLAGE["memberships"], office])}
    model = PersonPlace(**tables, rules=tomllib.loads(text))
    run = model.simulate({"initial_share": 0.2, "beta_work": 5}, np.random.default_rng(1))
    assert run["trajectory"][:, model.stages.index("A")].any()
    at_work = PEOPLE["age"][run["infected_in"] == model.settings.index("work")]
    assert len(at_work) > 0
    assert at_work.between(18, 65).all()
