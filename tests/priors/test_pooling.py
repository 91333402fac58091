"""Priors that name other parameters."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, ndtr

import calibration
import results
from benchmarks import pooling
from priors import Beta, Formula, Gamma, LogNormal, LogUniform, Normal, PriorError, Uniform, Vector
from priors._internal import JointPrior
from targets import Target
from tests.helpers import batched, fit

QUIET = {"jobs": 1, "progress": False}
LABELS = [*"abcdefg", "h/i j"]
EFFECTS = np.array([0.3, -0.2, 0.1, 0.5, 0.2, -0.1, 0.4, 0.2])
SHARED = {"mu": Normal(0, 1), "tau": Normal(0, 1, low=0)}
POOLED = SHARED | {"site": Vector(Normal("mu", "tau"), labels=LABELS)}
SCALED = SHARED | {"z": Vector(Normal(0, 1), labels=LABELS), "site": Formula("mu + tau * z")}
DATA = Target("y", EFFECTS, "normal", sd=0.3)


def sites(*, site):
    return {"y": site}


def exact_tau():
    tau = np.linspace(0, 3, 601)
    weights = [stats.multivariate_normal.pdf(EFFECTS, cov=1 + (0.09 + t * t) * np.eye(8)) for t in tau]
    weights = weights * stats.norm.pdf(tau)
    mean = np.average(tau, weights=weights)
    return mean, np.sqrt(np.average((tau - mean) ** 2, weights=weights))


@pytest.fixture(scope="module")
def pooled():
    return fit(batched(sites), POOLED, DATA, method="tempering", derived={"share": "invlogit(site)"})


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (Normal, {"mean": 1, "sd": 2}),
        (Normal, {"mean": 1, "sd": 2, "low": 0.5, "high": 3}),
        (Normal, {"mean": -20, "sd": 1, "low": 0}),
        (LogNormal, {"meanlog": 1, "sdlog": 2}),
        (LogNormal, {"meanlog": 1, "sdlog": 2, "high": 4}),
        (Gamma, {"shape": 0.5, "scale": 2, "low": 0.1}),
        (Beta, {"a": 2, "b": 7}),
        (Uniform, {"low": -1, "high": 2}),
        (LogUniform, {"low": 0.01, "high": 2}),
    ],
)
def test_a_named_setting_acts_as_its_number_would(kind, settings):
    scores = np.linspace(-5, 5, 21)
    prior = JointPrior(settings | {"x": kind(**{key: key for key in settings})})
    wanted = kind(**settings).quantile(ndtr(scores))
    assert prior.from_scores(scores[:, None])["x"] == pytest.approx(wanted, rel=1e-6, abs=1e-9)


def test_a_chain_of_priors_and_a_sum_of_steps_are_the_same_random_walk():
    chain = {"c": Normal("b", "sd"), "b": Normal("a", "sd"), "a": Normal(0, "sd"), "sd": 2}
    summed = {"steps": Vector(Normal(0, "sd"), 3), "walk": Formula("cumsum(steps)"), "sd": 2}
    first = calibration.simulate(lambda a, b, c: {"y": [a, b, c]}, chain, runs=3000, **QUIET)["y"]
    second = calibration.simulate(lambda *, walk: {"y": walk}, summed, runs=3000, **QUIET)["y"]
    for runs in (first, second):
        assert np.cov(runs.T) == pytest.approx(4 * np.minimum.outer([1, 2, 3], [1, 2, 3]), rel=0.1)


@pytest.mark.parametrize("priors", [POOLED, SCALED])
def test_a_pooled_fit_is_exact_and_raises_no_warning(priors):
    result = fit(batched(sites), priors, DATA, method="tempering")
    (mean, sd), tau = exact_tau(), result.parameters["tau"]
    assert tau["mean"] == pytest.approx(mean, abs=0.12 * sd)
    assert tau["sd"] == pytest.approx(sd, rel=0.12)
    assert tau["low"] < 0.02 and not result.warnings


def test_a_derived_vector_has_its_elements_labels(pooled):
    for label in LABELS:
        share = expit(pooled.posterior[f"site[{label}]"]).mean()
        assert pooled.derived[f"share[{label}]"]["estimate"] == pytest.approx(share)


def test_the_report_leads_with_the_shared_parameters_and_a_forest_plot(pooled):
    text = str(pooled)
    assert text.index("tau") < text.index("share[a]") < text.index("site[a]")
    assert "site[a]" not in pooled._repr_html_()
    axes = pooled.plot().axes
    assert [ax.get_xlabel() for ax in axes] == ["share", "site"]
    assert [tick.get_text() for tick in axes[0].get_yticklabels()] == LABELS
    assert axes[1].lines[0].get_xdata().tolist() == [
        pooled.parameters[f"site[{at}]"]["estimate"] for at in LABELS
    ]


@pytest.mark.parametrize("to", ["arviz", "pyabc"])
def test_labelled_elements_are_exported(pooled, to, tmp_path):
    pytest.importorskip("arviz_base")
    assert b"site[g]" in results.export(pooled, to, tmp_path / "out").read_bytes()


def test_a_new_site_is_drawn_from_the_fitted_population(pooled):
    def model(*, site, new):
        return {"new": new}

    runs = calibration.simulate(model, {"new": Normal("mu", "tau")}, from_run=pooled, runs=3000, **QUIET)[
        "new"
    ]
    draws = pooled.posterior
    assert runs.mean() == pytest.approx(draws["mu"].mean(), abs=0.02)
    assert runs.var() == pytest.approx(draws["mu"].var() + (draws["tau"] ** 2).mean(), rel=0.15)


def test_sites_follow_a_value_that_is_set_unless_they_come_from_a_fit(pooled):
    assert calibration.simulate(sites, POOLED | {"mu": 4, "tau": 0}, **QUIET)["y"].tolist() == [[4] * 8]
    with pytest.warns(UserWarning, match="site comes from the fit, so it does not follow .* mu"):
        calibration.simulate(sites, {"mu": 4}, from_run=pooled, **QUIET)


def test_a_sweep_moves_the_sites_with_their_mean_or_refuses():
    def model(*, site):
        return {"mean": site.mean()}

    priors = POOLED | {"tau": 0.01}
    table = calibration.sweep(model, priors, design="lhs", points=20, replicates=1, **QUIET)
    assert table["mean"].to_numpy() == pytest.approx(table["mu"], abs=0.02)
    with pytest.raises(calibration.StudyError, match=r"mu varies, but site.* would not follow"):
        calibration.sweep(model, priors, values={"mu": [0, 1]}, **QUIET)
    for design in ("sobol", "morris"):
        with pytest.raises(calibration.StudyError, match="design = 'lhs'"):
            calibration.sensitivity(model, priors, design=design, **QUIET)
    table = calibration.sweep(model, SCALED | {"tau": 1}, values={"mu": [0, 1]}, replicates=1, **QUIET)
    assert table["mean"].tolist() == [0, 1]


@pytest.mark.parametrize("method", ["mle", "profile"])
@pytest.mark.parametrize("priors", [POOLED, SCALED])
def test_a_method_that_cannot_pool_names_one_that_can(method, priors):
    with pytest.raises(calibration.StudyError, match=r'nothing would be pooled. Use method = "tempering"'):
        fit(sites, priors, DATA, method=method)


@pytest.mark.parametrize("method", ["pmc", pytest.param("emulator", marks=pytest.mark.slow)])
def test_the_methods_without_a_likelihood_pool(method):
    def model(params, rng):
        return {"y": params["site"] + 0.5 * rng.standard_normal(np.shape(params["site"]))}

    priors = {"mu": Normal(0, 1), "site": Vector(Normal("mu", 0.5), 2)}
    budget = 30_000 if method == "pmc" else 1500
    found = fit(
        batched(model), priors, Target("y", [0.5, 1.5]), method=method, max_simulations=budget
    ).parameters
    assert [found["mu"]["mean"], found["site[0]"]["mean"]] == pytest.approx([0.8, 0.65], abs=0.08)
    assert found["mu"]["sd"] == pytest.approx(0.2**0.5, rel=0.12)


def test_check_finds_pooled_intervals_sound():
    priors = SHARED | {"site": Vector(Normal("mu", "tau"), 3)}
    target = Target("y", EFFECTS[:3], "normal", sd=1)
    result = calibration.check(
        batched(sites), priors, target, method="tempering", datasets=25, particles=150, **QUIET
    )
    assert not result.warnings and result.tables["check"]["covered"].mean() > 0.88


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tau": Normal(1, 0.3)}, "site: for some values of mu, tau, its sd is below 0"),
        ({"site": Vector(Normal("mu", "tua"), 8)}, "site names 'tua'"),
        ({"mu": Normal("site[a]", 1)}, "depends on itself"),
        ({"mu": Vector(Normal(0, 1), 3)}, "site: vectors of 3 and of 8"),
        ({"mu": Vector(Normal(0, 1), 8), "site": Normal("mu", 1)}, "mean is the vector 'mu'"),
        ({"site": Vector(Uniform("mu", 1), 8)}, "low is above high"),
    ],
)
def test_a_hierarchy_that_makes_no_distribution_is_refused(changes, words):
    with pytest.raises(PriorError, match=words):
        fit(sites, POOLED | changes, DATA, method="tempering")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({}, "needs its size"),
        ({"labels": [1, "1"]}, "'1' 2 times"),
        ({"size": 3, "labels": [1, 2]}, "are 2 labels"),
    ],
)
def test_wrong_labels_are_refused(settings, words):
    with pytest.raises(PriorError, match=words):
        Vector(Normal(0, 1), **settings)


WARDS = {"ward": ["ward 10", "ward 2", "ward 7"], "y": [10.0, 2.0, 7.0]}


@pytest.mark.parametrize(
    ("pairing", "order"), [({"by": "ward"}, [2, 7, 10]), ({"inputs": "ward"}, [10, 2, 7]), ({}, [10, 2, 7])]
)
def test_labels_from_a_column_name_the_elements_that_meet_those_rows(pairing, order):
    priors = {"site": Vector(Normal(0, 100), labels="ward")}
    target = Target("y", pd.DataFrame(WARDS), "normal", sd=0.1, **pairing)
    found = fit(lambda params: {"y": params["site"]}, priors, target, method="mle", starts=1).parameters
    assert list(found) == [f"site[ward {number}]" for number in order]
    assert [each["estimate"] for each in found.values()] == pytest.approx(order, abs=0.01)


@pytest.mark.parametrize("output", [lambda site: site, lambda site: pd.Series(site, [101, 103, 205, 310])])
def test_numeric_codes_label_sites(output):
    rows = pd.DataFrame({"village": [101, 205, 103, 310], "y": [1.0, 3, 5, 7]})
    priors, target = (
        {"site": Vector(Normal(0, 100), labels="village")},
        Target("y", rows, "normal", sd=0.1, by="village"),
    )
    result = fit(lambda site: {"y": output(site)}, priors, target, method="mle", starts=1)
    found = [result.parameters[f"site[{code}]"]["estimate"] for code in rows.village]
    assert found == pytest.approx(rows.y.tolist(), abs=0.01)


def test_sites_that_are_looked_up_by_name_stay_right_for_new_rows():
    names = [*"nesw"]
    model = lambda site, village: {"y": pd.Series(site, names).loc[village].to_numpy()}  # noqa: E731
    target = Target(
        "y", pd.DataFrame({"village": names, "y": [1.0, 3, 5, 7]}), "normal", sd=0.1, inputs=["village"]
    )
    result = fit(model, {"site": Vector(Normal(0, 100), labels=names)}, target, method="mle", starts=1)
    runs = calibration.simulate(model, {"village": np.array(["w", "s"])}, from_run=result, runs=2, **QUIET)
    assert runs["y"][0] == pytest.approx([7, 5], abs=0.01)


@pytest.mark.parametrize(("labels", "outcome"), [("ward", "assumed"), (WARDS["ward"], "failed")])
def test_a_plain_output_is_doubted_if_the_vector_is_in_another_order_than_the_data(labels, outcome):
    target = Target("y", pd.DataFrame(WARDS), "normal", sd=0.1, by="ward")
    result = fit(sites, {"site": Vector(Normal(0, 100), labels=labels)}, target, method="mle", starts=1)
    assert [check["outcome"] for check in result.info["checks"] if "no labels" in check["message"]] == [
        outcome
    ]


def test_labels_need_one_column_that_the_targets_agree_on():
    table = pd.DataFrame(WARDS)
    with pytest.raises(
        calibration.StudyError, match=r"priors.site: labels names the column 'wards'.*mean 'ward'"
    ):
        fit(sites, {"site": Vector(Normal(0, 1), labels="wards")}, Target("y", table, by="ward"))
    targets = [Target("y", rows, by="ward") for rows in (table, table[:2])]
    with pytest.raises(calibration.StudyError, match="the targets differ in the values of 'ward'"):
        fit(sites, {"site": Vector(Normal(0, 1), labels="ward")}, targets)


def test_a_study_file_pools_labelled_sites_through_a_formula(cli, tmp_path):
    (tmp_path / "sites.csv").write_text("site,tested,positive\nnorth,80,24\nsouth east,10,9\n")
    (tmp_path / "model.py").write_text("def simulate(*, share):\n    return {'positive': share}")
    (tmp_path / "study.toml").write_text(
        """
        simulator = { use = "model.py:simulate" }
        targets = [{ data = "sites.csv", output = "positive", compare = "binomial", trials = "tested" }]
        fit = { method = "tempering", particles = 200 }
        [priors]
        mu = { dist = "normal", mean = 0, sd = 1.5 }
        site = { dist = "normal", mean = "mu", sd = 0.2, labels = "site" }
        share = { formula = "invlogit(site)" }
        """
    )
    cli("fit", "study.toml", "--out", "run", "--jobs", 1)
    found = results.open_run(tmp_path / "run").derived
    assert found["share[north]"]["estimate"] < found["share[south east]"]["estimate"] < 0.6
    cli("simulate", "study.toml", "--from", "run", "--set", "site[north]=0", "--out", "runs", "--jobs", 1)
    assert (results.open_run(tmp_path / "runs").tables["simulations"]["share[north]"] == 0.5).all()


@pytest.mark.slow
def test_the_spread_between_thirty_precise_sites_keeps_its_upper_tail():
    study = pooling.STUDIES["30 sites"]
    result = pooling.by_tempering(*study, seed=6)
    assert result.parameters["tau"]["sd"] == pytest.approx(pooling.exact(*study)[1], rel=0.1)
    assert not result.warnings
