"""Fits of Stepwise models, their hidden states, and runs that go on from them."""

import numpy as np
import pytest

import calibration
from priors import Uniform
from results import open_run
from simulators import Stepwise
from targets import Target
from tests import series_models as exact
from tests.helpers import contents, fit, warned

RUN = {"jobs": 1, "progress": False}
AR = Stepwise(exact.ar_start, exact.ar_step, 20)
AR_PRIORS = {"a": Uniform(0, 1), "q": Uniform(0.1, 1.5)}
_rng = np.random.default_rng(3)
AR_DATA = AR.simulate({"a": 0.8, "q": 0.6}, _rng)["x"] + _rng.normal(0, 0.5, 20)
AR_DATA[[6, 7]] = np.nan
AR_TARGET = Target("x", AR_DATA, "normal", sd=0.5)
SIS = Stepwise(exact.sis_start, exact.sis_step, 10)
SIS_PRIORS = {"beta": Uniform(0.2, 1.5), "rho": Uniform(0.2, 1)}
REPORTS = [3, 5, 9, 5, 9, 12, 13, 11, 7, 6]
SIS_TARGET = Target("reports", REPORTS, "poisson")
SMALL = {"method": "tempering", "particles": 100}


def outcome(result, id):
    return next((check.outcome for check in result.checks if check.id == id), None)


def assert_exact(truth, result, forecast):
    gaps, evidence = exact.gaps(truth, result, forecast)
    assert abs(evidence) < 0.5
    assert all(abs(mean) < 0.2 and 0.85 < sd < 1.15 for mean, sd in gaps.values()), gaps


@pytest.fixture(scope="module")
def epidemic():
    return fit(SIS, SIS_PRIORS, SIS_TARGET, method="tempering", particles=600, derived={"ill": "I"})


def test_a_linear_model_matches_the_kalman_filter():
    result = fit(AR, AR_PRIORS, AR_TARGET, method="tempering", particles=600)
    assert result.info["details"]["filter_takes_arrays"]
    # These data leave a about 80% of its prior's sd, which is where that warning starts.
    assert {check.id for check in result.checks if check.outcome == "failed"} <= {"informed"}
    truth = exact.ar_posterior(AR_DATA)
    assert_exact(
        truth, result, calibration.simulate(AR, {"steps": 21}, from_run=result, runs=600, **RUN)["x"]
    )
    afresh = calibration.simulate(AR, {"steps": 21, **result.summary()["estimate"]}, runs=200, **RUN)["x"]
    with pytest.raises(AssertionError):
        assert_exact(truth, result, afresh)


def test_an_epidemic_matches_the_forward_algorithm_in_its_states_and_derived_quantities(epidemic):
    truth = exact.sis_posterior(REPORTS)
    assert_exact(
        truth, epidemic, calibration.simulate(SIS, {"steps": 11}, from_run=epidemic, runs=600, **RUN)["I"]
    )
    mean, sd = truth[1]["last"]
    assert epidemic.derived["ill"]["estimate"] == pytest.approx(mean, abs=0.2 * sd)
    assert epidemic.derived["ill"]["sd"] == pytest.approx(sd, rel=0.15)
    states = epidemic.tables["states"].groupby("output")
    assert states.get_group("reports")["observed"].tolist() == REPORTS
    assert states.get_group("I")["median"].iloc[-1] == pytest.approx(mean, abs=0.4 * sd)


def test_each_draw_goes_on_from_its_own_state_also_under_other_parameters(epidemic):
    paths = epidemic.tables["paths"].query("step == 10").set_index("path")
    options = {"from_run": epidemic, "options": {"steps": 11}, **RUN}
    table = calibration.sweep(SIS, values={"beta": [0, 1.5]}, replicates=200, **options)
    last = paths.loc[table["fitted_path"]].reset_index()
    assert (table["rho"] == epidemic.posterior["rho"].to_numpy()[last["draw"]]).all()
    stopped, free = table["beta"] == 0, table["beta"] > 0
    assert (table["fitted_path"][stopped].to_numpy() == table["fitted_path"][free].to_numpy()).all()
    assert (table["I"] <= last["I"])[stopped].all() and table["I"][free].mean() > last["I"].mean()
    assert table["I"][stopped].sum() / last["I"][stopped].sum() == pytest.approx(1 - exact.RECOVERY, abs=0.03)
    spread = calibration.sweep(SIS, design="lhs", points=30, replicates=2, **options)
    assert (spread["rho"] == epidemic.posterior["rho"].to_numpy()[paths["draw"][spread["fitted_path"]]]).all()


def test_a_change_with_no_step_left_to_act_on_is_warned_of(epidemic):
    with pytest.warns(UserWarning, match="Changing beta has no effect"):
        calibration.simulate(SIS, {"beta": 0}, from_run=epidemic, **RUN)


def test_a_model_with_other_entries_cannot_go_on(epidemic):
    with pytest.raises(calibration.RunError, match="The fit's state and this model's differ in 'x'"):
        calibration.simulate(AR, from_run=epidemic, **RUN)


def test_steps_beyond_the_data_are_run_again_in_a_scenario():
    target = Target("reports", [*REPORTS[:8], np.nan, np.nan], "poisson")
    runs = calibration.simulate(
        SIS, {"beta": 0}, from_run=fit(SIS, SIS_PRIORS, target, **SMALL), runs=50, **RUN
    )
    assert (np.diff(runs["I"][:, 7:]) <= 0).all() and (np.diff(runs["I"][:, :8]) > 0).any()


def test_numbered_data_meet_the_steps_of_those_numbers():
    weeks = np.array([20, 5, 6, 12])
    result = fit(
        AR,
        AR_PRIORS,
        Target("x", {"week": weeks, "x": AR_DATA[weeks - 1]}, "normal", sd=0.5, by="week", aggregate="none"),
        **SMALL,
    )
    seen = result.tables["states"].dropna(subset="observed")
    assert seen["x"].tolist() == [5, 6, 12, 20] and outcome(result, "pairing") == "passed"
    kept = np.where(np.isin(np.arange(20) + 1, weeks), AR_DATA, np.nan)
    assert result.info["log_evidence"] == pytest.approx(exact.ar_posterior(kept)[0], abs=0.3)


def test_profile_matches_the_kalman_filters_and_mle_points_to_it():
    model, priors = {"a": 0.8}, {"q": Uniform(0.05, 2)}
    result = fit(AR, priors | model, AR_TARGET, method="profile", points=60, rounds=2, derived={"end": "x"})
    q = np.linspace(0.05, 2, 1000)
    truth = exact.kalman(AR_DATA, 0.8, q, 0.5)
    inside = q[truth.log_likelihood > truth.log_likelihood.max() - 1.92]
    found = result.parameters["q"]
    assert found["interval"] == "ok"
    assert [found["low"], found["high"]] == pytest.approx(inside[[0, -1]], abs=0.12 * np.ptp(inside))
    assert result.info["details"]["log_likelihood"] == pytest.approx(truth.log_likelihood.max(), abs=0.5)
    assert result.derived["end"]["estimate"] == pytest.approx(
        truth.last[0][truth.log_likelihood.argmax()], abs=0.12
    )
    with pytest.raises(calibration.StudyError, match='Use method = "profile"'):
        fit(AR, priors | model, AR_TARGET, method="mle")


def test_mle_fits_a_model_without_chance():
    model = Stepwise(
        lambda params, n, rng: {"x": np.zeros(n)}, lambda s, t, p, rng: {"x": s["x"] + p["a"]}, 4
    )
    result = fit(
        model, {"a": Uniform(0, 5)}, Target("x", [2, 4, 6, 8], "normal", sd=1), method="mle", starts=3
    )
    assert result.parameters["a"]["high"] == pytest.approx(2 + 1.96 / np.sqrt(30), abs=1e-3)


def test_a_step_that_is_wrong_with_arrays_only_near_the_posterior_is_fitted_again_without_them():
    def step(state, t, params, rng):
        close = np.ptp(params["a"]) < 0.1
        return {"x": (np.max(params["a"]) if close else params["a"]) + rng.normal(0, 0.02, len(state["x"]))}

    target = Target("x", [0.5, 0.5], "normal", sd=0.02)
    result = fit(
        Stepwise(exact.ar_start, step, 2), {"a": Uniform(-5, 5)}, target, **SMALL, filter_particles=8
    )
    assert not result.info["details"]["filter_takes_arrays"]
    assert result.parameters["a"]["sd"] == pytest.approx(0.02, rel=0.3)


def test_a_step_that_mixes_rows_is_refused():
    model = Stepwise(exact.ar_start, lambda s, t, p, rng: {"x": s["x"] - p["a"] * s["x"].sum()}, 20)
    with pytest.raises(calibration.StudyError, match="Step 1 mixes the copies"):
        fit(model, AR_PRIORS, AR_TARGET, **SMALL)


def test_a_collapse_names_its_observation():
    model, priors = Stepwise(exact.ar_start, exact.ar_step, 4), {"a": Uniform(0, 1), "q": 0.5}
    target = Target("x", {"week": [1, 2, 3, 4], "x": [0.1, 0.4, 9, 0.2]}, "normal", sd=0.3, by="week")
    with pytest.raises(calibration.RunError, match=r"collapses at week 3 of 'x' \(observed 9\)"):
        fit(model, priors, target, **SMALL)
    forced = fit(model, priors, target, method="profile", points=20, rounds=1, filter_particles=50)
    assert outcome(forced, "filter-collapse") == "failed" and warned(forced, "week 3 of 'x'")


def test_failures_in_part_of_the_prior_name_the_step_and_cost_only_that_part():
    def step(state, t, params, rng):
        return {
            "x": np.where((params["q"] > 1.3) & (t == 3), np.nan, exact.ar_step(state, t, params, rng)["x"])
        }

    result = fit(Stepwise(exact.ar_start, step, 20), AR_PRIORS, AR_TARGET, **SMALL)
    assert result.info["failure_examples"]["nan"]["message"] == "Step 3 returned NaN in 'x'."
    assert result.tables["failures"]["q"].min() > 1.3 > result.posterior["q"].max()


def test_targets_that_need_the_whole_series_are_fitted_without_the_filter_and_say_so():
    target = Target("x", np.nan_to_num(AR_DATA[:3]), "normal", sd=2, summary=np.max)
    result = fit(Stepwise(exact.ar_start, exact.ar_step, 3), AR_PRIORS, target, **SMALL)
    assert warned(result, "filter was not used", "has a summary") and "paths" not in result.tables


def test_max_simulations_holds():
    result = fit(AR, AR_PRIORS, AR_TARGET, method="tempering", max_simulations=3000)
    assert result.info["simulations"] <= 3000 and outcome(result, "enough-paths") == "passed"


def test_check_fits_through_the_filter():
    table = calibration.check(AR, AR_PRIORS, AR_TARGET, datasets=2, **SMALL, **RUN).tables["check"]
    assert (table["high"] - table["low"])[table["parameter"] == "q"].max() < 1.2


@pytest.mark.slow
@pytest.mark.usefixtures("undrawn")
def test_it_repeats_on_workers_resumes_and_forecasts_from_its_folder(tmp_path, monkeypatch):
    from calibration._evaluation import evaluator, workers

    first = fit(SIS, SIS_PRIORS, SIS_TARGET, **SMALL, out=tmp_path / "one")
    with monkeypatch.context() as patch:
        patch.setattr(workers.Workers, "worth_using", lambda self, seconds: True)
        fit(SIS, SIS_PRIORS, SIS_TARGET, **SMALL, out=tmp_path / "two", jobs=2)
    real, calls = evaluator.simulate_chunk, []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 12:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(evaluator, "simulate_chunk", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit(SIS, SIS_PRIORS, SIS_TARGET, **SMALL, out=tmp_path / "three")
    fit(SIS, SIS_PRIORS, SIS_TARGET, **SMALL, out=tmp_path / "three")
    for name in ("posterior.csv", "paths.csv", "states.csv"):
        assert len({contents(tmp_path / run)[name] for run in ("one", "two", "three")}) == 1
    kept, held = (
        calibration.simulate(SIS, {"steps": 12}, from_run=each, runs=20, **RUN)["I"]
        for each in (open_run(tmp_path / "one"), first)
    )
    assert (kept == held).all() and kept.dtype.kind == "i"
