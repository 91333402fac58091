"""Adds the derived quantities, with their intervals, to a finished fit."""

from typing import Any

import numpy as np
import pandas as pd

from calibration._commands.derived import poles
from calibration._commands.derived.formulas import Derived
from calibration._commands.derived.outputs import OutputSource
from calibration._commands.derived.profile_interval import (
    PARTLY_UNDEFINED,
    approximate_draws,
    profile_intervals,
)
from calibration._evaluation.chunks import Arrays
from calibration._fitters.base import Fit
from calibration._fitters.likelihood.surface import Floats, Surface
from calibration._simulations import Simulations
from calibration._studies.settings import FitSettings
from priors._internal import JointPrior
from results._internal import describe, effective_size
from targets._internal import Check

APPROXIMATE = "approximate"
_MOST_RUNS = 2000
APPROXIMATE_DRAWS = 4000
_FEWEST_DRAWS = 80  # Fewer leave under two beyond each end of an interval.
_CHECK = Check("derived-interval", "Each derived quantity has a sound interval", "model")
_DOUBTS = {
    "at edge": "runs into the edge of a prior's range, so the data may give no limit on that side.",
    "unsettled": "may be too narrow, since its search ran out of simulations. Raise max_simulations.",
    "unknown": "is unknown, since a parameter that it may rest on has no sound interval.",
    poles.TWO_PIECES: "is in two pieces: {low:.3g} or more, and {high:.3g} or less. It passes through infinity, as a "
    "ratio does when the data cannot rule out zero for its divisor. Report both pieces, or the divisor itself.",
    PARTLY_UNDEFINED: "leaves out values that the data allow but at which it is not a number, such as the log of a "
    "negative. Its ends may be far off. Narrow the priors to where it is defined.",
    poles.NO_END: "has no end: the data cannot rule out values that make it infinite, such as a divisor of zero.",
}


def simulations_for(derived: Derived, settings: FitSettings, spare: int) -> int:
    """How many to set aside, when the budget can `spare` only so many."""
    searched = settings.of_method.optimises and derived.formulas
    wanted = 5 * _MOST_RUNS * len(derived.formulas) if searched else (_MOST_RUNS + 1) * bool(derived.outputs)
    return max(min(wanted, spare), bool(derived.outputs))


def add_derived(
    derived: Derived, source: OutputSource, simulations: Simulations, settings: FitSettings, fit: Fit
) -> None:
    if not derived.formulas:
        return
    simulations = simulations.with_budget(
        max(simulations.left - bool(derived.outputs), 0)
    )  # Less the rehearsal.
    simulations.progress.begin("Derived quantities", 0)
    if "posterior" in fit.tables:
        fit.tables["derived"], entries, doubts = _at_draws(
            derived, source, simulations, fit.tables["posterior"]
        )
    elif settings.of_method.optimises:
        entries, doubts = _profiled(derived, simulations, settings, fit), []
    else:
        draws = approximate_draws(simulations.prior, fit, APPROXIMATE_DRAWS, simulations.rng("derived draws"))
        _, entries, doubts = _at_draws(derived, source, simulations, draws)
        at_best = derived.values(fit.best.iloc[0].to_dict(), {}, 1)
        sound = all(found["interval"] in ("ok", "at edge") for found in fit.parameters.values())
        entries = {
            name: {
                "estimate": _middle(found) if name in derived.simulated else float(at_best[name][0]),
                "low": found["low"],
                "high": found["high"],
                "interval": "unknown"
                if not sound
                else poles.TWO_PIECES
                if found["low"] > found["high"]
                else APPROXIMATE,
            }
            for name, found in entries.items()
        }
    # An edge is no fault where every one that the parameters reach is a natural limit.
    natural = [
        "natural_limit" in found
        for found in fit.parameters.values()
        if found.get("interval") in ("at edge", "flat")
    ]
    excused = "at edge" if natural and all(natural) else None
    doubts += [
        f"The interval of {name} {_DOUBTS[found['interval']].format(**found)}"
        for name, found in entries.items()
        if found.get("interval") in _DOUBTS.keys() - {excused}
    ]
    doubts += [
        f"{name} is not a number at the fitted values. Check its formula."
        for name in derived.formulas
        if name not in entries
    ]
    fit.checks += [*_CHECK.verdicts(doubts), *source.checks]
    described = {name: found | {"formula": derived.formulas[name].text} for name, found in entries.items()}
    fit.info["derived"] = fit.info.get("derived", {}) | described


def _middle(found: dict[str, Any]) -> Any:
    return found["estimate" if "ranked_from" in found else "median"]


def _profiled(derived: Derived, simulations: Simulations, settings: FitSettings, fit: Fit) -> dict[str, Any]:
    surface = Surface(simulations, settings.replicates or 1, settings.combine or "pooled")

    def quantities(positions: Floats) -> Floats:
        simulations.require(len(positions) * bool(derived.outputs))
        columns = simulations.prior.across(positions)
        outputs = derived.simulate(simulations, columns, np.zeros(len(positions), dtype=np.int64))
        return np.array(list(derived.values(columns, outputs, len(positions)).values()))

    def search() -> dict[str, Any]:
        starts = max(simulations.left // 4, 1) if derived.outputs else None
        found = profile_intervals(
            simulations.prior, fit, lambda at: surface.evaluate(at).values, quantities, starts
        )
        return {name: entry for name, entry in zip(derived.formulas, found, strict=True) if entry}

    formulas = {name: formula.text for name, formula in derived.formulas.items()}
    return simulations.stages("derived", formulas, fit.parameters, simulations.left).run(search)


def _about_circles(
    derived: Derived, prior: JointPrior, name: str, columns: Arrays, outputs: Arrays
) -> list[str]:
    """A warning if a quantity changes with a whole turn of a circular parameter, where that leaves it in doubt."""
    count = len(columns[prior.names[0]])
    usual, matter = derived.values(columns, outputs, count)[name], {}
    for each, circle in prior.circles.items():
        turned = derived.values(columns | {each: columns[each] + circle.period}, outputs, count)[name]
        if not np.allclose(usual, turned, equal_nan=True):
            matter[each] = circle
    outside = (np.mean((columns[each] < at.low) | (columns[each] > at.high)) for each, at in matter.items())
    if len(matter) < 2 and not any(share > 0.005 for share in outside):
        return []
    period = next(iter(matter.values())).period
    return [
        f"{name} changes if a whole turn is added to {' or '.join(matter)}, so it depends on where the circle is cut. "
        f"Say where, with a remainder: x % {period:g} for a place on the circle, or "
        f"(b - a + {period / 2:g}) % {period:g} - {period / 2:g} for the short way from a to b."
    ]


def _at_draws(
    derived: Derived, source: OutputSource, simulations: Simulations, draws: pd.DataFrame
) -> tuple[pd.DataFrame, dict[str, dict[str, Any]], list[str]]:
    """The quantities at each draw, their summaries, and warnings. A small budget simulates a random part."""
    columns = {name: draws[name].to_numpy() for name in simulations.prior.names}
    rows, simulated, own_columns = source.at(simulations, draws)
    outputs = {name: np.full(len(draws), np.nan) for name in simulated}
    for name, values in simulated.items():
        outputs[name][rows] = values
    table = pd.DataFrame(
        derived.values(columns, outputs, len(draws)) | {"weight": draws["weight"].to_numpy()}
    )
    for name in derived.simulated if own_columns else ():
        table[name] = derived.values(own_columns or {}, outputs, len(draws))[name]
    given = pd.DataFrame(columns | outputs).select_dtypes("number")

    def has_pole(name: str, usable: pd.DataFrame) -> bool:
        held = {each: values[usable.index[0]] for each, values in columns.items()}

        def quantity(points: Floats) -> Floats:
            moved = dict(zip(given, points.T, strict=True))
            return derived.values(held | moved, moved, len(points))[name]

        return poles.crosses_pole(quantity, given.loc[usable.index].to_numpy(float), usable[name].to_numpy())

    entries, doubts = {}, []
    for name in derived.formulas:
        tried = table.iloc[rows] if name in derived.simulated else table
        usable = tried[np.isfinite(tried[name]) & (tried["weight"] > 0)]
        if not len(usable):
            continue
        values, weights = usable[name].to_numpy(float), usable["weight"].to_numpy()
        meanless = poles.has_heavy_tail(values) or has_pole(name, usable)
        entries[name] = (poles.describe_by_median if meanless else describe)(values, weights)
        if (lost := 1 - usable["weight"].sum() / tried["weight"].sum()) > 0.005:
            doubts.append(
                f"{name} is not a finite number in {lost:.0%} of the draws, which its interval leaves out."
            )
        doubts += _about_circles(derived, simulations.prior, name, columns, outputs)
        if len(tried) < len(table) and (size := effective_size(usable["weight"])) < _FEWEST_DRAWS:
            doubts.append(
                f"The interval of {name} rests on only {size:.0f} simulations. Raise max_simulations."
            )
    return table, entries, doubts
