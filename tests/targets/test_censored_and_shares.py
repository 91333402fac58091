"""Censored values, the beta-binomial likelihood, and binomial data drawn as shares."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calibration
from calibration._commands.forecast import Group, array_tables, series_of
from priors import LogUniform, Uniform
from targets import DataError, Target
from targets._internal import TargetSet, term_of

RUN = {"jobs": 1, "progress": False}
MEAN, CHANCE = np.array([3.0, 6.0, 2.5, 9.0, 4.0]), np.array([0.2, 0.5, 0.1, 0.7, 0.3])
SIGNED = ["<5", 4, "<=2", ">8", "\u22653"]
COUNTS = {
    "poisson": ({}, MEAN, stats.poisson(MEAN)),
    "negative-binomial": ({"dispersion": 2.5}, MEAN, stats.nbinom(2.5, 2.5 / (2.5 + MEAN))),
    "binomial": ({"trials": 12}, CHANCE, stats.binom(12, CHANCE)),
    "beta-binomial": (
        {"trials": 12, "dispersion": 4.0},
        CHANCE,
        stats.betabinom(12, 4 * CHANCE, 4 - 4 * CHANCE),
    ),
}


def rows(target, value, **others):
    term = term_of(target)
    record = TargetSet([term]).record({"y": value, **others}, np.random.default_rng(0))
    return term.comparison.row_log_likelihoods(record[None])[0]


@pytest.mark.parametrize("compare", COUNTS)
def test_a_censored_count_scores_its_whole_tail(compare):
    options, mean, exact = COUNTS[compare]
    expected = np.log([exact.cdf(4)[0], exact.pmf(4)[1], exact.cdf(2)[2], exact.sf(8)[3], exact.sf(2)[4]])
    assert rows(Target("y", SIGNED, compare, **options), mean) == pytest.approx(expected)
    if "dispersion" in options:
        fitted = Target("y", SIGNED, compare, **options | {"dispersion": "k"})
        assert rows(fitted, mean, k=options["dispersion"]) == pytest.approx(expected)


def test_every_source_keeps_each_limit_with_its_row(tmp_path):
    (tmp_path / "d.csv").write_text("day;y\n2;> 7,5\n0;BLQ\n3;\n1;3,25\n")
    frame = pd.DataFrame({"day": [2, 0, 3, 1], "y": [">7.5", "<2", None, 3.25]})
    targets = [
        Target("y", tmp_path / "d.csv", "normal", sd=2, by="day", codes={"y": {"<2": "BLQ"}}),
        Target("y", frame, "normal", sd=2, by="day"),
        Target("y", frame, "normal", sd=2, order_by="day"),
        Target("y", frame.set_index("day")["y"], "normal", sd=2, by="day"),
        Target("y", pd.Series(["<2", 3.25, ">7.5", np.nan]), "normal", sd=2),
        Target("y", np.array(["<2", "3.25", ">7.5", "nan"]), "normal", sd=2),
    ]
    expected = [stats.norm.logcdf(2, 3, 2), stats.norm.logpdf(3.25, 6, 2), stats.norm.logsf(7.5, 2.5, 2)]
    for target in targets:
        assert rows(target, MEAN[:4]) == pytest.approx(expected)


def test_far_tails_keep_a_slope_and_sure_ones_score_nothing():
    far = [rows(Target("y", ["<5"], "poisson"), [mean])[0] for mean in (2000, 3000)]
    assert far == pytest.approx(stats.poisson.logpmf(4, [2000, 3000]), rel=1e-4)
    assert rows(Target("y", ["<5", ">=0"], "binomial", trials=2), [0.3, 0.3]) == pytest.approx([0, 0])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (["<2", 3], {}, "censored at a limit, as in <2 or >100"),
        (["<2", 3], {"compare": "multinomial"}, "set compare to one of normal, poisson"),
        (
            {"t": [1, 2], "y": ["<2", 3]},
            {"compare": "normal", "sd": 1, "by": "t", "summary": np.sum},
            "summary",
        ),
        ({"t": [1, 2], "y": [3, "<0"]}, {"compare": "poisson", "by": "t"}, "row 2: y is <0"),
        (["<LOD", 3], {"compare": "normal", "sd": 1}, "must be numbers"),
    ],
)
def test_limits_are_refused_where_they_have_no_meaning(data, options, message):
    with pytest.raises(DataError, match=message):
        Target("y", data, **options)


def test_written_zeros_beside_hidden_counts_draw_a_note():
    assert "0 is written out" in term_of(Target("y", [0, "<5", 9], "poisson")).notes[0]
    assert not term_of(Target("y", [6, "<5", 9], "poisson")).notes
    assert not term_of(Target("y", [0, "<5"], "binomial", trials=[0, 9])).notes


def test_fresh_data_are_censored_only_where_they_reach_the_limit():
    term = term_of(Target("y", ["<2", "<2", 5], "normal", sd=0.1))
    fresh = term.with_data(term.comparison.observe([0, 4, 1], np.random.default_rng(1)))
    assert fresh.observed == pytest.approx([2, 4, 1], abs=0.4)
    assert fresh.comparison.sides.tolist() == [-1, 0, 0]


def test_a_decline_below_the_limit_of_detection_has_the_censored_maximum():
    day, seen = np.arange(7), [6.1, 5.2, 3.7, 3.2]

    def deviance(point):
        mean = point[0] - point[1] * day
        return -stats.norm.logpdf(seen, mean[:4], 0.3).sum() - stats.norm.logcdf(2, mean[4:], 0.3).sum()

    result = calibration.fit(
        lambda top, fall: {"y": top - fall * day},
        {"top": Uniform(4, 8), "fall": Uniform(0.3, 2)},
        Target("y", [*seen, "<2", "<2", "<2"], "normal", sd=0.3),
        method="mle",
        starts=2,
        **RUN,
    )
    estimates = [each["estimate"] for each in result.parameters.values()]
    assert estimates == pytest.approx(optimize.minimize(deviance, [6, 1]).x, abs=2e-3)
    assert not result.warnings
    lines = {line.get_label(): line.get_ydata().tolist() for line in result.plot_predictive().axes[0].lines}
    assert (lines["observed"], lines["at most"]) == (seen, [2, 2, 2])


def test_the_beta_binomial_draws_its_variance_and_tends_to_the_binomial():
    comparison = term_of(Target("y", np.zeros(20_000), "beta-binomial", trials=30, dispersion=4)).comparison
    drawn = comparison.observe(np.full(20_000, 0.3), np.random.default_rng(1))
    assert (drawn.mean(), drawn.var()) == pytest.approx(stats.betabinom.stats(30, 1.2, 2.8), rel=0.04)
    target = Target("y", [3, 0, 12], "beta-binomial", trials=12, dispersion=1e15)
    assert rows(target, CHANCE[:3]) == pytest.approx(stats.binom.logpmf([3, 0, 12], 12, CHANCE[:3]), abs=1e-4)


def test_a_fitted_beta_binomial_has_scipys_maximum_and_is_drawn_and_simulated_as_shares():
    rng = np.random.default_rng(2)
    trials = np.append(rng.integers(10, 60, 14), 0)
    seen = rng.binomial(trials, rng.beta(2, 5, 15))

    def model(params):
        return {"y": np.full(15, params["p"])}

    def deviance(point):
        return -stats.betabinom.logpmf(seen, trials, point[0] * point[1], (1 - point[0]) * point[1]).sum()

    target = Target("y", seen, "beta-binomial", trials=trials, dispersion="k")
    result = calibration.fit(
        model, {"p": Uniform(0, 1), "k": LogUniform(0.5, 500)}, target, method="mle", starts=2, **RUN
    )
    best = optimize.minimize(deviance, [0.3, 5], method="Nelder-Mead").x
    assert [each["estimate"] for each in result.parameters.values()] == pytest.approx(best, rel=5e-3)
    assert result.tables["predictive"]["observed"].tolist() == seen.tolist()
    ax = result.plot_predictive().axes[0]
    assert (ax.get_ylabel(), ax.lines[-1].get_ydata()) == ("share", pytest.approx(seen[:14] / trials[:14]))
    bands = array_tables({"y": [Group(np.arange(1), np.full((1, 15), 0.3), "")]}, series_of(result), {}, rng)[
        "output_bands"
    ]
    assert bands["observed"][:14].tolist() == pytest.approx(seen[:14] / trials[:14])


def test_single_outcomes_are_drawn_as_the_share_of_each_group():
    people = pd.DataFrame(
        {"dose": np.repeat([1, 2, 3], 20), "y": np.arange(60) % 20 < np.repeat([4, 8, 12], 20)}
    )
    target = Target("y", people, "binomial", trials=1, inputs="dose")
    result = calibration.fit(
        lambda p, dose: {"y": p * dose}, {"p": Uniform(0, 0.33)}, target, method="mle", **RUN
    )
    model, observed = result.plot_predictive().axes[0].lines
    assert observed.get_ydata() == pytest.approx([0.2, 0.4, 0.6])
    assert model.get_ydata() == pytest.approx([0.2, 0.4, 0.6], abs=0.03)
