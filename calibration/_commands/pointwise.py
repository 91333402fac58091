"""Keeps, for draws from a posterior, a prediction of each observed point and the log-likelihood of each row.

The export to ArviZ makes its posterior predictive and log-likelihood groups from them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from calibration._commands.predictive import Predicted
from calibration._evaluation.recorders import TargetRecorder
from calibration._fitters.base import Fit
from calibration._simulations import Floats, Simulations
from results._internal import resample
from targets._internal import BadOutput, Term

_DRAWS = 1000  # Enough for the tail from which leave-one-out cross-validation judges its own error.
_MOST_POINTS = 5000
_VALUES = 200_000  # A table is not made larger than this by further draws.


def add_pointwise(simulations: Simulations, fit: Fit, predicted: Predicted, *, exact: bool) -> None:
    """Adds a table of each, with a row for each draw. `exact` says that the method sampled the likelihood itself.

    A sampling design has neither: its rows are not independent draws from the model.
    """
    targets, rng = simulations.targets, simulations.rng("pointwise")
    if "posterior" not in fit.tables or targets.sampled or not predicted.outputs:
        return
    named = dict(zip(targets.names, targets, strict=True))
    shown = {
        name: target for name, target in named.items() if 0 < predicted.points.get(name, 0) <= _MOST_POINTS
    }
    # With a stochastic simulator, one run's likelihood of a row is not the model's.
    scored = {name: target for name, target in shown.items() if target.comparison.has_rows}
    rows = sum(_size(target) for target in scored.values())
    if not exact or fit.details.get("log_likelihood_noise") or rows > _MOST_POINTS:
        scored = {}
    particles, outputs = predicted.particles, {name: list(predicted.outputs[name]) for name in shown}
    wanted = min(_DRAWS, len(fit.best), _VALUES // rows) if scored else 0
    if (more := min(wanted - len(particles), simulations.left)) > 0:
        further = resample(fit.best["weight"], more, rng)
        columns = {name: fit.best[name].to_numpy()[further] for name in simulations.prior.names}
        found, _ = simulations.outputs(columns, "pointwise", np.arange(more), TargetRecorder(targets))
        particles = np.append(particles, further)
        outputs = {name: [*values, *found.get(name, [None] * more)] for name, values in outputs.items()}

    def prediction(target: Term, value: Any) -> Floats:
        return target.comparison.display(target.comparison.predict(value, rng)).values

    def log_likelihoods(target: Term, value: Any) -> Floats:
        return target.comparison.rows_at([value], rng)[0].repeat(target.comparison.row_counts).round(6)

    tables = {"predictive_draws": (shown, prediction), "log_likelihood_draws": (scored, log_likelihoods)}
    for title, (chosen, measure) in tables.items():
        parts = [_columns(name, target, outputs[name], measure) for name, target in chosen.items()]
        if parts := [part for part in parts if part.size]:
            fit.tables[title] = pd.concat([pd.DataFrame({"particle": particles}), *parts], axis=1)


def _size(target: Term) -> int:
    counts = target.comparison.row_counts
    return int(np.sum(counts)) if np.ndim(counts) else target.observed.size


def _columns(
    name: str, target: Term, values: list[Any], measure: Callable[[Term, Any], Floats]
) -> pd.DataFrame:
    """A row for each draw, which is blank if its simulation failed."""
    found = {}
    for draw, value in enumerate(values):
        try:
            if value is not None and not np.isnan(value).all():
                found[draw] = measure(target, value)
        except BadOutput:
            continue
    table = pd.DataFrame(np.array(list(found.values())), index=list(found)).reindex(range(len(values)))
    return table.rename(columns=lambda at: f"{name}[{at}]")
