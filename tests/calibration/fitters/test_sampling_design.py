"""Fits under a sampling design, beside a regression whose sandwich is written out in full."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit

import calibration
from calibration import StudyError
from priors import Formula, Integer, Normal, Uniform, Vector
from targets import Target

DESIGN = {"weights": "w", "clusters": "psu", "strata": "region"}
PRIORS = {"a": Uniform(-6, 6), "b": Uniform(-4, 4)}
QUIET = {"jobs": 1, "progress": False}


def survey(seed=1, clusters=6, size=50):
    """Four regions. Clusters differ, x varies mostly within them, and the weights go with the result."""
    rng = np.random.default_rng(seed)
    psu = np.arange(4 * clusters).repeat(size)
    x = rng.normal(0.5, 1, len(psu))
    y = rng.binomial(1, expit(-0.8 + 0.7 * x + rng.normal(0, 0.7, 4 * clusters)[psu]))
    w = rng.uniform(50, 150, len(psu)) * (1 + y)
    return pd.DataFrame({"y": y, "x": x, "w": w, "psu": psu % clusters, "region": psu // clusters})


def logistic(a, b, x):
    return {"y": expit(a + b * x)}


def reference(data):
    """The estimates, their covariance under the design and under the curvature alone, and Student's t."""
    design, w, beta = (
        np.column_stack([np.ones(len(data)), data.x]),
        (data.w / data.w.mean()).to_numpy(),
        np.zeros(2),
    )
    for _ in range(20):
        p = expit(design @ beta)
        bread = np.linalg.inv((design.T * w * p * (1 - p)) @ design)
        scores = design * (w * (data.y.to_numpy() - p))[:, None]
        beta += bread @ scores.sum(axis=0)
    totals = pd.DataFrame(scores).groupby([data.region, data.psu]).sum()
    meat = sum(len(each) * each.cov().to_numpy() for _, each in totals.groupby(level=0))
    return beta, bread @ meat @ bread, bread, stats.t.ppf(0.975, len(totals) - data.region.nunique())


def fit(data, priors=PRIORS, simulator=logistic, sampling=DESIGN, **settings):
    target = Target("y", data, "binomial", trials=1, inputs=["x"], sampling=sampling)
    return calibration.fit(simulator, priors, target, **QUIET | {"method": "mle", "starts": 3} | settings)


def outcome(result, id):
    return [check.outcome for check in result.checks if check.id == id]


@pytest.mark.parametrize(
    ("settings", "slack"),
    [
        ({}, 0.02),
        ({"method": "profile", "points": 100}, 0.06),
        ({"method": "tempering", "particles": 2000}, 0.08),
    ],
    ids=["mle", "profile", "tempering"],
)
def test_estimates_intervals_and_derived_quantities_follow_the_sandwich(settings, slack):
    data = survey()
    beta, covariance, plain, t = reference(data)
    result = fit(data, derived={"at_two": "a + 2 * b"}, **settings)
    found = result.parameters | result.derived
    for name, gradient in {"a": [1, 0], "b": [0, 1], "at_two": [1, 2]}.items():
        variance = gradient @ covariance @ gradient
        assert found[name]["estimate"] == pytest.approx(gradient @ beta, abs=2 * slack * variance**0.5)
        assert found[name]["high"] - found[name]["low"] == pytest.approx(2 * t * variance**0.5, rel=slack)
    effects = [result.parameters[name]["design_effect"] for name in PRIORS]
    assert effects == pytest.approx(covariance.diagonal() / plain.diagonal(), rel=0.03)
    assert effects[0] > 2 * effects[1]  # So that one factor for all would fail.
    assert result.info["sampling"]["degrees_of_freedom"] == 20
    assert not result.warnings
    assert "aic" not in result.info["details"] and "log_evidence" not in result.info
    assert "design effect" in str(result) and not outcome(result, "simple-random-sample")


def test_the_order_of_rows_and_the_unit_of_the_weights_change_nothing():
    data = survey()
    other = data.sample(frac=1, random_state=0).assign(w=lambda rows: rows.w * 1e6)
    first, second = (fit(each).summary()[["estimate", "low", "high"]] for each in (data, other))
    assert first.to_numpy() == pytest.approx(second.to_numpy(), abs=2e-3)


def test_two_targets_of_one_survey_share_their_clusters():
    """The same results twice over hold no more than once."""
    data = survey()
    twice = [Target("y", data, "binomial", trials=1, inputs=["x"], sampling=DESIGN)] * 2
    once, both = fit(data), calibration.fit(logistic, PRIORS, twice, method="mle", starts=3, **QUIET)
    assert both.parameters["a"]["high"] == pytest.approx(once.parameters["a"]["high"], abs=2e-3)


def test_a_target_without_a_design_keeps_its_own_variance():
    targets = [
        Target("y", survey(), "binomial", trials=1, inputs=["x"], sampling=DESIGN),
        Target("other", [3.0], "normal", sd=0.5),
    ]
    model = lambda a, b, c, x: logistic(a, b, x) | {"other": [c]}  # noqa: E731
    result = calibration.fit(model, PRIORS | {"c": Uniform(0, 9)}, targets, method="mle", starts=3, **QUIET)
    assert result.parameters["c"]["high"] == pytest.approx(3 + 1.96 * 0.5, abs=0.005)
    assert result.parameters["a"]["design_effect"] > 2


def test_an_own_likelihood_by_row_gives_what_the_built_in_one_does():
    data = survey(size=20)
    by_row = lambda p, y: y * np.log(p) + (1 - y) * np.log1p(-p)  # noqa: E731
    own = Target("y", data, likelihood=by_row, inputs=["x"], sampling=DESIGN)
    result = calibration.fit(logistic, PRIORS, own, method="mle", starts=3, **QUIET)
    assert result.parameters["a"]["low"] == pytest.approx(fit(data).parameters["a"]["low"], abs=2e-3)
    summed = Target("y", data, likelihood=lambda p, y: by_row(p, y).sum(), inputs=["x"], sampling=DESIGN)
    with pytest.raises(calibration.RunError, match="not their sum"):
        calibration.fit(logistic, PRIORS, summed, method="mle", **QUIET)


def test_a_noisy_simulator_is_pooled_by_profile_and_refused_by_tempering():
    data = survey(size=20)
    noisy = lambda a, x, rng: {"y": expit(a + 0.7 * x + rng.normal(0, 0.01))}  # noqa: E731
    exact = fit(data, {"a": PRIORS["a"], "b": 0.7}).parameters["a"]
    pooled = fit(
        data, {"a": PRIORS["a"]}, noisy, method="profile", points=30, rounds=2, replicates=5
    ).parameters["a"]
    assert [pooled["low"], pooled["high"]] == pytest.approx([exact["low"], exact["high"]], abs=0.03)
    with pytest.raises(StudyError, match=r'stochastic.*method = "profile"'):
        fit(data, {"a": PRIORS["a"]}, noisy, method="tempering")


def test_rescaling_keeps_bounds_and_constraints_and_leaves_alone_what_only_the_prior_knows():
    model = lambda a, idle, x: logistic(a, 0.7, x)  # noqa: E731
    priors = {"a": Uniform(-0.4, 3), "idle": Normal(5, 2)}
    result = fit(survey(size=20), priors, model, method="tempering", constraints=["a < 0.25"])
    kept = result.posterior.query("weight > 0")
    assert kept.a.between(-0.4, 0.25).all()
    idle = result.parameters["idle"]
    assert [idle["mean"], idle["sd"], idle["design_effect"]] == pytest.approx([5, 2, 1], rel=0.1)


@pytest.mark.parametrize("method", ["mle", "tempering"])
def test_a_survey_with_no_case_is_not_made_more_certain_by_its_design(method):
    data = survey(size=20).assign(y=0)
    result = fit(data, {"p": Uniform(0, 1)}, lambda p, x: {"y": p + 0 * x}, method=method)
    assert result.parameters["p"]["high"] > 1.92 / len(data)
    assert outcome(result, "design-effect") == ["failed"]


def test_parameters_that_cannot_be_told_apart_stay_flat_and_their_sum_keeps_its_interval():
    data = survey(size=20)
    model = lambda a, c, x: logistic(a + c, 0.7, x)  # noqa: E731
    tied = fit(data, {"a": Uniform(-2, 2), "c": Uniform(-3, 3)}, model, derived={"both": "a + c"})
    alone = fit(data, {"a": PRIORS["a"], "b": 0.7}).parameters["a"]
    assert tied.parameters["a"]["interval"] == "flat"
    assert tied.derived["both"]["high"] == pytest.approx(alone["high"], abs=0.01)


def test_a_wrong_shape_is_seen_in_the_weighted_means():
    data = survey().assign(y=lambda rows: (rows.x.abs() > 0.8) * 1)
    result = fit(data)
    assert outcome(result, "predictive") == ["failed"]
    assert len(result.tables["predictive"]) == 12


@pytest.mark.parametrize("method", ["mle", "tempering"])
@pytest.mark.parametrize("contrast", [False, True])
def test_a_parameter_of_one_cluster_is_no_surer_than_its_people_make_it(method, contrast):
    data = survey().assign(x=lambda rows: (rows.index < 50) * 1, w=lambda rows: 1 + 2 * (rows.region == 0))
    model = lambda a, b, x: {"y": expit(np.where(x, b + contrast * a, a))}  # noqa: E731
    result = fit(data, simulator=model, method=method, derived={"own": f"b + {int(contrast)} * a"})
    share, own = data.y[:50].mean(), result.derived["own"]
    clustering = result.parameters["a"]["design_effect"] / (
        np.mean(data.w[50:] ** 2) / data.w[50:].mean() / 1.5
    )
    error = (clustering / (50 * share * (1 - share))) ** 0.5
    assert clustering > 2
    assert own["high"] - own["low"] == pytest.approx(2 * stats.t.ppf(0.975, 20) * error, rel=0.2)
    assert "Too few clusters inform b to" in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("sites", "method"),
    [
        *(({"site": Vector(Normal("a", 1), 3)}, method) for method in ("tempering", "mle")),
        ({"z": Vector(Normal(0, 1), 3), "site": Formula("a + z")}, "tempering"),
    ],
)
def test_pooled_sites_are_refused_with_what_to_do(sites, method):
    model = lambda site, x: logistic(site[0], site[1], x)  # noqa: E731
    with pytest.raises(StudyError, match=r"pooled parameters.*sampling = \{\}"):
        fit(survey(size=5), {"a": Normal(0, 1)} | sites, model, method=method)


def test_few_clusters_draw_a_warning():
    assert "4 degrees of freedom" in " ".join(fit(survey(clusters=2)).warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        *(({"method": name}, '"tempering", "profile" or "mle"') for name in ("pmc", "pyabc", "emulator")),
        ({"priors": PRIORS | {"b": Integer(0, 3)}}, "priors.b.*discrete"),
        ({"method": "profile", "combine": "log-mean"}, "Remove combine"),
    ],
)
def test_what_cannot_allow_for_the_design_refuses(settings, message):
    with pytest.raises(StudyError, match=message):
        fit(survey(size=5), **settings)


def test_compare_and_check_refuse():
    data = survey(size=5)
    with pytest.raises(StudyError, match=r"sampling design.*larger model"):
        calibration.compare([fit(data), fit(data, PRIORS | {"b": 0})])
    target = Target("y", data, "binomial", trials=1, inputs=["x"], sampling=DESIGN)
    with pytest.raises(StudyError, match="cannot test a sampling design"):
        calibration.check(logistic, PRIORS, target, method="mle", **QUIET)


def test_runs_from_a_fit_have_the_spread_of_the_design():
    data = survey()
    result = fit(data, method="tempering", particles=500)
    runs = calibration.simulate(lambda a, b, x: {"y": a}, from_run=result, runs=500, **QUIET)
    _, covariance, _, t = reference(data)
    assert runs["y"].std() == pytest.approx(covariance[0, 0] ** 0.5 * t / 1.96, rel=0.12)


def test_a_large_survey_keeps_no_rows_in_its_folder(tmp_path):
    data = survey(size=500)
    fit(data, {"a": PRIORS["a"], "b": 0.7}, out=tmp_path / "run")
    size = sum(file.stat().st_size for file in (tmp_path / "run").rglob("*") if file.is_file())
    assert size < 20 * 8 * len(data)  # Twenty simulations' rows.
    plain = fit(data[["x", "y"]], {"a": PRIORS["a"], "b": 0.7}, sampling=None)
    assert len(plain.tables["predictive"]) == 2000 and "only 2,000" in plain.info["findings"][0]
