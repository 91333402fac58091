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
from targets import Target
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
    assert "For pole the estimate is the median" in said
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
    assert "using least squares" in said and "weight of 2" in said and "the range -2.59 to 3.59" in said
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
