import numpy as np
import pytest
from scipy import stats

from simulators.bangladesh import BirthIntervals, Fertility, Marriage, Mortality
from simulators.bangladesh import _parameters as parameters
from simulators.bangladesh._fertility import _binomial
from targets.published.bangladesh import column
from tests.simulators.bangladesh import twin


@pytest.mark.parametrize("mothers", parameters.MOTHERS)
def test_birth_intervals_are_the_published_exponentiated_weibull(mothers):
    scale, shape, exponent = parameters._PUBLISHED_INTERVALS[mothers]
    cdf = stats.exponweib.cdf(np.array([18, 24, 36, 48, 60]) / 12, exponent, shape, scale=scale)
    ours = BirthIntervals().simulate({})[f"intervals_{mothers}"]
    assert ours == pytest.approx(np.diff([0, *cdf, 1]), abs=1e-6)


def test_marriage_runs_from_its_start_to_its_limit():
    assert Marriage([15, 100]).simulate({})["married"] == pytest.approx([0.20979, 0.98557])


def test_death_rates_have_a_floor_and_are_flat_in_youth():
    rates = Mortality([0, 11, 20, 80]).simulate({})["male_rates"]
    assert rates == pytest.approx([np.exp(-4.038), 0.001, 0.001, np.exp(-9.5784 + 80 * 0.089874)])


@pytest.mark.parametrize("who", ["boys", "men", "girls", "women"])
def test_past_mortality_is_least_squares_on_the_2004_table(who):
    ages = column("life-table", "age")
    rates = column("life-table", "men_2004" if who in ("boys", "men") else "women_2004")
    used = ages < 12 if who in ("boys", "girls") else ages > 30
    line = [parameters.PAST_MORTALITY[f"past_{who}_{part}"].default for part in ("slope", "level")]
    assert line == pytest.approx(np.polyfit(ages[used], np.log(rates[used]), 1), rel=1e-4)


@pytest.mark.parametrize(("trials", "chance"), [(3, 0.05), (100, 0.2), (500, 0.3), (4, 0.9)])
def test_binomial_draws(trials, chance):
    rng = np.random.default_rng(1)
    draws = np.sort([_binomial(rng, trials, chance) for _ in range(4000)])
    seen = np.searchsorted(draws, np.arange(trials + 1), side="right") / len(draws)
    assert np.abs(seen - stats.binom.cdf(np.arange(trials + 1), trials, chance)).max() < 0.03
    assert np.abs(seen - stats.binom.cdf(np.arange(trials + 1), trials, chance * 0.7)).max() > 0.03


def test_following_groups_of_women_is_like_following_each():
    rng, model = np.random.default_rng(2), Fertility(women=1000)
    values = parameters.defaults(model.parameters)

    def ours(changes):
        runs = [model.simulate(changes, rng) for _ in range(600)]
        return np.array([[*run["rates"], *run["children_all"][3, :5]] for run in runs])

    plain = np.array([twin.fertility(values, 1000, rng) for _ in range(200)])
    fast = ours({})
    assert twin.agree(fast, plain)
    assert twin.agree((fast - fast.mean(0)) ** 2, (plain - plain.mean(0)) ** 2)
    assert not twin.agree(ours({"parity_floor": 0.5}), plain)


def test_fertility_above_one_is_capped_and_below_zero_is_floored():
    model = Fertility(women=100, age_groups=7)
    assert model.simulate({"E": -100})["total_fertility"] == 0
    most = model.simulate({"E": 1e5, "married_at_15": 1, "ever_married": 1}, np.random.default_rng(0))
    assert most["total_fertility"] == 35
    assert most["children_all"].sum(1) == pytest.approx(100)
