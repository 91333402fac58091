"""The accuracy of a survey's test: its parameters, and the checks that a fit does not rest on wrong ones."""

from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any

import numpy as np

from simulators._fitting import Floats
from simulators._model import Parameter
from targets._internal import Check

TEST_ACCURACY = MappingProxyType(
    {
        "sensitivity": Parameter(1.0, "probability", "Chance that someone infected tests positive", high=1.0),
        "specificity": Parameter(1.0, "probability", "Chance that anyone else tests negative", high=1.0),
    }
)
LOW_PREVALENCE = 0.03  # Here one false positive in 100 tests would be a third of all positives.
UNDER_PRIORS = "under [priors], as a number or a prior"


def perfect_test_check(
    share: float, fixed: Mapping[str, Any], free: Collection[str], effect: str, where: str = UNDER_PRIORS
) -> Check:
    """Fails if so small a `share` is positive that false positives would matter. `effect` says what they would do."""
    perfect = "specificity" not in free and fixed.get("specificity", 1) == 1
    failure = (
        f"Only {share:.1%} of those tested are positive, and the fit assumes a perfect test. "
        f"False positives in 1 test of 200 would account for {0.005 / max(share, 0.005):.0%} of "
        f"them, and {effect}. Give the test's specificity and sensitivity {where}."
    )
    check = Check("perfect-test", "The answer does not rest on a perfect test", "model")
    return check.verdict(perfect and 0 < share < LOW_PREVALENCE and failure)


def useful_test_checks(sensitivity: Floats, specificity: Floats, free: Collection[str]) -> list[Check]:
    """Check a fitted test: few infections and a good one can look like many and one that is usually wrong."""
    share = np.mean(sensitivity + specificity <= 1)
    failure = (
        f"In {share:.0%} of the fit, sensitivity and specificity add up to 1 or less, so that a positive result "
        "is no sign of infection. Narrow their priors to what is known of the test."
    )
    check = Check("useful-test", "The test is better than chance", "model")
    return (
        [] if TEST_ACCURACY.keys().isdisjoint(free) else [check.verdict(failure if share > 0.025 else None)]
    )
