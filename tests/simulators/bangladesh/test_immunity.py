import numpy as np
import pytest
from scipy import stats

from simulators.bangladesh import Boosting, Exposure, InfantChallenge, Infection
from tests.simulators.bangladesh import twin


@pytest.mark.parametrize(
    ("strain", "beta", "median", "sigma"),
    [
        ("sabin1", 14, 30.3, 1.86),
        ("sabin2", 8, 30.3, 1.86),
        ("sabin3", 18, 30.3, 1.86),
        ("wild", 2.3, 43, 1.69),
    ],
)
def test_one_infection_follows_the_equations(strain, beta, median, sigma):
    days = [1, 5, 30, 90]
    run = Infection(strain, days).simulate({"titre": 3, "age": 0.45, "virus": 100})
    host = twin.Host(born=-0.45 * 365, peak=8, before=8)
    chance = host.chance(100, 0, beta)
    assert run["infection"] == pytest.approx(chance)
    assert run["shedding"] == pytest.approx(
        chance * stats.lognorm.sf(days, np.log(sigma), scale=median / 1.16**3)
    )
    assert run["concentration"] == pytest.approx([host.concentration(day) for day in days])
    assert 2 ** run["median_titre"] == pytest.approx(8 * np.exp(4.82 - 0.9) * np.array([1, 1, 1, 3**-0.87]))


def test_boosting_likelihood_splits_at_a_fourfold_rise(tmp_path):
    (tmp_path / "titres.csv").write_text("before,after,people\n8,32,2\n8,16,1\n4096,16384,1\n")
    expected = (
        2 * stats.norm.logpdf(np.log(4), 4.82 - 0.9, np.sqrt(3.31 - 0.96 + 0.3))
        + stats.norm.logpdf(np.log(2), 0, np.sqrt(0.3))
        + stats.norm.logpdf(np.log(4), 4.82 - 3.6, np.sqrt(0.3))
    )
    assert Boosting(tmp_path / "titres.csv").simulate({})["log_likelihood"] == pytest.approx(expected)


def test_the_challenge_agrees_with_its_twin():
    rng, model = np.random.default_rng(1), InfantChallenge()
    plain = [twin.challenge(0.312, rng) for _ in range(8000)]
    assert twin.agree([model.simulate({}, rng)["shedding"] for _ in range(200)], plain)
    assert not twin.agree([model.simulate({"rho": 0.4}, rng)["shedding"] for _ in range(200)], plain)


def test_lifelong_exposure_agrees_with_its_twin():
    rng, ages = np.random.default_rng(2), [0.5, 2, 10, 40]
    model, plain = Exposure(100, ages), [twin.exposure(ages, rng) for _ in range(1000)]
    assert twin.agree([model.simulate({}, rng)["titres"] for _ in range(100)], plain)
    assert not twin.agree([model.simulate({"exposure_beta": 18}, rng)["titres"] for _ in range(100)], plain)
