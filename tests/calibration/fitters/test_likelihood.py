import numpy as np
import pytest
from scipy import stats

from calibration import StudyError
from calibration._fitters.likelihood.mcap import adjusted_profile
from calibration._fitters.likelihood.smoothing import faithful_profile
from calibration._fitters.likelihood.surface import combine_replicates
from priors import Choice, Integer, LogUniform, Uniform
from targets import Target
from tests.helpers import batched, fit, warned

X = np.linspace(0, 4, 12)
Y = 1 + 0.7 * X + np.random.default_rng(3).normal(0, 0.5, 12)
LINE = {"intercept": Uniform(-5, 5), "slope": Uniform(-5, 5)}
SMALL = {"points": 100, "replicates": 1, "starts": 4}
BOTH = pytest.mark.parametrize("method", ["profile", "mle"])


def line(params):
    return {"y": params["intercept"] + params["slope"] * X}


def ends(result, name):
    return [result.parameters[name][key] for key in ("low", "estimate", "high")]


@BOTH
def test_least_squares_gives_students_interval(method):
    result, exact = fit(line, LINE, Target("y", Y), method=method, **SMALL), stats.linregress(X, Y)
    margin = stats.t.ppf(0.975, 10) * exact.stderr
    expected = [exact.slope - margin, exact.slope, exact.slope + margin]
    assert ends(result, "slope") == pytest.approx(
        expected, abs=margin * (0.08 if method == "profile" else 0.001)
    )
    assert result.warnings == []


def test_a_profile_follows_correlated_parameters_in_five_dimensions():
    design = np.random.default_rng(1).normal(1, 0.6, (15, 5))
    observed = design @ np.arange(5) + np.random.default_rng(2).normal(0, 0.3, 15)
    priors = {f"b{i}": Uniform(-10, 10) for i in range(5)}
    result = fit(
        lambda params: {"y": design @ list(params.values())},
        priors,
        Target("y", observed, "normal", sd=0.3),
        method="profile",
        replicates=1,
    )
    best, errors = (
        np.linalg.lstsq(design, observed)[0],
        0.3 * np.sqrt(np.diag(np.linalg.inv(design.T @ design))),
    )
    for name, centre, error in zip(priors, best, errors, strict=True):
        assert ends(result, name) == pytest.approx(
            centre + error * np.array([-1.96, 0, 1.96]), abs=0.1 * error
        )


def test_a_profile_of_a_curved_ridge_agrees_with_the_direct_fit():
    def decay(params):
        return {"y": params["top"] * X / (params["half"] + X)}

    observed = decay({"top": 3, "half": 2})["y"] + np.random.default_rng(4).normal(0, 0.1, 12)
    problem = (
        decay,
        {"top": Uniform(0, 20), "half": LogUniform(0.01, 100)},
        Target("y", observed, "normal", sd=0.1),
    )
    profile, direct = (fit(*problem, method=method, **SMALL) for method in ("profile", "mle"))
    for name in ("top", "half"):
        assert ends(profile, name) == pytest.approx(ends(direct, name), abs=0.05 * np.ptp(ends(direct, name)))


@pytest.mark.parametrize(("combine", "sd"), [("log-mean", 2**0.5), ("mean-log", 1), ("pooled", 1)])
def test_replicates_combine_as_asked(combine, sd):
    """Only the log of the mean likelihood counts the simulator's own noise as uncertainty."""
    problem = (
        lambda p, rng: {"y": rng.normal(p["a"])},
        {"a": Uniform(-10, 10)},
        Target("y", 0, "normal", sd=1),
    )
    result = fit(*problem, method="profile", combine=combine, points=20, rounds=2, replicates=150)
    assert ends(result, "a") == pytest.approx([-1.96 * sd, 0, 1.96 * sd], abs=0.2)


@pytest.mark.parametrize(
    ("model", "priors", "target"),
    [
        (lambda a: {"y": a}, {"a": Uniform(0, 12)}, Target("y", 1, "poisson")),
        (lambda a: {"y": a}, {"a": Uniform(0, 1)}, Target("y", 28, "binomial", trials=30)),
        (
            lambda a: {"y": a + 500 * max(a - 1, 0) ** 2},
            {"a": Uniform(-5, 5)},
            Target("y", 0, "normal", sd=1),
        ),
        (
            lambda a, b: {"y": [a, a * b]},
            {"a": Uniform(0, 60), "b": Uniform(0, 5)},
            Target("y", [12, 7], "poisson"),
        ),
    ],
)
def test_a_profile_that_plunges_on_one_side_agrees_with_the_direct_fit(model, priors, target):
    profile, direct = (fit(model, priors, target, method=method, **SMALL) for method in ("profile", "mle"))
    for name in priors:
        assert profile.parameters[name]["interval"] == "ok"
        assert ends(profile, name) == pytest.approx(ends(direct, name), abs=0.03 * np.ptp(ends(direct, name)))


def test_a_smooth_passes_over_dips_and_says_when_it_cannot_follow():
    x = np.linspace(-3, 3, 60)
    dipped = faithful_profile(x, -0.5 * x**2 - 2 * (np.arange(60) % 9 == 3))
    assert (dipped.shape, dipped.low, dipped.high) == (
        "ok",
        pytest.approx(-1.96, 0.02),
        pytest.approx(1.96, 0.02),
    )
    assert faithful_profile(x, -2.5 * np.tanh(8 * x) ** 2 - 0.5 * np.abs(x)).shape == "misfit"


def test_combining_does_not_underflow():
    assert combine_replicates(np.array([-2000.0, -2000 + np.log(3)]), "log-mean") == pytest.approx(
        -2000 + np.log(2)
    )


def test_the_design_uses_common_random_numbers():
    problem = (lambda p, rng: {"y": rng.normal()}, {"a": Uniform(0, 1)}, Target("y", 0, "normal", sd=1))
    result = fit(*problem, method="profile", points=20, rounds=1, replicates=3)
    assert result.profile.query("search_round >= 0")["log_likelihood"].nunique() == 1
    assert result.parameters["a"]["estimate"] is None
    assert warned(result, "profile of a is flat")


def test_monte_carlo_error_widens_the_cutoff():
    x, rng = np.linspace(-4, 4, 60), np.random.default_rng(1)
    clean = adjusted_profile(x, -0.5 * x**2)
    assert (clean.low, clean.high, clean.se_stat) == pytest.approx((-1.96, 1.96, 1), abs=0.01)
    noisy = [adjusted_profile(x, -0.5 * x**2 + rng.normal(0, 1.5, 60)) for _ in range(30)]
    # The peak's error is the slope's over the curvature, which is 1. The smooth reaches 3 to either side.
    weights = np.clip(1 - np.abs(x / 3) ** 3, 0, None) ** 3
    slope_error = 1.5 * np.linalg.norm(weights * x) / (weights @ x**2)
    assert np.median([each.se_mc for each in noisy]) == pytest.approx(slope_error, rel=0.25)
    one = noisy[0]
    assert one.cutoff == pytest.approx(3.8415 * (one.se_mc**2 / (2 * one.se_stat**2) + 0.5), rel=1e-3)


@BOTH
@pytest.mark.parametrize(
    ("model", "shape", "words"),
    [
        (lambda params: {"y": 0.0}, "flat", "is flat"),
        (lambda params: {"y": params["a"] - 3}, "at edge", "edge of its range"),
        (lambda params: {"y": 2 * (abs(params["a"]) - 1.6)}, "not concave", "not concave"),
    ],
)
def test_a_doubtful_profile_gets_a_warning_that_names_the_parameter(method, model, shape, words):
    result = fit(
        model, {"a": Uniform(-3, 3)}, Target("y", 0, "normal", sd=0.7), method=method, **SMALL | {"starts": 8}
    )
    assert result.parameters["a"]["interval"] == shape
    assert warned(result, " a", words)


@BOTH
def test_integer_and_listed_parameters(method):
    priors = {"n": Integer(1, 40), "dose": Choice([1e-6, 2.5e-6, 5e-6])}
    target = Target("y", [12.2, 2.4], "normal", sd=[1.2, 0.2])
    result = fit(
        lambda p: {"y": [len(range(p["n"])), p["dose"] * 1e6]}, priors, target, method=method, **SMALL
    )
    assert ends(result, "n") == [10, 12, 14]
    assert ends(result, "dose") == [2.5e-6] * 3


@BOTH
def test_constraints_hold_at_every_point(method):
    def model(params):
        assert params["a"] < params["b"]
        return {"y": [params["a"], params["b"]]}

    target = Target("y", [0.5, 0.5], "normal", sd=0.1)
    result = fit(
        model, dict.fromkeys("ab", Uniform(0, 1)), target, constraints=["a < b"], method=method, **SMALL
    )
    assert result.info["failures"] == {}
    assert ends(result, "a") == pytest.approx([0.304, 0.5, 0.639], abs=0.025)


def test_a_later_stage_holds_parameters_at_their_estimates():
    stages = [{"free": ["intercept", "slope"]}, {"free": ["slope"], "points": 20}]
    result = fit(line, LINE, Target("y", Y, "normal", sd=0.5), method="profile", stages=stages, **SMALL)
    assert set(result.profile.query("stage == 2")["intercept"]) == {
        result.parameters["intercept"]["estimate"]
    }
    assert np.ptp(ends(result, "slope")) == pytest.approx(2 * 1.96 * 0.5 / np.linalg.norm(X), rel=0.03)
    assert warned(result, "slope takes intercept as known")
    with pytest.raises(StudyError, match="Did you mean 'slope'"):
        fit(line, LINE, Target("y", Y), method="profile", stages=[{"free": ["intercept", "slop"]}])


@BOTH
def test_your_own_likelihood_and_a_penalty_add_up(method):
    targets = [
        Target("y", 0.0, likelihood=lambda simulated, seen: -0.5 * (simulated - seen) ** 2),
        Target("y", 2, "normal", sd=1),
    ]
    result = fit(lambda params: {"y": params["a"]}, {"a": Uniform(-5, 5)}, targets, method=method, **SMALL)
    assert ends(result, "a") == pytest.approx(1 + np.array([-1.96, 0, 1.96]) / 2**0.5, abs=0.02)


@pytest.mark.parametrize(("method", "budget"), [("profile", 3000), ("mle", 60)])
def test_the_budget_holds(method, budget):
    result = fit(line, LINE, Target("y", Y), method=method, points=50, max_simulations=budget)
    assert result.info["simulations"] <= budget
    assert warned(result, "max_simulations")


def test_mle_says_when_the_simulator_is_stochastic():
    result = fit(
        lambda p, rng: {"y": rng.normal(p["a"], 1, 5)},
        {"a": Uniform(-5, 5)},
        Target("y", [1, 2, 1, 2, 1]),
        method="mle",
    )
    assert warned(result, "stochastic")


def test_mle_finds_the_higher_of_many_peaks():
    def wave(params):
        return {"y": np.sin(params["rate"] * X)}

    result = fit(
        wave, {"rate": Uniform(0, 8)}, Target("y", wave({"rate": 6.1})["y"], "normal", sd=0.1), method="mle"
    )
    assert result.parameters["rate"]["estimate"] == pytest.approx(6.1, abs=1e-4)


DAYS = np.arange(10)
CASES = [31, 38, 50, 61, 85, 104, 143, 166, 231, 301]


@pytest.mark.parametrize("compare", ["poisson", "squared"])
@pytest.mark.parametrize("prior", [Uniform(0, 1), Uniform(-1, 3)])
def test_mle_gives_the_same_intervals_in_any_units(compare, prior):
    def intervals(unit):
        def growth(params):
            return {"y": params["start"] * np.exp(np.minimum(params["rate"] * unit * DAYS, 40))}

        priors = {"start": Uniform(1, 100 * unit), "rate": prior}
        result = fit(growth, priors, Target("y", CASES, compare), method="mle", starts=2)
        assert [found["interval"] for found in result.parameters.values()] == ["ok", "ok"]
        return [*ends(result, "start"), *np.multiply(ends(result, "rate"), unit)]

    assert intervals(1e7) == pytest.approx(intervals(1), rel=2e-4)


def test_mle_follows_a_narrow_ridge_in_ten_dimensions_cheaply():
    rng = np.random.default_rng(6)
    design = rng.normal(size=(40, 10)) + 30 * rng.normal(size=(40, 1))
    observed = design @ rng.normal(size=10) + rng.normal(size=40)
    model = batched(lambda params, rng: {"y": np.stack(list(params.values()), -1) @ design.T})
    priors = {f"b{i}": Uniform(-10, 10) for i in range(10)}
    result = fit(model, priors, Target("y", observed, "normal", sd=1), method="mle", starts=3)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design)))
    for name, centre, error in zip(priors, np.linalg.lstsq(design, observed)[0], errors, strict=True):
        assert ends(result, name) == pytest.approx(
            centre + error * np.array([-1.96, 0, 1.96]), abs=0.003 * error
        )
    assert result.info["simulations"] < 8000


def walk(params, rng):
    return {"y": np.cumsum(rng.normal(0, params["step"], 40))}


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "profile", "replicates": 10},
        {"method": "profile", "replicates": 1},
        {"method": "profile", "replicates": 10, "combine": "mean-log"},
        {"method": "mle"},
    ],
)
def test_a_stochastic_series_under_a_likelihood_is_never_ok(settings):
    rng = np.random.default_rng(8)
    target = Target("y", rng.normal(walk({"step": 1}, rng)["y"]), "normal", sd=1)
    result = fit(walk, {"step": Uniform(0, 3)}, target, points=20, rounds=1, starts=2, **settings)
    assert result.parameters["step"]["interval"] != "ok"
    assert warned(result, "stochastic", "may be biased")


def test_mild_noise_with_many_replicates_raises_no_alarm():
    problem = (
        lambda p, rng: {"y": rng.normal(p["a"], 0.5)},
        {"a": Uniform(-9, 9)},
        Target("y", 0, "normal", sd=1),
    )
    result = fit(*problem, method="profile", points=20, rounds=2, replicates=15)
    assert (result.parameters["a"]["interval"], result.warnings) == ("ok", [])


def noise_of_its_own():
    return np.random.default_rng(7).normal(size=12)


@pytest.mark.parametrize("method", ["profile", "mle", "tempering"])
def test_a_simulator_with_its_own_seed_is_named(method):
    def model(params):
        return {"y": params["a"] + 0.3 * noise_of_its_own()}

    result = fit(
        model, {"a": Uniform(-5, 5)}, Target("y", Y, "normal", sd=1), method=method, particles=100, **SMALL
    )
    assert warned(result, "fixed seed of its own", "default_rng")
    assert result.parameters["a"].get("interval") != "ok"


def test_mle_says_when_an_interval_ends_at_a_jump():
    result = fit(
        lambda p: {"y": np.floor(p["a"])},
        {"a": Uniform(0, 9)},
        Target("y", 4, "normal", sd=0.3),
        method="mle",
    )
    assert result.parameters["a"]["interval"] == "rough"


@BOTH
def test_a_choice_of_words_is_refused(method):
    with pytest.raises(StudyError, match=r"priors\.kind.*tempering"):
        fit(line, LINE | {"kind": Choice(["a", "b"])}, Target("y", Y), method=method)


def test_the_window_at_the_peak_is_pomps():
    """Of ten points, those nearer than the seventh, scaled by the sixth: so five have weight."""
    x = np.array([0, 0.9, 2.1, 3.2, 3.9, 5.1, 6.2, 6.8, 8.1, 9])
    y = -(np.abs(x - 4.3) ** 2.6) / 3
    found = adjusted_profile(x, y)
    distances = np.abs(x - found.peak)
    weights = np.clip(1 - (distances / np.sort(distances)[5]) ** 3, 0, None) ** 3
    assert np.count_nonzero(weights) == 5
    assert found.se_stat == pytest.approx((-2 * np.polyfit(x, y, 2, w=weights**0.5)[0]) ** -0.5)


@pytest.mark.parametrize("together", [False, True])
def test_least_squares_names_what_swamps_the_rest(together):
    rng = np.random.default_rng(9)
    cases, shares = rng.normal(900 * (X + 1), 300), rng.normal(0.03 * (X + 1), 0.004)

    def model(params):
        both = np.multiply.outer([params["count"], params["share"]], X + 1)
        return {"cases": both[0], "shares": both[1], "both": both}

    def fitted(*targets):
        return fit(
            model, {"count": Uniform(0, 5000), "share": Uniform(0, 1)}, targets, method="mle", starts=2
        )

    apart = [Target("cases", cases), Target("shares", shares)]
    result = fitted(*([Target("both", [cases, shares])] if together else apart))
    assert warned(result, "'both' swamp its small" if together else "'cases' swamps 'shares'")
    assert not warned(result, "data cannot tell")
    assert not warned(fitted(apart[0], Target("shares", shares, weight=(300 / 0.004) ** 2)), "swamp")


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_profile_does_not_join_parameters_from_different_peaks(seed):
    """Absorption and elimination can swap, so two peaks are equally high."""
    hours = np.array([0.5, 1, 2, 3, 4, 6, 8, 12])

    def level(ka, ke, v):
        return {"c": 100 / v * ka / (ka - ke + 1e-12) * (np.exp(-ke * hours) - np.exp(-ka * hours))}

    data = level(1.2, 0.2, 10)["c"] + np.random.default_rng(0).normal(0, 0.15, 8)
    priors = {"ka": LogUniform(0.05, 5), "ke": LogUniform(0.05, 5), "v": LogUniform(0.5, 50)}
    target = Target("c", data, "normal", sd=0.2)
    result = fit(level, priors, target, method="profile", replicates=1, seed=seed)
    best = {name: found["best"] for name, found in result.parameters.items()}
    assert (((level(**best)["c"] - data) / 0.2) ** 2).sum() < 6
    assert np.isclose(result.profile[list(best)], list(best.values())).all(axis=1).any()
    assert not any(check.outcome == "failed" and check.about == "model" for check in result.checks)
