"""Direct fits of deterministic models: multistart maximum likelihood or least squares, with profile intervals."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from calibration._errors import RunError
from calibration._fitters.base import Fit, Stop, Why
from calibration._fitters.fixed_seed import fixed_seed_check
from calibration._fitters.likelihood.checks import interval_checks, prior_checks
from calibration._fitters.likelihood.interval import CUTOFF, IntervalSearch, ProfileInterval
from calibration._fitters.likelihood.least_squares import least_squares_checks
from calibration._fitters.likelihood.optimise import Optimiser, Point
from calibration._fitters.likelihood.surface import Surface
from calibration._fitters.sampling_design import STOCHASTIC
from calibration._fitters.sandwich import Sandwich, design_checks
from calibration._simulations import OutOfBudget, Simulations
from calibration._studies.problem import Problem
from calibration._studies.settings import FitSettings
from targets._internal import Check

_DESIGN_PER_START = 20
_RESTARTS = 3
_PROBES = 4
_SAME_MAXIMUM = 0.1


def fit_mle(simulations: Simulations, settings: FitSettings) -> Fit:
    problem = simulations.problem
    surface = Surface(simulations, settings.replicates or 1, settings.combine or "pooled")
    search = _Search(Optimiser(surface))
    stop, unfinished = Stop(Why.CONVERGED, "the optimiser converged"), None
    simulations.progress.begin("Optimising", 0)
    try:
        search.find_peaks(settings.starts)
        search.find_intervals()
    except OutOfBudget:
        stop = Stop.at_budget(settings)
        unfinished = f"The search did not finish, because {stop.reason}. Raise it, or lower starts."
    best = search.optimiser.best
    if not np.isfinite(best.value):
        raise RunError(
            "No start could be evaluated: the simulations failed, or found the data impossible. "
            "Raise max_simulations or starts, narrow the priors, or mend the simulator."
        )
    parameters = {name: search.describe(index) for index, name in enumerate(problem.prior.names)}
    judged = not unfinished and surface.positions_left and not search.optimiser.fits_perfectly
    prediction = surface.prediction(best.position) if judged else None
    grounds = _noise_checks(problem, search.noisy)
    grounds += least_squares_checks(problem.targets, len(parameters), prediction)
    profile = search.table()
    checks = [
        Check("search-finished", "The search finished", "fit").verdict(unfinished),
        *grounds,
        search.agreement_check(),
        *interval_checks(problem.prior, parameters, grounds, effort="starts", profile=profile),
        *prior_checks(problem),
        *design_checks(problem.targets, search.sandwich),
    ]
    details: dict[str, Any] = {
        "log_likelihood": best.value,
        "starts": len(search.peaks),
        "starts_at_best": search.agreeing,
    }
    details |= (
        {"replicates": [surface.replicates], "combine": surface.combine} if surface.replicates > 1 else {}
    )
    if not unfinished:
        details |= surface.information_criterion(best.value, prediction, len(parameters))
    top = surface.table(best.position[None], weight=1.0)
    return Fit(
        parameters,
        top,
        stop,
        {"profile": profile},
        details=details,
        checks=checks,
        sandwich=search.sandwich,
    )


@dataclass
class _Search:
    """Holds what has been found so far, which is what is reported if the budget runs out."""

    optimiser: Optimiser
    peaks: list[Point] = field(default_factory=list)
    intervals: list[ProfileInterval] = field(default_factory=list)
    noisy: bool | None = None
    sandwich: Sandwich | None = None

    def find_peaks(self, starts: int) -> None:
        optimiser, surface = self.optimiser, self.optimiser.surface
        design = surface.design(min(starts * _DESIGN_PER_START, max(surface.positions_left // 4, 1)))
        values = optimiser.values(design)
        order = [row for row in np.argsort(-values, kind="stable") if np.isfinite(values[row])]
        if order:  # Not only at the peak, since the fit is drawn to any values at which the noise vanishes.
            self.noisy = surface.varies(design[order[:: len(order) // _PROBES + 1]]) or None
            surface.batched = not self.noisy
        # The best few, and others from further down, in case the best all lie under one peak.
        rows = (order[: (starts + 1) // 2] + order[starts :: _DESIGN_PER_START // 2])[:starts]
        self._stages = surface.simulations.stages("mle", len(design))
        for row in rows:
            self.peaks.append(Point.of(self._stage(optimiser.maximise, design[row])))
            if all(abs(self.peaks[-1].value - peak.value) > _SAME_MAXIMUM for peak in self.peaks[:-1]):
                self.peaks[-1] = Point.of(self._stage(optimiser.at_any_scale, self.peaks[-1]))
        if not order:
            self._stage(optimiser.at_any_scale, Point(design[0], -np.inf))
        self._stage(optimiser.polish)
        self.noisy = self.noisy or surface.varies(optimiser.best.position[None])

    def find_intervals(self) -> None:
        optimiser = self.optimiser
        if optimiser.surface.exactly_determined or not np.isfinite(optimiser.best.value):
            return
        for attempt in range(_RESTARTS):
            if attempt:
                self._stage(optimiser.polish)  # A profile climbed above the peak.
            top = optimiser.best
            curvature = np.array(self._stage(optimiser.curvature, top))
            self.sandwich = optimiser.surface.sandwich(top.position)
            intervals = [
                self._stage(IntervalSearch(optimiser, i, top, curvature, self._ratios(i)[1]).run, self.peaks)
                for i in range(len(curvature))
            ]
            self.intervals = [
                ProfileInterval(list(map(Point.of, points)), ends, shape) for points, ends, shape in intervals
            ]
            if self._settled:
                break

    def _ratios(self, index: int) -> tuple[float, float]:
        return self.sandwich.of_parameter(index) if self.sandwich else (1.0, 1.0)

    def _stage(self, work: Callable[..., Any], *arguments: Any) -> Any:
        return self.optimiser.stage(self._stages, work, *arguments)

    @property
    def _settled(self) -> bool:
        top = self.intervals[0].points[0]
        return self.optimiser.best.value < top.value + 0.01 or self.optimiser.fits_perfectly

    @property
    def agreeing(self) -> int:
        return sum(peak.value > self.optimiser.best.value - _SAME_MAXIMUM for peak in self.peaks)

    def agreement_check(self) -> Check:
        check, starts = Check("starts-agree", "Several starts reach the best fit", "fit"), len(self.peaks)
        if self.optimiser.surface.exactly_determined or self.optimiser.fits_perfectly:
            return check.skipped("The model can match every point, so heights say nothing.")
        if starts <= 2 and self.agreeing < 2:
            return check.skipped("It takes three or more starts to tell.")
        lonely = (
            f"Only {self.agreeing} of {starts} starts reached the best fit, so a better one may exist. "
            "Raise starts."
        )
        return check.verdict(lonely if self.agreeing < 2 else None)

    def describe(self, index: int) -> dict[str, Any]:
        ends, shape = [0.0, 1.0], "unknown"
        if self.intervals:
            _, ends, shape = self.intervals[index]
            if self.noisy and shape == "rough":
                shape = "ok"  # The noise explains it, and has a check of its own.
            elif not self._settled and not self.noisy and shape != "rough":
                shape = "unsettled"
        surface, best = self.optimiser.surface, self.optimiser.best
        value, low, high = (surface.value(index, at) for at in (best.position[index], *ends))
        estimate = None if shape == "flat" else value
        effect, widened = self._ratios(index)
        return {
            "estimate": estimate,
            "low": low,
            "high": high,
            "interval": shape,
            "best": value,
            "cutoff": CUTOFF * widened,
        } | ({"design_effect": effect} if self.sandwich else {})

    def table(self) -> pd.DataFrame:
        surface = self.optimiser.surface
        names = surface.problem.prior.names
        traced = [
            ("", [*self.peaks, self.optimiser.best]),
            *((names[i], w.points) for i, w in enumerate(self.intervals)),
        ]
        tables = [
            surface.table(
                np.array([p.position for p in points]),
                log_likelihood=[p.value for p in points],
                profiled=name,
            )
            for name, points in traced
        ]
        profile = pd.concat(tables, ignore_index=True)
        return profile[np.isfinite(profile["log_likelihood"])]


def _noise_checks(problem: Problem, noisy: bool | None) -> list[Check]:
    check = Check("deterministic", "The simulator is deterministic", "fit")
    if noisy is None:
        return [check.skipped("The budget ran out first.")]
    if not noisy:
        return [check, fixed_seed_check(problem.adapter)]
    message = (
        "The simulator is stochastic, and mle fits one fixed draw of its noise, so the estimates may be biased and "
        'the intervals cannot be trusted. Use method = "profile", or "pmc" with a distance between summaries. '
        "For a series, write the model as a Stepwise, and profile gets its exact likelihood."
    )
    return [check.verdict(STOCHASTIC if problem.targets.sampled else message)]
