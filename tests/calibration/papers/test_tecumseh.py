"""The main job, end to end: household surveys against their exact posteriors."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from calibration._papers import reproduce as _reproduce
from calibration._papers.tecumseh import NAMES, PRIORS, exact_posterior
from results._weighted import mean_and_sd
from simulators.bipartite import Households
from targets import Survey, Target, read_survey
from targets.published.tecumseh import POOLED
from tests.calibration.papers.left_studies import assert_fit_repeats
from tests.helpers import FIXTURES, fit, summary


def assert_near_exact(parameters, exact):
    for name in NAMES:
        mean, sd = mean_and_sd(exact[name], exact["weight"])
        assert parameters[name]["mean"] == pytest.approx(mean, abs=0.3 * sd)
        assert 0.85 < parameters[name]["sd"] / sd < 1.15


def test_the_exact_posterior_matches_an_independent_calculation():
    exact = exact_posterior(POOLED)
    assert mean_and_sd(exact["outside_risk"], exact["weight"]) == pytest.approx((0.1332, 0.0097), abs=5e-5)
    assert mean_and_sd(exact["beta_household"], exact["weight"]) == pytest.approx((0.178, 0.030), abs=5e-4)


@pytest.mark.slow
def test_a_quick_reproduction_of_all_gathers_each_scorecard(cli, monkeypatch):
    monkeypatch.setattr(_reproduce, "RECIPES", ("tecumseh",))
    assert "not the published size" in cli("reproduce", "all", "--quick", "--out", "run", "--jobs", 1)
    assert_near_exact(summary("run/tecumseh")["parameters"], exact_posterior(POOLED))
    scorecard = pd.read_csv("run/scorecard.csv")
    assert " ".join(scorecard.columns).startswith("study quantity published ours low high role verdict note")
    haber = scorecard[scorecard["informative"]]
    assert (haber["published"].tolist(), set(haber["verdict"])) == ([0.14, 0.155], {"agrees"})
    assert scorecard.equals(pd.read_csv("run/tecumseh/scorecard.csv"))
    assert "tecumseh/report.html" in Path("run/report.html").read_text()
    cli("report", "run/tecumseh")
    assert "Against the exact posterior" in Path("run/tecumseh/report.html").read_text()
    assert "tecumseh/table-of-haber-et-al/study.toml" in Path("run/report.html").read_text()


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_the_studies_left_give_the_same_numbers_and_an_edited_one_is_kept(cli):
    command = "reproduce", "tecumseh", "--quick", "--seed", 5, "--out", "run", "--jobs", 1
    assert f"Study file: {Path('run/study.toml')} (and 1 more" in cli(*command)
    for study in summary("run")["studies"]:
        assert "seed = 5" in assert_fit_repeats(cli, Path("run", study["file"]).parent)

    before, original = summary("run"), Path("run/study.toml").read_text()
    for number in (1, 2):
        mine = original.replace("high = 0.8", f"high = 0.{number}")
        Path("run/study.toml").write_text(mine)
        assert f"study-edited-{number}.toml" in cli(*command)
        assert Path(f"run/study-edited-{number}.toml").read_text() == mine != original
    assert "edited" not in cli(*command)
    assert summary("run")["parameters"] == before["parameters"]


def test_the_template_holds_the_tecumseh_survey(cli):
    cli("init", "households", ".")
    assert read_survey("survey.csv").households.tolist() == POOLED.households.tolist()


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize(
    "study",
    [
        "template",
        pytest.param("wasserstein", marks=pytest.mark.slow),
        pytest.param("released", marks=pytest.mark.slow),
    ],
)
def test_replacing_the_survey_is_all_it_takes_even_with_untested_members_and_test_errors(cli, study):
    rng = np.random.default_rng(4)
    size = rng.integers(1, 8, 400)
    layout = Survey.tally(size, 0, tested=1 + rng.binomial(size - 1, 0.7))
    table = Households(survey=layout).simulate({"outside_risk": 0.2, "beta_household": 0.3}, rng)[
        "final_sizes"
    ]
    survey = Target("y", layout, sensitivity=0.9)._term.comparison.observe(table, rng)
    cli("init", "households", ".")
    pd.DataFrame(vars(survey)).to_csv("survey.csv", index=False)
    source = FIXTURES / "with-target.toml" if study == "released" else Path("study.toml")
    text = source.read_text().replace("# sensitivity = 0.95", "sensitivity = 0.9")
    if study == "wasserstein":
        text = text.replace('method = "tempering"', 'max_simulations = 100000\nmethod = "wasserstein"')
    Path("study.toml").write_text(text.replace("= 100000", "= 12000").replace("= 2000", "= 700"))
    cli("fit", "study.toml", "--out", "run", "--jobs", 1)
    assert_near_exact(summary("run")["parameters"], exact_posterior(survey, sensitivity=0.9))


def test_the_same_problem_profiles_to_the_exact_maximum():
    result = fit(
        Households(survey=POOLED),
        PRIORS,
        Target("final_sizes", POOLED),
        method="profile",
        points=60,
        rounds=3,
    )
    found = result.parameters
    assert found["outside_risk"]["estimate"] == pytest.approx(0.133, abs=0.004)
    assert found["beta_household"]["estimate"] == pytest.approx(0.173, abs=0.012)
    assert found["outside_risk"]["high"] - found["outside_risk"]["low"] == pytest.approx(
        3.92 * 0.0097, rel=0.15
    )
