"""Whether an estimate at the end of its prior's range has met a natural limit, or only the end of a guess."""

from priors._internal import JointPrior
from targets._internal import Check

_ZERO = Check("natural-limit", "A range that ends at 0 ends at a natural limit", "data")


def at_natural_limit(prior: JointPrior, name: str, end: float) -> list[Check] | None:
    """None if the parameter could lie beyond this end. If it cannot, any assumption that this rests on.

    The model, the distribution, or a use as a scale shows a limit. Any other end at 0 is assumed to be one.
    """
    if end in prior.limits(name):
        return []
    if end != 0:
        return None
    beyond = "negative" if prior.free[name].bounds[1] > 0 else "positive"
    remedy = f"If it can be {beyond}, let its prior allow that."
    return [_ZERO.assumed(f"{name} reaches 0, which is taken for a natural limit. {remedy}")]


def about_widening(prior: JointPrior, name: str, end: float) -> str:
    """What to do about an end that is not known to be a limit."""
    share = end == 1 and prior.free[name].bounds[0] >= 0
    declare = " If it is a probability, say so with a beta prior, which is flat with a = 1 and b = 1."
    return "Unless that is a natural limit, widen the prior and fit again." + declare * share
