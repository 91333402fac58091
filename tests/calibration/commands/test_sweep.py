from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import calibration
from calibration import StudyError
from calibration._commands.sweep import run
from priors import Normal, Uniform
from simulators import Model, Parameter
from targets import Target
from tests.helpers import contents, fit, noisy, write_study

QUIET = {"jobs": 1, "progress": False}
CUBE = dict.fromkeys("abc", Uniform(-np.pi, np.pi))
ISHIGAMI = {"S1": [0.3139, 0.4424, 0], "ST": [0.5576, 0.4424, 0.2437]}


def ishigami(params):
    return {"y": np.sin(params["a"]) * (1 + 0.1 * params["c"] ** 4) + 7 * np.sin(params["b"]) ** 2}


def noisy_ishigami(params, rng):
    """Noise that common random numbers cannot cancel, with more variance than the signal."""
    return {
        "y": ishigami(params)["y"]
        + 7 * np.sin(2 * np.pi * rng.random() + 1000 * rng.random() * sum(params.values()))
    }


def indices(model, **settings):
    return calibration.sensitivity(model, CUBE, **settings, **QUIET).set_index("parameter").loc[list("abc")]


@pytest.mark.filterwarnings("ignore:With one replicate")
def test_sobol_indices_of_the_ishigami_function():
    found = indices(ishigami, points=2048, replicates=1)
    for name, exact in ISHIGAMI.items():
        assert list(found[name]) == pytest.approx(exact, abs=0.02)
        assert ((found[f"{name}_low"] <= exact) & (exact <= found[f"{name}_high"])).all()


def test_sobol_indices_allow_for_noise_which_would_otherwise_bias_them():
    found = indices(noisy_ishigami, points=1024, replicates=8)
    assert list(found["ST"]) == pytest.approx(ISHIGAMI["ST"], abs=0.06)
    with pytest.warns(UserWarning, match="cannot allow for noise"):
        assert indices(noisy_ishigami, points=1024, replicates=1).loc["c", "ST"] > 0.5


def test_morris_recovers_linear_effects_in_rank_order():
    def linear(params, rng):
        return {"y": params["a"] - 3 * params["c"] + rng.normal()}

    found = calibration.sensitivity(linear, dict.fromkeys("abc", Uniform(0, 2)), design="morris", **QUIET)
    assert list(found["parameter"]) == list("cab")
    assert list(found["mu_star"]) == pytest.approx([6, 2, 0], abs=1e-9)


def test_a_parameter_without_effect_has_paired_differences_of_exactly_zero():
    table = calibration.sweep(noisy, {"a": 0.5}, values={"idle": [1, 2, 3]}, replicates=900, **QUIET)
    by_replicate = table.pivot_table("y", "replicate", "idle")
    assert by_replicate.shape == (900, 3)
    assert (by_replicate.nunique(axis=1) == 1).all()
    assert by_replicate[1].nunique() == 900


def test_a_latin_hypercube_fills_each_stratum_of_its_prior():
    from scipy.stats import norm

    table = calibration.sweep(noisy, {"a": Normal(1, 2)}, design="lhs", points=50, replicates=1, **QUIET)
    assert sorted((norm(1, 2).cdf(table["a"]) * 50).astype(int)) == list(range(50))


class Scaled(Model):
    parameters = {"a": Parameter(1.0, "", "A factor.")}  # noqa: RUF012
    outputs = {"y": "The product."}  # noqa: RUF012

    def __init__(self, unit="one"):
        self.size = {"one": 1, "ten": 10}[unit]

    def run(self, params, rng):
        return {"y": params["a"] * self.size}


def test_options_are_swept_like_parameters():
    table = calibration.sweep(Scaled(), values={"unit": ["one", "ten"], "a": [2, 3]}, replicates=1, **QUIET)
    assert list(table["y"]) == [2, 3, 20, 30]
    with pytest.raises(StudyError, match="Did you mean 'unit'"):
        calibration.sweep(Scaled(), values={"units": ["one"]})


def test_a_sweep_over_a_posterior_follows_its_weights():
    result = fit(noisy, {"a": Uniform(0, 1)}, Target("y", 0.5), particles=2, generations=1)
    result.posterior[["a", "weight"]] = [[0.0, 0.9], [1.0, 0.1]]
    table = calibration.sweep(noisy, values={"idle": [1, 2]}, replicates=200, from_run=result, **QUIET)
    assert list(table.groupby("idle")["a"].mean()) == pytest.approx([0.1, 0.1])
    assert (table.groupby("replicate")["a"].nunique() == 1).all()


def test_a_design_too_large_is_refused_with_its_size():
    with pytest.raises(StudyError, match="10,000,000,000 points"):
        calibration.sweep(noisy, values={name: range(100) for name in "abcde"})


def test_constraints_leave_points_out():
    with pytest.warns(UserWarning, match="3 of 4 points"):
        table = calibration.sweep(
            noisy,
            {"a": 0, "b": 1},
            values={"a": [0, 1], "b": [0, 1]},
            constraints=["a < b"],
            replicates=1,
            **QUIET,
        )
    assert table[["a", "b"]].to_numpy().tolist() == [[0, 1]]


@pytest.mark.slow
def test_the_command_streams_the_same_files_in_blocks_of_any_size(cli, tmp_path, monkeypatch):
    study = write_study(
        tmp_path,
        rest='[fit]\nparticles = 50\ngenerations = 2\n[sweep]\ndesign = "sobol"\npoints = 32\nreplicates = 4',
    )
    assert "ST" in cli("sweep", study, "--out", "whole", "--jobs", 1)
    monkeypatch.setattr(run, "_FIRST_BLOCK", 70)
    monkeypatch.setattr(run, "_BLOCK_VALUES", 1)
    cli("sweep", study, "--out", "blocks", "--jobs", 2)
    assert contents("whole") == contents("blocks")
    assert list(pd.read_csv("whole/sweep.csv").columns) == ["point", "replicate", "a", "y"]
    assert "Ranked indices" in Path("whole/report.html").read_text()

    cli("fit", study, "--out", "fit", "--jobs", 1)
    cli("sweep", study, "--from", "fit", "--out", "over", "--jobs", 1)
    assert set(pd.read_csv("over/sweep.csv")["a"]) <= set(pd.read_csv("fit/posterior.csv")["a"])


def test_derived_quantities_are_outputs_of_a_sweep():
    model, derived = lambda a, b, c: {"y": a + c, "z": 0}, {"ratio": "a / b", "more": "ratio + y * b"}
    priors, settings = {"b": 2, "c": Uniform(0, 2)}, {"values": {"a": [2, 6]}, "replicates": 1, **QUIET}
    with pytest.warns(UserWarning, match="held at"):
        table = calibration.sweep(model, priors, derived=derived, **settings)
        listed = calibration.sweep(model, priors, derived=derived, outputs=["more", "z"], **settings)
    assert table[["y", "ratio", "more"]].to_numpy().tolist() == [[3, 1, 7], [7, 3, 17]]
    assert listed.drop(columns=["point", "replicate"]).to_dict("list") == {
        "a": [2, 6],
        "more": [7, 17],
        "z": [0, 0],
    }
    with pytest.raises(StudyError, match=r"derived\.x: 'yy' is neither"):
        calibration.sweep(model, priors, derived={"x": "yy"}, **settings)
    with pytest.raises(StudyError, match="a is not a number"):
        calibration.sweep(model, priors, derived=derived, values={"a": ["low", "high"]})


def test_a_derived_quantity_has_indices(cli, tmp_path):
    study = write_study(tmp_path, rest='[sweep]\ndesign = "morris"\noutputs = ["triple"]')
    study.write_text('derived = { triple = "3 * a" }\n' + study.read_text())
    cli("sweep", study, "--out", "run", "--jobs", 1)
    found = pd.read_csv("run/sensitivity.csv")
    assert (found["output"].tolist(), found["mu_star"].tolist()) == (["triple"], [pytest.approx(3)])


def test_an_output_that_comes_late_is_not_dropped_in_silence(monkeypatch):
    monkeypatch.setattr(run, "_FIRST_BLOCK", 2)
    with pytest.warns(UserWarning, match="peak is left out"):
        model = lambda a: {"y": a, "peak": 1} if a > 2 else {"y": a}  # noqa: E731
        calibration.sweep(model, values={"a": range(4)}, replicates=1, **QUIET)


def test_constraints_hold_over_a_fit_too():
    result = fit(noisy, {"a": Uniform(0, 1)}, Target("y", 0.5), particles=2, generations=1)
    result.posterior[["a", "weight"]] = [[0.2, 0.5], [0.4, 0.5]]
    priors, over = dict.fromkeys("ab", Uniform(0, 1)), {"constraints": ["b < a"], "from_run": result, **QUIET}
    with pytest.warns(UserWarning) as caught:
        table = calibration.sweep(noisy, priors, values={"b": [0.1, 0.3, 0.5]}, replicates=10, **over)
    assert set(table["b"]) == {0.1, 0.3}
    assert any("5 runs break" in str(each.message) for each in caught)
    shares = calibration.simulate(noisy, priors, runs=2000, derived={"share": "b / a"}, **over)["share"]
    assert (shares.max(), shares.mean()) == pytest.approx((1, 0.5), abs=0.02)
    with pytest.warns(UserWarning, match="5 of 10 runs break"):
        calibration.simulate(noisy, priors | {"b": 0.3}, runs=10, **over)


@pytest.mark.parametrize(
    ("settings", "named"),
    [
        ({"values": {"a": [0, 1], "idle": ["x", "y"]}}, "idle"),
        ({"values": {"a": [0, 1], "b": [0, 1]}}, None),
        ({"design": "morris", "points": 4}, "idle"),
        ({"design": "sobol", "points": 8}, "idle"),
        ({"design": "lhs", "points": 8, "values": {"idle": [0, 1]}}, "idle"),
        ({"design": "lhs", "points": 8}, None),
    ],
)
def test_a_parameter_that_changes_nothing_is_named(settings, named, recwarn):
    def model(params, rng):
        return {"y": params["a"] * params["b"] + rng.random()}

    priors = dict.fromkeys(["a", "b", "idle"], Uniform(0, 1))
    calibration.sweep(model, priors, replicates=2, jobs=1, progress=False, **settings)
    said = [str(each.message).split(":")[0] for each in recwarn if "changed nothing" in str(each.message)]
    assert said == [f"Changing {named} changed nothing"] * bool(named)


def test_a_constraint_may_name_what_only_the_values_give(tmp_path):
    settings = {"constraints": ["a > b"], "replicates": 1, **QUIET}
    with pytest.warns(UserWarning, match="1 of 4 points break"):
        table = calibration.sweep(lambda a, b: {"y": a + b}, values={"a": [1, 3], "b": [0, 2]}, **settings)
    assert list(table["y"]) == [1, 3, 5]
    with pytest.raises(ValueError, match="no parameter 'b' that is a number"):
        calibration.sweep(lambda a, b: {"y": a}, values={"a": [1, 3], "b": ["x", "y"]}, **settings)
    (tmp_path / "model.py").write_text("def simulate(a, b):\n    return {'y': a + b}\n")
    (tmp_path / "study.toml").write_text(
        'constraints = ["a > b"]\n[simulator]\nuse = "model.py:simulate"\n'
        "[sweep]\nreplicates = 1\nvalues = { a = [1, 3], b = [0, 2] }\n"
    )
    result = calibration.run_study(tmp_path / "study.toml", "sweep", out=tmp_path / "run", **QUIET)
    assert list(result.tables["sweep"]["y"]) == [1, 3, 5]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("file", ["", "sweep.csv"])
def test_a_finished_sweep_is_reused_without_its_numbering(tmp_path, file):
    def model(params, rng):
        return {"y": params["a"] + 2 * params["b"]}

    priors = dict.fromkeys("ab", Uniform(0, 1))
    calibration.sweep(model, priors, design="lhs", points=30, replicates=2, out=tmp_path, **QUIET)
    settings = {"design": "surrogate", "reuse": [tmp_path / file], **QUIET}
    with pytest.warns(UserWarning, match="share only 2 random streams"):
        found = calibration.sensitivity(model, priors, **settings)
    assert list(found["output"]) == ["y", "y"]
    assert list(found["S1"]) == pytest.approx([0.8, 0.2], abs=0.02)
    if not file:
        with pytest.raises(calibration.StudyError, match="vary b, and this study does not"):
            calibration.sensitivity(model, {"a": Uniform(0, 1)}, **settings)
