"""The posterior predictive check: can the fitted model produce data like these?"""

import contextlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from calibration._commands import residuals
from calibration._commands.discrepancy import Misses, misses
from calibration._commands.predictive_points import (
    MOST_POINTS,
    THINNED,
    OneStepRecorder,
    PointRecorder,
    further_columns,
    points_to_predict,
)
from calibration._fitters.base import Fit
from calibration._simulations import Simulations
from results._internal import resample
from targets._internal import BadOutput, Check, Independent, OwnLikelihood, Squared, Term, method_is_sound

_FEWEST_DRAWS = 10
_FEWER_RUNS = 100  # For a survey of very many rows.
_SIGNIFICANCE = 0.001
_REACHED = Check("predictive", "The model can produce data like these", "model")
_COLUMNS = ["output", "panel", "x_label", "x", "observed", "low", "median", "high", "label"]


class Predicted(NamedTuple):
    """For each run, its row of the fit's `best` and its outputs. `points` counts those of each target that is whole."""

    particles: NDArray[np.intp]
    outputs: dict[str, Any]
    points: dict[str, int]


def add_predictions(simulations: Simulations, fit: Fit, *, least_squares: bool) -> Predicted:
    """Adds each observed point with the range of its predictions, and whether the data are within reach."""
    problem, rng, best = simulations.problem, simulations.rng("predictive"), fit.best
    reduced = points_to_predict(simulations, best)
    runs = max(
        simulations.left - fit.details.get("repeated_simulations", 0), 0
    )  # A fit's checks share these runs.
    if simulations.targets.sampled and simulations.targets.width > MOST_POINTS:
        runs = min(runs, _FEWER_RUNS)
    particles = resample(best["weight"], runs, rng)
    chosen, whole = best.iloc[particles], {}
    columns = {name: chosen[name].to_numpy() for name in problem.prior.names}
    simulations.progress.begin("Predictions", runs)
    recorder = PointRecorder(problem.targets, reduced)
    if fit.filter and fit.filter.particles > 1:
        recorder, fit.info["one_step_ahead"] = OneStepRecorder(fit.filter, reduced), True
    outputs, _ = simulations.outputs(columns, "predictive", np.arange(runs), recorder)
    tables = []
    missed, unchecked, examined = {}, {}, {}
    thinned, usable = [], []
    for name, target in zip(problem.targets.names, problem.targets.targets, strict=True):
        if points := reduced.get(name):
            shown = points.shown
            draws = np.array([draw for draw in outputs.get(name, ()) if np.isfinite(draw).all()])
        else:
            shown = target.display()
            draws = _draws(target, outputs.get(name, ()), rng) if len(shown.values) else np.empty(0)
        if len(draws) < _FEWEST_DRAWS:
            if len(shown.values):
                unchecked[name] = f"there are only {len(draws)} predictions to compare with"
            continue
        if least_squares and isinstance(target.comparison, Squared):
            unexplained = np.mean((draws.mean(axis=0) - shown.values) ** 2 - draws.var(axis=0))
            draws = rng.normal(draws, np.sqrt(max(unexplained, 0)))
        low, median, high = np.quantile(draws, [0.025, 0.5, 0.975], axis=0)
        if points and points.errors is not None:
            low, high = points.range(target, draws, 0.05)
        elif points:
            thinned.append(f"'{name}'")
        else:
            whole[name] = len(shown.values)
        labels = shown.labels or [""] * len(low)
        each = zip(shown.panel, shown.x, shown.values, low, median, high, labels, strict=True)
        rows = [(name, panel, shown.x_label, *numbers) for panel, *numbers in each]
        further = further_columns(target, points, draws) | (
            {"y_label": shown.y_label} if shown.y_label else {}
        )
        tables.append(pd.DataFrame(rows, columns=_COLUMNS).assign(**further))
        usable.append(len(draws))
        without_noise = isinstance(target.comparison, OwnLikelihood) or (
            least_squares and not np.ptp(draws, axis=0).any()
        )
        if points and points.errors is not None:
            missed[name] = points.misses(target, draws, _SIGNIFICANCE)
        elif target.sampling:
            unchecked[name] = "the predictions leave out the sampling design"
        elif without_noise:
            unchecked[name] = "the predictions leave out the data's noise"
        else:
            missed[name] = misses(shown.values, draws)
            independent = isinstance(
                target.comparison, (Independent, Squared) if least_squares else Independent
            )
            if independent and len(shown.values) >= residuals.FEWEST_POINTS:
                examined[name] = target.settings["compare"], shown, draws
    ties = simulations.rng("residuals")
    found = [residuals.examine(name, *each, len(examined), ties) for name, each in examined.items()]
    if (inflation := max((each.inflation for each in found), default=1)) > 1:
        fit.details["variance_inflation"] = inflation
    fit.checks[:0] = residuals.verdicts(found, trusted=method_is_sound(fit.checks))
    fit.checks[:0] = _reach(missed, unchecked, fit.checks)
    if thinned:
        fit.info.setdefault("findings", []).append(
            f"The rows of {' and '.join(thinned)} are all fitted, but predictions are drawn and checked for only "
            f"{THINNED:,} of them, evenly spread."
        )
    if tables:
        fit.tables["predictive"] = pd.concat(tables, ignore_index=True)
        fit.details["predictive_runs"] = min(usable)
    return Predicted(particles, outputs, whole)


def _draws(target: Term, values: Any, rng: np.random.Generator) -> NDArray[np.float64]:
    comparison, draws = target.comparison, []
    for value in values:
        with contextlib.suppress(BadOutput):
            if value is not None and not np.isnan(value).all():
                draws.append(comparison.display(comparison.predict(value, rng)).values)
    return np.array([draw for draw in draws if np.isfinite(draw).all()])


def _reach(missed: dict[str, Misses], unchecked: dict[str, str], own: list[Check]) -> list[Check]:
    """`own` are the fit's checks of itself, which must pass before the model takes the blame."""
    advice = "The estimates are a compromise: check the model, the priors' ranges and the data's units."
    if not method_is_sound(own):
        advice = (
            "The fit failed a check of its own, which may be the cause. If this remains once that is mended, "
            "check the model, the priors' ranges and the data's units."
        )
    failures = [
        f"The model cannot reach the data for '{name}': {outside} of {points} observed points lie outside its 95% "
        f"range{f', {far} of them far beyond every simulation' if far else ''}. {advice}"
        for name, (points, outside, chance, far) in missed.items()
        if far or chance < _SIGNIFICANCE / len(missed)
    ]
    if len(failures) > 5:
        failures[5:] = [f"The model cannot reach the data of {len(failures) - 5} more targets."]
    checks = _REACHED.verdicts(failures) if missed else []
    for why in dict.fromkeys(unchecked.values()):
        names = [f"'{name}'" for name, reason in unchecked.items() if reason == why]
        listed = ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
        checks.append(_REACHED.skipped(f"For {listed}, {why}."))
    return checks or [_REACHED.skipped("No target has points to compare with.")]
