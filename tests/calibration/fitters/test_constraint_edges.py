"""A constraint that holds an estimate back is reported as the same bound in a prior is."""

import pytest

import hearthfit as hf

FLAT = hf.Uniform(0, 1)
METHODS = pytest.mark.parametrize("method", ["mle", "tempering"])


def verdicts(method, counts, constraint, priors=None):
    """What is said about the constraint, when the data give p and q as these counts of 200."""
    target = hf.Target("k", counts, "binomial", trials=200, sampling={})
    priors = priors or dict.fromkeys("pq"[: len(counts)], FLAT)
    settings = {"mle": {"starts": 3}, "tempering": {"particles": 300}, "profile": {}}[method]

    def model(params, rng):
        return {"k": [params[name] for name in "pq"[: len(counts)]]}

    fit = hf.fit(
        model, priors, target, method=method, constraints=[constraint], jobs=1, progress=False, **settings
    )
    return [check.outcome for check in fit.checks if f"the constraint {constraint}" in check.message], fit


@METHODS
@pytest.mark.parametrize(
    ("counts", "constraint", "expected"),
    [
        ([60], "p < 0.25", ["failed"]),
        ([60], "0.9 > p >= 0.35", ["failed"]),
        ([60], "not p > 0.25", ["failed"]),
        ([60], "p < 0.45", []),
        ([200], "p <= 1", []),  # The prior ends there anyway, and has its own check.
        ([120, 120], "p + q < 1", ["failed"]),
        ([60, 60], "p + q < 1", []),
        ([60, 20], "p < 0.3 or q < 0.5", []),
        ([60, 120], "p < q", []),
        ([60, 60], "p < q", ["assumed"]),
        ([90, 60], "p < q", ["assumed"]),
    ],
)
def test_only_a_constraint_that_holds_the_fit_is_reported(method, counts, constraint, expected):
    found, fit = verdicts(method, counts, constraint)
    assert found == expected
    if method == "mle" and len(counts) == 1 and expected:
        assert fit.parameters["p"]["interval"] == "at edge"


@METHODS
def test_a_small_bound_is_not_reached_by_a_wide_interval_above_it(method):
    assert verdicts(method, [4], "p > 1e-5", {"p": hf.LogUniform(1e-8, 1)})[0] == []


@METHODS
def test_a_whole_number_and_a_formula_are_held_too(method):
    priors = {"n": hf.Integer(1, 9), "p": hf.Formula("n / 10")}
    assert verdicts(method, [120], "n < 5", priors)[0] == ["failed"]
    assert verdicts(method, [40], "n < 5", priors)[0] == []
    assert verdicts(method, [60], "p < 0.25", {"x": FLAT, "p": hf.Formula("x / 2")})[0] == ["failed"]


def test_a_smoothed_profile_blames_the_constraint_and_not_the_end_of_the_prior():
    found, fit = verdicts("profile", [60], "p < 0.25")
    assert found == ["failed"] and "natural_limit" not in fit.parameters["p"]
    assert verdicts("profile", [0], "p < 0.25")[0] == []
