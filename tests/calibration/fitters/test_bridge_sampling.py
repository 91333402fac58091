"""The bridge sampler, on a beta-binomial model whose evidence is known."""

import numpy as np
import pytest
from scipy import stats

from calibration._fitters.tempering.evidence import bridge, error_of_mean

POSTERIOR = stats.beta(4, 18)  # 3 of 20, under a uniform prior.
LOG_EVIDENCE = -np.log(21)
PROPOSAL = stats.norm(0.25, 0.15)  # Off centre, too wide, and partly outside the prior.


def log_ratios(values, proposal=PROPOSAL):
    return POSTERIOR.logpdf(values) + LOG_EVIDENCE - proposal.logpdf(values)


def estimate(seed, particles=500, draws=500, source=POSTERIOR, copies=1):
    rng = np.random.default_rng(seed)
    sample = source.rvs(particles // copies, rng).repeat(copies)
    return bridge(log_ratios(sample), log_ratios(PROPOSAL.rvs(draws, rng)))


@pytest.mark.parametrize(
    "sizes",
    [{}, {"particles": 100, "draws": 2000}, {"particles": 2000, "draws": 100}, {"copies": 10}],
    ids=str,
)
def test_it_is_unbiased_and_its_error_covers_the_exact_evidence(sizes):
    values, errors = np.array([estimate(seed, **sizes) for seed in range(150)]).T
    assert abs(values.mean() - LOG_EVIDENCE) < 3.5 * values.std() / np.sqrt(len(values))
    assert np.mean(np.abs(values - LOG_EVIDENCE) < 2 * errors) >= 0.93
    # Its two parts are added whole, which overstates independent ones by up to the root of 2.
    assert 0.9 < errors.mean() / values.std() < 1.7


def test_particles_from_the_wrong_posterior_miss_it():
    found = estimate(1, 5000, 5000, source=stats.beta(8, 14))
    assert abs(found.value - LOG_EVIDENCE) > 5 * found.error


@pytest.mark.parametrize("log_evidence", [-1e5, 0.0, 700.0])
def test_a_perfect_proposal_gives_the_exact_answer_at_any_scale(log_evidence):
    found = bridge(np.full(40, log_evidence), np.full(300, log_evidence))
    assert found == pytest.approx((log_evidence, 0), abs=1e-7)


@pytest.mark.parametrize("proposal", [stats.norm(0.9, 0.01), stats.norm(5, 0.1)], ids=["far", "outside"])
def test_a_proposal_that_misses_the_posterior_has_no_finite_error(proposal):
    rng = np.random.default_rng(1)
    ratios = (log_ratios(source.rvs(500, rng), proposal) for source in (POSTERIOR, proposal))
    assert bridge(*ratios).error == np.inf


@pytest.mark.parametrize("copies", [1, 25])
def test_the_error_of_a_mean_counts_copies_of_a_particle_once(copies):
    rng = np.random.default_rng(1)
    errors = [error_of_mean(rng.standard_normal(2000 // copies).repeat(copies)) for _ in range(50)]
    assert np.mean(errors) == pytest.approx(np.sqrt(copies / 2000), rel=0.12)
