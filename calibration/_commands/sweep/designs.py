"""The points of a sweep: a grid, a Latin hypercube, or SALib's designs for Sobol and Morris indices."""

import math
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from calibration._commands.derived.formulas import Derived
from calibration._commands.forward import check_known, draw_fitted
from calibration._commands.from_fit import by_element
from calibration._errors import StudyError
from calibration._evaluation.chunks import Arrays
from calibration._studies.problem import check_priors
from calibration._studies.settings import MAX_POINTS, MAX_RUNS
from calibration._studies.study import Study
from priors import Choice
from priors._internal import JointPrior, Ties
from results._internal import quantiles
from simulators._internal import FITTED_PATH
from targets._internal import Check, noted

MORRIS_LEVELS = 4
_MOST_VISITED = 20
_DEFAULT_POINTS = {"lhs": 200, "sobol": 512, "morris": 20}


@dataclass
class Design:
    """`points` has a row per point, and `draws` a row per replicate. `unit` is the design as SALib made it."""

    points: Arrays
    count: int
    fixed: dict[str, Any]
    draws: Arrays
    unit: NDArray[np.float64] | None = None
    checks: list[Check] = field(default_factory=list)
    step_factors: dict[str, float] = field(default_factory=dict)
    """What turns Morris effects into those of a move across the range, where a parameter has steps of its own."""
    ties: Ties = field(default_factory=Ties)
    paths: NDArray[np.int64] | None = None
    """Where the points are a fit's draws, the path that each continues."""


def salib_problem(count: int) -> dict[str, Any]:
    return {"num_vars": count, "names": [f"x{i}" for i in range(count)], "bounds": [[0, 1]] * count}


class Plan:
    """Decides which parameters a sweep varies and what the others are held at. Refuses one that is too large."""

    def __init__(self, study: Study, fitted: pd.DataFrame | None) -> None:
        values = _by_element(study.sweep.values, study.adapter.vectors)
        self._together = {
            name: study.adapter.vectors[name] for name in study.sweep.values if name not in values
        }
        self._settings = settings = study.sweep
        self._fitted = fitted
        own = JointPrior(settings.priors, beside=study.adapter.vectors)
        check_priors(study.adapter, own, "sweep.priors")
        check_known(study, values, "sweep.values")
        self._prior = study.prior.replace(settings.priors)
        # This refuses to sweep only some of the shares of a whole.
        self._prior.given({name: each[0] for name, each in values.items() if name in self._prior.dependent})
        self._in_fit = (
            []
            if fitted is None
            else [name for name in fitted.columns if name not in ("weight", *own.free, *own.fixed)]
        )
        open_names = [name for name in own.names or self._prior.names if name not in values]
        self._varied = (
            [] if settings.design == "grid" else [name for name in open_names if name not in self._in_fit]
        )
        self._over_fit = settings.design != "grid" and not self._varied
        if self._over_fit:
            self._varied = [name for name in self._in_fit if name not in (*values, FITTED_PATH)]
        self._points = settings.points or _DEFAULT_POINTS.get(settings.design, 1)
        self._listed = {name: each for name in self._varied if (each := self._levels(name)) is not None}
        self._points = settings.points or max([self._points, *(len(each) for each in self._listed.values())])
        if settings.design == "sobol":
            self._points = 2 ** math.ceil(math.log2(self._points))
        self._prior.require_named([*values, *self._in_fit])
        self._check_pooling(values)
        self._check()
        drawn = {} if fitted is None else dict(fitted[self._in_fit])
        self.derived = Derived(study.derived, study.adapter, self._prior, drawn | values)

    def _levels(self, name: str) -> NDArray[Any] | None:
        """The values of a parameter that has few or lists them, all of which a Morris design must visit."""
        if self._settings.design != "morris":
            return None
        if self._over_fit and self._fitted is not None:
            seen = np.unique(self._fitted[name].to_numpy())
            return seen if 1 < len(seen) <= _MOST_VISITED and seen.dtype.kind != "f" else None
        support, listed = self._prior.supports[name], isinstance(self._prior.free[name], Choice)
        return support.values() if listed or 0 < support.levels <= _MOST_VISITED else None

    def _check_pooling(self, listed: Collection[str]) -> None:
        """Refuse to change a parameter while one whose prior names it stays as it was."""
        prior, sampled = self._prior, [] if self._over_fit else self._varied
        for group in prior.hierarchy.groups:
            own = [name for name in group.names if name not in (*listed, *self._in_fit)]
            moving = [*listed, *self._in_fit, *([] if set(own) <= set(sampled) else sampled)]
            for parent in (name for name in prior.hierarchy.ancestors(own) if name in moving):
                raise StudyError(
                    f"sweep: {parent} varies, but {group.name}, whose prior names it, would not follow. Use "
                    f"design = 'lhs' with a prior for {parent}; or give {group.name} as a formula, such as "
                    "'mu + tau * z' with a standard normal prior for z."
                )

    def _check(self) -> None:
        settings, size = self._settings, len(self._varied)
        if settings.design == "grid" and not settings.values and self._fitted is None:
            raise StudyError(
                "sweep: a grid needs values, as in values = { beta = [0.1, 0.2] } under [sweep]."
            )
        if settings.design != "grid" and not size:
            raise StudyError(
                f"sweep: the {settings.design} design varies parameters over their priors, but none has one."
            )
        if settings.design in ("sobol", "morris") and (settings.values or self._prior.constraints):
            raise StudyError(
                f"sweep: {settings.design} indices need parameters that vary independently over their priors. "
                "Remove the values and constraints, or use design = 'lhs'."
            )
        tied = [name for name in self._varied if name in self._prior.dependent]
        if settings.design in ("sobol", "morris") and tied and not self._over_fit:
            raise StudyError(
                f"sweep: {settings.design} indices need parameters that vary independently, but {', '.join(tied)} "
                "share a prior. Give them their own under [sweep.priors], or use design = 'lhs'."
            )
        each = {
            "grid": 1,
            "lhs": self._points,
            "sobol": self._points * (size + 2),
            "morris": self._points * (size + 1),
        }
        points = each[settings.design] * math.prod(map(len, settings.values.values()))
        if points > MAX_POINTS or points * settings.replicates > MAX_RUNS:
            raise StudyError(
                f"sweep: this design has {points:,} points, which makes {points * settings.replicates:,} runs. The "
                f"limits are {MAX_POINTS:,} points and {MAX_RUNS:,} runs. Use fewer values, points or replicates."
            )

    def design(self, rng: np.random.Generator) -> Design:
        settings, prior = self._settings, self._prior
        swept = [
            *self._varied,
            *(each for name in settings.values for each in self._together.get(name, [name])),
        ]
        draws = {} if self._fitted is None else draw_fitted(self._fitted, settings.replicates, rng)
        draws = {name: values for name, values in draws.items() if name in self._in_fit and name not in swept}
        centre = self._at_scores(np.zeros((1, len(prior.names))))
        medians = {name: each.item() for name, each in centre.items() if name not in (*swept, *draws)}
        fixed = {
            name: value for name, value in (prior.fixed | medians).items() if name not in (*swept, *draws)
        }
        unit = self._unit_design(rng)
        sampled, factors = self._sampled(unit, rng), {}
        held = {name: each for name, each in prior.vectors.items() if medians.keys() >= set(each)}
        notes = [
            f"{name} is not swept, so it is held at its prior's median, {value:{'.4g' * isinstance(value, float)}}."
            for name, value in medians.items()
            if not any(name in elements for elements in held.values())
        ]
        notes += [
            f"{name} is not swept, so each of its elements is held at its prior's median." for name in held
        ]
        for name, levels in self._listed.items():
            assert unit is not None
            visits, factors[name] = _visits(len(levels), unit[:, self._varied.index(name)], self._points, rng)
            sampled[name] = levels[visits]
            if len(missed := np.delete(levels, visits)):
                notes.append(
                    f"{name} was never run at {', '.join(map(str, missed[:10]))}, so its indices leave that out. "
                    f"Raise points to {len(levels)}."
                )
        points, count = _crossed(sampled, 1 if unit is None else len(unit), settings.values)
        for name, elements in self._together.items():
            points |= dict(zip(elements, np.array(points.pop(name).tolist()).T, strict=True))
        if self._over_fit and settings.design != "lhs":
            notes.append(
                "The indices treat the posterior's parameters as independent, so they ignore its correlations."
            )
        if prior.constraints and points:
            allowed, remarks = self._within_constraints(points, fixed, draws)
            notes += remarks
            points, count = {name: values[allowed] for name, values in points.items()}, int(allowed.sum())
        paths = points.pop(FITTED_PATH, None)
        return Design(
            points,
            count,
            fixed,
            draws,
            unit,
            noted("sweep-design", "fit", *notes),
            factors,
            prior.ties,
            paths,
        )

    def _at_scores(self, scores: NDArray[np.float64]) -> Arrays:
        """What only the values or the fit supply is unknown here. No parameter that is kept rests on it."""
        prior = self._prior
        unknown = [
            name
            for name in prior.hierarchy.ancestors(prior.pooled)
            if name not in (*prior.free, *prior.fixed, *prior.tied)
        ]
        found = prior.from_scores(scores, {name: np.full(len(scores), np.nan) for name in unknown})
        return {name: found[name] for name in prior.names}

    def _within_constraints(
        self, points: Arrays, fixed: dict[str, Any], draws: Arrays
    ) -> tuple[NDArray[np.bool_], list[str]]:
        """The points at which any replicate meets them, and what to say of the rest."""
        replicates = self._settings.replicates if draws else 1
        rows = (
            {name: values[replicate] for name, values in draws.items()} for replicate in range(replicates)
        )
        met = np.asarray(sum(self._prior.allows(points | fixed | row) for row in rows))
        allowed, notes = met > 0, []
        if not allowed.any():
            raise StudyError("sweep: no point of the design meets the constraints. Change its values.")
        if not allowed.all():
            notes.append(
                f"{(~allowed).sum():,} of {len(met):,} points break the constraints and are left out."
            )
        if broken := (replicates - met[allowed]).sum():
            notes.append(f"With the fit's draws, {broken:,} runs break the constraints. They are kept.")
        return allowed, notes

    def _unit_design(self, rng: np.random.Generator) -> NDArray[np.float64] | None:
        size, seed = len(self._varied), int(rng.integers(1, 2**31))
        match self._settings.design:
            case "lhs":
                from scipy.stats import qmc

                return qmc.LatinHypercube(size, rng=rng).random(self._points)
            case "sobol":
                from SALib.sample import sobol

                return sobol.sample(salib_problem(size), self._points, calc_second_order=False, seed=seed)
            case "morris":
                from SALib.sample import morris

                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    return morris.sample(salib_problem(size), self._points, MORRIS_LEVELS, seed=seed)
        return None

    def _sampled(self, unit: NDArray[np.float64] | None, rng: np.random.Generator) -> Arrays:
        if unit is None:
            return {}
        columns = dict(zip(self._varied, unit.T, strict=True))
        if self._over_fit and self._fitted is not None:
            fitted = self._fitted
            if self._settings.design == "lhs":
                return draw_fitted(fitted.filter([*self._varied, FITTED_PATH, "weight"]), len(unit), rng)
            return {
                name: quantiles(fitted[name], fitted["weight"], np.clip(at, 0.001, 0.999))
                for name, at in columns.items()
            }
        priors = self._prior.supports
        if self._settings.design == "morris":  # Its levels include both ends of the range.
            return {name: priors[name].at(at) for name, at in columns.items()}
        levels = np.column_stack([columns.get(name, np.full(len(unit), 0.5)) for name in priors])
        together = self._at_scores(ndtri(np.clip(levels, 1e-12, 1 - 1e-12)))
        return {name: together[name] for name in columns}


def _by_element(values: dict[str, list[Any]], vectors: dict[str, list[str]]) -> dict[str, list[Any]]:
    split: dict[str, list[Any]] = {}
    for name, each in values.items():
        for value in each:
            for element, part in by_element({name: value}, vectors).items():
                split.setdefault(element, []).append(part)
    return split


def _visits(
    count: int, unit: NDArray[np.float64], trajectories: int, rng: np.random.Generator
) -> tuple[NDArray[np.int64], float]:
    """Which of `count` values each Morris point takes, and SALib's step over the mean of these steps.

    A trajectory moves a parameter once. The first moves span half the values, which visits them all; the next
    span one more, so that an effect that repeats with the first span is seen too.
    """
    spans = [span for span in (count // 2, count // 2 + 1) if span < count]
    moves = np.array([(start, start + span) for span in spans for start in rng.permutation(count - span)])
    moves = moves[np.arange(trajectories) % len(moves)]
    paths = unit.reshape(trajectories, -1)
    visits = np.where(paths > paths.min(axis=1, keepdims=True), moves[:, 1:], moves[:, :1]).ravel()
    step = MORRIS_LEVELS / (2 * (MORRIS_LEVELS - 1))
    return visits, step * (count - 1) / float(np.diff(moves).mean())


def _crossed(sampled: Arrays, count: int, values: dict[str, list[Any]]) -> tuple[Arrays, int]:
    """Every combination of the listed values with every sampled point. The first name changes slowest."""
    *listed, own = np.indices([*map(len, values.values()), count]).reshape(len(values) + 1, -1)
    points = {
        name: as_column(each)[index] for (name, each), index in zip(values.items(), listed, strict=True)
    }
    return points | {name: column[own] for name, column in sampled.items()}, len(own)


def as_column(values: Sequence[Any]) -> NDArray[Any]:
    """Numbers as a numeric array; anything else, such as text or tables of options, as it is."""
    if all(type(value) in (int, float) for value in values):
        return np.array(values)
    return np.fromiter(values, object, len(values))
