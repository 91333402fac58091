"""Lets a model that holds its own data say what a study of it is fitted to."""

import copy
from collections.abc import Sequence

from priors._offered import JointPrior
from simulators._offered import Adapter, Request
from targets import Target


def as_fitted(
    adapter: Adapter, prior: JointPrior, targets: Target | Sequence[Target], exact: bool
) -> tuple[Adapter, Target | Sequence[Target]]:
    """The simulator and the targets to fit. They are the study's, unless it has no targets and the model has."""
    model = adapter.bind().model
    listed = targets if isinstance(targets, Sequence) else [targets]
    if model is None or not all(isinstance(target, Target) for target in listed):
        return adapter, targets
    own = model._own_fit(Request(listed, prior.fixed, prior.names, exact))
    if own is None:
        return adapter, targets
    adapter = copy.copy(adapter)  # A copy forgets the model that it built.
    adapter.source, targets = own
    return adapter, targets
