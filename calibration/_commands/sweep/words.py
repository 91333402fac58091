"""What a sweep says of itself: its cost before it starts, what it set, and whether it had enough draws."""

import pandas as pd

from calibration._commands.forward import FEWEST_FOR_BANDS
from calibration._commands.from_fit import listed_values
from calibration._commands.sweep.layout import Design
from calibration._commands.sweep.scenarios import listed
from results import Result
from simulators._internal import FITTED_PATH
from targets._internal import Check

_DRAWS = Check("enough-draws", "There are enough draws from the fit for a 95% range", "fit")
_PAIRS = Check("enough-pairs", "There are enough pairs of runs for a 95% range", "fit")


def cost(design: Design, source: Result | None) -> str:
    runs = design.count * design.replicates
    text = f"This sweep makes {runs:,} runs: {design.replicates:,} at each of {design.count:,} points."
    if source and design.kind == "grid" and "posterior" in source.tables and design.draws:
        text += " Each replicate takes one draw from the fit; set replicates to change how many."
    return text


def findings(design: Design, source: Result | None) -> list[str]:
    drawn = [name for name in design.draws if name != FITTED_PATH]
    over = f", with {', '.join(drawn)} from the fit" if drawn else ""
    times = "once" if design.replicates == 1 else f"{design.replicates:,} times"
    said = [f"The {design.kind} design of {design.count:,} points was run {times} at each{over}."]
    if values := design.scenarios.values:
        said.append(f"It set {'; '.join(f'{name} = {listed(each)}' for name, each in values.items())}.")
    earlier = source.info.get("given", {}).get("fixed", {}) if source else {}
    if held := {name: value for name, value in design.fixed.items() if earlier.get(name) != value}:
        said.append(f"It held {listed_values(held)}.")
    if design.scenarios.baseline:
        said.append(
            f"Each scenario is compared with {design.scenarios.baseline}, in pairs of runs that share their random "
            f"stream{' and their draw from the fit' * bool(design.draws)}."
        )
    if design.kind in ("lhs", "morris"):
        said += [
            f"The sign of the index for {name} is that of a change from {each[0]!r} to {each[1]!r}."
            for name, each in design.orders.items()
            if len(each) == 2
        ]
    if design.inputs and not design.inputs.independent and design.kind != "morris":
        said.append(
            "The inputs keep their correlations. So S1 counts what an input shares with the others, and ST only what "
            "none of them can stand in for. S1 may then be the larger."
        )
    return said


def enough_draws(design: Design, source: Result | None, contrasts: pd.DataFrame | None) -> list[Check]:
    setting = "points" if design.kind == "surrogate" else "replicates"
    checks = []
    if source and "posterior" in source.tables and design.draws:
        draws = len(next(iter(design.draws.values())))
        checks.append(_enough(_DRAWS, draws, "draws from the fit", setting))
        if design.kind != "lhs" or draws == design.replicates:
            return checks
    if contrasts is None:
        return checks
    varying = contrasts[contrasts["difference_error"] > 1e-12 * contrasts["difference"].abs()]
    if "effective_pairs" in varying:
        worth = varying["effective_pairs"][varying["effective_pairs"] < varying["pairs"]].min()
        if worth < FEWEST_FOR_BANDS:
            things = f"pairs of runs in effect (every point shares {design.replicates} random streams)"
            return [*checks, _enough(_PAIRS, int(worth), things, setting)]
    return checks + (
        [_enough(_PAIRS, int(varying["pairs"].max()), "pairs of runs", setting)] if len(varying) else []
    )


def _enough(check: Check, count: int, things: str, setting: str) -> Check:
    """The range between two sample quantiles holds on average what lies between their ranks."""
    held = 0.95 * (count - 1) / (count + 1)
    return check.verdict(
        count < FEWEST_FOR_BANDS
        and f"With only {count} {things}, the 95% ranges are too narrow: they hold about {held:.0%}. "
        f"Raise {setting} to at least {FEWEST_FOR_BANDS}."
    )
