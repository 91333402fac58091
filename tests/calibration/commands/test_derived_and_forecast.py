"""Fitted noise, derived quantities, and forecasts from a fit."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import calibration
import results
from priors import Choice, Gamma, Integer, LogUniform, Uniform, Vector
from simulators import Model, Parameter
from targets import Target
from tests.helpers import batched, fit, warned

RUN = {"jobs": 1, "progress": False}
CASES = np.array([4, 9, 11, 20, 32, 47])
GROWTH = {"start": LogUniform(0.5, 50), "rate": Uniform(0, 1)}


def growth(start, rate, days=6):
    cases = start * np.exp(rate * np.arange(days))
    return {"cases": cases, "last": cases[5]}


def ends(found):
    return [found["low"], found["estimate"], found["high"]]


class Level(Model):
    parameters = {"mean": Parameter(1, "", "", low=-9)}  # noqa: RUF012
    outputs = {"y": ""}  # noqa: RUF012

    def run(self, params, rng):
        return {"y": np.full(20, params["mean"])}


SAMPLE = np.random.default_rng(2).normal(1, 2, 20)


@pytest.mark.parametrize(
    ("simulator", "name"),
    [
        (Level(), "sd"),
        (lambda mean: {"y": np.full(20, mean)}, "sd"),
        (lambda p: {"y": np.full(20, p["mean"]), "spread": np.full(20, p["sd"])}, "spread"),
    ],
)
def test_an_sd_is_fitted_as_a_parameter_or_an_output(simulator, name):
    priors = {"mean": Uniform(-5, 5), "sd": Uniform(0, 6)}
    result = fit(simulator, priors, Target("y", SAMPLE, "normal", sd=name), method="mle", starts=2)
    assert result.parameters["sd"]["estimate"] == pytest.approx(SAMPLE.std(), rel=1e-3)
    assert not result.info["failures"]
    spread = (result.tables["predictive"]["high"] - result.tables["predictive"]["low"]).mean()
    assert spread == pytest.approx(3.92 * SAMPLE.std(), rel=0.1)
    with pytest.warns(UserWarning, match="no parameter uncertainty"):
        assert calibration.simulate(simulator, from_run=result, **RUN)["y"].shape == (1, 20)


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("tempering", {"particles": 300}),
        pytest.param("pmc", {"particles": 300, "max_simulations": 20_000}, marks=pytest.mark.slow),
    ],
)
def test_a_dispersion_has_its_exact_posterior(method, settings):
    counts = np.random.default_rng(1).negative_binomial(2, 2 / 22, 30)
    grid = np.linspace(0.2, 8, 400)
    weights = np.exp(stats.nbinom.logpmf(counts[:, None], grid, grid / (grid + 20)).sum(axis=0))
    mean = np.average(grid, weights=weights)
    sd = np.average((grid - mean) ** 2, weights=weights) ** 0.5
    model = batched(lambda p: {"y": np.full((*np.shape(p["k"]), 30), 20.0)})
    target = Target("y", counts, "negative-binomial", dispersion="k")
    found = fit(model, {"k": Uniform(0.2, 8)}, target, method=method, **settings).parameters["k"]
    assert found["mean"] == pytest.approx(mean, abs=0.25 * sd)
    assert found["sd"] == pytest.approx(sd, rel=0.2)


def test_check_draws_data_with_each_truths_own_noise():
    days = pd.date_range("2024-01-01", periods=60)
    target = Target("y", pd.Series(0.0, days[::-1]), "normal", sd="sd", by="date")
    priors = {"sd": LogUniform(0.01, 100)}
    result = calibration.check(
        lambda: {"y": pd.Series(5.0, days)}, priors, target, datasets=5, method="mle", starts=1, **RUN
    )
    table = result.tables["check"]
    np.testing.assert_allclose(table["estimate"], table["truth"], rtol=0.3)


def test_derived_quantities_of_a_posterior_are_exact_and_exported(tmp_path):
    derived = {"wait": "1 / rate", "week": "7 * daily", "many": "week > 14"}
    result = fit(
        lambda rate, people: {"y": people * rate, "daily": rate},
        {"rate": Gamma(2, 1), "people": 10},
        Target("y", 20, "poisson"),
        method="tempering",
        particles=600,
        derived=derived,
    )
    exact, found = stats.gamma(22, scale=1 / 11), result.info["derived"]
    assert ends(found["wait"]) == pytest.approx(
        [1 / exact.ppf(0.975), 11 / 21, 1 / exact.ppf(0.025)], rel=0.08
    )
    assert found["week"]["mean"] == pytest.approx(7 * result.parameters["rate"]["mean"])
    assert found["many"]["mean"] == pytest.approx(exact.sf(2), abs=0.07)
    xarray = pytest.importorskip("xarray")
    pytest.importorskip("arviz_base")
    draws = xarray.open_dataset(results.export(result, "arviz", tmp_path / "out.nc"), group="posterior")
    np.testing.assert_allclose(draws["week"], 7 * draws["rate"])


def exact_interval_of_the_last_day():
    def fall(last):
        def cost(rate):
            return -stats.poisson.logpmf(CASES, last * np.exp(rate * (np.arange(6) - 5))).sum()

        return optimize.minimize_scalar(cost, bounds=(0, 1)).fun

    top = optimize.minimize_scalar(fall, bounds=(20, 90))
    low, high = (optimize.brentq(lambda x: fall(x) - top.fun - 1.9207, top.x, end) for end in (20, 90))
    return [low, top.x, high]


@pytest.mark.parametrize(
    ("settings", "tolerance"),
    [({"method": "mle", "starts": 2}, 0.002), ({"method": "profile", "replicates": 1, "points": 200}, 0.05)],
)
def test_derived_quantities_of_a_likelihood_fit_have_profile_intervals(settings, tolerance):
    derived = {"formula": "start * exp(5 * rate)", "output": "last", "doubling": "log(2) / rate"}
    result = fit(growth, GROWTH, Target("cases", CASES, "poisson"), derived=derived, **settings)
    found = result.info["derived"]
    for name in ("formula", "output"):
        assert ends(found[name]) == pytest.approx(exact_interval_of_the_last_day(), rel=tolerance)
    assert ends(found["doubling"]) == pytest.approx(
        np.log(2) / ends(result.parameters["rate"])[::-1], rel=tolerance
    )


def test_a_ratio_has_an_interval_where_its_parts_have_none():
    priors, derived = {"a": Uniform(1, 10), "b": Uniform(1, 10)}, {"ratio": "a / b", "total": "a + b"}
    model, target = lambda a, b: {"y": a / b}, Target("y", 2, "normal", sd=0.1)
    found = fit(model, priors, target, method="mle", starts=2, derived=derived).info["derived"]
    assert ends(found["ratio"]) == pytest.approx([1.804, 2, 2.196], abs=0.002)
    assert (found["ratio"]["interval"], found["total"]["interval"]) == ("ok", "at edge")


def test_derived_quantities_keep_within_the_budget():
    for method in ("mle", "pmc"):
        settings = {"method": method, "particles": 50, "max_simulations": 400}
        result = fit(growth, GROWTH, Target("cases", CASES, by=range(6)), derived={"end": "last"}, **settings)
        assert result.info["simulations"] <= 400
        assert warned(result, "interval of end")


@pytest.mark.parametrize(
    ("derived", "message"),
    [
        ({"x": "2 * lats"}, "derived.x: 'lats' is neither.*Did you mean 'last'"),
        ({"x": "cases"}, "nor an output that is a single number"),
        ({"rate": "start"}, "has this name"),
        ({"x": "open('f')"}, "not allowed"),
    ],
)
def test_a_bad_formula_is_refused_before_the_fit(derived, message):
    calls = []
    with pytest.raises(ValueError, match=message):
        fit(lambda p: calls.append(1) or growth(**p), GROWTH, Target("cases", CASES), derived=derived)
    assert len(calls) <= 1


def test_simulate_refuses_a_formula_with_an_unknown_name():
    with pytest.raises(ValueError, match="Did you mean 'last'"):
        calibration.simulate(growth, GROWTH, derived={"x": "2 * lats"}, **RUN)


def risk_model(params):
    return {"y": params.get("people", 10) * params["risk"] * np.sum(params.get("shares", 1))}


@pytest.mark.usefixtures("undrawn")
def test_a_later_run_has_the_fits_fixed_values_and_options(tmp_path):
    options = {"shares": np.array([1, 2]), "table": pd.DataFrame()}
    priors, folder = {"risk": Uniform(0, 1), "people": 1000}, tmp_path / "fit"
    fit(risk_model, priors, Target("y", 600, "poisson"), options=options, method="mle", starts=1, out=folder)

    def forecast(words, params=None, **keywords):
        with pytest.warns(UserWarning) as caught:
            value = calibration.simulate(risk_model, params, from_run=folder, **RUN, **keywords)["y"][0]
        assert any(words in str(each.message) for each in caught)
        return round(value)

    assert forecast("no parameter uncertainty") == forecast("had the option table") == 600
    assert forecast("", {"people": 500}) == 300
    assert forecast("", options={"shares": [1]}) == 200
    with pytest.warns(UserWarning):
        swept = calibration.sweep(
            risk_model, from_run=folder, values={"people": [10, 20]}, replicates=1, **RUN
        )
    assert swept["y"].round().tolist() == [6, 12]
    summary = json.loads((folder / "summary.json").read_text())
    del summary["given"]
    (folder / "summary.json").write_text(json.dumps(summary))
    assert forecast("saved by hearthfit 0.1.0") == 2


@pytest.mark.usefixtures("undrawn")
@pytest.mark.parametrize("labelled", [False, True])
def test_a_forecast_runs_on_from_the_data(tmp_path, labelled):
    days = pd.date_range("2024-02-26", periods=9)

    def model(start, rate):
        cases = growth(start, rate, 9)["cases"]
        return {"cases": pd.Series(cases, days)[::-1] if labelled else cases}

    data = pd.Series(CASES, days[:6]).drop(days[2])
    result = fit(
        model, GROWTH, Target("cases", data, "poisson", by="date"), method="tempering", particles=150
    )
    calibration.simulate(model, from_run=result, runs=200, out=tmp_path / "run", **RUN)
    bands = pd.read_csv(tmp_path / "run" / "output_bands.csv").sort_values("x")
    assert bands["label"].tolist() == days.strftime("%Y-%m-%d").tolist()
    np.testing.assert_array_equal(bands["observed"], [4, 9, np.nan, 20, 32, 47, *[np.nan] * 3])
    assert bands["median"].is_monotonic_increasing
    assert (bands["data_low"] < bands["low"]).iloc[:6].all()


def test_runs_with_labels_in_another_order_are_lined_up():
    def model(rng):
        return {"y": pd.Series({"a": 1, "b": 2, "c": 3}).sample(frac=1, random_state=rng)}

    assert not np.ptp(calibration.simulate(model, runs=20, **RUN)["y"], axis=0).any()


def test_too_many_runs_are_refused_before_their_parameters_are_drawn():
    import tracemalloc

    tracemalloc.start()
    with pytest.raises(ValueError, match="over the limit"):
        calibration.simulate(growth, GROWTH, runs=20_000_000, **RUN)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6


@pytest.mark.parametrize("prior", [Choice([1, 2, 3, 4, 5]), Integer(1, 12), Choice(list("abcdefg"))])
def test_morris_visits_every_listed_value(prior):
    seen = set()

    def model(a, strategy):
        seen.add(strategy)
        return {"y": a + 30 * (strategy in (3, "c"))}

    with pytest.warns(UserWarning, match="one replicate"):
        table = calibration.sensitivity(
            model, {"a": Uniform(0, 1), "strategy": prior}, design="morris", replicates=1, **RUN
        )
    assert len(seen) == prior._levels
    assert table["parameter"].iloc[0] == "strategy"


def test_morris_scales_a_listed_parameter_like_any_other():
    priors = {"a": Uniform(0, 6), "b": Integer(0, 6)}
    with pytest.warns(UserWarning, match="replicates are identical"):
        table = calibration.sensitivity(
            lambda a, b: {"y": a + b}, priors, design="morris", replicates=2, **RUN
        )
    assert table["mu_star"].tolist() == pytest.approx([6, 6])


def test_a_vector_can_be_set_and_swept_whole():
    model, priors = lambda beta: {"y": beta @ [1, 10]}, {"beta": Vector(Uniform(0, 1), 2)}
    table = calibration.sweep(model, priors, values={"beta": [[1, 2], [3, 4]]}, replicates=1, **RUN)
    assert table["y"].tolist() == [21, 43]
    result = fit(model, priors, Target("y", 5), particles=20, generations=1)
    assert calibration.simulate(model, {"beta": [1, 2]}, from_run=result, **RUN)["y"] == 21
    assert calibration.simulate(model, from_run=result, **RUN)["y"] < 11
