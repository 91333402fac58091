import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from priors import Beta, Choice, Gamma, Integer, LogNormal, LogUniform, Normal, PriorError, Uniform
from priors._expressions import Constraint
from priors._joint import JointPrior

seeded = settings(derandomize=True, database=None, deadline=None)


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (Uniform(-1, 3), stats.uniform(-1, 4)),
        (LogUniform(1e-13, 1e9), stats.loguniform(1e-13, 1e9)),
        (Normal(2, 3), stats.norm(2, 3)),
        (Normal(0.15, 0.2, low=0), stats.truncnorm(-0.75, np.inf, 0.15, 0.2)),
        (Normal(0, 1, low=12, high=13), stats.truncnorm(12, 13)),
        (LogNormal(1, 0.5), stats.lognorm(0.5, scale=np.e)),
        (Gamma(1, 2, high=3), stats.truncexpon(1.5, scale=2)),
        (Beta(2, 5), stats.beta(2, 5)),
        (Integer(-2, 20), stats.randint(-2, 21)),
        (Choice([3, 1, 2]), stats.randint(1, 4)),
    ],
)
def test_quantiles_and_draws_match_scipy(prior, reference):
    levels = np.array([0.001, 0.1, 0.45, 0.9, 0.999])
    np.testing.assert_allclose(prior.quantile(levels), reference.ppf(levels), rtol=1e-7)
    assert (
        stats.ks_2samp(
            prior.sample(2000, np.random.default_rng(1)), reference.rvs(2000, random_state=2)
        ).pvalue
        > 0.001
    )


@seeded
@given(st.floats(-1e6, 1e6), st.floats(1e-3, 1e3), st.floats(-5, 5), st.floats(0.01, 10))
def test_values_rise_with_their_scores_and_stay_within_bounds(centre, scale, start, width):
    low, high = centre + start * scale, centre + (start + width) * scale
    for prior in (
        Uniform(low, high),
        Normal(centre, scale, low=low, high=high),
        Gamma(width, scale),
        Integer(int(low), int(high) + 1),
    ):
        values = prior._from_score(np.linspace(-12, 12, 49))
        assert (np.diff(values) >= -1e-9 * scale).all()
        assert prior.bounds[0] <= values[0] <= values[-1] <= prior.bounds[1]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Uniform(1, 1), "low must be below high"),
        (lambda: Uniform(0, np.inf), "high must be finite"),
        (lambda: Uniform("0", 1), "must be a number"),
        (lambda: Normal(0, 0), "sd is 0"),
        (lambda: Normal(0, 1, low=100), "leave none"),
        (lambda: LogUniform(0, 1), "above 0"),
        (lambda: Integer(0.5, 3), "whole numbers"),
        (lambda: Choice(["a", 1]), "all numbers, all text"),
        (lambda: JointPrior({"a": "wide"}), "must be a prior"),
        (lambda: JointPrior({"a": Uniform(0, 1)}, ["a > 2"]).draw(1, np.random.default_rng(0)), "0 of"),
    ],
)
def test_a_bad_prior_says_why(make, words):
    with pytest.raises(PriorError, match=words):
        make()


TERMS = st.recursive(
    st.sampled_from(["a", "b", "2", "0.5"]),
    lambda inner: st.builds(
        str.format, st.sampled_from(["({} + {})", "{} - {}", "{} * -{}", "min({}, abs({}))"]), inner, inner
    ),
    max_leaves=6,
)


@seeded
@given(
    TERMS,
    TERMS,
    st.sampled_from(["{} < {}", "{} >= {} or a > 1", "0 < {} <= {}", "not {} == {} and b < 3"]),
    st.floats(-9, 9),
    st.floats(-9, 9),
)
def test_a_constraint_means_what_python_means(left, right, form, a, b):
    text = form.format(left, right)
    assert Constraint(text, ["a", "b"]).holds({"a": a, "b": b}) == eval(text, {"a": a, "b": b})


@seeded
@given(st.text("ab12 <>=()*+-._,[]'\0", max_size=12))
def test_any_text_is_a_constraint_or_a_clear_error(text):
    try:
        constraint = Constraint(text, ["a", "b"])
    except PriorError as error:
        assert "constraint" in str(error)
    else:
        assert constraint.holds({"a": 1.0, "b": 2.0}).dtype == bool


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("print('x') < 1", "not allowed"),
        ("beta.real < 1", "not allowed"),
        ("bta < 1", "Did you mean 'beta'"),
        ("beta", "comparison"),
    ],
)
def test_a_constraint_is_never_code(text, words):
    with pytest.raises(PriorError, match=words):
        Constraint(text, ["beta"])
