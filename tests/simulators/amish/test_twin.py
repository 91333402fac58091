"""The kernel against the twin that moves everyone every half hour."""

import numpy as np
import pytest
from scipy.stats import norm

from tests.simulators.amish import twin
from tests.simulators.amish.maps import few_districts

# Short infections keep the twin quick. Rare events and community contact are raised so that they show.
COMMON = {"cutoff": 0.8, "community_contact": 0.4, "gathering_rate": 20, "distant_visits": 8}
FIRST_GENERATION = COMMON | {
    "introduction_day": 145,  # The school year ends a week later.
    "introductions": 25,
    "transmission_scale": 1.5,
    "generations": 1,
    "all_susceptible": 1,
}
WHOLE_OUTBREAK = COMMON | {
    "introduction_day": 270,
    "introductions": 6,
    "transmission_scale": 2,
    "cutoff": 0.2,
    "shedding_duration": 0.6,
    "local_visits": 0.7,
}
COMPARED = ["within_household", "between_districts", "by_activity", "by_age_group"]


def largest_gap(plain, fast, outputs):
    """In standard errors, over the outputs that are large enough to be normal; and the 1% limit for that."""
    ours, theirs = (
        np.array([np.hstack([run[name] for name in outputs]) for run in runs]) for runs in (fast, plain)
    )
    used = (ours.mean(axis=0) * len(plain) > 20) & (ours.std(axis=0) > 0)
    errors = ours.std(axis=0)[used] * np.sqrt(1 / len(plain) + 1 / len(fast))
    return np.abs((theirs.mean(axis=0) - ours.mean(axis=0))[used] / errors).max(), norm.isf(
        0.005 / used.sum()
    )


@pytest.mark.parametrize(
    ("params", "twin_runs", "runs", "outputs", "wrong"),
    [
        (
            FIRST_GENERATION,
            24,
            400,
            ["transmissions", "districts_infected", *COMPARED],
            [{"transmission_scale": 1.9}, {"visits_outside": 2}, {"community_contact": 0.15}],
        ),
        pytest.param(
            FIRST_GENERATION | {"cutoff": 0.7, "transmission_scale": 1},
            40,
            400,
            ["transmissions", "districts_infected", *COMPARED],
            [{"transmission_scale": 1.2}, {"visits_outside": 2}, {"community_contact": 0.2}],
            marks=pytest.mark.slow,
        ),
        pytest.param(
            WHOLE_OUTBREAK,
            5,
            100,
            ["transmissions", "duration", "from_fully_susceptible", *COMPARED],
            [{"historic_immunity": 0.8}, {"visits_outside": 0}],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["first generation", "first generation, more runs", "whole outbreak"],
)
def test_the_kernel_agrees_with_the_twin(params, twin_runs, runs, outputs, wrong):
    model, rng = few_districts(), np.random.default_rng(1)
    plain = [twin.outbreak(model, params, rng) for _ in range(twin_runs)]
    assert np.mean([run["between_districts"] for run in plain]) > 10

    gap, limit = largest_gap(plain, [model.simulate(params, rng) for _ in range(runs)], outputs)
    assert gap < limit
    for change in wrong:
        gap, limit = largest_gap(
            plain, [model.simulate(params | change, rng) for _ in range(runs // 4)], outputs
        )
        assert gap > limit, change
