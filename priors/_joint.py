"""All of a study's parameters together: their priors, fixed values and constraints."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from priors._circles import Circle, Circles
from priors._conditional import Conditional
from priors._distributions import Normal, Prior, Uniform
from priors._errors import PriorError, about, is_number, require
from priors._expressions import Constraint, Inequality, Vectors, elements_of, nearest
from priors._formula import Formula
from priors._hierarchy import Hierarchy
from priors._multivariate import Member, Multivariate, Vector
from priors._posterior import Posterior
from priors._scipy import from_scipy
from priors._support import Support

Columns = dict[str, NDArray[Any]]
Points = NDArray[np.float64]
"""One row per point and one column per free parameter."""

_HOPELESS_DRAWS = 2_000_000
_REDRAWS = 1000
_TRIALS = 500


class JointPrior:
    """Priors, restricted to where the constraints hold. A number fixes a parameter.

    `free` has every scalar parameter, with its prior taken alone. `vectors` lists those that make up each vector.
    `tied` are the parameters that `formulas` give. They are in no fitter's hands: `with_ties` adds them for a run.
    A formula or a prior may name what only a run supplies, such as a swept value, or the vectors `beside` of a fit.
    A constraint may also name the numbers that are `expected` from a run.
    """

    def __init__(
        self,
        priors: Mapping[Any, Any],
        constraints: Sequence[str] = (),
        beside: Vectors | None = None,
        expected: Collection[str] = (),
    ) -> None:
        if not isinstance(priors, Mapping):
            raise PriorError("Priors must map names to priors, as in {'beta': Uniform(0, 1)}.")
        self._beside, self._expected = dict(beside or {}), list(expected)
        self.vectors: dict[str, list[str]] = {}
        each: dict[str, Any] = {}
        for key, given in priors.items():
            for name, prior in self._scalars(key, given).items():
                require(name not in each, f"{name} has two priors. Remove one.")
                each[name] = prior
        for name in self.vectors.keys() & each.keys():
            raise PriorError(f"{name} has two priors. Remove one.")
        self.free = {name: prior for name, prior in each.items() if isinstance(prior, Prior)}
        self.formulas = {name: given for name, given in each.items() if isinstance(given, Formula)}
        self.fixed = {name: value for name, value in each.items() if not isinstance(value, Prior | Formula)}
        self.names = list(self.free)
        self.supports = {name: Support(prior) for name, prior in self.free.items()}
        self.constraints = [constraints] if isinstance(constraints, str) else list(constraints)
        vectors = {
            name: elements for name, elements in self._beside.items() if name not in each
        } | self.vectors
        self.hierarchy = Hierarchy(self.free, self.formulas, vectors)
        self.vectors |= self.hierarchy.vectors
        self.ties = self.hierarchy.ties
        self.tied = [
            name for name in self.hierarchy.parents if name not in self.free and name not in self.fixed
        ]
        self.pooled = [name for group in self.hierarchy.groups for name in group.names]
        """The parameters whose priors name others."""
        self._numeric = [*(name for name in self.free if self.free[name]._numeric), *self.fixed, *self.tied]
        whole = {name: elements for name, elements in (vectors | self.vectors).items() if elements}
        self._tests = [Constraint(text, [*self._numeric, *expected], whole) for text in self.constraints]
        circular = [name for name, each in self.free.items() if isinstance(each, Uniform) and each.circular]
        self.circles = Circles({name: Circle(*self.free[name].bounds) for name in circular})
        self.declared_limits: dict[str, tuple[float, ...]] = {}
        """Those that a problem's model and likelihoods set."""
        self._joints = _joints(self.free)
        self.dependent = [
            self.names[column] for _, columns in self._joints for column in columns
        ] + self.pooled

    @property
    def named(self) -> list[str]:
        """The parameters and vectors that formulas and priors name, which the simulator need not take."""
        used = self.hierarchy.ancestors(self.hierarchy.parents)
        vectors = (self._beside | self.vectors).items()
        return [*used, *(name for name, elements in vectors if not set(used).isdisjoint(elements))]

    @property
    def effects(self) -> list[str]:
        """The pooled parameters, and any vector of standard normals that a formula scales, as in `mu + tau * z`."""
        standard = {
            name for each in self.vectors.values() for name in each if self.free.get(name) == Normal(0, 1)
        }
        uses = [set(each.uses) for each in self.ties.expressions.values() if each.labels]
        scaled = {name for used in uses if (used - standard) - self.fixed.keys() for name in used & standard}
        return [name for name in self.names if name in scaled or name in self.pooled]

    def limits(self, name: str) -> list[float]:
        """The values that a parameter is known never to pass, however wide its prior."""
        is_scale = any(name in group.scales for group in self.hierarchy.groups)
        return [*self.free[name]._limits, *self.declared_limits.get(name, ()), *[0.0] * is_scale]

    @property
    def inequalities(self) -> list[Inequality]:
        return [each for test in self._tests for each in test.inequalities()]

    def require_named(self, supplied: Collection[str] = ()) -> None:
        """Refuse a formula, a prior or a constraint that names what is neither here nor `supplied` by the run."""
        known = dict.fromkeys([*self._numeric, *supplied])
        for text in self.constraints if self._expected else ():
            Constraint(text, known, self._beside | self.vectors)
        for name, parents in self.hierarchy.parents.items():
            for parent in (parent for parent in parents if parent not in known):
                whole = next((vector for vector, each in self.vectors.items() if name in each), name)
                hint = nearest(parent, [each for each in (*self.vectors, *known) if each != whole])
                raise PriorError(
                    f"{whole} names '{parent}', but there is no such parameter that is a number. "
                    f"Give it a prior or a value. {hint}".strip()
                )

    def extremes(self) -> dict[str, list[Any]]:
        """Values that show whether a model can take all that each free or tied parameter may plausibly be."""
        found = {name: [] if name in self.pooled else each.extremes() for name, each in self.supports.items()}
        found |= {name: [] for name in self.tied}
        used = self.hierarchy.ancestors(self.hierarchy.parents)
        if not self.hierarchy.parents or not set(used) <= set(self._numeric):
            return found
        rng = np.random.default_rng(0)
        scores = rng.standard_normal((_TRIALS, len(self.free)))
        # In half of the trials, a few parameters are as far out as `Support.extremes` puts them.
        far = rng.random(scores.shape) < np.linspace(-0.3, 0.3, _TRIALS)[:, None]
        values = self.from_scores(np.where(far, 6 * np.sign(scores), scores))
        allowed = self.allows(values)
        values = self.fixed | values
        values |= self.ties(values, _TRIALS)
        for group in self.hierarchy.groups:
            for fault, where in group.faults(values).items():
                require(
                    not np.any(where & allowed),
                    f"{group.name}: for some values of {', '.join(group.prior._parents)}, its {fault}. "
                    "Rule those out with low and high, or with a constraint.",
                )
        for name in (*self.pooled, *self.tied) if allowed.any() else ():
            rows = allowed & ~far.any(axis=1) if name in self.tied else allowed
            kept = np.sort(np.broadcast_to(values[name], _TRIALS)[rows])
            found[name] = [*kept[:1].tolist(), *kept[-1:].tolist()]
        return found

    def _scalars(self, key: Any, given: Any) -> dict[str, Any]:
        label = ", ".join(map(str, key)) if isinstance(key, tuple) else key
        with about(label):
            prior = as_prior(given)
            if isinstance(prior, Vector | Multivariate):
                return self._members(key, prior)
            require(not isinstance(key, tuple), "several names need a prior for several parameters.")
        if isinstance(prior, Prior) and prior._formulas:
            prior = Conditional(prior, (key,), 0)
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
            if isinstance(prior.labels, str) or prior.size is None:
                raise PriorError(
                    f"labels names the column '{prior.labels}', but there are no data here. List the labels."
                )
            marginals = [own] * prior.size
            if prior.labels is not None:
                require(not names, "labels are for a vector under one name.")
                names = self.vectors[key] = elements_of(key, list(prior.labels))
        else:
            prior = prior._for(names)
            marginals = prior._marginals()
        if not names:
            names = self.vectors[key] = elements_of(key, range(len(marginals)))
        require(
            len(set(names)) == len(names) == len(marginals),
            f"the prior is for {len(marginals)} parameters, so it needs one name, or {len(marginals)} different ones.",
        )
        if not isinstance(prior, Vector):
            marginals = [Member(prior, tuple(names), *each) for each in enumerate(marginals)]
        elif marginals[0]._formulas:
            marginals = [Conditional(each, tuple(names), position) for position, each in enumerate(marginals)]
        return dict(zip(names, marginals, strict=True))

    def replace(self, changes: Mapping[Any, Any], beside: Vectors | None = None) -> "JointPrior":
        beside = {**self._beside, **(beside or {})}
        new = JointPrior(changes, beside=beside | self.vectors)
        replaced = {*new.vectors, *new.formulas}
        replaced |= {name for vector in replaced for name in self.vectors.get(vector, ())}
        kept = {**self.free, **self.fixed, **self.formulas}
        kept = {name: prior for name, prior in kept.items() if name not in replaced or name in new.free}
        vectors = {
            name: each for name, each in self.vectors.items() if name not in new.formulas
        } | new.vectors
        whole = JointPrior(
            kept | new.free | new.fixed | new.formulas, self.constraints, beside | vectors, self._expected
        )
        whole.vectors = vectors | whole.vectors
        return whole

    def given(self, values: Mapping[str, Any]) -> "JointPrior":
        """The prior of the other parameters, when these are set. Listed text and flags are then no part of it."""
        listed = [name for name in values if name in self.free and not self.free[name]._numeric]
        own = {*self.free, *self.fixed, *self.tied, *self.named, *self._expected}
        rest = self.replace({name: 0 if name in listed else values[name] for name in values if name in own})
        rest.fixed = {name: value for name, value in rest.fixed.items() if name not in listed}
        return rest

    def as_listed(self, name: str, value: Any) -> Any:
        """The text that a number stands for, where the prior lists it: a command line cannot tell 2 from "2"."""
        prior = self.free.get(name)
        if prior is None or prior._numeric or isinstance(value, str):
            return value
        listed = self.supports[name].values().tolist()
        return next((each for each in listed if str(each).lower() == str(value).lower()), value)

    def from_scores(self, scores: Points, given: Columns | None = None) -> Columns:
        """Values at independent standard normal scores. Those `given` stand, and priors that name them follow."""
        together: dict[int, NDArray[Any]] = {}
        for joint, columns in self._joints:
            together |= dict(zip(columns, joint._from_scores(scores[:, columns]), strict=True))
        values = {
            name: together[i] if i in together else prior._from_score(scores[:, i])
            for i, (name, prior) in enumerate(self.free.items())
            if not isinstance(prior, Conditional)
        } | (given or {})
        if not self.pooled:
            return values
        values = self.hierarchy.from_scores(scores, self.fixed | values)
        return {name: values[name] for name in self.free} | (given or {})

    def across(self, positions: Points) -> Columns:
        """Values at positions from 0 to 1 across each prior's range."""
        return {name: prior._across(positions[:, i]) for i, (name, prior) in enumerate(self.free.items())}

    def positions(self, columns: Any) -> Points:
        """The inverse of `across`."""
        return np.column_stack([support.positions(columns[name]) for name, support in self.supports.items()])

    def with_ties(self, columns: Columns) -> Columns:
        """These columns as a simulator takes them: within any circle's range, and with the tied parameters."""
        columns = self.circles.wrapped(columns) if self.circles else columns
        return columns | self.ties(self.fixed | columns, len(next(iter(columns.values()), [0])))

    def allows(self, columns: Columns) -> NDArray[np.bool_]:
        allowed = np.ones(len(next(iter(columns.values()), [0])), dtype=bool)
        values = {**self.fixed, **columns}
        if self.tied and any(not values.keys() >= set(test.uses) for test in self._tests):
            values |= self.ties(values, len(allowed))
        for test in self._tests:
            allowed &= test.holds(values)
        return allowed

    def draw(self, count: int, rng: np.random.Generator) -> Points:
        """Scores drawn from the prior."""
        return self.draw_allowed(lambda n, rng: rng.standard_normal((n, len(self.free))), count, rng)

    def draw_beside(self, given: Columns, count: int, rng: np.random.Generator) -> Columns:
        """Values for the other parameters that meet the constraints with each row of `given`, where any are found."""
        if not self._tests or given.keys().isdisjoint([*self.free, *self.named]):
            return self.from_scores(self.draw(count, rng), given)
        scores, waiting = np.empty((count, len(self.free))), np.arange(count)
        for _ in range(_REDRAWS):
            scores[waiting] = rng.standard_normal((len(waiting), len(self.free)))
            rows = self.from_scores(scores[waiting], {name: each[waiting] for name, each in given.items()})
            if not len(waiting := waiting[~self.allows(rows)]):
                break
        return self.from_scores(scores, given)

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


def as_prior(given: Any) -> Prior | Vector | Multivariate | Formula | None:
    """Convert to one of our priors, or to None for what is no distribution, such as a number."""
    return given if isinstance(given, Prior | Vector | Multivariate | Formula) else from_scipy(given)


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
