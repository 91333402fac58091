"""Profile likelihood for noisy simulators.

A Latin hypercube, a climb to the peak and rounds of refinement, all on common random numbers, find where
each profile runs. The profile is then evaluated afresh there on independent streams: the best of noisy values
would lie above the truth, and noise shared between points would be invisible to the Monte Carlo adjustment.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from calibration._errors import RunError
from calibration._fitters.base import Fit, Stop, Why
from calibration._fitters.likelihood.checks import interval_checks, prior_checks, replicate_checks
from calibration._fitters.likelihood.least_squares import least_squares_checks
from calibration._fitters.likelihood.mcap import Profile
from calibration._fitters.likelihood.plan import (
    FINAL_PASSES,
    FINAL_POINTS,
    PROBES,
    SLICES,
    check_stages,
    climb_size,
    replicates_within,
    slice_copies,
)
from calibration._fitters.likelihood.ridge import DEPTH, Archive
from calibration._fitters.likelihood.smoothing import faithful_profile, near_the_top
from calibration._fitters.likelihood.surface import Floats, Surface, is_exact
from calibration._fitters.sandwich import Sandwich, design_checks
from calibration._simulations import Simulations
from calibration._studies.problem import Problem
from calibration._studies.settings import FitSettings, Stage
from targets._internal import Check

_NOISY = 3.0
_WORSE = 1.0  # In log-likelihood, beyond noise.

Window = tuple[float, float]


def fit_profile(simulations: Simulations, settings: FitSettings) -> Fit:
    problem = simulations.problem
    stages = settings.stages or [Stage(free=problem.prior.names)]
    check_stages(stages, problem.prior.names)
    sampled, exact = bool(problem.targets.sampled), is_exact(problem)
    if sampled and not exact:  # A survey has many rows, which replicates would copy for nothing.
        once = Surface(simulations, 1, "pooled")
        exact = not once.varies(once.design(4))
    budget = simulations.budget and simulations.left
    replicates, lowered = replicates_within(budget, stages, settings, exact=exact, sampled=sampled)
    parameters: dict[str, dict[str, Any]] = {}
    tables: dict[str, list[pd.DataFrame]] = {"profile": [], "profile_curves": []}
    for number, (stage, each) in enumerate(zip(stages, replicates, strict=True), start=1):
        held = {name: parameters[name]["best"] for name in problem.prior.names if name not in stage.free}
        with simulations.step(number, replace(problem, prior=problem.prior.replace(held))) as staged:
            search = _Search(Surface(staged, each, _combine(problem, settings)))
            search.explore(stage.points or settings.points, settings.rounds)
            profiles = [search.trace(index) for index in range(len(staged.prior.names))]
            unsettled = search.doubts(profiles)
            peaks, joined_badly = search.best_point(np.array([profile.peak for profile in profiles]))
            for index, (name, profile) in enumerate(zip(staged.prior.names, profiles, strict=True)):
                if joined_badly:
                    profile = _moved(profile, peaks[index])
                if name in unsettled and profile.shape == "ok":
                    profile = profile._replace(shape="unsettled")
                parameters[name] = _describe(search.surface, index, profile) | {"held": sorted(held)}
                if search.sandwich:
                    parameters[name]["design_effect"] = search.sandwich.of_parameter(index)[0]
                tables["profile_curves"].append(_curve(search.surface, index, profile).assign(stage=number))
        tables["profile"].append(pd.concat(search.tables).assign(**held, stage=number))
    with simulations.step("noise"):
        grounds = replicate_checks(search.surface, search.near_peak, search.effective_replicates)
        prediction = search.surface.prediction(search.near_peak[0])
    grounds += least_squares_checks(problem.targets, len(parameters), prediction)
    checks = [*grounds, *_run_checks(parameters, search.noise, lowered)]
    checks += interval_checks(problem.prior, parameters, grounds, effort="rounds or points") + prior_checks(
        problem
    )
    checks += design_checks(problem.targets, search.sandwich)
    best = pd.DataFrame([{name: found["best"] for name, found in parameters.items()} | {"weight": 1.0}])
    joined = {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}
    peak = float(np.median([profile.smooth.max() for profile in profiles]))
    details = {"combine": _combine(problem, settings), "replicates": replicates, "log_likelihood": peak}
    details |= {"log_likelihood_error": search.noise, "stochastic": True} if search.noise > 1e-9 else {}
    details |= search.surface.information_criterion(peak, prediction, len(parameters))
    stop = Stop(Why.CONVERGED, "every profile is done")
    return Fit(parameters, best, stop, joined, details=details, checks=checks, sandwich=search.sandwich)


def _run_checks(parameters: dict[str, dict[str, Any]], noise: float, lowered: str | None) -> list[Check]:
    rough = (
        f"The log-likelihood near the peak has a Monte Carlo error of about {noise:.2g}, "
        "so the profiles are rough. Raise replicates."
    )
    checks = [
        Check("monte-carlo-error", "The Monte Carlo error is small", "fit").verdict(noise > _NOISY and rough)
    ]
    if lowered:
        checks.append(
            Check("replicates-lowered", "The budget allows every replicate", "fit").verdict(lowered)
        )
    checks += [
        Check("held-parameters", "Each interval allows for the other parameters", "fit").verdict(
            f"The interval of {name} takes {', '.join(found['held'])} as known, so it may be too narrow. "
            "Free them in the last stage to see by how much.",
        )
        for name, found in parameters.items()
        if found["held"]
    ]
    return checks


@dataclass
class _Search:
    surface: Surface
    positions: list[Floats] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)
    errors: list[Floats] = field(default_factory=list)
    tables: list[pd.DataFrame] = field(default_factory=list)
    windows: list[Window] = field(default_factory=list)
    effective_replicates: list[float] = field(default_factory=list)
    """How many replicates in effect carry the likelihood, at each point within an interval."""
    sandwich: Sandwich | None = None

    def explore(self, points: int, rounds: int) -> None:
        size, rng = len(self.surface.levels), self.surface.simulations.rng("rounds")
        self._evaluate(self.surface.design(points), 0, "Design")
        if len(self.values[0]) < max(2 * size + 2, 5):
            raise RunError(
                "Too few points of the design could be simulated. Raise points, or mend the simulator."
            )
        if size > 1 and rounds:
            self._climb(climb_size(points, size), rng)
        self._measure_design()
        best = self._archive().best()
        self.windows = [self._widen(i, best[:, i].min(), best[:, i].max(), 0.25) for i in range(size)]
        for number in range(1, rounds + 1):
            archive, slices = self._archive(), [np.linspace(*window, SLICES) for window in self.windows]
            proposals = [
                _scatter(archive, i, at, slice_copies(points, size), rng)
                for i in range(size)
                for at in slices[i]
            ]
            log_likelihoods = np.fmax.reduce(
                self._evaluate(np.concatenate(proposals), number, f"Round {number}").reshape(
                    size, SLICES, -1
                ),
                axis=2,
            )
            best_value = np.concatenate(self.values).max()
            self.surface.simulations.progress.say(f"Round {number}: best log-likelihood {best_value:.2f}")
            self.windows = [
                self._next_window(i, slices[i], log_likelihoods[i] / self._scale()) for i in range(size)
            ]
        self._measure_design()

    def _measure_design(self) -> None:
        self.sandwich = self.surface.sandwich(self.near_peak[0])

    def _scale(self, index: int | None = None) -> float:
        """What a sampling design divides a profile by (Rao and Scott 1984). The search goes by the largest."""
        if not self.sandwich:
            return 1.0
        scales = self.sandwich.ratios(np.eye(len(self.surface.levels)))[1]
        return float(scales.max() if index is None else scales[index])

    def _climb(self, most: int, rng: np.random.Generator) -> None:
        """Differential evolution from the design's best, until its whole population is near the top."""
        from scipy.optimize import differential_evolution

        archive, size = self._archive(), len(self.surface.levels)
        start = archive.positions[np.argsort(-archive.values, kind="stable")[: 8 + 4 * size]]

        def near_the_top(intermediate_result: Any) -> bool:
            log_likelihoods = intermediate_result.population_energies
            return bool(np.quantile(log_likelihoods, 0.8) - log_likelihoods.min() < self._archive().depth / 2)

        differential_evolution(
            lambda positions: np.nan_to_num(-self._evaluate(positions.T, 1, "Climbing"), nan=1e100),
            [(0, 1)] * size,
            strategy="currenttobest1bin",
            init=start,
            maxiter=most // len(start) - 1,
            recombination=0.95,
            tol=0,
            callback=near_the_top,
            polish=False,
            vectorized=True,
            updating="deferred",
            rng=rng,
        )

    def doubts(self, profiles: list[Profile]) -> list[str]:
        """Each profile should peak at the best value seen, and hold every point that comes near that."""
        archive, tops = self._archive(), [profile.smooth.max() / self._scale() for profile in profiles]
        slack = 0.5 + 4 * archive.noise
        doubted = []
        for index, profile in enumerate(profiles):
            cutoff = profile.cutoff / self._scale()
            good = archive.positions[archive.values > archive.values.max() - cutoff + slack, index]
            low_peak = max(*tops, archive.values.max()) - tops[index] > slack + 0.25 * cutoff
            if low_peak or ((good < profile.low - 1e-9) | (good > profile.high + 1e-9)).any():
                doubted.append(self.surface.problem.prior.names[index])
        return doubted

    def best_point(self, peaks: Floats) -> tuple[Floats, bool]:
        """The profiles' peaks together if they fit well; or else, and then with True, the best point seen.

        Where the likelihood has several peaks, one parameter's profile may be highest on one and the next on another.
        """
        archive, peaks = self._archive(), self.surface.snap(peaks)
        if self.surface.positions_left > PROBES:
            values, errors, _ = self.surface.evaluate(peaks[None])
            if values[0] / self._scale() > archive.values.max() - _WORSE - 4 * archive.noise:
                row = {"log_likelihood": values, "mc_se": errors, "search_round": -1, "profiled": ""}
                self.tables.append(self.surface.table(peaks[None], **row))
                return peaks, False
        return archive.positions[np.argmax(archive.values)], True

    def trace(self, index: int) -> Profile:
        """Evaluate one profile afresh, and again on another window if its interval overflows it or is lost in it."""
        surface, archive, window = self.surface, self._archive(), self.windows[index]
        name = surface.problem.prior.names[index]
        scale = self._scale(index)
        for attempt in range(FINAL_PASSES):
            ridge = surface.snap(
                np.array(
                    [_allowed_peak(surface, archive, index, at) for at in np.linspace(*window, FINAL_POINTS)]
                )
            )
            rows = len(ridge) * surface.replicates
            ridge = surface.simulations.as_before(ridge, "ridge", index, attempt, rows=rows)
            surface.simulations.progress.begin(f"Profile of {name}", rows)
            values, errors, effective_replicates = surface.evaluate(ridge, common=False)
            if not np.isfinite(values).any():
                raise RunError(f"No point on the profile of {name} could be simulated. Narrow its prior.")
            near = near_the_top(ridge[:, index], values / scale)
            profile = faithful_profile(ridge[:, index], values / scale)
            grow = (
                profile.low <= ridge[0, index] and window[0] > 0,
                profile.high >= ridge[-1, index] and window[1] < 1,
            )
            lost = near.sum() < np.isfinite(values).sum() / 2
            if not (any(grow) or lost) or attempt == FINAL_PASSES - 1:
                break
            reach = (window[1] - window[0]) * (0.75 if attempt == 0 else 3)
            if lost:
                window = self._widen(index, ridge[near, index][0], ridge[near, index][-1], 1 / near.sum())
                reach = window[1] - window[0]
            window = max(window[0] - reach * grow[0], 0), min(window[1] + reach * grow[1], 1)
        shown = np.where(np.isfinite(values), values, np.nan)
        self.tables.append(
            surface.table(ridge, log_likelihood=shown, mc_se=errors, search_round=-1, profiled=name)
        )
        within = (ridge[:, index] >= profile.low) & (ridge[:, index] <= profile.high) & np.isfinite(values)
        self.effective_replicates += effective_replicates[
            within if within.any() else np.isfinite(values)
        ].tolist()
        profile = profile._replace(smooth=profile.smooth * scale, cutoff=profile.cutoff * scale)
        # Beyond a window that its interval still fills, nothing has been ruled out.
        return profile._replace(low=0.0 if grow[0] else profile.low, high=1.0 if grow[1] else profile.high)

    def _evaluate(self, proposals: Floats, number: int, title: str) -> Floats:
        surface = self.surface
        positions, back = np.unique(surface.snap(proposals), axis=0, return_inverse=True)
        rows = len(positions) * surface.replicates
        positions = surface.simulations.as_before(positions, "search", len(self.tables), rows=rows)
        surface.simulations.progress.begin(title, rows)
        values, errors, _ = surface.evaluate(positions)
        usable = np.isfinite(values)
        self.positions.append(positions[usable])
        self.values.append(values[usable])
        self.errors.append(errors[usable])
        table = surface.table(
            positions, log_likelihood=values, mc_se=errors, search_round=number, profiled=""
        )
        self.tables.append(table[usable])
        return np.where(usable, values, np.nan)[back.ravel()]

    @property
    def noise(self) -> float:
        """The Monte Carlo error of the best log-likelihoods."""
        best = np.argsort(-np.concatenate(self.values), kind="stable")[:30]
        return float(np.median(np.concatenate(self.errors)[best]))

    @property
    def near_peak(self) -> Floats:
        """The best position, and one a little way down."""
        order = np.argsort(-np.concatenate(self.values), kind="stable")
        return np.concatenate(self.positions)[order[[0, min(30, len(order) // 2)]]]

    def _archive(self) -> Archive:
        scale = self._scale()
        return Archive(
            np.concatenate(self.positions), np.concatenate(self.values) / scale, self.noise / scale
        )

    def _next_window(self, index: int, slices: Floats, log_likelihoods: Floats) -> Window:
        archive = self._archive()
        if np.isnan(log_likelihoods).all():
            return self.windows[index]
        high = slices[log_likelihoods >= np.nanmax(log_likelihoods) - archive.depth]
        proven = archive.positions[archive.values >= archive.values.max() - DEPTH, index]
        step, width = slices[1] - slices[0], slices[-1] - slices[0]
        start = high[0] - (width / 2 if high[0] == slices[0] else 0.7 * step)
        end = high[-1] + (width / 2 if high[-1] == slices[-1] else 0.7 * step)
        return self._widen(index, min(start, proven.min()), max(end, proven.max()), 0)

    def _widen(self, index: int, start: float, end: float, share: float) -> Window:
        """A discrete parameter's window takes in the values on either side."""
        levels = self.surface.levels[index]
        margin = max(share * (end - start), 1 / levels if levels else 1e-9)
        return max(start - margin, 0), min(end + margin, 1)


def _scatter(archive: Archive, index: int, at: float, copies: int, rng: np.random.Generator) -> Floats:
    """The predicted peak of a slice, and points around it from which the next prediction can learn."""
    peak, root = archive.ridge(index, at)
    noise = rng.standard_normal((copies, root.shape[1]))
    noise[0] = 0
    return peak + noise @ root.T


def _allowed_peak(surface: Surface, archive: Archive, index: int, at: float) -> Floats:
    """The predicted peak, or if it breaks a constraint the nearest allowed point towards evaluated ones."""
    prior, peak = surface.problem.prior, archive.ridge(index, at)[0]
    if not prior.constraints:
        return peak
    known = archive.positions[np.argsort(np.abs(archive.positions - peak).sum(axis=1), kind="stable")[:50]]
    between = (peak + np.linspace(0, 1.5, 31)[:, None, None] * (known - peak)).reshape(-1, len(peak))
    between[:, index] = at
    return between[np.argmax(prior.allows(prior.across(surface.snap(between))))]


def _moved(profile: Profile, peak: float) -> Profile:
    """With its estimate at the best point seen. An interval that leaves that out has missed a peak."""
    if profile.low <= peak <= profile.high:
        return profile._replace(peak=peak)
    return profile._replace(
        peak=peak, low=min(profile.low, peak), high=max(profile.high, peak), shape="unsettled"
    )


def _describe(surface: Surface, index: int, profile: Profile) -> dict[str, Any]:
    low, high, levels = profile.low, profile.high, surface.levels[index]
    if levels:  # Only the values that lie within the interval.
        low = min((np.ceil(low * levels - 0.5 - 1e-6) + 0.5) / levels, profile.peak)
        high = max((np.floor(high * levels - 0.5 + 1e-6) + 0.5) / levels, profile.peak)
    best = surface.value(index, profile.peak)
    per_position = (surface.value(index, profile.high) - surface.value(index, profile.low)) / (
        profile.high - profile.low or 1
    )
    return {
        "estimate": None if profile.shape == "flat" else best,
        "low": surface.value(index, low),
        "high": surface.value(index, high),
        "interval": profile.shape,
        "best": best,
        "cutoff": profile.cutoff,
        "se_stat": profile.se_stat * per_position,
        "se_mc": profile.se_mc * per_position,
    }


def _curve(surface: Surface, index: int, profile: Profile) -> pd.DataFrame:
    name, support = list(surface.problem.prior.supports.items())[index]
    grid = np.linspace(profile.grid[0], profile.grid[-1], 101)
    if levels := surface.levels[index]:
        grid = np.unique(np.floor(grid * levels) + 0.5) / levels
    smooth = np.interp(grid, profile.grid, profile.smooth)
    return pd.DataFrame(
        {"parameter": name, "value": support.at(grid).astype(float), "log_likelihood": smooth}
    )


def _combine(problem: Problem, settings: FitSettings) -> str:
    """A likelihood that a distance implies is about the mean prediction, so it pools. So is a weighted one."""
    implied = len(problem.targets.likelihoods) < len(problem.targets.targets)
    return settings.combine or ("pooled" if implied or problem.targets.sampled else "log-mean")
