"""All of a study's parameters together: their priors, fixed values and constraints."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from priors._constraints import Constraint
from priors._distributions import Prior, PriorError, is_number

Columns = dict[str, NDArray[Any]]
Points = NDArray[np.float64]
"""One row per point and one column per free parameter."""

_HOPELESS_DRAWS = 2_000_000


class JointPrior:
    """Independent priors, restricted to where the constraints hold. A number fixes a parameter."""

    def __init__(self, priors: Mapping[str, Prior | float], constraints: Sequence[str] = ()) -> None:
        if not isinstance(priors, Mapping):
            raise PriorError("Priors must map names to priors, as in {'beta': Uniform(0, 1)}.")
        for name, prior in priors.items():
            if not isinstance(prior, Prior) and not (is_number(prior) and math.isfinite(prior)):
                raise PriorError(
                    f"{name} is {prior!r}, but it must be a prior such as Uniform(0, 1), or a number."
                )
        self.free = {name: prior for name, prior in priors.items() if isinstance(prior, Prior)}
        self.fixed = {name: value for name, value in priors.items() if not isinstance(value, Prior)}
        self.names = list(self.free)
        self.constraints = [constraints] if isinstance(constraints, str) else list(constraints)
        self._tests = [Constraint(text, list(priors)) for text in self.constraints]

    def replace(self, changes: Mapping[str, Prior | float]) -> "JointPrior":
        return JointPrior({**self.free, **self.fixed, **changes}, self.constraints)

    def from_scores(self, scores: Points) -> Columns:
        """Values at standard normal scores."""
        return {name: prior._from_score(scores[:, i]) for i, (name, prior) in enumerate(self.free.items())}

    def across(self, positions: Points) -> Columns:
        """Values at positions from 0 to 1 across each prior's range."""
        return {name: prior._across(positions[:, i]) for i, (name, prior) in enumerate(self.free.items())}

    def allows(self, columns: Columns) -> NDArray[np.bool_]:
        allowed = np.ones(len(next(iter(columns.values()), [0])), dtype=bool)
        for test in self._tests:
            allowed &= test.holds({**self.fixed, **columns})
        return allowed

    def draw(self, count: int, rng: np.random.Generator) -> Points:
        """Scores drawn from the prior."""
        return self.draw_allowed(lambda n, rng: rng.standard_normal((n, len(self.free))), count, rng)

    def draw_allowed(
        self,
        propose: Callable[[int, np.random.Generator], Points],
        count: int,
        rng: np.random.Generator,
        to_values: Callable[[Points], Columns] | None = None,
    ) -> Points:
        """The first `count` proposals that meet the constraints. They are scores, unless `to_values` differs."""
        if not self._tests:
            return propose(count, rng)
        kept: list[Points] = []
        found = tried = 0
        while found < count:
            size = min(max(count, tried), 200_000)
            points = propose(size, rng)
            kept.append(points[self.allows((to_values or self.from_scores)(points))])
            found, tried = found + len(kept[-1]), tried + size
            if tried >= _HOPELESS_DRAWS and found < tried * 1e-5:
                raise PriorError(
                    f"constraints: {found} of {tried:,} draws from the priors meet {' and '.join(self.constraints)}. "
                    "Loosen the constraints, or move the priors to where they hold."
                )
        return np.concatenate(kept)[:count]
