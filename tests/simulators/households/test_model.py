"""The model with groups, designs and tests, against its plain twin."""

import warnings
from collections import Counter
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scipy import stats

import calibration
from simulators.households import Households
from simulators.households._design import DESIGNS, Sample
from simulators.households._quantities import Risks
from simulators.households._rates import Rates
from targets import DataError, Survey, read_survey
from targets.published.tecumseh import POOLED
from tests.simulators.households import twin

NAMES = ("adult", "child")
EVERYTHING = {
    "outside_risk": 0.08,
    "outside_risk_child": 0.15,
    "beta_household": 0.3,
    "susceptibility_child": 0.6,
    "infectivity_child": 1.7,
    "size_exponent": 0.7,
    "period_cv": 0.6,
    "sensitivity": 0.85,
    "specificity": 0.96,
}
MEMBERS = ["adult", "adult", "child", "child", "child"]


def one_layout(design, homes):
    """Two adults and three children, one of whom is untested."""
    index = [[1, 0]] if design == "index-case" else None
    return Survey.from_groups(
        [[2, 3]], [[1, 0]], groups=NAMES, tested=[[2, 2]], index=index, households=homes
    )


def agree(plain, ours):
    keys = [key for key in ours if ours[key]]
    assert plain.keys() <= set(keys)
    return stats.chi2_contingency([[counts[key] for key in keys] for counts in (plain, ours)]).pvalue > 0.001


@pytest.mark.filterwarnings("ignore:The outputs count true infections")
@pytest.mark.parametrize("design", DESIGNS)
def test_simulations_follow_the_twin_and_not_a_wrong_model(design):
    rng, index = np.random.default_rng(1), [design == "index-case", *[False] * 4]
    homes = [
        twin.household(EVERYTHING, MEMBERS, index, [True] * 4 + [False], design, rng) for _ in range(12_000)
    ]
    infected = Counter(sum(ill) for ill, _ in homes)
    positive = Counter((sum(found[:2]), sum(found[2:])) for _, found in homes)
    model = Households(one_layout(design, 1_000_000), design)
    for change, right in [({}, True), ({"period_cv": 1}, False), ({"infectivity_child": 1}, False)]:
        run, survey = (
            model.simulate(EVERYTHING | change, rng),
            model.simulate_survey(EVERYTHING | change, rng),
        )
        results = dict(
            zip(map(tuple, survey.by_group.positive.tolist()), survey.by_group.households, strict=True)
        )
        assert agree(infected, dict(enumerate(run["final_sizes"][5]))) == right
        assert agree(positive, results) == right
    children = np.mean([ill[2:] for ill, _ in homes])
    assert model.simulate(EVERYTHING, rng)["attack_rate_child"] == pytest.approx(children, abs=0.012)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize(
    "change",
    [
        {},
        {"period_cv": 0},
        {"period_cv": 1, "infectivity_child": 1},
        {"period_cv": 2.5, "sensitivity": 1, "specificity": 1},
    ],
)
def test_the_likelihood_is_that_of_balls_equations(design, change):
    survey = read_survey(twin.study(EVERYTHING, design, 40, np.random.default_rng(2), tested_share=0.7))
    expected = twin.log_likelihood(EVERYTHING | change, survey, design)
    assert Households(survey, design).log_likelihood(EVERYTHING | change) == pytest.approx(
        expected, rel=1e-10
    )


@pytest.mark.parametrize(
    ("contacts", "first_cases", "cv", "beta"),
    [
        ((100,), (0,), "0.5", "0.3"),
        ((99,), (1,), "0.1", "0.000001"),
        ((60,), (2,), "3", "40"),
        ((100,), (0,), "0", "0.4"),
        ((3, 2, 4), (0, 1, 1), "0.14", "0.0001"),
    ],
)
def test_every_chance_is_accurate_where_the_equations_cancel(contacts, first_cases, cv, beta):
    names = ("a", "b", "c")[: len(contacts)]
    given = {
        "outside_risk": "0.001",
        "beta_household": beta,
        "period_cv": cv,
        "gamma": "0.25",
        "size_exponent": "1",
    }
    given |= {"susceptibility_b": "0.3", "infectivity_c": "2"}
    with localcontext(prec=60 + (900 if float(beta) < 1e-3 and cv == "0.1" else 120)):
        exact = twin.ball(
            {name: Decimal(value) for name, value in given.items()}, names, contacts, first_cases
        )
    size, design = np.add(contacts, first_cases), "index-case" if any(first_cases) else "population"
    sample = Sample(Survey.from_groups([size], [first_cases], groups=names, index=[first_cases]), design)
    ours = sample.chances(Rates.from_parameters({name: float(value) for name, value in given.items()}, names))
    np.testing.assert_allclose(ours[:, 0], np.array(list(exact.values()), float), rtol=1e-9, atol=1e-290)


def test_a_row_does_not_depend_on_the_rows_beside_it():
    rng = np.random.default_rng(3)
    sample = Sample(
        read_survey(twin.study(EVERYTHING, "population", 30, rng, tested_share=0.8)), "population"
    )
    varied = {
        "period_cv": rng.choice([0, 0.2, 1, 1.5], 90),
        "infectivity_child": rng.choice([1, 2], 90),
        "beta_household": rng.exponential(1, 90),
        "sensitivity": rng.choice([1, 0.8], 90),
        "specificity": 1,
    }
    rates = Rates.from_parameters(EVERYTHING | varied, NAMES)
    singly = [sample.log_likelihood(rates.take([row]))[0] for row in range(90)]
    np.testing.assert_allclose(sample.log_likelihood(rates), singly, rtol=1e-14)


@pytest.mark.parametrize("cv", [0, 1e-5, 0.5, 1, 50])
@pytest.mark.parametrize(
    "bound",
    [
        {"gamma": 0},
        {"beta_household": np.inf, "susceptibility_child": 0},
        {"beta_household": 0, "gamma": 0},
        {"outside_risk": 1},
        {"size_exponent": -400},
        {"sensitivity": 0, "specificity": 0},
    ],
)
def test_chances_sum_to_one_at_the_bounds(bound, cv):
    rates = Rates.from_parameters(EVERYTHING | bound | {"period_cv": cv}, NAMES)
    assert Sample(one_layout("population", 1), "population").chances(rates).sum() == pytest.approx(
        1, abs=1e-9
    )


def test_any_case_with_no_outside_risk_is_one_index_case():
    survey, params = Survey.from_final_sizes({4: (0, 9, 4, 2, 1)}), {"outside_risk": 0, "beta_household": 0.3}
    found = [Households(survey, design).log_likelihood(params) for design in ("any-case", "index-case")]
    assert found[0] == pytest.approx(found[1])


def test_released_calls_give_the_same_draws_whatever_groups_the_survey_has():
    kinds, params = POOLED.by_group, {"outside_risk": 0.2, "beta_household": 0.3}
    first = np.minimum(kinds.size, 2)
    grouped = Survey.from_groups(
        np.hstack([first, kinds.size - first]), 0, groups=NAMES, households=kinds.households
    )
    for survey, more in [(POOLED, {}), (grouped, {}), (POOLED, {"size_exponent": 1, "period_cv": 1})]:
        run = Households(survey).simulate(params | more, np.random.default_rng(1))
        assert run["final_sizes"][5].tolist() == [5, 8, 9, 3, 2, 4]  # From release 0.1.0.


def test_a_household_too_large_for_its_groups_is_refused_only_when_they_matter():
    model = Households(Survey.from_groups([[20, 20, 20]], 0, groups="abc"))
    assert model.simulate({"outside_risk": 1, "period_cv": 0})["infected"] == 60
    with pytest.raises(DataError, match="35 in three"):
        model.simulate({"susceptibility_a": 2})


@pytest.mark.parametrize("design", ["population", "index-case"])
def test_the_reported_risks_are_those_of_the_twin(design):
    rng, params, count = np.random.default_rng(4), twin.DEFAULTS | EVERYTHING, 12_000
    found = Risks(Sample(one_layout(design, 1), design), apart=True)(Rates.from_parameters(params, NAMES))
    ours = dict(zip(found.headlines, found.values[:, 0], strict=True))
    first = np.eye(5, dtype=bool)[rng.integers(5 if design == "population" else 1, size=count)]
    sheltered = params | {"outside_risk": 0, "outside_risk_child": 0}
    infected = np.array([twin.outbreak(sheltered, MEMBERS, index, rng)[0] for index in first])
    assert ours["secondary_attack_rate_size_5"] == pytest.approx(infected[~first].mean(), abs=0.01)
    assert ours["secondary_attack_rate_child"] == pytest.approx(
        infected[:, 2:][~first[:, 2:]].mean(), abs=0.01
    )
    rates = np.array([twin.rate(params, MEMBERS[case], "child", 5) for case in first.argmax(axis=1)])
    direct = 1 - np.exp(-rates * rng.gamma(0.6**-2, 0.6**2, count) / 0.25)
    assert ours["pair_risk_child"] == pytest.approx(
        np.average(direct, weights=3 - first[:, 2:].sum(axis=1)), abs=0.005
    )
    index = [design == "index-case", *[False] * 4]
    infected, seeded = np.sum([twin.outbreak(params, MEMBERS, index, rng) for _ in range(count)], axis=(0, 2))
    assert ours["share_caught_at_home"] == pytest.approx(
        (infected - seeded) / (infected - count * index[0]), abs=0.01
    )


@pytest.mark.parametrize("design", DESIGNS)
def test_a_run_says_where_the_test_cannot_change_its_outputs(design):
    model = Households(one_layout(design, 500), design)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = calibration.sweep(
            model, values={"sensitivity": [0.2, 1]}, replicates=3, jobs=1, progress=False
        )
    idle = table.groupby("replicate")["infected"].nunique().max() == 1
    assert idle == (design != "any-case")
    assert any("sensitivity cannot change them" in str(each.message) for each in caught) == idle
