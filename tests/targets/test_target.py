import itertools

import numpy as np
import ot
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from calibration import RunError
from priors import Uniform
from targets import DataError, Survey, Target, wasserstein_distance
from targets._comparisons.households import positive_chances
from targets._target_set import TargetSet
from tests.helpers import fit, warned

RNG = np.random.default_rng(0)
seeded = settings(derandomize=True, database=None, deadline=None)
SAMPLES = st.lists(st.floats(-100, 100), min_size=1, max_size=9)


def distance(target, simulated):
    targets = TargetSet(target)
    return targets.distance(targets.record({target.output: simulated}, RNG)[None])[0]


@seeded
@given(SAMPLES, SAMPLES, SAMPLES, st.floats(-50, 50))
def test_wasserstein_on_a_line_is_a_metric_and_agrees_with_pot(a, b, c, shift):
    ab = wasserstein_distance(a, b)
    assert ab == pytest.approx(ot.emd2([], [], np.abs(np.subtract.outer(a, b))), abs=1e-7)
    assert ab == pytest.approx(wasserstein_distance(b, a), abs=1e-9)
    assert ab <= wasserstein_distance(a, c) + wasserstein_distance(c, b) + 1e-9
    assert wasserstein_distance(a, np.add(a, shift)) == pytest.approx(abs(shift), abs=1e-9)


@seeded
@given(
    st.sampled_from(["euclidean", "squared", "kl", "wasserstein"]),
    st.lists(st.integers(1, 99), min_size=2, max_size=200),
    st.integers(0, 99),
)
def test_a_distance_is_zero_at_the_data_and_the_same_alone_as_in_a_batch(compare, observed, seed):
    targets = TargetSet(Target("y", observed, compare))
    simulated = np.vstack([observed, np.random.default_rng(seed).uniform(0, 99, (4, len(observed)))])
    together = targets.distance(targets.record({"y": simulated}, RNG, batch=True))
    assert together[0] == pytest.approx(0, abs=1e-9)
    assert (together[1:] > 0).all()
    assert together.tolist() == [distance(targets.targets[0], row) for row in simulated]


@pytest.mark.parametrize("scale", [1e-13, 1, 1e9])
def test_a_shift_in_the_plane_gives_its_length(scale):
    points = np.random.default_rng(1).normal(size=(40, 2))
    assert distance(
        Target("y", points * scale, "wasserstein"), (points + np.array([3, 4])) * scale
    ) == pytest.approx(5 * scale)


def test_a_solver_at_its_cap_is_a_failure_and_never_a_distance():
    points = np.random.default_rng(1).normal(size=(60, 2))
    target = Target("y", points, "wasserstein", max_iterations=2)
    with pytest.raises(RunError, match="did not finish"):
        fit(lambda params, rng: {"y": rng.normal(size=(60, 2))}, {"a": Uniform(0, 1)}, target, particles=10)


def test_histograms_keep_the_order_of_their_bins_even_when_some_are_empty():
    assert distance(Target("y", [9, 0, 0], "wasserstein", histogram=True), [0, 0, 4]) == 2
    assert distance(
        Target("y", [9, 0, 0], "wasserstein", bins=[[0, 0], [1, 1], [3, 4]]), [0, 0, 4]
    ) == pytest.approx(5)
    both = np.zeros((3, 3))
    both[2, 2] = 7
    assert distance(Target("y", Survey.from_final_sizes({2: [5, 0, 0]})), both) == 2


def test_simple_distances():
    assert distance(Target("y", [0, 0], weight=2), [3, 4]) == 10
    assert distance(Target("y", [0, 0], "squared"), [3, 4]) == 25
    assert distance(Target("y", compare="balance"), [30, 10]) == 0.5
    assert (
        distance(Target("y", 2, lambda simulated, observed: abs(simulated.max() - observed)), [1, 5, 2]) == 3
    )
    expected = stats.entropy([4, 1], [2, 2]) + stats.entropy([2, 3], [1, 9])
    assert distance(Target("y", [[3, 0], [1, 2]], "kl", smoothing=1), [[1, 1], [0, 8]]) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("compare", "options", "simulated", "reference"),
    [
        ("normal", {"sd": [1, 2, 3]}, [2, 2, 5], stats.norm([2, 2, 5], [1, 2, 3])),
        ("poisson", {}, [2, 2, 5], stats.poisson([2, 2, 5])),
        ("negative-binomial", {"dispersion": 3}, [2, 2, 5], stats.nbinom(3, [0.6, 0.6, 0.375])),
        ("binomial", {"trials": 9}, [0.2, 0.1, 0.5], stats.binom(9, [0.2, 0.1, 0.5])),
        ("multinomial", {}, [2, 2, 4], stats.multinomial(7, [0.25, 0.25, 0.5])),
    ],
)
def test_likelihoods_and_their_draws_match_scipy(compare, options, simulated, reference):
    target, rng = Target("y", [3, 0, 4], compare, **options), np.random.default_rng(1)
    log_probability = reference.logpdf if compare == "normal" else reference.logpmf
    assert -distance(target, simulated) == pytest.approx(log_probability([3, 0, 4]).sum())
    draws = np.array([target._term.comparison.observe(simulated, rng) for _ in range(3000)])
    assert draws.mean(axis=0) == pytest.approx(reference.mean(), rel=0.06)
    assert draws.var(axis=0) == pytest.approx(
        np.diag(reference.cov()) if compare == "multinomial" else reference.var(), rel=0.15
    )


def test_censoring_and_test_errors_match_enumeration():
    exact = np.zeros((3, 5))
    for infected, pair in itertools.product(range(5), itertools.combinations(range(4), 2)):
        first, second = (0.8 if member < infected else 0.1 for member in pair)
        exact[:, infected] += np.convolve([1 - first, first], [1 - second, second]) / 6
    np.testing.assert_allclose(positive_chances(4, 2, 0.8, 0.9), exact)


def test_equation_18_by_hand_and_by_sampling():
    """Half of the households of 2 had one member tested. One member of each is infected."""
    survey = Survey.tally([2, 2], [0, 0], tested=[1, 2], households=50)
    table = np.array([[0, 0, 0], [0, 0, 0], [0, 100, 0]])
    assert distance(Target("y", survey), table) == pytest.approx(0.75)
    assert distance(Target("y", survey, sensitivity=0.8), table) == pytest.approx(0.6)
    sampled = [distance(Target("y", survey, censoring="sampled", sensitivity=0.8), table) for _ in range(200)]
    assert np.mean(sampled) == pytest.approx(0.6, abs=0.01)
    assert np.std(sampled) > 0.03


@pytest.mark.parametrize("copies", [1, 3, 0.37])
def test_sampled_censoring_averages_to_the_expected_one(copies):
    survey = Survey.tally([2, 2, 3, 3, 3], 0, tested=[1, 2, 1, 2, 3])
    table = copies * np.array([[0, 0, 0, 0], [0, 0, 0, 0], [0, 1, 1, 0], [1, 0, 1, 1]])
    rng, sampling = np.random.default_rng(1), Target("y", survey, censoring="sampled")._term.comparison
    mean = np.mean([sampling.record(table, rng) for _ in range(1500)], axis=0)
    assert mean == pytest.approx(Target("y", survey)._term.comparison.record(table, rng), abs=0.02)


def test_a_gap_in_the_data_is_left_out_and_reported():
    result = fit(
        lambda params: {"y": [params["a"], np.nan, params["a"]]},
        {"a": Uniform(0, 1)},
        Target("y", [0.3, None, 0.3]),
        particles=100,
        generations=6,
    )
    assert result.parameters["a"]["mean"] == pytest.approx(0.3, abs=0.01)
    assert result.info["failures"] == {}
    assert warned(result, "1 of 3 observed points are missing", "number 2")


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (([1], "euclidian"), {}, "Did you mean 'euclidean'"),
        (([1], "normal"), {}, "needs sd"),
        (([1], "normal"), {"sd": 0}, "sd must be above 0"),
        (([1], "poisson"), {"sd": 1}, "'sd' is not a setting"),
        (([1.5], "poisson"), {}, "must be a count"),
        (([5], "binomial"), {"trials": 3}, "more than its trials"),
        (([np.nan],), {}, "no observed values"),
        ((["a"],), {}, "must be numbers"),
    ],
)
def test_a_bad_target_says_why(arguments, options, words):
    with pytest.raises(DataError, match=words):
        Target("y", *arguments, **options)


def test_a_group_with_nobody_tested_adds_nothing():
    whole = distance(Target("y", [0, 3], "binomial", trials=[0, 9]), [0.9, 0.2])
    assert whole == pytest.approx(-stats.binom.logpmf(3, 9, 0.2))


def test_a_setting_that_is_missing_from_a_row_with_data_is_traced_to_it(tmp_path):
    (path := tmp_path / "y.csv").write_text("y,se\n1,0.5\n,\n3,\n")
    with pytest.raises(DataError, match="row 4: se is empty"):
        Target("y", path, "normal", sd="se")
