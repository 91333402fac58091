"""Tempering against closed forms. With 500 particles, a mean has an error of 0.045 sd, and an sd one of 3%."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

import calibration
import results
from calibration import RunError, StudyError
from calibration._fitters.tempering.mixture import Mixture
from calibration._fitters.tempering.smc import temper
from priors import Choice, Integer, Normal, Uniform
from targets import Target
from tests.helpers import batched, contents, fit, summary, warned, write_study


def tempered(simulator, priors, target, **settings):
    return fit(simulator, priors, target, **{"method": "tempering", "particles": 500} | settings)


def assert_evidence(result, exact):
    assert result.info["log_evidence_error"] < 0.15
    assert result.info["log_evidence"] == pytest.approx(
        exact, abs=3 * result.info["log_evidence_error"] + 0.01
    )


identity = batched(lambda params, rng: {"y": np.stack(list(params.values()), -1).astype(float)})


def test_twenty_correlated_parameters():
    rng = np.random.default_rng(1)
    design = rng.normal(size=(40, 20)) + 2 * rng.normal(size=(40, 1))
    observed = design @ rng.normal(size=20) + rng.normal(size=40)
    model = batched(lambda params, rng: {"y": np.stack(list(params.values()), -1) @ design.T})
    priors = {f"b{i}": Normal(0, 1) for i in range(20)}
    result = tempered(model, priors, Target("y", observed, "normal", sd=1), particles=1000)
    covariance = np.linalg.inv(np.eye(20) + design.T @ design)
    sds, found = np.sqrt(covariance.diagonal()), result.summary()
    assert (abs(found["mean"] - covariance @ design.T @ observed) / sds).max() < 0.12
    assert abs(found["sd"] / sds - 1).max() < 0.08
    assert_evidence(result, stats.multivariate_normal(cov=design @ design.T + np.eye(40)).logpdf(observed))
    assert result.info["simulations"] < 70_000
    assert not [
        check for check in result.info["checks"] if check["outcome"] != "passed" and check["about"] == "fit"
    ]


@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_peak_keeps_its_share_beside_a_wide_one(seed):
    """While the power is low, the narrow peak holds only about 3% of the particles."""
    centres, sds, heights = np.array([[-1.0], [1]]), np.array([[0.05], [0.1]]), np.log([0.3, 0.7])

    def log_likelihood(scores):
        return logsumexp(heights + stats.norm.logpdf(scores[:, None], centres, sds).sum(axis=2), axis=1)

    masses = heights + 5 * stats.norm.logpdf(centres, 0, np.hypot(1, sds))[:, 0]
    found = temper(log_likelihood, 5, np.random.default_rng(seed))
    assert (found.scores[:, 0] < 0).mean() == pytest.approx(np.exp(masses[0] - logsumexp(masses)), abs=0.05)
    assert found.log_evidence.value == pytest.approx(logsumexp(masses), abs=0.1)


def test_a_funnels_neck_is_filled_or_owned_up_to():
    """Eight effects share a normal of unknown sd. Below a power of 1, small sds have almost no mass."""
    observed, sds = np.array([3.0, -1, 0.5, 1.5, -0.5, 0, 2, 1]), np.geomspace(1e-3, 4, 4000)
    density = np.exp(stats.norm.logpdf(observed, 0, np.hypot(1.5, sds)[:, None]).sum(axis=1)) * sds

    def model(params, rng):
        sd, *effects = params.values()
        return {"y": np.stack(effects, -1), "shared": stats.norm.logpdf(effects, 0, sd).sum(axis=0)}

    priors = {"sd": Uniform(0, 4)} | {f"effect{i}": Uniform(-9, 9) for i in range(8)}
    targets = [Target("y", observed, "normal", sd=1.5), Target("shared", compare="log-likelihood")]
    result = tempered(batched(model), priors, targets)
    assert result.parameters["sd"]["mean"] == pytest.approx(density @ sds / density.sum(), abs=0.3)
    assert warned(result, "missed part of the posterior")


def test_a_final_power_and_an_honest_error():
    found = [
        temper(
            lambda z: -50 * ((z - 1) ** 2).sum(axis=1),
            3,
            np.random.default_rng(seed),
            particles=200,
            power=0.5,
        )
        for seed in range(20)
    ]
    assert np.mean([each.scores.var(axis=0) for each in found]) == pytest.approx(1 / 51, rel=0.04)
    exact = 3 * (-0.5 * np.log(51) - 25 / 51)
    for estimates in ([each.log_evidence for each in found], [each.by_weights for each in found]):
        assert 0.1 < np.sqrt(np.mean([((value - exact) / error) ** 2 for value, error in estimates])) < 1.3


@pytest.mark.parametrize("step", [0.4, 1.0])
def test_proposals_leave_their_mixture_as_it_is(step):
    mixture = Mixture(np.array([0.3, 0.7]), np.array([[-1.0], [1]]), np.array([[[0.3]], [[1.0]]]))
    rng = np.random.default_rng(2)
    parts = stats.t(mixture.freedom, -1, 0.3), stats.t(mixture.freedom, 1, 1)
    points = np.r_[parts[0].rvs(6000, rng), parts[1].rvs(14_000, rng)][:, None]
    assert np.exp(mixture.log_density(points)) == pytest.approx(
        (0.3 * parts[0].pdf(points) + 0.7 * parts[1].pdf(points))[:, 0]
    )
    for _ in range(10):
        points = mixture.propose(points, np.full(len(points), step), rng)
    assert stats.kstest(points[:, 0], lambda x: 0.3 * parts[0].cdf(x) + 0.7 * parts[1].cdf(x)).pvalue > 0.01


def test_integers_words_and_a_peak_at_a_bound():
    def model(params):
        return {"y": [len(range(params["n"])), params["kind"] == "b", params["rate"]]}

    priors = {"n": Integer(1, 30), "kind": Choice(["a", "b"]), "rate": Uniform(0, 1)}
    result = tempered(model, priors, Target("y", [12.3, 0.8, 0], "normal", sd=[0.6, 0.5, 0.1]))
    counts, kinds = stats.norm.pdf(np.arange(1, 31), 12.3, 0.6), stats.norm.pdf([0, 1], 0.8, 0.5)
    assert (result.posterior["n"] == 12).mean() == pytest.approx(counts[11] / counts.sum(), abs=0.07)
    assert result.parameters["kind"]["probabilities"]["b"] == pytest.approx(kinds[1] / kinds.sum(), abs=0.06)
    assert result.parameters["rate"]["mean"] == pytest.approx(stats.halfnorm(0, 0.1).mean(), abs=0.01)
    assert_evidence(result, np.log(counts.mean() * kinds.mean() / 2))


def test_a_constraint_renormalises_the_prior():
    """The constraint keeps a sixth of the prior and all of the likelihood, so the evidence is six times greater."""
    target = Target("y", [0.2, 0.5, 0.8], "normal", sd=0.03)
    result = tempered(identity, dict.fromkeys("abc", Uniform(0, 1)), target, constraints=["a < b", "b < c"])
    assert_evidence(result, np.log(6))


def test_failed_simulations_count_as_impossible_and_are_named():
    def model(params):
        return {"y": params["a"] if params["a"] < 0.5 else np.nan}

    result = tempered(model, {"a": Uniform(0, 1)}, Target("y", 0.5, "normal", sd=0.05))
    assert result.posterior["a"].max() < 0.5
    assert_evidence(result, np.log(0.5))
    assert warned(result, "in and around the posterior failed")


def test_a_likelihood_that_is_nearly_everywhere_zero():
    def box(width):
        return lambda params: {"y": 0.0 if params["a"] < width else -np.inf}

    problem = {"a": Uniform(0, 1)}, Target("y", compare="log-likelihood")
    assert_evidence(tempered(box(0.02), *problem, particles=200), np.log(0.02))
    with pytest.raises(RunError, match="likelihood above zero"):
        tempered(box(0), *problem, particles=20)


@pytest.mark.parametrize("replicates", [1, 4])
def test_a_stochastic_simulator_gets_its_marginal_posterior_and_evidence(replicates):
    model = batched(lambda params, rng: {"y": rng.normal(params["a"], 0.4)})
    result = tempered(model, {"a": Uniform(-5, 5)}, Target("y", 1, "normal", sd=0.3), replicates=replicates)
    assert result.parameters["a"]["sd"] == pytest.approx(0.5, rel=0.1)
    assert_evidence(result, np.log(0.1))
    assert result.warnings == []


def test_what_it_cannot_fit_is_refused_with_the_method_to_use():
    walk = batched(lambda p, rng: {"y": (p["a"] * rng.normal(size=(60, *np.shape(p["a"]))).cumsum(axis=0)).T})
    series, unit = walk.simulate({"a": 1}, np.random.default_rng(1))["y"], {"a": Uniform(0, 3)}
    with pytest.raises(StudyError, match=r'too noisy.*"pmc"'):
        tempered(walk, unit, Target("y", series, "normal", sd=1), particles=200)
    with pytest.raises(StudyError, match=r'needs a likelihood.*"pmc"'):
        tempered(walk, unit, Target("y", series))
    with pytest.raises(StudyError, match=r'pooled.*"profile"'):
        tempered(walk, unit, Target("y", series, "normal", sd=1), combine="pooled")


@pytest.mark.parametrize(("budget", "finishes"), [(250, False), (4000, True)])
def test_a_budget_holds_and_an_unfinished_fit_has_no_evidence(budget, finishes):
    target = Target("y", [0.3, 0.6], "normal", sd=0.01)
    result = tempered(identity, dict.fromkeys("ab", Uniform(0, 1)), target, max_simulations=budget)
    assert result.info["simulations"] <= budget
    assert ("log_evidence" in result.info) == finishes
    assert warned(result, "too wide", "max_simulations") != finishes


def test_a_run_repeats_resumes_and_serves_the_other_commands(cli, tmp_path):
    model = """
    def simulate(params, rng):
        with open("../calls", "a") as log:
            log.write(".")
        return {"y": params["a"] + 0.02 * rng.standard_normal()}
    """
    settings = '[fit]\nmethod = "tempering"\nparticles = 100'
    study = write_study(
        tmp_path / "study", model, target='values = 0.5\ncompare = "normal"\nsd = 0.05', rest=settings
    )
    assert "log evidence" in cli("fit", study, "--out", "one", "--jobs", 1)
    first, calls = contents(tmp_path / "one"), (tmp_path / "calls").stat().st_size
    assert calls == summary(tmp_path / "one")["simulations"]
    cli("fit", study, "--out", "one", "--jobs", 1)
    assert calls < (tmp_path / "calls").stat().st_size <= calls + 10  # Only the replays.
    cli("fit", study, "--out", "two", "--jobs", 2)
    assert contents(tmp_path / "one") == contents(tmp_path / "two") == first
    drawn = calibration.simulate(
        lambda p: {"a": p["a"]}, runs=200, from_run=tmp_path / "one", jobs=1, progress=False
    )
    assert drawn["a"].std() == pytest.approx(0.054, rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("to", ["arviz", "pyabc"])
def test_the_posterior_exports(to, tmp_path):
    result = tempered(identity, {"a": Uniform(0, 1)}, Target("y", 0.5, "normal", sd=0.1), particles=50)
    assert results.export(result, to, tmp_path / "export").stat().st_size > 1000
