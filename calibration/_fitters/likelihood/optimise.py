"""Local maximisation of a deterministic log-likelihood."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from calibration._evaluation.stages import Stages
from calibration._fitters.likelihood.quasi_newton import ascend, curvature_at
from calibration._fitters.likelihood.surface import Floats, Surface
from targets._internal import Squared

_STEP = 1e-6  # For differences of residuals, as a share of a parameter's range.
_SMALL_SCALES = 10.0 ** -np.arange(2, 14)
_WALL = 1e6  # How much worse than the start a point that cannot be evaluated is made to look.


class Point(NamedTuple):
    position: Floats
    value: float

    @classmethod
    def of(cls, plain: Any) -> "Point":
        return cls(np.array(plain[0]), plain[1])


class Optimiser:
    """Climbs a surface, and remembers the best point that it has seen."""

    def __init__(self, surface: Surface) -> None:
        self.surface = surface
        self.best = Point(np.full(len(surface.levels), 0.5), -np.inf)
        self.fits_perfectly = False  # Least squares has left only rounding, whose likelihood means nothing.
        targets = surface.problem.targets.targets
        self._root_weights: Any = None
        if surface.replicates == 1 and all(isinstance(target.comparison, Squared) for target in targets):
            self._root_weights = np.concatenate(
                [np.full(each.comparison.width, each.weight**0.5) for each in targets]
            )
            observed = np.concatenate([getattr(each.comparison, "values", ()) for each in targets])
            self._rounding = 1e-8 * np.abs(observed * self._root_weights).max()

    def stage(self, stages: Stages, work: Callable[..., Any], *arguments: Any) -> Any:
        """What `work` gives, in lists and numbers. A resumed search takes that from the checkpoint."""
        result, best, self.fits_perfectly = stages.run(
            lambda: (work(*arguments), self.best, self.fits_perfectly)
        )
        self.best = Point.of(best)
        return result

    def values(self, positions: Floats) -> Floats:
        positions = self.surface.snap(positions)
        values = np.nan_to_num(self.surface.evaluate(positions).values, nan=-np.inf, neginf=-np.inf)
        if values.max() > self.best.value:
            self.best = Point(positions[np.argmax(values)], float(values.max()))
        return values

    def best_of(self, candidates: Floats, held: int) -> Floats:
        """The best start. If the constraints allow none, the nearest allowed point with the same `held` position."""
        prior, candidates = self.surface.problem.prior, self.surface.snap(candidates)
        if not prior.allows(prior.across(candidates)).any():
            noise = self.surface.simulations.rng("nearby").standard_normal((400, candidates.shape[1]))
            noise[:, held] = 0
            nearby = self.surface.snap(candidates[0] + noise * np.logspace(-4, 0, 400)[:, None])
            return nearby[np.argmax(prior.allows(prior.across(nearby)))]
        return candidates[np.argmax(self.values(candidates))]

    def at_any_scale(self, point: Point) -> Point:
        """Look ever closer to zero and to the ends of each range, where an even design never falls."""
        for _ in range(2 * len(point.position)):
            candidates = [
                np.where(np.arange(len(point.position)) == index, position, point.position)
                for index, anchor in self.surface.anchors
                for position in np.r_[anchor + _SMALL_SCALES, anchor - _SMALL_SCALES]
                if 0 < position < 1
            ]
            if not candidates or (values := self.values(np.array(candidates))).max() <= point.value + 0.01:
                break
            point = self.maximise(candidates[np.argmax(values)])
        return point

    def polish(self) -> None:
        """Climb on from the best point, with the curvature there."""
        if np.isfinite(self.best.value):
            self.maximise(self.best.position, curvature=self.curvature(self.best), thorough=True)

    def curvature(self, point: Point) -> Floats:
        """Minus the Hessian. A discrete parameter counts as unrelated to the others."""
        moving, matrix = np.flatnonzero(self.surface.levels == 0), np.eye(len(point.position))
        if len(moving):
            matrix[np.ix_(moving, moving)] = curvature_at(
                lambda rows: self.values(_placed(point.position, moving, rows)),
                point.position[moving],
                point.value,
            )
        return matrix

    def maximise(
        self,
        start: Floats,
        *,
        held: int | None = None,
        curvature: Floats | None = None,
        thorough: bool = False,
    ) -> Point:
        """Discrete parameters climb in steps that grow and shrink, with the others maximised at each."""
        levels = self.surface.levels
        free = np.arange(len(levels)) != held
        moving = np.flatnonzero(free & (levels == 0))
        point, steps = (
            self._smooth(start, moving, curvature, thorough),
            dict.fromkeys(np.flatnonzero(free & (levels > 0)), 1),
        )
        while any(steps.values()):
            for index, step in steps.items():
                for direction in (1, -1) if step else ():
                    moved = point.position.copy()
                    moved[index] += direction * step / levels[index]
                    if (
                        0 < moved[index] < 1
                        and (other := self._smooth(moved, moving, curvature, False)).value
                        > point.value + 1e-9
                    ):
                        point = other
                        steps |= {each: max(size, 1) for each, size in steps.items()} | {index: 2 * step}
                        break
                else:
                    steps[index] = step // 2
        return point

    def _smooth(
        self, start: Floats, moving: NDArray[np.intp], curvature: Floats | None, thorough: bool
    ) -> Point:
        start = self.surface.snap(start)
        placed = partial(_placed, start, moving)

        def better(point: Point, found: Floats) -> Point:
            position = placed(found[None])
            return max(
                point, Point(position[0], float(self.values(position)[0])), key=lambda each: each.value
            )

        point = Point(start, float(self.values(start[None])[0]))
        if len(moving) == 0 or not np.isfinite(point.value):
            return point
        if self._root_weights is not None and (curvature is None or self.fits_perfectly):
            point = better(point, self._least_squares(placed, start[moving]))
            if self.fits_perfectly and not thorough:
                return point
        known = None if curvature is None else curvature[np.ix_(moving, moving)]
        maximum = ascend(lambda rows: self.values(placed(rows)), point.position[moving], point.value, known)
        point = Point(placed(maximum.position[None])[0], maximum.value)
        # The simplex needs no gradient, so it copes with kinks, walls and steps. In many dimensions it is slow.
        if not maximum.converged or (thorough and len(moving) <= 4):
            sizes = (
                np.full(len(moving), 0.01)
                if thorough
                else np.clip(maximum.sds, 1e-4 * maximum.position, 0.01)
            )
            point = better(point, self._simplex(placed, maximum.position, maximum.value, sizes))
        return point

    def _least_squares(self, placed: Callable[[Floats], Floats], start: Floats) -> Floats:
        from scipy.optimize import least_squares

        def residuals(rows: Floats) -> Floats:
            records = self.surface.records(placed(rows))[:, 0]
            return self.surface.problem.targets.residuals(records) * self._root_weights

        unit = np.abs(residuals(start[None])).max() or 1.0  # The solver's gradient tolerance is absolute.
        wall = lambda x: np.nan_to_num(residuals(x[None])[0] / unit, nan=_WALL)  # noqa: E731
        jacobian = lambda x: _with_derivative(residuals, x)[1] / unit  # noqa: E731
        found = least_squares(wall, start, jacobian, bounds=(0, 1), x_scale="jac", gtol=1e-12, max_nfev=200)
        self.fits_perfectly |= bool(np.abs(found.fun).max() * unit <= self._rounding)
        return found.x

    def _simplex(
        self, placed: Callable[[Floats], Floats], start: Floats, log_likelihood: float, sizes: Floats
    ) -> Floats:
        from scipy.optimize import minimize

        def objective(x: Floats) -> float:
            return min(-self.values(placed(x[None]))[0], _WALL - log_likelihood)

        corners = np.vstack([start, start + np.diag(np.where(start < 0.5, sizes, -sizes))])
        options = {
            "initial_simplex": corners,
            "xatol": 1e-5 * sizes.min(),
            "fatol": 1e-6,
            "adaptive": len(start) > 2,
        }
        return minimize(
            objective, start, method="Nelder-Mead", bounds=[(0, 1)] * len(start), options=options
        ).x


def _placed(start: Floats, moving: NDArray[np.intp], rows: Floats) -> Floats:
    """Copies of a position, with each row in place of its moving coordinates."""
    positions = np.tile(start, (len(rows), 1))
    positions[:, moving] = np.clip(rows, 0, 1)
    return positions


def _with_derivative(function: Callable[[Floats], Floats], x: Floats) -> tuple[Floats, Floats]:
    """A function's outputs and their Jacobian, from one batch of rows. One-sided at a bound or a wall."""
    size = len(x)
    above, below = np.minimum(x + _STEP, 1), np.maximum(x - _STEP, 0)
    results = function(np.vstack([x, x + np.diag(above - x), x + np.diag(below - x)]))
    centre, upper, lower = results[0], results[1 : size + 1], results[size + 1 :]
    if not np.isfinite(centre).all():
        return centre, np.zeros((len(centre), size))
    for side, ends in ((upper, above), (lower, below)):
        broken = ~np.isfinite(side).all(axis=1)
        side[broken], ends[broken] = centre, x[broken]
    return centre, ((upper - lower) / np.maximum(above - below, 1e-300)[:, None]).T
