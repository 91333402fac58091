from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from simulators.bipartite import Households, PersonPlace, final_size_distribution, paper_rules
from targets import Survey
from tests.simulators.bipartite.twin import Twin
from tests.simulators.bipartite.village import MEMBERSHIPS, PEOPLE, VILLAGE

DAYS = 24
PAPER = paper_rules()
PAPER["parameters"] |= {
    "initial_share": 0.15,
    "beta_household": 0.5,
    "beta_community": 0.1,
    "beta_women": 0.2,
}

# Waning, vaccination, a branch, and a stage that both spreads the infection and can catch it again.
ELABORATE = {
    "stages": ["S", "E", "A", "I", "R", "V"],
    "parameters": {"home": 0.6, "mild": 0.4, "child": 0.5, "waning": 0.1},
    "groups": {"children": {"age": {"below": 12}}, "men": {"sex": "male", "age": {"from": 18}}},
    "start": {
        "seeds": {"to": "I", "share": 0.1},
        "immune": {"to": "R", "share": 1 / 3, "only": "children", "infected": False},
    },
    "progression": {
        "ill": {"from": "E", "to": "I", "rate": 0.3, "scale": {"children": "child"}},
        "silent": {"from": "E", "to": "A", "rate": 0.3},
        "clear": {"from": "A", "to": "R", "rate": 0.1},
        "heal": {"from": "I", "to": "R", "rate": 0.2, "scale_label": "frailty"},
        "wane": {"from": "R", "to": "S", "rate": "waning"},
        "vaccinate": {"from": "S", "to": "V", "rate": 0.1, "only": "men"},
        "import": {"from": "S", "to": "E", "rate": 0.005, "setting": "outside"},
    },
    "infection": {
        "home": {
            "place": "household",
            "rate": "home",
            "by": {"I": 1, "A": "mild"},
            "susceptibility_label": "frailty",
        },
        "school": {"place": "primary", "rate": 1, "by": {"A": 1}, "infectiousness": {"children": "child"}},
        "breakthrough": {"place": "worship", "rate": 0.5, "from": "V", "only_by": "men"},
        "again": {"rate": 1, "from": "A", "to": "R", "infectiousness_label": "frailty"},
    },
    "ignore_places": ["secondary", "bath"],
}

# So many contacts that people are run ahead in strides and the queue has to grow.
FIERCE = paper_rules()
FIERCE["parameters"] |= {"initial_share": 0.25, "beta_household": 30, "beta_worship": 20, "beta_community": 4}

# Nobody becomes susceptible again, but a source may be cut short before its planned contacts.
ONE_WAY = ELABORATE | {
    "progression": {name: rule for name, rule in ELABORATE["progression"].items() if name != "wane"},
    "infection": ELABORATE["infection"] | {"silent": {"rate": 3, "by": {"A": 1}}},
}
RULES = {"paper": PAPER, "elaborate": ELABORATE, "fierce": FIERCE, "one way": ONE_WAY}


def features(runs):
    return np.array([[*run["infections"], *run["trajectory"][[1, 6, DAYS]].ravel()] for run in runs], float)


@cache
def from_the_twin(name):
    twin, rng = Twin(RULES[name], PEOPLE, MEMBERSHIPS, DAYS), np.random.default_rng(1)
    return features(twin.run(rng) for _ in range(1000))


def largest_z(name, params):
    """Over the first and second moments of every feature."""
    model, rng = PersonPlace(**VILLAGE, rules=RULES[name], days=DAYS), np.random.default_rng(2)
    ours, theirs = features(model.simulate(params, rng) for _ in range(4000)), from_the_twin(name)
    ours, theirs = (np.hstack([sample, (sample - ours.mean(axis=0)) ** 2]) for sample in (ours, theirs))
    error = np.vstack([ours, theirs]).std(axis=0) * np.sqrt(1 / len(ours) + 1 / len(theirs))
    return np.max(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / np.maximum(error, 1e-9))


@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("paper", {"beta_women": 0.3}),
        ("elaborate", {"waning": 0.13}),
        pytest.param("fierce", {"beta_worship": 12}, marks=pytest.mark.slow),
        pytest.param("one way", {"home": 0.8}, marks=pytest.mark.slow),
    ],
)
def test_the_kernel_agrees_with_plain_gillespie(name, wrong):
    assert largest_z(name, {}) < 4
    assert largest_z(name, wrong) > 4


@pytest.mark.parametrize(("beta", "agrees"), [(0.4, True), (0.46, False)])
def test_households_alone_give_the_exact_final_sizes(beta, agrees):
    sizes = np.repeat([2, 7], 1000)
    people = pd.DataFrame({"household": np.repeat(np.arange(len(sizes)), sizes)}).rename_axis("person")
    rules = {
        "stages": ["S", "E", "I", "R"],
        "start": {"outside": {"to": "I", "share": 0.15, "independent": True}},
        "progression": {
            "onset": {"from": "E", "to": "I", "rate": 1},
            "end": {"from": "I", "to": "R", "rate": 0.25},
        },
        "infection": {"home": {"place": "household", "rate": beta}},
    }
    model, rng = PersonPlace(people=people.reset_index(), rules=rules, days=1000), np.random.default_rng(3)
    general = sum(model.simulate({}, rng)["final_sizes"] for _ in range(100))
    direct = Households(Survey.tally(sizes, 0, households=100))
    direct = direct.simulate({"outside_risk": 0.15, "beta_household": 0.4}, rng)["final_sizes"]
    for size in (2, 7):
        counts, exact = general[size, : size + 1], final_size_distribution(size, 0.15, 0.4, 0.25)
        assert (stats.chisquare(counts, 100_000 * exact).pvalue > 0.001) == agrees
        assert (stats.chi2_contingency([counts, direct[size, : size + 1]]).pvalue > 0.001) == agrees
