"""scipy's distributions, vectors, joint priors, listed text, and an earlier posterior."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibration
from priors import Choice, Dirichlet, MultivariateNormal, Posterior, PriorError, Uniform, Vector
from priors._joint import JointPrior
from results import export, open_run
from targets import Target
from tests.helpers import batched, fit, summary, write_study


def draw(priors, count=20_000):
    prior = JointPrior(priors)
    return pd.DataFrame(prior.from_scores(prior.draw(count, np.random.default_rng(0))))


@pytest.mark.parametrize(
    "frozen",
    [
        stats.weibull_min(1.5, scale=2),
        stats.t(3),
        stats.poisson(3),
        stats.bernoulli(0.2),
        stats.rv_discrete(values=([1, 5, 20], [0.2, 0.5, 0.3])),
        stats.Normal(mu=1, sigma=2),
    ],
)
def test_a_scipy_distribution_is_drawn_from_as_it_is(frozen):
    values = draw({"a": frozen})["a"]
    for point in np.quantile(values, [0.1, 0.5, 0.9], method="lower"):
        assert (values <= point).mean() == pytest.approx(frozen.cdf(point), abs=0.012)
    own = JointPrior({"a": frozen}).free["a"]
    assert np.isfinite(own._from_score(np.array([-40.0, 40.0]))).all()
    assert (values.dtype.kind == "i") == (len(set(own._across(np.linspace(0, 1, 200)))) == own._levels)


@pytest.mark.parametrize("make", [MultivariateNormal, stats.multivariate_normal])
def test_a_multivariate_normal_has_its_covariance_and_its_marginals(make):
    covariance = np.array([[4e-6, -1.6e-3, 0], [-1.6e-3, 1, 0.5], [0, 0.5, 1]])
    priors = {("a", "b", "c"): make([0.01, 2, 3], covariance)}
    values = draw(priors)
    assert values.std().tolist() == pytest.approx([2e-3, 1, 1], rel=0.02)
    assert values.corr().to_numpy()[[0, 0, 1], [1, 2, 2]] == pytest.approx([-0.8, 0, 0.5], abs=0.02)
    rest = draw(JointPrior(priors).replace({"a": 0.01}).free)
    assert (rest["b"].corr(rest["c"]), rest["c"].mean()) == pytest.approx((0.5, 3), abs=0.02)


def test_a_dirichlet_prior_gives_the_conjugate_posterior():
    def model(params):
        return {"y": params["share"]}

    counts, alpha = np.array([12, 3, 0]), np.array([1, 2, 0.7])
    result = fit(
        batched(model), {"share": Dirichlet(alpha)}, Target("y", counts, "multinomial"), method="tempering"
    )
    exact = stats.dirichlet(alpha + counts)
    assert list(result.parameters) == ["share[0]", "share[1]", "share[2]"]
    assert result.summary()["mean"].to_numpy() == pytest.approx(exact.mean(), abs=0.015)
    assert result.summary()["sd"].to_numpy() == pytest.approx(exact.var() ** 0.5, rel=0.15)
    again = calibration.simulate(model, from_run=result, runs=5, jobs=1, progress=False)
    assert again["y"].sum(axis=1) == pytest.approx(1)


def test_a_vector_arrives_as_one_array_and_can_be_constrained():
    def model(rate):
        return {"y": rate}

    result = fit(
        lambda params: model(**params),
        {"rate": Vector(stats.uniform(), 2)},
        Target("y", [0.5, 0.5], "normal", sd=100),
        constraints=["rate[0] < rate[1]"],
        method="tempering",
    )
    assert result.summary()["mean"].tolist() == pytest.approx([1 / 3, 2 / 3], abs=0.03)


def test_an_earlier_posterior_keeps_its_weights_its_curve_and_its_peaks():
    rng = np.random.default_rng(1)
    a = rng.choice([-1.0, 1.0], 3000) + 0.2 * rng.standard_normal(3000)
    table = pd.DataFrame({"a": a, "b": a**2 + 0.05 * rng.standard_normal(3000), "n": (a > 0) + 3})
    table["weight"] = np.where(a > 0, 3, 1)
    values = draw({("b", "a", "n"): Posterior(table)})
    assert (values["a"] > 0).mean() == pytest.approx(0.75, abs=0.025)
    assert values["a"].between(-0.3, 0.3).mean() < 0.005
    assert (values["b"] - values["a"] ** 2).abs().median() < 0.06
    assert (
        (values["a"] > 0) + 3 == values["n"]
    ).mean() > 0.9  # Drawn apart, they would agree 0.63 of the time.


def test_fitting_in_two_steps_equals_fitting_at_once():
    def model(params):
        return {"sum": params["a"] + params["b"], "a": params["a"]}

    wide = dict.fromkeys("ab", stats.norm(0, 1))
    first, second = Target("sum", 1.0, "normal", sd=0.1), Target("a", 0.2, "normal", sd=0.2)
    earlier = fit(batched(model), wide, first, method="tempering", particles=2000)
    later = fit(batched(model), {("a", "b"): Posterior(earlier)}, second, method="tempering", particles=2000)
    covariance = np.linalg.inv(np.eye(2) + 100 * np.ones((2, 2)) + np.diag([25, 0]))
    assert later.summary()["mean"].to_numpy() == pytest.approx(covariance @ [105, 100], abs=0.03)
    assert later.summary()["sd"].to_numpy() == pytest.approx(np.diag(covariance) ** 0.5, rel=0.1)


@pytest.mark.parametrize("method", ["pmc", "tempering", "emulator"])
@pytest.mark.slow
def test_listed_text_and_booleans_get_their_probabilities(tmp_path, method):
    def model(params, rng):
        assert (type(params["season"]), type(params["shut"])) == (str, bool)
        mean = {"wet": 0.0, "dry": 1.0}[params["season"]] + 5 * params["shut"]
        return {"y": mean + rng.standard_normal() * (method == "emulator")}

    priors = {"season": Choice(["wet", "dry"]), "shut": Choice([True, False])}
    target = Target("y", 0.0) if method == "emulator" else Target("y", 0.0, "normal", sd=1)
    fit(
        model,
        priors,
        target,
        method=method,
        particles=600,
        max_simulations=1000 if method == "emulator" else 20_000,
        out=tmp_path,
    )
    result = open_run(tmp_path)
    assert result.parameters["season"]["probabilities"]["wet"] == pytest.approx(
        1 / (1 + np.exp(-0.5)), abs=0.08
    )
    assert result.parameters["shut"]["estimate"] is False
    assert len(calibration.simulate(model, from_run=tmp_path, runs=3, jobs=1, progress=False)["y"]) == 3
    assert all(export(result, tool).stat().st_size for tool in ("arviz", "pyabc"))


@pytest.mark.usefixtures("undrawn")
def test_a_study_file_can_say_each_of_them(cli, tmp_path):
    cli("fit", write_study(tmp_path / "first"), "--out", "first/run", "--jobs", 1)
    (tmp_path / "model.py").write_text(
        "def simulate(p):\n    return {'y': p['share'].sum() + len(p['rate']), 'long': len(p['mode']) + p['c']}\n"
    )
    (tmp_path / "study.toml").write_text("""
        simulator.use = "model.py:simulate"
        [priors]
        a = { dist = "posterior", run = "first/run" }
        "b, c" = { dist = "multivariate-normal", mean = [0, 5], covariance = [[1, 0.9], [0.9, 1]] }
        share = { dist = "dirichlet", alpha = [1, 1, 2] }
        rate = { dist = "scipy.weibull_min", c = 2, scale = 3, size = 4 }
        mode = { dist = "choice", values = ["x", "y"] }
    """)
    cli("simulate", "study.toml", "--runs", 1000, "--out", "run", "--jobs", 1)
    runs = open_run("run").tables["simulations"]
    assert runs["y"].to_numpy() == pytest.approx(5)
    assert runs["a"].mean() == pytest.approx(summary("first/run")["parameters"]["a"]["mean"], abs=0.02)
    assert (runs["b"].corr(runs["c"]), runs["rate[3]"].mean()) == pytest.approx((0.9, 2.66), rel=0.05)


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        (lambda: {"a": stats.gamma}, "a: scipy.stats.gamma needs its arguments"),
        (lambda: {"a": stats.gamma(-1)}, "outside the range"),
        (lambda: {"a": stats.norm([0, 1])}, "use Vector"),
        (lambda: {"a": stats.wishart(3, np.eye(2))}, "only the normal and the Dirichlet"),
        (lambda: {"a": MultivariateNormal([0, 0], [[1, 2], [2, 1]])}, "not positive definite"),
        (lambda: {("a", "b"): Dirichlet([1, 1, 1])}, "is for 3 parameters"),
        (lambda: {("a", "b"): Uniform(0, 1)}, "several names need"),
        (lambda: {("a", "b"): Dirichlet([1, 1]), "a": 0.5}, "a has two priors"),
        (lambda: {"b": Posterior({"a": [0.1, 0.2]})}, "no parameter 'b'. It has: a"),
        (lambda: JointPrior({"s": Dirichlet([1, 1, 1])}).replace({"s[0]": 0.2}).free, "all of them or none"),
    ],
)
def test_a_bad_one_says_why(priors, words):
    with pytest.raises(PriorError, match=words):
        JointPrior(priors())


def mixed(params):
    return {"y": {"01": 0, "2": 10}[params["strain"]] + params["school"] + params["risk"] @ [1, -1]}


MIXED = {"strain": Choice(["01", "2"]), "school": Choice([True, False]), "risk": Vector(Uniform(0, 1), 2)}
QUIET = {"jobs": 1, "progress": False}


def test_listed_text_flags_and_vectors_can_be_set(cli, tmp_path):
    model = "def simulate(a, strain, school):\n    return {'y': a + 10 * (strain == '2') + 100 * (school is True)}"
    listed = {"strain": '["1", "2"]', "school": "[true, false]"}
    rest = "".join(
        f'[priors.{name}]\ndist = "choice"\nvalues = {values}\n' for name, values in listed.items()
    )
    study = write_study(tmp_path, model, rest=rest)
    cli("simulate", study, "--set", "strain=2", "--set", "school=true", "--out", "run", "--jobs", 1)
    assert pd.read_csv("run/simulations.csv")["y"].between(110, 111).all()
    values = {"strain": "2", "school": True, "risk": np.array([3, 1])}
    assert calibration.simulate(mixed, values, **QUIET)["y"] == 13


def test_a_failure_with_a_vector_replays_as_it_says():
    def simulator(risk):
        return {"y": 1 / int(2 * (risk / 1).sum() > 1)}

    result = fit(simulator, {"risk": MIXED["risk"]}, Target("y", 1), particles=50, generations=1)
    with pytest.raises(calibration.RunError, match="ZeroDivisionError"):
        eval(
            result.info["failure_examples"]["exception"]["command"].removesuffix(")") + ", **QUIET)",
            {"hearthfit": calibration, **globals(), **locals()},
        )


def test_an_earlier_posterior_ties_a_vector_to_other_parameters():
    first = fit(mixed, MIXED, Target("y", 10.5, "normal", sd=0.05), method="tempering", particles=400)
    drawn = calibration.simulate(
        mixed, {tuple(MIXED)[1:]: Posterior(first), "strain": "2"}, runs=400, **QUIET
    )
    assert np.median(np.abs(drawn["y"] - 10.5)) < 0.1


def test_one_share_of_a_whole_cannot_be_swept_alone():
    with pytest.raises(PriorError, match="add up to 1"):
        calibration.sweep(mixed, {"w": Dirichlet([1, 1])}, values={"w[0]": [0.1, 0.9]})


@pytest.mark.parametrize("method", ["mle", "profile"])
def test_a_likelihood_fit_says_that_it_leaves_out_a_joint_prior(method):
    priors, target = {"v": MultivariateNormal([0], [[1]])}, Target("y", 1, "normal", sd=0.5)
    result = fit(lambda v: {"y": v[0]}, priors, target, method=method, starts=1, points=20, replicates=1)
    assert any("only the ranges of the joint prior" in warning for warning in result.warnings)


def test_an_earlier_posterior_keeps_its_shares_whole_and_its_listed_numbers():
    shares = {"w": Dirichlet([1, 2, 3]), ("p", "q"): Dirichlet([5, 1])}
    earlier = draw(shares | {"free": Uniform(0, 1), "dose": Choice([1 / 3, 2 / 3])}, 600)
    later = draw({("w", "p", "q", "free", "dose"): Posterior(earlier)}, 3000)
    np.testing.assert_allclose([later[["w[0]", "w[1]", "w[2]"]].sum(axis=1), later["p"] + later["q"]], 1)
    np.testing.assert_allclose(later.mean(), earlier.mean(), atol=0.03)
    np.testing.assert_allclose(later.std(), earlier.std(), rtol=0.1)
    assert set(later["dose"]) == {1 / 3, 2 / 3}
