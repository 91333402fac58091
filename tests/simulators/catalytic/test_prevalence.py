"""The closed form of the catalytic model, beside its differential equation."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from simulators.catalytic._prevalence import Prevalence, Steps


def one_person(steps, rates, age, year):
    """Carries a person's two states from birth to the survey, a step at a time."""
    *forces, loss, sensitivity, specificity = rates
    born = year - age if steps.by == "year" else 0
    edges, state = np.clip([-np.inf, *steps.breaks, np.inf], born, born + age), np.array([1.0, 0.0])
    for force, time in zip(forces, np.diff(edges), strict=True):
        state = state @ expm(np.array([[-force, force], [loss, -loss]]) * time)
    return state @ [1 - specificity, sensitivity]


@pytest.mark.parametrize("seed", range(9))
def test_any_steps_ages_and_bands_agree_with_one_person_at_a_time(seed):
    rng = np.random.default_rng(seed)
    by = "year" if seed % 2 else "age"
    breaks = np.sort(rng.choice(np.arange(1, 45), seed % 4, replace=False)) + 1975 * (by == "year")
    steps = Steps(by, tuple(breaks.astype(float)))
    youngest, year = rng.integers(0, 40, 8) * 1.0, rng.choice([1990, 2005.5, 2020], 8)
    oldest = youngest + rng.choice([0, 1, 12], 8)
    rates = np.hstack([10 ** rng.uniform(-4, 0, (2, len(breaks) + 2)), rng.uniform(0.7, 1, (2, 2))])
    rates[0, -3] = 0
    positive, negative = Prevalence(steps, youngest, oldest, year)(rates)
    for row, found in zip(rates, positive, strict=True):
        for low, high, time, share in zip(youngest, oldest, year, found, strict=True):
            corners = [each for each in (time - breaks if by == "year" else breaks) if low < each < high]

            def chance(age, row=row, time=time):
                return one_person(steps, row, age, time)

            mean = quad(chance, low, high, points=corners)[0] / (high - low) if high > low else chance(low)
            assert share == pytest.approx(mean, rel=1e-9)
    assert positive + negative == pytest.approx(1)


def test_both_tails_keep_their_digits():
    shares = Prevalence(Steps(), np.array([80.0, 5.0]), np.array([80.0, 10.0]), np.zeros(2))
    positive, negative = shares(np.array([[5, 0, 1, 1], [1e-14, 0, 1, 1], [0, 0, 1, 1], [np.inf, 0, 1, 1]]))
    assert negative[0] == pytest.approx([np.exp(-400), (np.exp(-25) - np.exp(-50)) / 25], rel=1e-12, abs=0)
    assert positive[1] == pytest.approx([80e-14, 7.5e-14], rel=1e-9, abs=0)
    assert positive[2:] == pytest.approx(np.array([[0, 0], [1, 1]]))


def test_in_one_survey_steps_by_year_are_steps_by_age_in_reverse():
    ages, year = np.arange(60.0), np.full(60, 2020.0)
    by_age = Prevalence(Steps("age", (20.0,)), ages, ages, year)(np.array([[0.01, 0.08, 0, 1, 1]]))
    by_year = Prevalence(Steps("year", (2000.0,)), ages, ages, year)(np.array([[0.08, 0.01, 0, 1, 1]]))
    assert by_age[0] == pytest.approx(by_year[0])
