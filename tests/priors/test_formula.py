"""Parameters that a formula ties to others."""

from typing import ClassVar

import numpy as np
import pytest

import calibration
from priors import Formula, Normal, PriorError, Uniform, Vector
from priors._internal import Expression, JointPrior
from simulators import Model, Parameter
from targets import Target
from tests.helpers import fit

QUIET = {"jobs": 1, "progress": False}
TIED = {"R0": Normal(2, 1), "gamma": 0.5, "beta": Formula("R0 * gamma")}


def by_name(*, beta):
    return {"y": beta}


class Declared(Model):
    parameters: ClassVar = {"beta": Parameter(9.0, "", "A rate.", low=-10, high=10)}
    outputs: ClassVar = {"y": "The rate."}

    def run(self, params, rng):
        return {"y": params["beta"]}


@pytest.fixture(scope="module")
def fitted():
    return fit(by_name, TIED, Target("y", 1.5, "normal", sd=0.5), method="tempering")


def test_the_posterior_of_a_tied_parameter_is_exact(fitted):
    assert list(fitted.parameters) == ["R0"]
    assert fitted.parameters["R0"]["mean"] == pytest.approx(2.5, abs=0.07)
    assert fitted.info["derived"]["beta"]["sd"] == pytest.approx(0.5**1.5, rel=0.08)


@pytest.mark.parametrize("simulator", [by_name, Declared, lambda params: {"y": params["beta"]}])
def test_mle_gives_a_tied_parameter_its_profile_interval(simulator):
    result = fit(
        simulator, TIED, Target("y", 1.5, "normal", sd=0.1), method="mle", derived={"twice": "2 * beta"}
    )
    beta, twice = result.info["derived"]["beta"], result.info["derived"]["twice"]
    assert [beta["low"], beta["high"], twice["estimate"]] == pytest.approx([1.304, 1.696, 3], abs=0.002)


@pytest.mark.parametrize("simulator", [by_name, Declared])
def test_runs_from_a_fit_keep_its_formulas(fitted, simulator):
    runs = calibration.simulate(simulator, from_run=fitted, runs=1000, **QUIET)
    assert runs["y"].mean() == pytest.approx(fitted.info["derived"]["beta"]["mean"], abs=0.01)
    assert calibration.simulate(simulator, {"R0": 6}, from_run=fitted, **QUIET)["y"] == 3
    assert calibration.simulate(simulator, {"beta": 7}, from_run=fitted, **QUIET)["y"] == 7
    swept = calibration.sweep(simulator, values={"gamma": [1, 2]}, from_run=fitted, replicates=3, **QUIET)
    assert swept["y"].to_numpy() == pytest.approx(swept["R0"] * swept["gamma"])


def test_a_formula_may_name_a_value_that_is_set_or_swept():
    formula = {"beta": Formula("R0 / 2")}
    assert calibration.simulate(by_name, formula | {"R0": 3}, **QUIET)["y"] == 1.5
    assert calibration.sweep(by_name, formula, values={"R0": [2, 4]}, replicates=1, **QUIET)[
        "y"
    ].tolist() == [1, 2]


def test_a_constraint_may_name_a_tied_parameter():
    prior = JointPrior(TIED, ["beta < 0.5"])
    assert prior.from_scores(prior.draw(200, np.random.default_rng(0)))["R0"].max() < 1


def test_formulas_work_on_vectors_in_any_order():
    priors = {
        "last": Formula("walk[b] - mean(steps)"),
        "walk": Formula("start + cumsum(steps)"),
        "steps": Vector(Normal(0, 1), labels=["a", "b"]),
        "start": 10,
    }
    runs = calibration.simulate(lambda params: dict(params), priors, runs=5, **QUIET)
    assert runs["walk"] == pytest.approx(10 + runs["steps"].cumsum(axis=1))
    assert runs["last"] == pytest.approx(runs["walk"][:, 1] - runs["steps"].mean(axis=1))


@pytest.mark.parametrize("element", ["age[5-9]", "age['5-9']", "min(age)", "sum(age) - age['10 to 14']"])
def test_an_element_is_found_by_its_label(element):
    values = {"age[5-9]": 2.0, "age[10 to 14]": 3.0}
    assert Expression(element, {"age": list(values)})(values) == 2


@pytest.mark.parametrize(
    ("priors", "words"),
    [
        ({"beta": Formula("R0 * gama")}, "beta names 'gama'.*Did you mean 'gamma'"),
        ({"R0": Formula("beta / gamma"), "x": Uniform(0, 1)}, "depends on itself"),
        ({"beta": Formula("open('x')")}, "beta: .* is not allowed"),
        ({"beta": Formula("100 * R0 * gamma")}, "priors.beta: .*Keep its formula within"),
        (
            {"a": Vector(Normal(0, 1), 2), "b": Vector(Normal(0, 1), 3), "beta": Formula("sum(a * b)")},
            "of 2 and of 3",
        ),
        ({"a": Vector(Normal(0, 1), labels=["n", "s"]), "beta": Formula("a[0]")}, r"a has no element a\[0\]"),
        (
            {
                "a": Vector(Normal(0, 1), labels=["n", "s"]),
                "b": Vector(Normal(0, 1), labels=["s", "n"]),
                "beta": Formula("sum(a * b)"),
            },
            "same labels, in the same order",
        ),
    ],
)
def test_a_wrong_formula_is_refused_before_any_run(priors, words):
    with pytest.raises((PriorError, calibration.StudyError), match=words):
        fit(Declared, TIED | priors, Target("y", 1.0))
