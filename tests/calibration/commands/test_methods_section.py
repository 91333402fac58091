"""A report's Methods section says what the fit did, and nothing that it did not."""

import functools
import re
import sys
from importlib.metadata import version

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibration
import priors as p
from calibration._commands.methods_section.references import REFERENCES, cited_in
from calibration._methods import METHODS
from priors._internal import JointPrior, priors_in_words
from results import open_run
from simulators import Command, Stepwise
from simulators._internal import Adapter
from simulators.bangladesh import Mortality
from simulators.catalytic import Catalytic
from simulators.households import Households
from targets import Survey, Target
from tests.helpers import FIXTURES, ROOT, batched, fit, noisy, write_study

pytestmark = pytest.mark.usefixtures("undrawn")
A = {"a": p.Uniform(0, 1)}
NORMAL = Target("y", [0.4, 0.6], "normal", sd=0.1)


def level(params, rng):
    return {"y": np.multiply.outer(params["a"], [1, 1]), "twice": 2 * params["a"]}


def text(result):
    return " ".join(result.info["methods"].values())


def cited(result):
    return {name for name, reference in REFERENCES.items() if reference in result.info["references"]}


@pytest.mark.parametrize(
    ("settings", "works"),
    [
        ({}, {"Beaumont et al. 2009"}),
        (
            {"adjust": True, "scale": "adaptive"},
            {"Beaumont et al. 2009", "Beaumont et al. 2002", "Prangle 2017"},
        ),
        ({"scale": "learned"}, {"Beaumont et al. 2009", "Fearnhead and Prangle 2012"}),
        ({"method": "wasserstein", "second_stage": True}, {"Beaumont et al. 2009"}),
        ({"method": "wasserstein", "engine": "pyabc"}, {"Klinger et al. 2018", "Waites et al. 2022"}),
    ],
)
def test_abc_cites_what_it_used_and_no_more(settings, works):
    target = Target("y", 0.5, "wasserstein" if "Waites et al. 2022" in works else "euclidean")
    result = fit(batched(noisy), A, target, particles=60, generations=2, **settings)
    assert cited(result) == works
    assert "60 particles" in text(result) and "followed by 2 more" in text(result)
    assert ("used the data twice" in text(result)) == ("second_stage" in settings)
    assert (f"pyabc {version('pyabc')}" in text(result)) == ("engine" in settings)


def test_every_citation_in_the_source_has_a_reference_and_every_reference_a_citation():
    files = ["calibration/_methods.py", "targets/_words.py", "simulators/catalytic/_model.py"]
    files += ["simulators/households/_model.py", "calibration/_commands/methods_section/fitting.py"]
    files += ["calibration/_commands/methods_section/estimates.py", "simulators/amish/_model.py"]
    source = re.sub(r'"\s+f?"', "", " ".join((ROOT / file).read_text() for file in files))
    found = re.findall(r"(?:\(|; |after )((?:Del )?[A-Z]\w+(?: et al\.| and [A-Z]\w+)? \d{4})", source)
    assert set(found) == set(REFERENCES) and len(cited_in(source)) == len(REFERENCES)
    assert all(cited_in(method.account + method.estimates) for method in METHODS.values())


def test_a_posteriors_estimates_are_what_the_text_says():
    derived = {"square": "a ** 2", "half": "twice / 4", "pole": "1 / (a - 0.5)"}
    result = fit(batched(level), A, NORMAL, method="tempering", particles=300, derived=derived, seed=7)
    said, draws = text(result), result.posterior
    assert "posterior mean" in said and "equal-tailed 95% credible interval" in said
    for found, values in ((result.parameters["a"], draws["a"]), (result.derived["square"], draws["a"] ** 2)):
        ends = np.quantile(values, [0.025, 0.975], weights=draws["weight"], method="inverted_cdf")
        mean = np.average(values, weights=draws["weight"])
        assert [found["low"], found["estimate"], found["high"]] == pytest.approx([ends[0], mean, ends[1]])
    assert "For pole, which can pass through infinity" in said and "is the median," not in said
    ordinary = np.quantile(1 / (draws["a"] - 0.5), 0.5, weights=draws["weight"], method="inverted_cdf")
    below = draws["a"] < 1 / result.derived["pole"]["estimate"] + 0.5
    assert np.average(below, weights=draws["weight"]) == pytest.approx(0.5, abs=0.01)
    assert result.derived["pole"]["median"] == pytest.approx(ordinary)
    assert "For half, the model's outputs came from 300 fresh runs" in said
    assert "These rest on 200 fresh runs of the model at draws from the posterior" in said
    assert "2 observed values, using a normal likelihood, with sd = 0.1" in said and "seed was 7" in said
    assert "pseudo-marginal" not in said


def test_a_budget_that_cuts_things_short_shows():
    result = fit(noisy, A, Target("y", 0.5), particles=50, max_simulations=600, derived={"z": "2 * y"})
    count = len(result.tables["predictive_draws"])
    assert count <= 30 and f"rest on {count} fresh runs" in text(result)
    assert "50 of the simulations that ABC accepted" in text(result)


@pytest.mark.parametrize("method", ["mle", "profile"])
def test_a_likelihood_fit_has_ranges_and_confidence_intervals(method):
    settings = {"method": method, "points": 30, "rounds": 1, "starts": 3, "replicates": 2}
    targets = Target("y", [0.4, 0.6, 0.5], weight=2)
    result = fit(
        lambda a: {"y": [a] * 3}, {"a": p.Normal(0.5, 1)}, targets, derived={"b": "2 * a"}, **settings
    )
    said = text(result)
    assert "using least squares" in said and "weight of 2" not in said and "the range -2.59 to 3.59" in said
    assert "confidence interval" in said and not re.search("posterior|credible|prior of", said)
    assert ("copula" in said) == (method == "profile") == (result.derived["b"]["interval"] == "approximate")


def test_a_filtered_fit_is_pseudo_marginal():
    model = Stepwise(
        lambda params, n, rng: {"y": np.zeros(n)},
        lambda state, t, params, rng: {"y": params["a"] + 0.1 * rng.standard_normal(len(state["y"]))},
        steps=2,
    )
    result = fit(
        model, A, NORMAL, method="tempering", particles=40, filter_particles=25, derived={"end": "y"}
    )
    assert {"Gordon et al. 1993", "Andrieu and Roberts 2009"} < cited(result)
    assert "1993) with 25 particles" in text(result) and "paths of the particle filter" in text(result)
    assert "each predicting every observation from those before it" in text(result)


@pytest.mark.parametrize(
    ("method", "work"), [("mle", "Rao and Scott 1984"), ("tempering", "Williams and Savitsky 2021")]
)
def test_a_sampling_design_is_described(method, work):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame(
        {"y": rng.normal(0.5, 0.1, 60), "w": rng.uniform(1, 2, 60), "psu": np.arange(60) // 3}
    )
    sampling = {"weights": "w", "clusters": "psu", "strata": "region"}
    target = Target("y", rows.assign(region=rows["psu"] // 10), "normal", sd=0.1, sampling=sampling)
    result = fit(lambda a: {"y": [a] * 60}, A, target, method=method, particles=50, starts=2)
    assert "weights from w, clusters from psu and strata from region" in text(result)
    assert "20 clusters in 2 strata, giving 18 degrees of freedom" in text(result)
    assert {"Binder 1983", work} < cited(result)


def test_runs_made_elsewhere_are_counted_and_their_software_is_not_claimed(tmp_path):
    target, quiet = Target("y", 0.5), {"progress": False}
    while len(runs := calibration.ask(A, target, out=tmp_path, max_simulations=80, batches=2, **quiet)):
        calibration.tell(
            tmp_path, runs.assign(y=runs["a"] + np.random.default_rng(0).normal(0, 0.1, len(runs)))
        )
    asked, reused = open_run(tmp_path), fit(None, A, target, method="emulator", reuse=[tmp_path])
    assert "80 runs outside hearthfit, in 2 batches" in text(asked) and "reused 80 runs from" in text(reused)
    for result in (asked, reused):
        assert "does not know the versions" in text(result) and "Euclidean" not in text(result)
        assert "40 runs that had already been made" in text(result) and "fresh" not in text(result)


def test_a_household_fit_gives_its_design_its_defaults_and_what_it_assumed(cli):
    cli("init", "index-cases", "study")
    cli("fit", "study/study.toml", "--jobs", 1, "--out", "run")
    methods = open_run("run").info["methods"]
    assert "through their index cases" in methods["Model"] and "size_exponent = 1" in methods["Model"]
    assert (
        "exact likelihood" in methods["Data"]
        and "gamma (rate of removal, per day) at" in methods["Parameters"]
    )
    assert "are a simple random sample." in methods["Assumptions"] and "write" not in methods["Assumptions"]


def test_every_kind_of_prior_is_put_in_words():
    given = {
        "a": p.Normal(0.15, 0.02, low=0),
        "b": p.Gamma(2, 3, low=0, high=9),
        "day": p.Uniform(0, 365, circular=True),
        "site": p.Vector(p.LogNormal("a", 1), 3),
        "kind": p.Choice(["x", "y"]),
        "w": stats.weibull_min(1, scale=2),
        ("p", "q"): p.Dirichlet([1, 2]),
        "tied": p.Formula("a * b"),
    }
    assert list(priors_in_words(JointPrior(given, ["a < b"]), {}, as_ranges=False)) == [
        "The prior of a was normal with mean 0.15 and standard deviation 0.02, truncated below at 0.",
        "The prior of b was gamma with shape 2 and scale 3, truncated above at 9.",
        "The prior of day was uniform from 0 to 365, on a circle.",
        "The prior of each of the 3 elements of site was log-normal, with mean a and standard deviation 1 on the "
        "natural log scale.",
        "The prior of kind was uniform on the values x, y.",
        "The prior of w was scipy.stats.weibull_min(1, scale=2), with median 1.39 and central 95% from 0.0506 to 7.38.",
        "The joint prior of p, q was Dirichlet with concentrations 1, 2.",
        "We set tied to a * b.",
        "The priors were restricted to where a < b.",
    ]


def test_a_simulators_packages_are_found_however_it_reaches_them(tmp_path):
    (tmp_path / "model.py").write_text(
        "import json, helper\ndef simulate(params):\n    import sklearn.tree\n"
    )
    (tmp_path / "helper.py").write_text("import numpy\nimport rich\n")
    (tmp_path / "rich.py").write_text("")  # It hides the installed package.
    found = Adapter("model.py:simulate", folder=tmp_path).packages
    assert found == {name: version(name) for name in ("numpy", "scikit-learn")}

    def inner():
        import jinja2  # noqa: F401

        return stats.norm

    step = functools.partial(lambda state, t, params, rng, more: more(), more=inner)
    found = Adapter(Stepwise(lambda params, n, rng: {}, step, steps=1), {"table": pd.DataFrame()}).packages
    assert set(map(str.lower, found)) == {"jinja2", "pandas", "scipy"}
    assert Adapter(Command([sys.executable, "-V"])).packages is None


def test_users_text_stays_text_and_an_earlier_folder_claims_nothing(cli, tmp_path):
    options = 'use = "model.py:simulate"\noptions = { note = "<script>{x}</script>" }'
    cli("fit", write_study(tmp_path, simulator=options), "--jobs", 1, "--out", "run")
    page = (tmp_path / "run" / "report.html").read_text()
    assert "It was given note = &lt;script&gt;{x}&lt;/script&gt;." in page and "<script>" not in page
    assert "Biometrika 96" in page
    open_run(FIXTURES / "run-format-1" / "run").save(tmp_path / "old")
    page = (tmp_path / "old" / "report.html").read_text()
    assert "did not record" in page and "Biometrika" not in page and "credible" not in page


def test_censored_values_are_counted():
    result = fit(level, A, Target("y", [0.4, "<0.5"], "normal", sd=0.1), method="mle")
    assert "We treated 1 value as censored at a limit." in text(result)
    assert result.parameters["a"]["estimate"] < 0.5 == result.tables["predictive"]["median"].iloc[1]
    assert "one beyond a limit was set to that limit" in text(result)
    assert "clipped to the limits" in result.plot_predictive().legends[0].get_texts()[0].get_text()


def by_mle(model, priors, targets=()):
    return fit(model, priors, targets, method="mle", starts=1).info["methods"]


def test_those_with_a_weight_of_0_are_not_counted_as_analysed():
    rows = pd.DataFrame({"age": np.arange(1, 41), "positive": [0, 1, 0, 0] * 10, "w": [1, 2] * 14 + [0] * 12})
    sampling, force = {"weights": "w"}, {"force": p.Uniform(0, 1)}
    target = Target("positive", rows, "binomial", trials=1, inputs=["age"], sampling=sampling)
    said = by_mle(lambda force, age: {"positive": 1 - np.exp(-force * age)}, force, target)["Data"]
    assert "28 observed values" in said and "12 further values with a sampling weight of 0" in said
    assert (
        "analysed: 28 people tested and 7 positive"
        in by_mle(Catalytic(rows, sampling=sampling), force)["Data"]
    )
    homes = rows.drop(columns="age").assign(size=[2, 3] * 20, household=range(40))
    said = by_mle(Households(homes, sampling=sampling), {"outside_risk": p.Uniform(0, 1)})["Data"]
    assert "analysed: 28 households, 70 people, 70 tested and 7 positive" in said
    kinds = pd.DataFrame({"mild": [3, 4, 5, 2], "severe": [1, 2, 1, 3], "w": [1, 1, 2, 0]})
    target = Target("y", kinds, "multinomial", column=["mild", "severe"], sampling=sampling)
    said = by_mle(lambda a: {"y": [[a, 1 - a]] * 4}, A, target)["Data"]
    assert "with 6 observed values, using" in said and "2 further values" in said


def test_a_survey_is_counted_and_only_the_defaults_that_matter_are_cited():
    survey = Survey.from_groups(
        [[2, 2]] * 4, [[1, 0], [2, 1], [0, 1], [0, 0]], groups=["adult", "child"], households=[20, 5, 20, 60]
    )
    one = {"outside_risk_adult": p.Beta(1, 1)}
    assert "outside_risk = 0.1" in by_mle(Households(survey), one)["Model"]
    said = by_mle(Households(survey), one | {"outside_risk_child": 0.2})
    assert "outside_risk = " not in said["Model"] and "gamma = 0.25" in said["Model"]
    assert "105 households, 420 people, 420 tested, 55 positive, 210 in group adult" in said["Data"]
    boys = Target("log_boys", [-3.4, -6.2, -6.9])
    said = by_mle(Mortality(), {"boys_level": p.Uniform(-8, 0)}, boys)["Model"]
    assert "boys_slope = " in said and not re.search("girls_|men_", said)


@pytest.mark.parametrize("risk", [0, 0.1])
def test_any_case_with_no_outside_risk_has_one_case_from_outside(risk):
    model = Households(Survey.from_final_sizes({3: (0, 40, 15, 10)}), "any-case")
    said = by_mle(model, {"outside_risk": risk, "beta_household": p.Uniform(0, 2)})["Model"]
    assert ("Just one member" in said) == (risk == 0) != ("with probability outside_risk" in said)


def test_a_setting_is_cited_only_where_it_has_an_effect():
    def model(a):
        return {"c": 100 * np.array([a, 1 - a]), "y": [a] * 3}

    target = Target("c", [30, 70], "kl", smoothing=2)
    assert "smoothing" not in by_mle(model, A, target)["Data"]
    assert "smoothing = 2" in text(fit(model, A, target, particles=30, generations=1))
    said = by_mle(model, A, [Target("y", [0.1, 0.2, 0.4], weight=2), Target("c", [30, 70])])["Data"]
    assert "weight of 2" in said and "sums of squares were added" in said


def test_tempering_says_when_it_cuts_the_particles():
    cut = fit(batched(level), A, NORMAL, method="tempering", particles=300, max_simulations=1500)
    assert f"used {len(cut.posterior)} particles in place of 300" in cut.info["findings"][0]
    assert "cut from 300" in text(cut)
    whole = fit(batched(level), A, NORMAL, method="tempering", particles=50, max_simulations=1500)
    assert "cut from" not in text(whole) and not whole.info.get("findings")


def test_a_missing_datum_is_blamed_when_it_defeats_the_users_own_likelihood():
    def own(total):
        return Target("y", [0.4, None], likelihood=lambda ours, seen: -total((ours - seen) ** 2))

    for total in (np.sum, lambda squares: sum(map(round, squares.tolist()))):
        with pytest.raises(calibration.RunError, match="lack 1 of their 2 values, first at number 2"):
            by_mle(level, A, own(total))
    said = by_mle(level, A, own(np.nansum))["Data"]
    assert "was given 1 missing value as NaN" in said and "left out" not in said


def test_tempering_tells_a_household_study_how_to_get_its_likelihood():
    survey = Survey.from_final_sizes({3: (30, 40, 15, 10)})
    with pytest.raises(calibration.StudyError, match="remove the targets"):
        fit(
            Households(survey),
            {"outside_risk": p.Beta(1, 1)},
            Target("final_sizes", survey),
            method="tempering",
        )
