"""The change of coordinates that lets tempering follow a funnel."""

import numpy as np
import pytest

from calibration._fitters.tempering import mixture
from calibration._fitters.tempering.moves import Counted, MetropolisKernel, Particles
from calibration._fitters.tempering.warp import Warp, find_leads

COUNT = 1000
EVEN = np.full(COUNT, 1 / COUNT)


def funnel(rng, count=COUNT):
    """Neal's, with its scale in the third of ten columns."""
    points = rng.standard_normal((count, 10))
    return np.where(np.arange(10) == 2, points, points * np.exp(points[:, [2]]))


def funnel_over_prior(points):
    others = np.delete(points, 2, axis=1)
    return -9 * points[:, 2] + 0.5 * (others**2).sum(axis=1) * (1 - np.exp(-2 * points[:, 2]))


@pytest.mark.parametrize("seed", range(5))
def test_a_funnel_has_its_scale_as_a_lead_and_a_normal_has_none(seed):
    rng = np.random.default_rng(seed)
    assert find_leads(funnel(rng), EVEN)[0] == 2
    assert find_leads(rng.standard_normal((COUNT, 10)) @ rng.standard_normal((10, 10)), EVEN) == []


@pytest.mark.parametrize("leads", [[2], [2, 0], [5, 2, 7]])
def test_a_warp_has_the_inverse_and_the_jacobian_that_it_claims(leads):
    points = funnel(np.random.default_rng(0))
    warp = Warp.of(points, EVEN, leads)
    warped, log_jacobian = warp.forward(points)
    assert warp.inverse(warped) == pytest.approx(points, abs=1e-8)
    slopes = (warp.forward(points[0] + 1e-6 * np.eye(10))[0] - warped[0]) / 1e-6
    assert np.linalg.slogdet(slopes)[1] == pytest.approx(log_jacobian[0], abs=1e-3)


@pytest.mark.parametrize("warped", [True, False])
def test_warped_moves_spread_narrow_particles_over_a_whole_funnel_and_plain_ones_do_not(warped, monkeypatch):
    if not warped:
        monkeypatch.setattr(mixture, "find_leads", lambda *sample: [])
    rng = np.random.default_rng(1)
    scores = funnel(rng, 3 * COUNT)
    scores = scores[np.abs(scores[:, 2]) < 1][:COUNT]
    particles = Particles(scores, funnel_over_prior(scores))
    kernel = MetropolisKernel(Counted(funnel_over_prior, None, np.inf), rng)
    for _ in range(4):
        kernel.refit(particles, 1.0)
        for _ in range(12):
            particles = kernel.move(particles, 1.0, slide_share=0.7)[0]
    assert (
        abs(particles.scores[:, 2].std() - 1) < 0.07 and abs(particles.scores[:, 2].mean()) < 0.1
    ) == warped
