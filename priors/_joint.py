"""All of a study's parameters together: their priors, fixed values and constraints."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from priors._constraints import Constraint
from priors._distributions import Prior, PriorError, is_number, require
from priors._multivariate import Member, Multivariate, Vector
from priors._posterior import Posterior
from priors._scipy import from_scipy
from priors._support import Support

Columns = dict[str, NDArray[Any]]
Points = NDArray[np.float64]
"""One row per point and one column per free parameter."""

_HOPELESS_DRAWS = 2_000_000
_REDRAWS = 1000


class JointPrior:
    """Priors, restricted to where the constraints hold. A number fixes a parameter.

    `free` has every scalar parameter, with its prior taken alone. `vectors` lists those that make up each vector.
    """

    def __init__(self, priors: Mapping[Any, Any], constraints: Sequence[str] = ()) -> None:
        if not isinstance(priors, Mapping):
            raise PriorError("Priors must map names to priors, as in {'beta': Uniform(0, 1)}.")
        self.vectors: dict[str, list[str]] = {}
        each: dict[str, Any] = {}
        for key, given in priors.items():
            for name, prior in self._scalars(key, given).items():
                require(name not in each, f"{name} has two priors. Remove one.")
                each[name] = prior
        for name in self.vectors.keys() & each.keys():
            raise PriorError(f"{name} has two priors. Remove one.")
        self.free = {name: prior for name, prior in each.items() if isinstance(prior, Prior)}
        self.fixed = {name: value for name, value in each.items() if not isinstance(value, Prior)}
        self.names = list(self.free)
        self.supports = {name: Support(prior) for name, prior in self.free.items()}
        self.constraints = [constraints] if isinstance(constraints, str) else list(constraints)
        numeric = [name for name in each if name in self.fixed or self.free[name]._numeric]
        self._tests = [Constraint(text, numeric) for text in self.constraints]
        self._joints = _joints(self.free)
        self.dependent = [self.names[column] for _, columns in self._joints for column in columns]

    def _scalars(self, key: Any, given: Any) -> dict[str, Any]:
        label = ", ".join(map(str, key)) if isinstance(key, tuple) else key
        try:
            prior = as_prior(given)
            if isinstance(prior, Vector | Multivariate):
                return self._members(key, prior)
            require(not isinstance(key, tuple), "several names need a prior for several parameters.")
        except PriorError as error:
            raise PriorError(f"{label}: {error}") from None
        require(
            prior is not None or (is_number(given) and math.isfinite(given)),
            f"{key} is {given!r}, but it must be a prior such as Uniform(0, 1), or a number."
            + " Give a fixed text or flag in options." * isinstance(given, str | bool),
        )
        return {key: given if prior is None else prior}

    def _members(self, key: Any, prior: Vector | Multivariate) -> dict[str, Prior]:
        names = list(key) if isinstance(key, tuple) else []
        if isinstance(prior, Posterior):
            parts = {
                name: [each for each in prior._columns if each.startswith(f"{name}[")]
                for name in names or [key]
            }
            names = [each for name, elements in parts.items() for each in elements or [name]]
            self.vectors |= {name: elements for name, elements in parts.items() if elements}
        if isinstance(prior, Vector):
            own = as_prior(prior.prior)
            if not isinstance(own, Prior):
                raise PriorError("a vector needs the prior of one element, as in Vector(Uniform(0, 1), 3).")
            marginals = [own] * prior.size
        else:
            prior = prior._for(names)
            marginals = prior._marginals()
        if not names:
            names = self.vectors[key] = [f"{key}[{position}]" for position in range(len(marginals))]
        require(
            len(set(names)) == len(names) == len(marginals),
            f"the prior is for {len(marginals)} parameters, so it needs one name, or {len(marginals)} different ones.",
        )
        if not isinstance(prior, Vector):
            marginals = [Member(prior, tuple(names), *each) for each in enumerate(marginals)]
        return dict(zip(names, marginals, strict=True))

    def replace(self, changes: Mapping[Any, Any]) -> "JointPrior":
        new = JointPrior(changes)
        replaced = [name for vector in new.vectors for name in self.vectors.get(vector, ())]
        kept = {**self.free, **self.fixed}
        kept = {name: prior for name, prior in kept.items() if name not in replaced or name in new.free}
        whole = JointPrior(kept | new.free | new.fixed, self.constraints)
        whole.vectors = self.vectors | new.vectors
        return whole

    def given(self, values: Mapping[str, Any]) -> "JointPrior":
        """The prior of the other parameters, when these are set. Listed text and flags are then no part of it."""
        listed = [name for name in values if name in self.free and not self.free[name]._numeric]
        rest = self.replace(
            {name: 0 if name in listed else values[name] for name in values if name in self.free | self.fixed}
        )
        rest.fixed = {name: value for name, value in rest.fixed.items() if name not in listed}
        return rest

    def as_listed(self, name: str, value: Any) -> Any:
        """The text that a number stands for, where the prior lists it: a command line cannot tell 2 from "2"."""
        prior = self.free.get(name)
        if prior is None or prior._numeric or isinstance(value, str):
            return value
        listed = self.supports[name].values().tolist()
        return next((each for each in listed if str(each).lower() == str(value).lower()), value)

    def from_scores(self, scores: Points) -> Columns:
        """Values at independent standard normal scores."""
        together: dict[int, NDArray[Any]] = {}
        for joint, columns in self._joints:
            together |= dict(zip(columns, joint._from_scores(scores[:, columns]), strict=True))
        return {
            name: together[i] if i in together else prior._from_score(scores[:, i])
            for i, (name, prior) in enumerate(self.free.items())
        }

    def across(self, positions: Points) -> Columns:
        """Values at positions from 0 to 1 across each prior's range."""
        return {name: prior._across(positions[:, i]) for i, (name, prior) in enumerate(self.free.items())}

    def positions(self, columns: Any) -> Points:
        """The inverse of `across`."""
        return np.column_stack([support.positions(columns[name]) for name, support in self.supports.items()])

    def allows(self, columns: Columns) -> NDArray[np.bool_]:
        allowed = np.ones(len(next(iter(columns.values()), [0])), dtype=bool)
        for test in self._tests:
            allowed &= test.holds({**self.fixed, **columns})
        return allowed

    def draw(self, count: int, rng: np.random.Generator) -> Points:
        """Scores drawn from the prior."""
        return self.draw_allowed(lambda n, rng: rng.standard_normal((n, len(self.free))), count, rng)

    def draw_beside(self, given: Columns, count: int, rng: np.random.Generator) -> Columns:
        """Values for the other parameters that meet the constraints with each row of `given`, where any are found."""
        if not self._tests or given.keys().isdisjoint(self.free):
            return self.from_scores(self.draw(count, rng)) | given
        scores, waiting = np.empty((count, len(self.free))), np.arange(count)
        for _ in range(_REDRAWS):
            scores[waiting] = rng.standard_normal((len(waiting), len(self.free)))
            rows = self.from_scores(scores[waiting]) | {name: each[waiting] for name, each in given.items()}
            if not len(waiting := waiting[~self.allows(rows)]):
                break
        return self.from_scores(scores) | given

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


def as_prior(given: Any) -> Prior | Vector | Multivariate | None:
    """Convert to one of our priors, or to None for what is no distribution, such as a number."""
    return given if isinstance(given, Prior | Vector | Multivariate) else from_scipy(given)


def _joints(free: Mapping[str, Prior]) -> list[tuple[Multivariate, list[int]]]:
    """Each multivariate prior of the free parameters, and the columns of its scores."""
    groups: dict[tuple[str, ...], list[tuple[int, int, Multivariate]]] = {}
    for column, prior in enumerate(free.values()):
        if isinstance(prior, Member):
            groups.setdefault(prior.names, []).append((prior.position, column, prior.joint))
    joints = []
    for names, members in groups.items():
        positions, columns, (joint, *_) = zip(*sorted(members), strict=True)
        joints.append((joint if len(members) == len(names) else joint._part(positions), list(columns)))
    return joints
