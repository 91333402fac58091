from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibration
from calibration import StudyError
from calibration._commands.sweep import run
from calibration._commands.sweep.contrasts import paired, row_quantile
from priors import Beta, Uniform
from results import Result, open_run
from targets import Target
from tests.helpers import contents, fit, summary, write_study

QUIET = {"jobs": 1, "progress": False}
RISK = stats.beta(21, 81)
COVERS = {"values": {"cover": [0, 0.5]}, "baseline": {"cover": 0}}


def vaccine(risk, cover):
    return {"k": risk, "cases": 10000 * risk * (1 - cover), "weekly": risk * (1 - cover) * np.arange(1, 4)}


@pytest.fixture(scope="module")
def exact_fit():
    """A fit whose particles are the exact posterior's quantiles."""
    target = Target("k", 20, "binomial", trials=100)
    found = fit(vaccine, {"risk": Beta(1, 1), "cover": 0}, target, method="tempering", particles=200)
    draws = pd.DataFrame({"risk": RISK.ppf((np.arange(4000) + 0.5) / 4000), "weight": 1 / 4000})
    return Result(found.info | {"warnings": []}, {**found.tables, "posterior": draws})


def test_contrasts_over_a_fit_match_the_exact_posterior(exact_fit, tmp_path, capsys):
    table = calibration.sweep(vaccine, from_run=exact_fit, out=tmp_path, jobs=1, **COVERS)
    assert "This sweep makes 1,000 runs" in capsys.readouterr().err
    result = open_run(tmp_path)
    pd.testing.assert_frame_equal(table.contrasts, result.tables["contrasts"])
    found = table.contrasts.set_index("output").loc["cases"]
    assert found["difference"] == pytest.approx(-5000 * RISK.mean(), rel=0.002)
    ends = RISK.cdf(found[["difference_low", "difference_high"]].astype(float) / -5000)
    assert list(ends) == pytest.approx([0.975, 0.025], abs=0.004)
    assert list(found[["cover", "ratio", "ratio_low", "ratio_high", "chance_lower"]]) == [0.5] * 4 + [1]
    weekly = result.tables["series"].query("cover == 0.5")
    assert list(weekly["difference"]) == pytest.approx(-0.5 * RISK.mean() * np.arange(1, 4), rel=0.002)
    assert list(weekly["high"]) == pytest.approx(0.5 * RISK.ppf(0.975) * np.arange(1, 4), rel=0.01)
    page = (tmp_path / "report.html").read_text()
    assert page.index("Compared with cover = 0") < page.index(">Series<") < page.index(">Response curves<")
    assert not result.warnings


def test_too_few_draws_are_kept_and_warned_of(exact_fit):
    with pytest.warns(UserWarning, match="only 10 draws from the fit.*about 78%"):
        assert len(calibration.sweep(vaccine, from_run=exact_fit, replicates=10, **COVERS, **QUIET)) == 20


def test_by_default_each_point_of_a_hypercube_takes_its_own_draws(exact_fit):
    settings = {"design": "lhs", "points": 30, "from_run": exact_fit, "outputs": ["cases"], **QUIET}
    table = calibration.sweep(vaccine, {"cover": Uniform(0, 1)}, **settings)
    assert (len(table), table["risk"].nunique()) == (300, 300)


def test_pairs_cancel_shared_noise_and_keep_the_rest():
    def model(params, rng):
        shared, own = rng.standard_normal(2)
        return {"y": 100 * shared + params["dose"] * (own - params["strength"])}

    values = {"strength": [1, 2], "dose": np.linspace(0, 0.6, 7)[[3, 6]]}
    found = calibration.sweep(
        model, values=values, baseline={"dose": 0.3}, replicates=2000, **QUIET
    ).contrasts
    exact = stats.norm([-0.3, -0.6], 0.3)
    assert found[["strength", "dose"]].to_numpy().tolist() == [[1, 0.6], [2, 0.6]]
    assert list(found["difference"]) == pytest.approx(exact.mean(), abs=0.02)
    assert list(found["difference_low"]) == pytest.approx(exact.ppf(0.025), abs=0.05)
    assert list(found["chance_lower"]) == pytest.approx(exact.cdf(0), abs=0.02)
    assert list(found["difference_error"]) == pytest.approx([0.3 / 2000**0.5] * 2, rel=0.05)
    assert found["ratio"].isna().all()  # The baseline has both signs.
    with pytest.warns(UserWarning, match="only 10 pairs"):
        calibration.sweep(model, values=values, baseline={"dose": 0.3}, **QUIET)


def test_failed_runs_lose_their_pair_and_zeros_have_ratios():
    found = paired(np.array([[0, 1, 2, np.nan, 9.0]]), np.array([[0, 0, 4, 50, np.nan]]))
    found = {name: each.item() for name, each in found.items()}
    assert (found["pairs"], found["ratio"], found["ratio_high"]) == (3, 0.75, np.inf)
    assert found["difference"] == pytest.approx(-1 / 3)
    values = np.random.default_rng(1).normal(size=(20, 30))
    values[values > 0.8] = np.nan
    assert row_quantile(values, 0.975) == pytest.approx(np.nanquantile(values, 0.975, axis=1))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"baseline": {"cover": 0.2}}, r"cover is 0\.2, which is not among its values: 0, 0\.5"),
        ({"baseline": {"cover": "0"}}, "cover is '0', which is not among"),
        ({"baseline": {"covr": 0}}, "Did you mean 'cover'"),
        ({"values": {"cover": [0]}}, "no other scenario"),
        ({"constraints": ["cover > risk"]}, "constraints leave no scenario"),
    ],
)
def test_a_baseline_that_cannot_serve_is_refused(settings, message):
    with pytest.raises(StudyError, match=message):
        calibration.sweep(vaccine, {"risk": 0.1, "cover": 0}, **COVERS | settings, **QUIET)


def test_series_are_matched_by_label_and_their_gaps_are_told(tmp_path):
    def model(cover):
        by_age = pd.Series({"young": 1.0, "old": 10.0})
        return {
            "by_age": by_age[::-1] / 2 if cover else by_age,
            "ends": np.ones(2 if cover else 3),
            "big": np.ones(5000),
        }

    with pytest.warns(UserWarning) as said:
        calibration.sweep(model, replicates=1, out=tmp_path, **COVERS, **QUIET)
    assert [str(each.message)[:37] for each in said] == [
        "The arrays big are left out of some o",
        "Some runs lack part of the series end",
    ]
    found = pd.read_csv(tmp_path / "series.csv").query("output == 'by_age' and cover == 0.5")
    assert dict(zip(found["label"], found["difference"], strict=True)) == {"young": -0.5, "old": -5}


def test_runs_from_a_fit_say_what_was_set_and_carry_its_warnings(tmp_path):
    target = Target("weekly", [0.2, 0.4, 0.6], "normal", sd=0.05)
    found = fit(vaccine, {"risk": Beta(1, 1), "cover": 0}, target, method="tempering", particles=100)
    found.info["warnings"] = ["It did not settle."]
    for cover in (0, 0.5):
        with pytest.warns(UserWarning, match="The fit warned: It did not settle"):
            calibration.simulate(
                vaccine, {"cover": cover}, runs=5, from_run=found, out=tmp_path / f"{cover}", **QUIET
            )
        page = (tmp_path / f"{cover}" / "report.html").read_text()
        assert f"Set for every run: cover = {cover}." in page
        assert ("These runs differ from the fit in cover" in page) == bool(cover)
    with pytest.warns(UserWarning, match="The fit warned: It did not settle"):
        calibration.sweep(vaccine, from_run=found, replicates=200, **COVERS, **QUIET)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["replicates = 200", 'design = "surrogate"\npoints = 60'])
def test_comparisons_repeat_on_any_workers_and_another_baseline_reuses_the_runs(
    design, cli, tmp_path, monkeypatch
):
    model = """
    def simulate(params, rng):
        with open(__file__.replace("model.py", "calls"), "a") as calls:
            calls.write(".")
        y = params["a"] * (1 - params["cover"]) + 0.01 * rng.standard_normal()
        return {"y": y, "path": [y, 2 * y]}
    """
    study = write_study(
        tmp_path, model, rest=f"[sweep]\n{design}\nvalues.cover = [0, 0.5]\nbaseline.cover = 0"
    )
    assert "compared with cover = 0" in cli("sweep", study, "--out", "whole", "--jobs", 1)
    with monkeypatch.context() as patch:
        patch.setattr(run, "_FIRST_BLOCK", 70)
        cli("sweep", study, "--out", "blocks", "--jobs", 2)
    assert contents("whole") == contents("blocks")
    before = pd.read_csv("whole/contrasts.csv")["difference"]
    study.write_text(study.read_text().replace("baseline.cover = 0", "baseline.cover = 0.5"))
    (tmp_path / "calls").write_text("")
    cli("sweep", study, "--out", "whole", "--jobs", 1)
    assert list(pd.read_csv(Path("whole/contrasts.csv"))["difference"]) == list(-before)
    assert (tmp_path / "calls").stat().st_size < summary("whole")["simulations"] / 4
