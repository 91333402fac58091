"""What a filtered fit, and a run from it, say of misfit and of steps that cannot be told."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibration
from priors import LogUniform, Normal, Uniform
from simulators import Stepwise
from targets import DataError, Target
from tests.helpers import fit, warned

RUN = {"jobs": 1, "progress": False}
SMALL = {"method": "tempering", "particles": 150}
PRIOR = {"mu": Normal(0, 1)}
Y = np.array([1.2, 0.9, 2.8, 3.9, 2.1, 2.6, 1.1, 3.0, 4.4, 5.6])
SERIES = Target("x", Y, "normal", sd=1.0)
DAYS = pd.date_range("2024-03-14", periods=10)
DATED = pd.DataFrame({"date": DAYS, "x": Y, "z": Y})
EVIDENCE = -18.07  # By the Kalman filter.


def start(params, n, rng):
    return {"x": np.zeros(n), "z": np.zeros(n)}


def step(state, t, params, rng):
    return dict.fromkeys("xz", rng.normal(0.7 * state["x"] + params["mu"]))


def dated(name, rows=DATED, **more):
    return Target(name, rows, "normal", sd=1.0, by="date", **more)


def failed(result):
    return {check.id for check in result.checks if check.outcome == "failed"}


@pytest.mark.parametrize("sd", [1.0, "sd"])
def test_predictions_are_the_kalman_filters_one_step_ahead(sd):
    observed = np.where(np.arange(10) == 4, np.nan, Y)
    priors = {"mu": Uniform(0.999, 1.001), "sd": Uniform(0.999, 1.001)}
    result = fit(Stepwise(start, step, 10), priors, Target("x", observed, "normal", sd=sd), **SMALL)
    mean, variance, exact = 0, 0, []
    for value in observed:
        mean, variance = 0.7 * mean + 1, 0.49 * variance + 1
        if not np.isnan(value):
            exact.append((mean, np.sqrt(variance + 1)))
            gain = variance / (variance + 1)
            mean, variance = mean + gain * (value - mean), (1 - gain) * variance
    (means, sds), table = np.transpose(exact), result.tables["predictive"]
    assert table["median"].to_numpy() == pytest.approx(means, abs=0.4)
    assert ((table["high"] - table["low"]) / (3.92 * sds)).mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("noise", [1, 2])
def test_too_little_noise_is_seen_though_fresh_runs_would_hide_it(noise):
    model = Stepwise(
        lambda p, n, rng: {"x": rng.normal(0, 5, n)},
        lambda s, t, p, rng: {"x": rng.normal(s["x"] + p["mu"], 0.5)},
        15,
    )
    rng = np.random.default_rng(2)
    data = model.simulate({"mu": 0.3}, rng)["x"] + noise * rng.normal(size=15)
    found = failed(fit(model, PRIOR, Target("x", data, "normal", sd=1.0), **SMALL))
    assert "residual-dispersion" in found if noise > 1 else not found


def test_an_outbreak_with_a_lucky_start_is_not_overdispersed():
    def spread(state, t, params, rng):
        new = rng.poisson(params["R"] * state["i"])
        return {"i": new, "reports": 0.5 * new}

    model = Stepwise(lambda p, n, rng: {"i": np.full(n, 10), "reports": np.zeros(n)}, spread, 12)
    target = Target("reports", [13, 17, 29, 34, 50, 60, 56, 61, 87, 79, 83, 99], "poisson")
    assert not failed(fit(model, {"R": Uniform(0.3, 2.5)}, target, **SMALL)) & {
        "residual-dispersion",
        "predictive",
    }


@pytest.mark.parametrize("shape", [(), (2,)])
def test_an_aggregate_that_adds_up_no_steps_says_so(shape):
    model = Stepwise(
        lambda p, n, rng: {"x": np.zeros((n, *shape))},
        lambda s, t, p, rng: {"x": (0 * s["x"].T + p["rate"] / np.prod(shape)).T},
        21,
    )

    def fitted(key, rows, **more):
        target = Target("x", {key: rows, "x": [68, 75, 66]}, "poisson", by=key, aggregate="sum", **more)
        return fit(model, {"rate": LogUniform(0.5, 500)}, target, method="mle", starts=2)

    assert warned(fitted("week", [1, 2, 3]), "aggregate combined nothing along week", "21 steps")
    right = fitted("day", [7, 14, 21], span="ending")
    assert right.parameters["rate"]["best"] == pytest.approx(209 / 21, rel=1e-3)
    assert not warned(right, "combined nothing")


@pytest.mark.parametrize(
    "labels",
    [DAYS[::-1], DAYS[::-1].strftime("%d/%m/%Y"), DAYS.to_period()[::-1], DAYS.repeat(2), [2001, 2003, 2002]],
)
def test_labels_must_run_forwards(labels):
    with pytest.raises(DataError, match="labels must run forwards in time"):
        Stepwise(start, step, len(labels), labels=labels)


@pytest.mark.parametrize(
    "labels",
    [["spring", "autumn"], ["Nov", "Dec", "Jan"], pd.Index([51, 52, 1, 2], name="week"), [0.5], [-2, 0.5, 7]],
)
def test_labels_in_order_are_kept(labels):
    assert list(Stepwise(start, step, len(labels), labels=labels).simulate({"mu": 0})["x"].index) == list(
        labels
    )


def test_a_forecasts_labels_must_begin_with_the_fits():
    result = fit(Stepwise(start, step, 10, labels=DAYS), PRIOR, dated("x", DATED[::-1]), **SMALL)
    assert result.info["log_evidence"] == pytest.approx(EVIDENCE, abs=0.3)
    with pytest.raises(calibration.StudyError, match="labelled 2024-03-24, but in the fit it was 2024-03-14"):
        calibration.simulate(
            Stepwise(start, step, 5, labels=DAYS + pd.Timedelta(days=10)), from_run=result, **RUN
        )
    runs = calibration.simulate(Stepwise(start, step, 14, labels=DAYS), from_run=result, runs=400, **RUN)["x"]
    assert runs[:, 10:].mean(axis=0) == pytest.approx([4.38, 4.11, 3.93, 3.80], abs=0.3)


def test_labels_that_the_fit_lacked_are_warned_of():
    result = fit(Stepwise(start, step, 10), PRIOR, SERIES, **SMALL)
    with pytest.warns(UserWarning, match="2011 is taken for its step 1"):
        calibration.simulate(Stepwise(start, step, 5, labels=range(2011, 2016)), from_run=result, **RUN)


@pytest.mark.filterwarnings("error")
def test_a_change_that_only_start_reads_is_warned_of():
    def first(params, n, rng):
        return {"x": np.full(n, params["x0"]), "cover": np.full(n, params["cover"])}

    def then(state, t, params, rng):
        return state | {"x": rng.normal(0.7 * state["x"] + params["mu"] - state["cover"] - params["masks"])}

    model = Stepwise(first, then, 10)
    result = fit(model, PRIOR | {"x0": Normal(0, 3)}, SERIES, options={"cover": 0.0, "masks": 0.0}, **SMALL)
    assert not result.warnings

    def last(**changes):
        return calibration.simulate(model, {"steps": 14, **changes}, from_run=result, runs=20, **RUN)["x"][
            :, -1
        ]

    assert last() - last(masks=2.0, cover=0) == pytest.approx(np.full(20, 5.066))
    for changes in ({"cover": 2.0}, {"cover": 2.0, "mu": 0.0}, {"x0": 9.0}):
        with pytest.warns(UserWarning, match=f"Changing {next(iter(changes))} has no effect"):
            last(**changes)
    with pytest.warns(UserWarning, match="Changing cover has no effect"):
        options = {"steps": 11, "cover": 2.0, "masks": 1.0}
        calibration.sweep(
            model, values={"mu": [0, 1]}, options=options, from_run=result, replicates=200, **RUN
        )


@pytest.mark.parametrize(
    "other",
    [
        dated("z", DATED[4:], aggregate="none"),
        dated("z", DATED[::3], aggregate="none"),
        dated("z", DATED[::3], aggregate="sum", span="ending"),
    ],
)
def test_targets_on_different_clocks_need_labels(other):
    with pytest.raises(calibration.StudyError, match="Give Stepwise a label for each step"):
        fit(Stepwise(start, step, 10), PRIOR, [dated("x"), other], **SMALL)


def test_targets_meet_by_labels_or_on_one_clock():
    gaps = DATED.assign(z=np.where(np.arange(10) < 4, np.nan, Y))
    for labels, rows in ((DAYS, DATED[4:]), (None, gaps)):
        result = fit(Stepwise(start, step, 10, labels=labels), PRIOR, [dated("x"), dated("z", rows)], **SMALL)
        assert result.info["log_evidence"] == pytest.approx(-25.49, abs=0.4)


def test_scipy_may_squeeze_the_draws_of_one_copy():
    def first(params, n, rng):
        return {"x": np.zeros(n), "pair": stats.multivariate_normal.rvs([0, 0], size=n, random_state=rng)}

    def then(state, t, params, rng):
        return state | {"x": stats.norm.rvs(0.7 * state["x"] + params["mu"], random_state=rng)}

    model = Stepwise(first, then, 10)
    assert {name: each.shape for name, each in model.simulate({"mu": 1}).items()} == {
        "x": (10,),
        "pair": (10, 2),
    }
    assert fit(model, PRIOR, SERIES, **SMALL).info["log_evidence"] == pytest.approx(EVIDENCE, abs=0.3)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            Stepwise(lambda p, n, rng: {"x": np.zeros(100)}, step, 10),
            r"start returned 'x' with shape \(100,\)",
        ),
        (
            Stepwise(start, lambda s, t, p, rng: s | {"x": s["x"].sum()}, 10),
            r"Step 1 returned 'x' with shape \(\)",
        ),
    ],
)
def test_an_entry_without_rows_is_still_refused(model, message):
    with pytest.raises(calibration.RunError, match=message):
        fit(model, PRIOR, SERIES, **SMALL)
