"""What least squares takes for granted: that its points share one level of noise, and suffice to estimate it."""

from itertools import permutations

import numpy as np

from calibration._fitters.likelihood.surface import Floats
from targets._internal import Check, Squared, TargetSet

_BETWEEN_TARGETS, _WITHIN_A_TARGET = 3, 10  # Ratios of typical misses that matter.
_SIGNIFICANCE = 0.001


def least_squares_checks(targets: TargetSet, free: int, record: Floats | None) -> list[Check]:
    """`record` is the prediction at the best fit, if it is known and does not match the data exactly."""
    if not targets.least_squares_points:
        return []
    too_few = targets.least_squares_points <= free
    message = (
        "There are no more observed points than parameters, so their noise cannot be estimated, and no interval "
        "means much. Use compare = 'normal' with an sd to get intervals."
    )
    enough = Check("enough-points", "There are enough points to estimate their noise", "data").verdict(
        too_few and message
    )
    check = Check("swamping", "No points swamp the others", "fit")
    if too_few or record is None:
        return [enough, check.skipped("There are no misses to judge by.")]
    return [enough, check.verdict(_swamping(targets, free, record))]


def _swamping(targets: TargetSet, free: int, record: Floats) -> str | None:
    parts = np.split(record, np.cumsum([target.comparison.width for target in targets.targets])[:-1])
    found = [
        (target, target.comparison.values, (part - target.comparison.values) * target.weight**0.5)
        for target, part in zip(targets.targets, parts, strict=True)
        if isinstance(target.comparison, Squared)
    ]
    for (loud, _, large), (quiet, _, small) in permutations(found, 2):
        if (ratio := _ratio(large, small, free)) > _BETWEEN_TARGETS:
            return (
                f"The target '{loud.output}' swamps '{quiet.output}': its misses are {ratio:,.0f} times as large, but "
                "least squares gives them one level of noise, so the intervals are wrong. Give each compare = "
                f"'normal' and an sd, or give '{quiet.output}' weight = {quiet.weight * ratio**2:.2g}."
            )
    for target, observed, misses in found:
        small, large = np.array_split(misses[np.argsort(np.abs(observed), kind="stable")], 2)
        if (ratio := _ratio(large, small, free)) > _WITHIN_A_TARGET:
            return (
                f"The large values of '{target.output}' swamp its small ones: their misses are {ratio:,.0f} times as "
                "large, but least squares gives them one level of noise, so the intervals may be wrong. Compare by "
                "a likelihood whose noise grows with the value, or give an sd for each point."
            )
    return None


def _ratio(large: Floats, small: Floats, free: int) -> float:
    """Of the typical misses; or 0 if chance, or spending every parameter on the small ones, could explain it."""
    from scipy.special import fdtrc

    if len(small) <= free or not len(large) or not small.any():
        return 0.0
    variances = np.mean(large**2) / (small @ small / (len(small) - free))
    if fdtrc(len(large), len(small) - free, variances) > _SIGNIFICANCE:
        return 0.0
    return float(np.sqrt(np.mean(large**2) / np.mean(small**2)))
