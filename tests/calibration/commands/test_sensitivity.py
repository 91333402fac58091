import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import calibration
from benchmarks.sensitivity_models import MODELS
from calibration import RunError, StudyError
from calibration._commands.sweep.prcc import partial_rank_correlations
from priors import Choice, Dirichlet, LogNormal, LogUniform, Normal, Uniform, Vector
from results import Result, open_run
from targets import Target
from tests.helpers import fit

QUIET = {"jobs": 1, "progress": False}
UNIT = Uniform(0, 1)
pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning"),
    pytest.mark.filterwarnings("ignore:With one replicate"),
]


def indices(model, priors, **settings):
    table = calibration.sensitivity(model, priors, **{"replicates": 1, **QUIET, **settings})
    return table.set_index("parameter").sort_index()


def as_fit(draws):
    """A fit with these particles."""
    priors = dict.fromkeys(draws, UNIT)
    found = fit(
        lambda params: {"y": sum(params.values())}, priors, Target("y", 1), particles=10, generations=1
    )
    return Result(found.info | {"warnings": []}, {"posterior": pd.DataFrame(draws).assign(weight=1.0)})


def test_a_surrogate_finds_known_indices_from_300_noisy_runs():
    held, runs = [], []

    def counted(params, rng):
        runs.append(params)
        return known.model(params, rng)

    for known in (make() for make in MODELS.values()):
        found = indices(counted, known.priors, design="surrogate", replicates=10).loc[list(known.priors)]
        for name, exact in (("S1", known.first), ("ST", known.total)):
            assert list(found[name]) == pytest.approx(exact, abs=0.08)
            held += list(found[f"{name}_low"].le(exact + 1e-9) & found[f"{name}_high"].ge(exact))
    assert len(runs) == 300 * len(MODELS)
    assert np.mean(held) > 0.85


@pytest.mark.parametrize(
    "rest", [lambda a, b, rng: rng.normal(0, 2), lambda a, b, rng: 0.25 * np.sin(5000 * a * b)]
)
def test_a_surrogate_that_predicts_poorly_says_so(rest):
    def model(params, rng):
        return {"y": params["a"] + rest(params["a"], params["b"], rng)}

    with pytest.warns(UserWarning) as said:
        indices(model, dict.fromkeys("ab", UNIT), design="surrogate", points=150)
    assert any("predicts held-out runs poorly for y" in str(each.message) for each in said)


def test_a_surrogate_takes_text_and_priors_that_span_decades():
    def model(rate, place):
        return {"y": np.log10(rate) + {"town": 0, "city": 3, "farm": 0}[place]}

    priors = {"rate": LogUniform(1e-6, 1), "place": Choice(["town", "city", "farm"])}
    assert list(indices(model, priors, design="surrogate", points=80)["S1"]) == pytest.approx(
        [0.4, 0.6], abs=0.02
    )


@pytest.mark.parametrize(("design", "points"), [("sobol", 1024), ("surrogate", 100)])
def test_over_a_fit_the_inputs_keep_their_correlations(design, points):
    covariance = np.array([[1, -0.95, 0], [-0.95, 1, 0], [0, 0, 0.4]])
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(3), covariance, 4000)
    over = {"from_run": as_fit(dict(zip("abc", draws.T, strict=True))), "design": design, "points": points}
    found = indices(lambda a, b, c: {"y": a + b + c}, {}, **over)
    alone, total = covariance.sum(axis=0) ** 2 / np.diag(covariance), 1 / np.diag(np.linalg.inv(covariance))
    assert list(found["S1"]) == pytest.approx(alone / covariance.sum(), abs=0.03)
    assert list(found["ST"]) == pytest.approx(total / covariance.sum(), abs=0.03)
    both = indices(lambda a, b, c: {"y": a + b + c}, {}, groups={"ab": ["a", "b"]}, **over)
    assert list(both["ST"]) == pytest.approx([0.2, 0.8], abs=0.03)


def test_a_curved_posterior_is_followed_though_its_correlation_is_zero():
    a, rest = np.random.default_rng(0).standard_normal((2, 3000))
    found = indices(
        lambda a, b: {"y": b + 1e-6 * a}, {}, from_run=as_fit({"a": a, "b": a**2 + 0.7 * rest}), points=2048
    )
    assert found.loc["a", "S1"] == pytest.approx(2 / 2.49, abs=0.08)


@pytest.mark.parametrize(("design", "points"), [("sobol", 512), ("surrogate", 100)])
def test_a_vector_can_count_as_one_input(design, points):
    priors = {"site": Vector(Normal(0, 1), 3), "k": Normal(0, 1)}
    found = indices(
        lambda site, k: {"y": site.sum() + k}, priors, groups=["site"], design=design, points=points
    )
    assert found["ST"].to_dict() == pytest.approx({"k": 0.25, "site": 0.75}, abs=0.03)


def test_shares_of_a_whole_have_sobol_indices_as_a_group():
    priors = {"share": Dirichlet([1, 1, 1]), "k": UNIT}
    found = indices(lambda share, k: {"y": share[0] + k}, priors, groups=["share"])
    assert found["S1"].to_dict() == pytest.approx({"k": 0.6, "share": 0.4}, abs=0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": ["alpa"]}, "Did you mean 'alpha'"),
        ({"groups": {"x": ["b"], "y": ["b"]}}, "b is in both x and y"),
        ({"groups": {"alpha": ["b"]}}, "outside that group"),
        ({"design": "surrogate", "points": 5}, "needs from 22 to 3,000"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(StudyError, match=message):
        indices(lambda alpha, b: {"y": b}, {"alpha": UNIT, "b": UNIT}, **settings)


@pytest.mark.parametrize(("design", "points"), [("sobol", 256), ("surrogate", 50)])
def test_a_series_has_indices_over_time(design, points):
    def model(start, slope):
        return {"path": pd.Series(start + slope * np.arange(3), pd.date_range("2024-01-01", periods=3))}

    settings = {"outputs": ["path"], "design": design, "points": points}
    found = indices(model, {"start": UNIT, "slope": UNIT}, **settings).loc["slope"].sort_values("element")
    assert list(found["label"]) == ["2024-01-01", "2024-01-02", "2024-01-03"]
    assert list(found["ST"]) == pytest.approx([0, 0.5, 0.8], abs=0.03)


def test_with_a_baseline_the_indices_are_of_what_is_averted(tmp_path):
    def model(background, efficacy, cover):
        return {"cases": 100 * background - efficacy * cover, "weekly": [background, efficacy * cover]}

    settings = {"values": {"cover": [0, 1]}, "baseline": {"cover": 0}, "design": "lhs", "out": tmp_path}
    found = indices(model, {"background": UNIT, "efficacy": UNIT}, **settings)
    averted = found[found["output"] == "cases (cover = 1) minus baseline"]
    assert list(averted["PRCC"]) == pytest.approx([0, -1])
    assert "Indices over time" in (tmp_path / "report.html").read_text()
    assert open_run(tmp_path).tables["contrasts"]["difference"].item() == pytest.approx(-0.5, abs=0.001)


def test_prcc_is_the_partial_correlation_of_ranks_and_its_intervals_cover():
    rng, held = np.random.default_rng(0), []
    ranked = 6 / np.pi * np.arcsin(np.array([[1, 0, 0.7], [0, 1, -0.5], [0.7, -0.5, 1]]) / 2)

    def partial(correlations):
        precision = np.linalg.inv(correlations)
        return -precision[:2, 2] / np.sqrt(np.diag(precision)[:2] * precision[2, 2])

    for _ in range(100):
        a, b, noise = rng.standard_normal((3, 100))
        y = np.exp(0.7 * a - 0.5 * b + 0.26**0.5 * noise)
        found = partial_rank_correlations(pd.DataFrame({"a": a, "b": b}), y).sort_values("parameter")
        assert list(found["PRCC"]) == pytest.approx(partial(stats.spearmanr(np.column_stack([a, b, y]))[0]))
        assert found["monotonic"].all()
        held.append(found["PRCC_low"].le(partial(ranked)) & found["PRCC_high"].ge(partial(ranked)))
    assert 0.9 < np.mean(held) < 0.99


def test_a_response_that_turns_is_named():
    def model(params, rng):
        return {"y": 4 * (params["a"] - 0.4) ** 2 + (params["b"] > 0.7) + 0.1 * rng.normal()}

    with pytest.warns(UserWarning, match="not monotonic for y in a,"):
        found = indices(model, dict.fromkeys("abc", UNIT), design="lhs")
    assert list(found["monotonic"]) == [False, True, True]
    with pytest.raises(RunError, match="at least 8 points"):
        indices(model, dict.fromkeys("abc", UNIT), design="lhs", points=4)


@pytest.mark.parametrize(
    ("sd", "points", "doubt"),
    [(1.5, 512, "A long tail"), (0.2, 8, "The intervals are too wide"), (0.2, 512, None)],
)
def test_indices_that_cannot_be_trusted_are_called_so(sd, points, doubt):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        indices(lambda a, b, c: {"y": a * b * c}, dict.fromkeys("abc", LogNormal(0, sd)), points=points)
    doubts = [str(each.message) for each in said if "one replicate" not in str(each.message)]
    assert any(doubt in each for each in doubts) if doubt else not doubts


def test_a_surrogate_learns_from_a_table_of_runs_and_makes_none(tmp_path):
    def never(a, b):
        raise AssertionError

    a, b, noise = np.random.default_rng(0).random((3, 80))
    runs = pd.DataFrame({"a": a, "b": b, "y": a + 2 * b + 0.1 * noise, "by_age[young]": a, "by_age[old]": b})
    runs.to_csv(tmp_path / "runs.csv", index=False)
    settings = {"design": "surrogate", "reuse": [tmp_path / "runs.csv"]}
    found = indices(never, {"a": UNIT, "b": UNIT}, outputs=["y", "by_age"], **settings).loc["a"]
    assert list(found["ST"]) == pytest.approx([0.2, 1, 0], abs=0.03)
    assert list(found["label"][1:]) == ["young", "old"]
    with pytest.warns(UserWarning, match="of a's distribution"):
        wider = indices(None, {"a": Uniform(0, 2), "b": UNIT}, **settings)
    assert list(wider["ST"]) == pytest.approx([0.5, 0.5], abs=0.1)
    with pytest.raises(StudyError, match="neither values nor points"):
        indices(never, {"a": UNIT, "b": UNIT}, points=50, **settings)
