"""Templates that build on others, edits to them, and the papers' studies among them."""

import math
import re
import tempfile
import tomllib
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from calibration._papers.matlab import households, likelihood
from calibration._papers.reproduce import RECIPES, load_recipe
from calibration._papers.stamford_hill import public
from calibration._papers.stamford_hill.setup import CALIBRATION_BLOCK, Setup
from calibration._papers.studies import template_targets
from calibration._studies.file import read_study
from calibration._studies.priors_table import parse_priors
from calibration._studies.study_edits import Edit, edited, with_tables_of
from calibration._studies.templates import template_files, templates, write_template
from priors import Choice, Normal, Uniform
from simulators.bangladesh import Households, Trial
from targets import read_survey
from targets.published import amish, bangladesh, stamford_hill, tecumseh
from tests.helpers import ROOT, summary

PAPERS = [study for name in RECIPES for study in load_recipe(name).STUDIES]
BASE = """# A base.
seed = 1

# About the priors.
[priors]
a = 1   # About a.
ab = 2   # About ab.

[[targets]]
output = "x"

[[targets]]
output = "y"

[fit]
particles = 10
"""


def test_an_edit_changes_only_its_keys_and_drops_only_their_comments():
    values = {"priors.a": 3, "targets.2.output": "z", "fit.particles": None, "fit.method": "mle"}
    text = edited(BASE, Edit("Because.", values), Edit("", {"priors.ab": 2, "seed": 7}))
    assert tomllib.loads(text) == {
        "seed": 7,
        "priors": {"a": 3, "ab": 2},
        "targets": [{"output": "x"}, {"output": "z"}],
        "fit": {"method": "mle"},
    }
    assert "# About the priors.\n[priors]\na = 3   # Because.\nab = 2   # About ab.\n" in text


@pytest.mark.parametrize(
    "prior", [Uniform(0, 1), Normal(-1.2e-6, 5e-8), Normal(0, 1, low=0), Choice([1e-6, 2])]
)
def test_an_edited_prior_reads_back_the_same(prior):
    text = edited(BASE, Edit("", {"priors.a": prior}))
    assert parse_priors(tomllib.loads(text)["priors"], "priors", Path())["a"] == prior


def test_a_files_name_stays_text_in_a_comment_and_a_value():
    name = 'my "map"\nseed = 2\\.csv'
    found = tomllib.loads(edited(BASE, Edit(name, {"targets.1.data": name})))
    assert found["targets"][0] == {"output": "x", "data": name}


def test_a_study_takes_the_tables_that_it_lacks_with_their_comments():
    text = with_tables_of(BASE, '# Mine.\n\n[[targets]]\noutput = "z"\n')
    assert text.startswith("# Mine.\n\n# About the priors.\n[priors]")
    expected = {"priors": {"a": 1, "ab": 2}, "targets": [{"output": "z"}], "fit": {"particles": 10}}
    assert tomllib.loads(text) == expected


@pytest.mark.parametrize("name", sorted(templates().keys() - set(PAPERS)))
def test_a_plain_template_is_written_whole(name):
    folder = ROOT / "calibration" / "templates" / name
    assert template_files(name).keys() == {file.name for file in folder.iterdir() if file.is_file()}


def test_the_papers_studies_are_listed_and_use_nothing_private(cli):
    listed = cli("list").partition("The papers' fits")[2].partition("Reproductions")[0]
    assert re.findall(r"^  (\S+)", listed, re.MULTILINE) == PAPERS
    for name in PAPERS:
        cli("init", name, name)
    for file in Path().glob("*/*.py"):
        imported = re.findall(r"^(?:from|import) (\S+)", file.read_text(), re.MULTILINE)
        assert set(imported) == {"numpy", "hearthfit", "hearthfit.amish"}


def observed(template):
    return {target.output: target.observed for target in template_targets(template)}


@pytest.mark.parametrize(("name", "survey"), [("tecumseh", "POOLED"), ("tecumseh-haber", "HABER")])
def test_the_tecumseh_studies_hold_the_published_tables(name, survey):
    ours, theirs = read_survey(template_files(name)["survey.csv"]), getattr(tecumseh, survey)
    for column in ("size", "positive", "households"):
        assert getattr(ours, column).tolist() == getattr(theirs, column).tolist()


def test_the_matlab_and_amish_studies_hold_the_published_figures():
    assert list(observed("amish-table-2").values()) == [row[0] for row in amish.TABLE_2.values()][:5]
    found, shares = observed("matlab-households"), households._observed()
    for output in ("household_sizes", "ages"):
        assert found[output] == pytest.approx(shares[output])
    assert found["bari_mean"] == pytest.approx(households._mapped_bari_size())
    assert found["baris_without_infant"] == bangladesh.BARIS_WITHOUT_INFANT
    for year in (2004, 2014):
        rows = (ROOT / f"calibration/templates/matlab-fertility/children-{year}.csv").read_text().split()[1:]
        counts = [int(count) for row in rows for count in row.split(",")[1:]]
        assert counts == bangladesh.column("children-ever-born", f"all_{year}")[:33].tolist()
    curve = [math.log2(580 * (12 * age - 29) ** -0.24) for age in range(5, 101)]
    assert observed("matlab-exposure")["titres"] == pytest.approx(curve)
    _, *events = tomllib.loads(template_files("matlab-trial")["study.toml"])["targets"]
    for target, (output, mean) in zip(events, likelihood.EVENT_PRIORS.items(), strict=True):
        assert target["output"] == output
        assert (target["values"], target["sd"] ** 2) == pytest.approx((mean, 10 * mean))


def test_stamford_hills_weights_follow_from_the_published_intervals():
    block = [row for row in stamford_hill.tables() if (row.table, row.percent) == CALIBRATION_BLOCK]
    figures = {f"share_{row.setting}": row.share for row in block}
    figures |= public._by_age(Setup(SimpleNamespace(data={}, quick=True)))
    *targets, sexes = tomllib.loads(template_files("stamford-hill")["study.toml"])["targets"]
    assert [target["output"] for target in targets] == list(figures)
    for target, figure in zip(targets, figures.values(), strict=True):
        expected = figure.value / 100, (100 * 2 * 1.96 / (figure.high - figure.low)) ** 2
        assert (target["values"], target["weight"]) == pytest.approx(expected)
    positive = stamford_hill.SEROPREVALENCE.value / 100
    assert sexes["weight"] ** 2 == pytest.approx(positive * stamford_hill.TESTED / (1 - positive))


@pytest.mark.usefixtures("undrawn")
def test_the_guides_changed_study_gives_the_values_that_it_shows(cli):
    guide = (ROOT / "docs" / "reproduce.md").read_text().partition("## Take a fit and change it")[2]
    start, line = (re.search(rf"```{kind}\n(.*?)\n```", guide, re.DOTALL)[1] for kind in ("bash", "toml"))
    init, fit = (command.split()[1:] for command in start.splitlines())
    cli(*init)
    cli(*fit, "--jobs", 1, "--out", "authors")
    study = Path(fit[1])
    study.write_text(re.sub(r"(?m)^rho = .*", line, study.read_text()))
    cli(*fit, "--jobs", 1, "--out", "flat")
    shown = re.findall(r"\| (0\.\d+) \| (0\.\d+) to (0\.\d+) \|", guide)
    for run, row in zip(("authors", "flat"), shown, strict=True):
        rho = summary(run)["parameters"]["rho"]
        assert [rho[key] for key in ("estimate", "low", "high")] == pytest.approx(
            list(map(float, row)), abs=0.012
        )
        assert (rho["low"] < 0.312 < rho["high"]) == (run == "flat")


def simulated(name, **tables):
    """One run of a template's model, after these changes to its tables."""
    folder = Path(tempfile.mkdtemp(dir="."))
    write_template(name, folder)
    for table, change in tables.items():
        file = folder / f"{table.replace('_', '-')}.csv"
        change(pd.read_csv(file)).to_csv(file, index=False)
    study = read_study(folder)
    return study.adapter.bind().model.simulate({}, np.random.default_rng(1))


@pytest.mark.parametrize("name", [name for name in templates() if name.startswith(("bangladesh", "matlab"))])
def test_no_table_of_a_study_is_paired_by_position(name):
    for target in tomllib.loads(template_files(name)["study.toml"]).get("targets", []):
        keys = np.atleast_1d(target.get("order_by", [])).tolist()
        assert "data" not in target or list(target["inputs"].values()) == (keys or ["age"])


@pytest.mark.parametrize(
    ("name", "table", "output", "rows"),
    [
        ("matlab-challenge", "challenge_shedding", "shedding", [4, 0, 3]),
        ("matlab-fertility", "fertility_rates", "rates", [3, 1, 2]),
        ("matlab-fertility", "children_2014", "children_all", [2, 1]),
        ("bangladesh-mortality", "adults", "log_men", [7, 2]),
        ("bangladesh-marriage", "marriage", "married", [5, 1]),
    ],
)
def test_the_rows_of_a_replaced_table_meet_their_own_values(cli, name, table, output, rows):
    fewer = simulated(name, **{table: lambda frame: frame.iloc[rows]})
    assert fewer[output].tolist() == simulated(name)[output][sorted(rows)].tolist()


def test_age_groups_that_the_fertility_model_lacks_are_refused(cli):
    with pytest.raises(ValueError, match=r"rate_ages .* five-year groups"):
        simulated("matlab-fertility", fertility_rates=lambda frame: frame.iloc[::2])


def test_a_trials_rows_and_a_villages_bins_may_be_any():
    small = {"villages": [500, 1000, 1500], "populations": 1, "conventions": "authors"}
    whole, some = (
        Trial(**small, **rows).simulate({}, np.random.default_rng(1))["prevalence"]
        for rows in ({"weeks": [1, 2, 5]}, {"weeks": [5, 1, 2], "cohorts": [1, 4, 1]})
    )
    assert some.tolist() == whole[[2, 9, 1]].tolist()
    single, binned = (
        Households([500], **bins).simulate({}, np.random.default_rng(1))["household_sizes"]
        for bins in ({}, {"sizes": [1, 3, 6]})
    )
    assert binned == pytest.approx(np.add.reduceat(single, [0, 2, 5]))
