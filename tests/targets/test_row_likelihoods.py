"""The log-likelihood of each row, beside scipy's."""

import numpy as np
import pytest
from scipy import stats

from targets import Target
from targets._internal import term_of

SEEN, MEAN = np.array([3.0, np.nan, 0.0, 7.0]), np.array([0.4, 0.5, 0.1, 0.8])
TABLE, SHARES = np.array([[1, 4, 2], [5, 0, 3]]), np.array([[0.2, 0.5, 0.3], [0.6, 0.1, 0.3]])


@pytest.mark.parametrize(
    ("compare", "options", "seen", "mean", "expected"),
    [
        ("normal", {"sd": 2}, SEEN, MEAN, stats.norm.logpdf(SEEN, MEAN, 2)),
        ("poisson", {}, SEEN, MEAN, stats.poisson.logpmf(SEEN, MEAN)),
        ("negative-binomial", {"dispersion": 3}, SEEN, MEAN, stats.nbinom.logpmf(SEEN, 3, 3 / (3 + MEAN))),
        ("binomial", {"trials": 9}, SEEN, MEAN, stats.binom.logpmf(SEEN, 9, MEAN)),
        ("multinomial", {}, TABLE, SHARES, stats.multinomial.logpmf(TABLE, TABLE.sum(axis=1), SHARES)),
    ],
)
def test_each_observed_row_has_its_own_term_and_they_sum_to_the_whole(compare, options, seen, mean, expected):
    comparison = term_of(Target("y", seen, compare, **options)).comparison
    records = comparison.record(mean, np.random.default_rng(0))[None]
    rows = comparison.row_log_likelihoods(records)
    assert rows[0] == pytest.approx(expected[~np.isnan(expected)])
    assert rows.sum() == pytest.approx(comparison.log_likelihood(records)[0])
