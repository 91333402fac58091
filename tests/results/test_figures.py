"""Every axis has a label, and a prior is drawn as its true marginal."""

import numpy as np
import pytest
from scipy import stats

import calibration
import priors as p
from priors._internal import JointPrior, marginal_density
from results import Result, _sections, open_run
from results._report import report_html
from targets import Target
from tests.helpers import batched, fit

QUIET = {"jobs": 1, "progress": False}


def level(params, rng):
    return {"y": params["a"] + 0 * params.get("b", 0)}


def series(params, rng):
    cases = (params["a"] + params["b"]) * np.arange(1, 5) + 0.1 * rng.standard_normal(4)
    return {"cases": cases, "total": cases.sum()}


def results(cli):
    both, y = {"a": p.Uniform(0, 1), "b": p.Uniform(0, 1)}, Target("y", 0.5, "normal", sd=0.1)
    cases, small = Target("cases", [1, 2, 3, 4]), {"method": "tempering", "particles": 60}
    yield fit(
        series, both | {"c": p.Choice(["x", "y"]), "d": p.Integer(1, 4)}, cases, particles=50, generations=1
    )
    yield fit(batched(level), {"a": p.Uniform(0, 1)}, y, method="mle", starts=1)
    pooled = {"a": p.Uniform(0, 1), "site": p.Vector(p.Normal("a", 1), 3)}
    yield fit(lambda params: {"y": params["a"]}, pooled, y, **small)
    yield calibration.compare([fit(batched(level), {"a": p.Uniform(0, top)}, y, **small) for top in (1, 2)])
    yield calibration.check(batched(level), {"a": p.Uniform(0, 1)}, y, datasets=4, **small, **QUIET)
    cli("init", "python", "flu")
    cli("simulate", "flu/study.toml", "--runs", 5, "--jobs", 1, "--out", "forward")
    yield open_run("forward")
    grid = {"values": {"a": [0, 1], "b": [1]}, "baseline": {"a": 0}}
    designs = [{"priors": both, "design": design, "points": 16} for design in ("lhs", "sobol", "morris")]
    for number, design in enumerate([grid, *designs]):
        calibration.sweep(
            series, outputs=["total", "cases"], replicates=2, out=f"sweep{number}", **design, **QUIET
        )
        yield open_run(f"sweep{number}")
    cli("init", "serosurvey", "sero")
    cli("fit", "sero/study.toml", "--jobs", 1, "--out", "sero/run")
    yield open_run("sero/run")


def unlabelled(figure):
    """An axis that is hidden, or whose ticks are blank, takes the label of its row or column."""
    for ax in figure.axes:
        for axis, whole in ((ax.xaxis, figure.get_supxlabel()), (ax.yaxis, figure.get_supylabel())):
            shared = ax.get_shared_y_axes().get_siblings(ax) if axis is ax.yaxis else []
            ticks = [tick.get_text() for tick in axis.get_ticklabels()]
            blank = ticks and not any(ticks) and axis is ax.yaxis and ax is not figure.axes[0]
            named = axis.get_label_text() or any(each.get_ylabel() for each in shared)
            if axis.get_visible() and not (named or blank or (axis is ax.yaxis and whole)):
                yield ax.get_title(), axis.axis_name


@pytest.mark.filterwarnings("ignore:The intervals are too wide")
def test_every_axis_of_every_figure_has_a_label(cli, monkeypatch):
    seen = {}

    def look(section):
        if not isinstance(section.figure, bytes | None):
            seen[section.title] = seen.get(section.title, []) + list(unlabelled(section.figure))
        return bytes(24)

    monkeypatch.setattr(_sections.Section, "png", property(look))
    for result in results(cli):
        report_html(result)
    assert len(seen) >= 15, ", ".join(seen)
    assert not {title: faults for title, faults in seen.items() if faults}


def test_an_axis_without_a_label_is_found():
    figure, ((ax,),) = _sections.new_figure()
    ax.set_xlabel("day")
    assert list(unlabelled(figure)) == [("", "y")]


@pytest.mark.parametrize(
    "prior",
    [
        p.Uniform(1, 3),
        p.LogUniform(0.5, 20),
        p.Normal(1, 2),
        p.Normal(0, 1, low=1, high=3),
        p.LogNormal(0, 0.5),
        p.LogNormal(0, 1, high=2),
        p.Gamma(2, 3, low=1),
        p.Beta(2, 5, high=0.4),
        stats.weibull_min(2),
        p.Dirichlet([2, 3, 4]),
        p.MultivariateNormal([1, 2], [[4, 1], [1, 1]]),
        p.Integer(0, 499),
        p.Integer(2, 5),
        p.Choice([0.1, 0.5, 7]),
        stats.poisson(3),
    ],
    ids=lambda prior: type(prior).__name__,
)
def test_a_priors_density_is_that_of_its_draws(prior):
    joint = JointPrior({"a": prior})
    name = joint.names[0]
    draws = joint.from_scores(joint.draw(20_000, np.random.default_rng(1)))[name]
    value, density, probability = marginal_density(joint, name, *np.quantile(draws, [0.001, 0.999]))
    if np.isnan(density).all():
        assert [np.mean(draws == each) for each in value] == pytest.approx(probability + 0 * value, abs=0.012)
    else:
        mass = np.cumsum(np.diff(value) * np.convolve(density + 0 * value, [0.5, 0.5], "valid"))
        assert mass == pytest.approx([np.mean(draws <= each) for each in value[1:]], abs=0.012)


def test_a_prior_that_anything_reshapes_has_no_density():
    unit = p.Uniform(0, 1)
    priors = dict.fromkeys(["named", "behind", "parent", "free", "top"], unit) | {
        "tied": p.Formula("2 * behind"),
        "child": p.Normal("parent", 1),
        "pooled": p.Normal("top", 1),
        "shares": p.Dirichlet([1, 1, 1]),
        "earlier": p.Posterior({"earlier": np.arange(50.0) / 7}),
    }
    joint = JointPrior(priors, ["named < tied", "child > 0", "shares[0] > 0.2"])
    assert [name for name in joint.names if marginal_density(joint, name, 0.2, 0.8)] == ["free", "top"]


def test_the_plot_draws_a_density_where_there_is_one_and_says_where_there_is_not(tmp_path, undrawn):
    priors = {"a": p.LogUniform(0.01, 10), "b": p.Uniform(0, 1)}
    y = Target("y", 0.5, "normal", sd=0.1)
    fit(batched(level), priors, y, constraints=["b > 0.5"], method="tempering", particles=100, out=tmp_path)
    first, _, second = open_run(tmp_path).plot().axes
    (line,), (estimated,) = first.lines, second.lines
    x, density = line.get_xydata()[line.get_xdata() > 0.01].T
    assert density == pytest.approx(1 / (x * np.log(1000)))
    assert (line.get_label(), estimated.get_label()) == ("prior", "prior, estimated from draws")
    assert np.median(estimated.get_ydata()) == pytest.approx(2, rel=0.1)


def test_the_terminal_counts_what_passed_and_lists_the_rest():
    outcomes = [("A", "passed"), ("B", "passed"), ("B", "not checked"), ("C", "passed"), ("C", "failed")]
    checks = [{"name": f"Check {name}", "outcome": outcome, "message": "Why."} for name, outcome in outcomes]
    info = {"command": "fit", "parameters": {}, "warnings": [], "checks": checks}
    assert repr(Result(info, {})).splitlines() == [
        "Checks: 1 passed, 1 failed, 1 not checked.",
        "  FAILED       Check C",
        "  not checked  Check B. Why.",
    ]
