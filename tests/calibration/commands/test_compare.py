import json
import shutil

import numpy as np
import pytest
from scipy import stats

import calibration
from calibration import StudyError
from priors import Normal, Uniform
from results import open_run
from targets import Survey, Target
from tests.helpers import FIXTURES, batched, fit, warned, write_study

X = np.linspace(-1, 1, 12)
Y = 0.3 + 0.6 * X + np.random.default_rng(2).normal(0, 0.5, 12)
FLAT, SLOPED = {"a": Normal(0, 1), "b": 0}, {"a": Normal(0, 1), "b": Normal(0, 1)}
line = batched(lambda p, rng: {"y": np.multiply.outer(p["a"], X**0) + np.multiply.outer(p["b"], X)})


def regression(priors, target=None, **settings):
    settings = {
        "method": "tempering",
        "particles": 300,
        "starts": 3,
        "points": 40,
        "replicates": 1,
    } | settings
    return fit(line, priors, target or Target("y", Y, "normal", sd=0.5), **settings)


def table(*fits):
    return calibration.compare(*fits).tables["comparison"].set_index("model")


def test_an_emulator_fit_is_refused_with_what_to_do():
    first, second = (regression(priors, method="mle", starts=1) for priors in (FLAT, SLOPED))
    second.info["method"] = "emulator"
    with pytest.raises(
        StudyError, match=r'model 2 .*"emulator".*no evidence.*Fit every model again.*"pmc".*"choice"'
    ):
        calibration.compare(first, second)


def test_evidence_gives_the_closed_form_bayes_factor():
    flat, sloped = (
        stats.multivariate_normal(cov=0.25 * np.eye(12) + 1 + slope * np.outer(X, X)).logpdf(Y)
        for slope in (0, 1)
    )
    found = table({"flat": regression(FLAT), "sloped": regression(SLOPED)})
    assert found.index.tolist() == ["sloped", "flat"]
    assert found["log_evidence"].tolist() == pytest.approx([sloped, flat], abs=0.1)
    assert found.loc["sloped", "probability"] == pytest.approx(1 / (1 + np.exp(flat - sloped)), abs=0.01)


@pytest.mark.parametrize("method", ["mle", "profile"])
def test_least_squares_gets_the_aic_of_a_normal_regression(method):
    found = table([regression(priors, Target("y", Y), method=method) for priors in (FLAT, SLOPED)])
    for degree in (0, 1):
        residuals = Y - np.polyval(np.polyfit(X, Y, degree), X)
        exact = 2 * (degree + 2) - 2 * stats.norm(0, residuals.std()).logpdf(residuals).sum()
        assert found.loc[f"model {degree + 1}", "aic"] == pytest.approx(exact, abs=0.05)


@pytest.mark.parametrize("method", ["pmc", "pyabc"])
def test_abc_gives_the_chance_of_coming_within_a_common_threshold(method):
    """The fits stop at different thresholds, and the second has another parameter and a constraint."""
    model = batched(lambda p, rng: {"y": rng.normal(p["a"] + p["b"], 0.3)})
    settings = {"method": method, "particles": 600}
    one = fit(model, {"a": Normal(0, 1), "b": 0}, Target("y", 1.5), generations=3, **settings)
    two = fit(model, SLOPED, Target("y", 1.5), constraints=["a + b > 0"], generations=5, **settings)
    threshold, rng = one.info["details"]["threshold"], np.random.default_rng(0)
    assert two.info["details"]["threshold"] < threshold / 2
    result = calibration.compare(one, two)
    found = result.tables["comparison"].set_index("model")
    for name, means in (("model 1", rng.normal(0, 1, 10**6)), ("model 2", abs(rng.normal(0, 2**0.5, 10**6)))):
        exact = np.log(np.mean(abs(rng.normal(means, 0.3) - 1.5) <= threshold))
        assert found.loc[name, "error"] < 0.08
        assert found.loc[name, "log_evidence"] == pytest.approx(exact, abs=3 * found.loc[name, "error"])
    assert "mislead" in result.info["findings"][1]


COUNTS = np.arange(12)
POSITIVE = {"a": Uniform(3, 9), "b": Uniform(-3, 3)}


@pytest.mark.parametrize(
    ("target", "settings", "words"),
    [
        (Target("y", COUNTS[::-1], "poisson"), {}, "different data for 'y'"),
        (Target("y", np.r_[np.nan, COUNTS[1:]], "poisson"), {}, "different data"),
        (Target("y", COUNTS, "normal", sd=2), {}, "different scales"),
        (Target("y", COUNTS, "poisson", weight=2), {}, "weights 1 and 2"),
        (Target("y", COUNTS, "poisson"), {"method": "tempering"}, "one method"),
        (Target("y", COUNTS, "poisson"), {"max_simulations": 40}, "no AIC"),
    ],
)
def test_unlike_likelihood_fits_are_refused(target, settings, words):
    first = regression(POSITIVE, Target("y", COUNTS, "poisson"), method="mle")
    with pytest.raises(StudyError, match=words):
        calibration.compare(first, regression(POSITIVE, target, **{"method": "mle"} | settings))


def test_two_likelihoods_for_counts_compare_even_with_a_fitted_dispersion():
    poisson = regression(POSITIVE, Target("y", COUNTS.tolist(), "poisson"), method="mle")
    spread = Target("y", COUNTS, "negative-binomial", dispersion="k")
    assert len(table(poisson, regression(POSITIVE | {"k": Uniform(1, 50)}, spread, method="mle"))) == 2


@pytest.mark.parametrize(
    ("target", "settings", "words"),
    [
        (Target("y", Y, "squared"), {}, "different distances"),
        (Target("y", Y, lambda simulated, seen: abs(simulated - seen).sum()), {}, "different distances"),
        (Target("y", Y), {"scale": "adaptive"}, "no fixed distance"),
    ],
)
def test_unlike_distances_are_refused(target, settings, words):
    abc = {"method": "pmc", "generations": 1, "particles": 50}
    first = regression(FLAT, Target("y", Y, "euclidean"), **abc)
    assert len(table(first, regression(SLOPED, Target("y", Y), **abc))) == 2
    with pytest.raises(StudyError, match=words):
        calibration.compare(first, regression(SLOPED, target, **abc | settings))


def test_a_fit_in_doubt_puts_the_comparison_in_doubt():
    noisy = lambda p, rng: {"y": rng.normal(p["a"] + 0 * X, 0.01)}  # noqa: E731
    doubtful = fit(
        noisy, FLAT, Target("y", Y, "normal", sd=0.5), method="mle", starts=1, max_simulations=20_000
    )
    assert warned(calibration.compare(regression(SLOPED, method="mle"), doubtful), "model 2 may be wrong")


def household_fit(size, positive, groups, design="any-case", **priors):
    survey = Survey.from_groups(size, positive, groups=groups, households=[9, 6, 4, 5])
    priors = {"outside_risk": 0.05, "beta_household": Uniform(0, 5), **priors}
    return fit("households", priors, (), options={"survey": survey, "design": design}, method="mle", starts=2)


def test_household_fits_compare_only_under_one_design_and_grouping():
    size, positive = np.array([[2, 1], [2, 2], [1, 2], [2, 2]]), np.array([[1, 0], [2, 1], [1, 2], [0, 1]])
    alike = household_fit(size, positive, ["adult", "child"])
    differ = household_fit(
        size[:, ::-1], positive[:, ::-1], ["child", "adult"], susceptibility_child=Uniform(0, 5)
    )
    assert np.diff(table(alike, differ).loc[["model 2", "model 1"], "aic"])[0] >= -2
    with pytest.raises(StudyError, match="any-case and population"):
        calibration.compare(alike, household_fit(size, positive, ["adult", "child"], "population"))
    with pytest.raises(StudyError, match="different data"):
        calibration.compare(alike, household_fit(size.sum(axis=1), positive.sum(axis=1), []))


def test_the_command_writes_a_run_folder_and_names_bad_input(cli, tmp_path):
    for name, shift in (("near", 0), ("far <b>", 0.7)):
        study = write_study(
            tmp_path / name,
            f'def simulate(params):\n    return {{"y": params["a"] + {shift}}}',
            target='values = 0.5\ncompare = "normal"\nsd = 0.05',
            rest='[fit]\nmethod = "tempering"\nparticles = 100',
        )
        cli("fit", study, "--out", f"{name}/run", "--jobs", 1)
    said = " ".join(cli("compare", "far <b>/run", "near/run", "--out", "both").split())
    assert "very strongly favour near/run over far <b>/run" in said
    assert open_run(tmp_path / "both").info["best"] == "near/run"
    cli("report", "both")
    page = (tmp_path / "both" / "report.html").read_text()
    assert "Estimates side by side" in page
    assert "far <b>" not in page

    shutil.copytree(FIXTURES / "run-format-1" / "run", tmp_path / "old")
    shutil.copytree(tmp_path / "near" / "run", tmp_path / "damaged")
    summary = tmp_path / "damaged" / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | {"basis": {}}))
    for runs, words in [
        (["near/run"], "two or more"),
        (["near/run", "near/../near/run"], "given twice"),
        (["near/run", "both"], "takes fits"),
        (["near/run", "old"], "fit its study again"),
        (["near/run", "damaged"], "damaged"),
        (["near/run", "far <b>/run", "--out", "near/run"], "Nothing was touched"),
    ]:
        assert words in cli("compare", *runs, expect=2)
