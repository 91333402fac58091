"""Adds what a model makes of its own fit: checks on the data, tables, and quantities with their intervals."""

from typing import Any

import numpy as np
import pandas as pd

from calibration._commands.derived.profile_interval import profile_intervals
from calibration._fitters.base import Fit
from calibration._simulations import Simulations
from priors._internal import JointPrior
from results._internal import Section, curves_figure, describe, resample
from simulators._internal import Diagnostics, FitRequest, Quantities, Rows

Floats = np.typing.NDArray[np.float64]

DRAWS = 1000
_PRIOR_DRAWS = 200


def add_model_diagnostics(simulations: Simulations, fit: Fit) -> list[Section]:
    """Gives the report's sections. Checks, tables and the summary's `derived` join `fit`."""
    problem, prior = simulations.problem, simulations.prior
    sampled = "posterior" in fit.tables
    free, terms = prior.names + prior.tied, problem.targets.targets
    diagnostics = problem.adapter.diagnostics(
        FitRequest(terms, prior.fixed, free, not sampled, prior.tied, prior.with_ties)
    )
    if not diagnostics:
        return []
    rng = simulations.rng("review")
    chosen = fit.best.iloc[resample(fit.best["weight"], DRAWS, rng) if sampled else [0]]
    fitted = _whole(prior, chosen)
    drawn = _whole(prior, prior.from_scores(prior.draw(_PRIOR_DRAWS, rng)))
    found = diagnostics.quantities(fitted)
    if sampled:
        entries = [describe(values, np.ones(len(values))) for values in found.values]
    else:
        entries = _likelihood_intervals(diagnostics, prior, fit)
    if any(each["estimate"] is None for each in fit.parameters.values()):
        # As for a parameter, there is no estimate where the data rule nothing out.
        for entry, values in zip(entries, diagnostics.quantities(drawn).values, strict=True):
            if entry["low"] <= values.min() < values.max() <= entry["high"]:
                entry["estimate"] = None
    ends = {key: [entry[key] for entry in entries] for key in ("estimate", "low", "high")}
    checks, tables = diagnostics.examine(fitted, drawn, rng)
    fit.checks += checks
    fit.tables[found.name] = pd.DataFrame({**found.labels, **ends})
    fit.tables |= {each.name: pd.DataFrame(each.columns) for each in tables}
    if found.panels:
        sections = [Section(found.title, found.text, curves_figure(found.panels, fit.tables[found.name]))]
    else:
        sections = [Section(found.title, found.text, table=_side_by_side(found, entries))]
    sections += [Section(each.title, each.text, table=fit.tables[each.name]) for each in tables]
    named = list(zip(found.headlines, entries, strict=True))
    for name, entry in named:
        if name and name in found.meanings:
            entry["meaning"] = found.meanings[name]
    # One that the fixed parameters settle is an assumption, and no finding.
    if derived := {name: entry for name, entry in named if name and entry["low"] < entry["high"]}:
        fit.info["derived"] = derived | fit.info.get("derived", {})
    return sections


def _side_by_side(found: Quantities, entries: list[dict[str, Any]]) -> pd.DataFrame:
    """With a column for each value of the first label."""
    rows: dict[tuple[Any, ...], dict[str, str]] = {}
    for entry, column, *place in zip(entries, *found.labels.values(), strict=True):
        row = rows.setdefault(tuple(place), dict(zip(list(found.labels)[1:], place, strict=True)))
        interval = " ({low:.3g} to {high:.3g})".format(**entry) if entry["low"] < entry["high"] else ""
        row[column] = ("none" if entry["estimate"] is None else f"{entry['estimate']:.3g}") + interval
    return pd.DataFrame(rows.values()).fillna("")


def _whole(prior: JointPrior, free: Any) -> Rows:
    rows = prior.with_ties({name: np.asarray(free[name]) for name in prior.names})
    return rows | {name: np.full(len(rows[prior.names[0]]), value) for name, value in prior.fixed.items()}


def _likelihood_intervals(diagnostics: Diagnostics, prior: JointPrior, fit: Fit) -> list[dict[str, Any]]:
    """Profile intervals from the model's own likelihood, which costs no simulations."""

    def log_likelihood(positions: Floats) -> Floats:
        columns = prior.across(positions)
        return np.where(prior.allows(columns), diagnostics.log_likelihood(_whole(prior, columns)), -np.inf)

    def quantities(positions: Floats) -> Floats:
        return diagnostics.quantities(_whole(prior, prior.across(positions))).values

    found = profile_intervals(prior, fit, log_likelihood, quantities)
    keys = ("estimate", "low", "high", *(["design_effect"] if fit.sandwich else []))
    return [{key: each[key] if each else np.nan for key in keys} for each in found]
