"""The quasi-Newton search, on surfaces whose maximum and curvature are known."""

import itertools

import numpy as np
import pytest

from calibration._fitters.likelihood.quasi_newton import ascend, curvature_at


class Quadratic:
    """A normal log-likelihood with random correlations, which counts its evaluations."""

    def __init__(self, peak, sds, rng):
        size = len(peak)
        correlations = np.atleast_2d(np.corrcoef(rng.standard_normal((size, size + 4))))
        self.peak, self.sds, self.calls = peak, sds, 0
        self.precision = np.linalg.inv(correlations) / np.outer(sds, sds)

    def __call__(self, rows):
        assert ((rows >= 0) & (rows <= 1)).all(), "it left the unit cube"
        self.calls += len(rows)
        return -np.einsum("ij,jk,ik->i", rows - self.peak, self.precision, rows - self.peak) / 2

    def best_in_cube(self):
        """By trying every choice of the coordinates that lie on a face."""
        candidates = []
        for faces in itertools.product([0, 1, np.nan], repeat=len(self.peak)):
            x = np.array(faces, dtype=float)
            free = np.isnan(x)
            pull = self.precision[np.ix_(free, ~free)] @ (x - self.peak)[~free]
            x[free] = self.peak[free] - np.linalg.solve(self.precision[np.ix_(free, free)], pull)
            candidates.append(np.clip(x, 0, 1))
        return candidates[np.argmax(self(np.array(candidates)))]


def climb(function, start, curvature=None):
    start = np.array(start, dtype=float)
    return ascend(function, start, function(start[None])[0], curvature)


@pytest.mark.parametrize("seed", range(12))
def test_it_finds_a_peak_down_to_a_millionth_of_the_range_wide(seed):
    rng, size = np.random.default_rng(seed), 1 + seed % 6
    surface = Quadratic(rng.uniform(0.1, 0.9, size), 10 ** rng.uniform(-6, -1, size), rng)
    found = climb(surface, rng.random(size))
    assert found.converged
    assert np.abs((found.position - surface.peak) / surface.sds).max() < 0.01
    assert found.sds == pytest.approx(surface.precision.diagonal() ** -0.5, rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_a_peak_outside_the_cube_gives_the_best_point_on_its_faces(seed):
    rng = np.random.default_rng(seed)
    surface = Quadratic(np.r_[1.2, rng.uniform(-0.3, 1.3, 2)], np.full(3, 0.1), rng)
    found = climb(surface, rng.random(3))
    assert found.converged
    assert found.position == pytest.approx(surface.best_in_cube(), abs=1e-3)


def test_it_follows_rosenbrocks_curved_valley():
    def valley(rows):
        x, y = (4 * rows - 2).T
        return -100 * (y - x**2) ** 2 - (1 - x) ** 2

    found = climb(valley, [0.2, 0.75])  # The usual start, (-1.2, 1).
    assert found.converged
    assert 4 * found.position - 2 == pytest.approx([1, 1], abs=0.005)


def test_a_binomial_gives_its_share_and_standard_error():
    def binomial(rows):
        with np.errstate(divide="ignore"):
            return 3 * np.log(rows[:, 0]) + 99_997 * np.log1p(-rows[:, 0])

    found = climb(binomial, [0.9])
    assert found.position[0] == pytest.approx(3e-5, rel=0.002)
    assert found.sds[0] == pytest.approx(np.sqrt(3e-5 * (1 - 3e-5) / 1e5), rel=0.01)


def test_a_wall_short_of_the_peak_is_not_convergence():
    found = climb(lambda rows: np.where(rows[:, 0] < 0.5, -100 * (rows[:, 0] - 0.8) ** 2, -np.inf), [0.1])
    assert not found.converged
    assert 0.499 < found.position[0] < 0.5


def test_the_curvature_is_minus_the_hessian_and_saves_the_next_search_work():
    rng = np.random.default_rng(1)
    surface = Quadratic(np.full(4, 0.4), np.array([1e-4, 1e-3, 1e-2, 0.05]), rng)
    curvature, units = curvature_at(surface, surface.peak, 0.0), np.outer(surface.sds, surface.sds)
    np.testing.assert_allclose(curvature * units, surface.precision * units, atol=1e-4)
    calls = []
    for known in (None, curvature):
        surface.calls = 0
        assert climb(surface, surface.peak + 2 * surface.sds, known).value > -1e-5
        calls.append(surface.calls)
    assert calls[1] < calls[0] / 2
