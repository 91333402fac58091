from fractions import Fraction
from math import comb

import numpy as np
import pytest
from scipy import stats

from simulators import find_simulator
from simulators.bipartite import Households, final_size_distribution
from targets import DataError, Survey


def triangular_solution(size, risk, beta, gamma):
    """Ball's final-size equations in rational arithmetic: another route, without rounding."""
    risk, beta, gamma = map(Fraction, (risk, beta, gamma))
    found = []
    for j in range(size + 1):
        escape = gamma / (gamma + beta * (size - j) / size)
        known = sum(comb(size - i, j - i) * found[i] / escape**i for i in range(j))
        found.append((comb(size, j) * (1 - risk) ** (size - j) - known) * escape**j)
    return np.array(found, dtype=float)


@pytest.mark.parametrize("size", [1, 2, 5, 40])
@pytest.mark.parametrize("params", [(0.125, 0.25, 0.25), (0.5, 2**-20, 1), (2**-30, 8, 0.125)])
def test_the_distribution_is_exact_even_in_its_tails(size, params):
    expected = triangular_solution(size, *params)
    np.testing.assert_allclose(final_size_distribution(size, *params), expected, rtol=1e-11)


def test_the_distribution_broadcasts():
    grid = final_size_distribution(4, np.array([[0.1], [0.3]]), [0.0, 0.2, 0.9], 0.25)
    assert grid.shape == (2, 3, 5)
    np.testing.assert_array_equal(grid[1, 2], final_size_distribution(4, 0.3, 0.9, 0.25))
    np.testing.assert_allclose(grid[0, 0], stats.binom.pmf(range(5), 4, 0.1))


@pytest.mark.parametrize(
    ("params", "expected"),
    [
        ((0, 1, 1), [1, 0, 0]),
        ((1, 1, 1), [0, 0, 1]),
        ((0.5, 1, 0), [0.25, 0, 0.75]),
        ((0.5, np.inf, 1), [0.25, 0, 0.75]),
        ((0.5, 0, 0), [0.25, 0.5, 0.25]),
    ],
)
def test_the_distribution_at_the_bounds(params, expected):
    np.testing.assert_allclose(final_size_distribution(2, *params), expected)


@pytest.mark.parametrize(
    "given", [(2.5, 0.1, 1, 1), (2, 1.1, 1, 1), (2, 0.1, [1, -1], 1), (2, 0.1, 1, np.nan)]
)
def test_impossible_arguments_are_refused(given):
    with pytest.raises(DataError):
        final_size_distribution(*given)


def test_simulated_households_follow_the_survey(tmp_path):
    (tmp_path / "survey.csv").write_text("size,positive,households\n1,0,7\n4,2,5\n4,0,1\n")
    model = find_simulator("households")(survey=tmp_path / "survey.csv")
    run = model.simulate({"outside_risk": 0.3}, np.random.default_rng(1))
    assert run.keys() == model.outputs.keys()
    assert run["final_sizes"].sum(axis=1).tolist() == [0, 7, 0, 0, 6]
    assert not np.triu(run["final_sizes"], 1).any()
    assert run["attack_rate"] == (run["final_sizes"] @ np.arange(5)).sum() / 31
    assert model.simulate({"outside_risk": 1})["household_attack_rate"] == 1


@pytest.mark.parametrize(("beta", "agrees"), [(0.4, True), (0.44, False)])
def test_draws_follow_the_exact_distribution(beta, agrees):
    model = Households(Survey.tally([3, 6], 0, households=50_000))
    run = model.simulate({"outside_risk": 0.2, "beta_household": beta}, np.random.default_rng(2))
    for size in (3, 6):
        expected = 50_000 * triangular_solution(size, 0.2, 0.4, 0.25)
        assert (stats.chisquare(run["final_sizes"][size, : size + 1], expected).pvalue > 0.001) == agrees
