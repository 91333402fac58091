"""Plans the points of a sweep: a grid, a Latin hypercube, or the designs for Sobol and Morris indices."""

import math
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import ndtri

from calibration._commands.derived.formulas import Derived
from calibration._commands.forward import check_known, draw_fitted
from calibration._commands.sweep.groups import grouped
from calibration._commands.sweep.inputs import Inputs
from calibration._commands.sweep.layout import MORRIS_LEVELS, MOST_SCENARIOS, Design, salib_problem
from calibration._commands.sweep.points import crossed, hypercube, morris_visits, split_vectors
from calibration._commands.sweep.scenarios import Scenarios
from calibration._commands.sweep.surrogate import FEWEST_RUNS, MOST_RUNS
from calibration._errors import StudyError
from calibration._evaluation.chunks import Arrays
from calibration._studies.problem import check_priors
from calibration._studies.settings import MAX_POINTS, MAX_RUNS
from calibration._studies.study import Study
from priors import Choice
from priors._internal import JointPrior
from results._internal import quantiles
from simulators._internal import FITTED_PATH
from targets._internal import noted

REPLICATES = 10
_DRAWS = 500  # The central 95% of so many holds 94.6% of the distribution, give or take 1%.
_MOST_DEFAULT_RUNS = 1_000_000
_MOST_DRAWS = 10_000
_POPULATION = 20_000
_REPEATED = 10  # A surrogate repeats one run in so many, to tell noise from what it fails to predict.
_MOST_VISITED = 20
_DEFAULT_POINTS = {"lhs": 200, "sobol": 512, "morris": 20, "surrogate": 300}


class Plan:
    """Decides which parameters a sweep varies and what the others are held at. Refuses one that is too large."""

    def __init__(self, study: Study, fitted: pd.DataFrame | None) -> None:
        values = split_vectors(study.sweep.values, study.adapter.vectors)
        self._together = {
            name: study.adapter.vectors[name] for name in study.sweep.values if name not in values
        }
        self._settings = settings = study.sweep
        self._fitted = fitted
        self._scenarios = Scenarios(settings.values, settings.baseline)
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
        asked = settings.groups if settings.design in ("sobol", "surrogate") else {}
        self._groups = grouped(self._varied, asked, study.adapter.vectors)
        self._drawn = [name for name in self._in_fit if name not in (*self._varied, *values)]
        self._posterior = None
        if self._over_fit and fitted is not None and self._varied and settings.design != "lhs":
            # With a generator of its own, so that whether they are independent is the same for every seed.
            self._posterior = Inputs(fitted[self._varied], fitted["weight"], np.random.default_rng(0))
        self._dependent = self._posterior is not None and not self._posterior.independent
        blocks = {"sobol": len(self._groups) * (1 + self._dependent) + 2, "morris": len(self._varied) + 1}
        self._block = blocks.get(settings.design, 1)
        self._samples = 1 if settings.design == "grid" else self._points * self._block
        self._replicates, self._draws = self._replicates_and_draws()
        self._check()
        drawn = {} if fitted is None else dict(fitted[self._in_fit])
        self.derived = Derived(study.derived, study.adapter, self._prior, drawn | values)

    def _replicates_and_draws(self) -> tuple[int, int]:
        """By default over a posterior, a grid takes more replicates, and each block of another design its own draws."""
        design, given = self._settings.design, self._settings.replicates
        replicates = 1 if design == "surrogate" else given or REPLICATES
        uncertain = self._fitted is not None and len(self._fitted) > 1 and self._drawn
        if not uncertain or (given and design != "surrogate"):
            return replicates, replicates
        if design == "grid":
            replicates = max(min(_DRAWS, _MOST_DEFAULT_RUNS // self._scenarios.count), REPLICATES)
            return replicates, replicates
        return replicates, min(self._points, _MOST_DRAWS) * replicates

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
                "Remove the values and constraints, or use design = 'lhs' or 'surrogate'."
            )
        if settings.reuse and (settings.design != "surrogate" or settings.values or settings.points):
            raise StudyError(
                "sweep.reuse: reused runs take the place of all new ones. They need design = 'surrogate', and "
                "neither values nor points."
            )
        if settings.design == "surrogate":
            self._check_surrogate()
        tied = [
            name for name in self._varied if name in self._prior.dependent and not self._moves_whole(name)
        ]
        if settings.design in ("sobol", "morris") and tied and not self._over_fit:
            raise StudyError(
                f"sweep: {settings.design} indices need parameters that vary independently, but {', '.join(tied)} "
                "share a prior. Give them their own under [sweep.priors], or use design = 'lhs' or 'surrogate'."
            )
        points = self._samples * self._scenarios.count
        if points > MAX_POINTS or points * self._replicates > MAX_RUNS:
            raise StudyError(
                f"sweep: this design has {points:,} points, which makes {points * self._replicates:,} runs. The "
                f"limits are {MAX_POINTS:,} points and {MAX_RUNS:,} runs. Use fewer values, points or replicates."
            )

    def _check_surrogate(self) -> None:
        if not (fewest := FEWEST_RUNS + len(self._varied)) <= self._points <= MOST_RUNS:
            raise StudyError(
                f"sweep.points is {self._points:,}, but this surrogate needs from {fewest} to {MOST_RUNS:,}. "
                "If runs are cheap, use design = 'sobol'."
            )
        if self._scenarios.count > MOST_SCENARIOS or (self._settings.values and self._prior.constraints):
            raise StudyError(
                f"sweep: a surrogate takes at most {MOST_SCENARIOS} combinations of values, and none beside "
                "constraints. Remove some, or use design = 'lhs'."
            )

    def _moves_whole(self, name: str) -> bool:
        """Whether it belongs to a vector with a joint prior that is all in one group."""
        vector = next((each for each in self._prior.vectors.values() if name in each), None)
        together = vector is not None and any(set(vector) <= set(each) for each in self._groups.values())
        return together and name not in self._prior.pooled

    def design(self, rng: np.random.Generator) -> Design:
        settings, prior = self._settings, self._prior
        draws = {} if self._fitted is None else draw_fitted(self._fitted, self._draws, rng)
        draws = {name: values for name, values in draws.items() if name in self._drawn}
        fixed, notes = self._held()
        unit = self._unit_design(rng)
        sampled, factors = self._sampled(unit, rng), {}
        if settings.design == "surrogate":
            rows = np.arange(self._points) % (self._points - self._points // _REPEATED)
            sampled = {name: values[rows] for name, values in sampled.items()}
        if (paths := sampled.pop(FITTED_PATH, None)) is not None:
            draws.pop(FITTED_PATH)
        for name, levels in self._listed.items():
            assert unit is not None
            visits, factors[name] = morris_visits(
                len(levels), unit[:, self._varied.index(name)], self._points, rng
            )
            sampled[name] = levels[visits]
            if len(missed := np.delete(levels, visits)):
                notes.append(
                    f"{name} was never run at {', '.join(map(str, missed[:10]))}, so its indices leave that out. "
                    f"Raise points to {len(levels)}."
                )
        points, count = crossed(sampled, self._samples, settings.values)
        for name, elements in self._together.items():
            points |= dict(zip(elements, np.array(points.pop(name).tolist()).T, strict=True))
        if self._dependent and settings.design == "morris":
            notes.append(
                "The indices treat the posterior's parameters as independent, so they ignore its correlations. "
                "design = 'sobol' and 'surrogate' keep them."
            )
        if settings.groups and settings.design in ("lhs", "morris"):
            notes.append(
                f"The {settings.design} design ignores groups, which are for 'sobol' and 'surrogate'."
            )
        scenario, sample = np.divmod(np.arange(count), self._samples)
        design = Design(
            kind=settings.design,
            replicates=self._replicates,
            scenarios=self._scenarios,
            sampled=pd.DataFrame(sampled, index=range(self._samples)),
            block=self._block,
            points=points,
            scenario=scenario,
            sample=sample,
            fixed=fixed,
            draws=draws,
            paths=paths,
            ties=prior.ties,
            groups=self._groups,
            inputs=self._posterior or self._population(fixed, draws, rng),
            unit=unit,
            step_factors=factors,
            orders={
                name: (np.unique(each) if self._over_fit else prior.supports[name].values()).tolist()
                for name, each in sampled.items()
                if each.dtype.kind not in "iuf"
            },
            checks=noted("sweep-design", "fit", *notes),
        )
        if prior.constraints and points:
            self._keep_within_constraints(design)
        return design

    def _held(self) -> tuple[dict[str, Any], list[str]]:
        """The values of what does not vary, and what to say of those that were not given."""
        prior, values = self._prior, self._settings.values
        swept = [
            *self._varied,
            *self._drawn,
            *(each for name in values for each in self._together.get(name, [name])),
        ]
        centre = self._at_scores(np.zeros((1, len(prior.names))))
        medians = {name: each.item() for name, each in centre.items() if name not in swept}
        held = {name: each for name, each in prior.vectors.items() if medians.keys() >= set(each)}
        notes = [
            f"{name} is not swept, so it is held at its prior's median, {value:{'.4g' * isinstance(value, float)}}."
            for name, value in medians.items()
            if not any(name in elements for elements in held.values())
        ]
        notes += [
            f"{name} is not swept, so each of its elements is held at its prior's median." for name in held
        ]
        return {name: value for name, value in (prior.fixed | medians).items() if name not in swept}, notes

    def _population(self, fixed: dict[str, Any], draws: Arrays, rng: np.random.Generator) -> Inputs | None:
        """The priors that a surrogate is averaged over."""
        if self._settings.design != "surrogate":
            return None
        sample = self._sampled(hypercube(len(self._varied), _POPULATION, rng), rng)
        beside = {name: np.resize(values, _POPULATION) for name, values in draws.items()}
        allowed = self._prior.allows(sample | fixed | beside)
        if not allowed.any():
            raise StudyError("sweep: no point of the design meets the constraints. Change its priors.")
        independent = bool(allowed.all()) and set(self._varied).isdisjoint(self._prior.dependent)
        return Inputs(pd.DataFrame(sample)[allowed], np.ones(allowed.sum()), rng, independent=independent)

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

    def _keep_within_constraints(self, design: Design) -> None:
        """Keep the points at which any replicate meets them, and say what became of the rest."""
        replicates, every = design.replicates if design.draws else 1, np.arange(design.count)
        rows = (design.parameters(every, np.full(design.count, each)) for each in range(replicates))
        met = np.asarray(sum(self._prior.allows({"point": every} | design.fixed | row) for row in rows))
        allowed, notes = met > 0, []
        if not allowed.any():
            raise StudyError("sweep: no point of the design meets the constraints. Change its values.")
        if not allowed.all():
            notes.append(
                f"{(~allowed).sum():,} of {len(met):,} points break the constraints and are left out."
            )
        if broken := (replicates - met[allowed]).sum():
            notes.append(f"With the fit's draws, {broken:,} runs break the constraints. They are kept.")
        design.keep(allowed)
        design.checks += noted("sweep-design", "fit", *notes)
        if design.scenarios.baseline and not len(design.compared()):
            raise StudyError("sweep.baseline: the constraints leave no scenario and its baseline to compare.")

    def _unit_design(self, rng: np.random.Generator) -> NDArray[np.float64] | None:
        size, seed = len(self._varied), int(rng.integers(1, 2**31))
        match self._settings.design:
            case "lhs":
                return hypercube(size, self._points, rng)
            case "surrogate":
                return hypercube(size, self._points - self._points // _REPEATED, rng)
            case "sobol" if not self._dependent:
                from SALib.sample import sobol

                unit = sobol.sample(salib_problem(size), self._points, calc_second_order=False, seed=seed)
                a, b = unit[:: size + 2], unit[size + 1 :: size + 2]
                between = [np.where(np.isin(self._varied, list(own)), b, a) for own in self._groups.values()]
                return np.stack([a, *between, b], axis=1).reshape(-1, size)
            case "morris":
                from SALib.sample import morris

                with warnings.catch_warnings():
                    warnings.simplefilter("ignore")
                    return morris.sample(salib_problem(size), self._points, MORRIS_LEVELS, seed=seed)
        return None

    def _sampled(self, unit: NDArray[np.float64] | None, rng: np.random.Generator) -> Arrays:
        if self._posterior and self._dependent and self._settings.design == "sobol":
            return self._posterior.pairs(self._groups, self._points, rng)
        if unit is None:
            return {}
        columns = dict(zip(self._varied, unit.T, strict=True))
        if self._over_fit and self._fitted is not None:
            fitted = self._fitted
            if self._settings.design in ("lhs", "surrogate"):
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
