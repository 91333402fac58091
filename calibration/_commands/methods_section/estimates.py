"""What a fit's estimates, intervals and predictions are."""

from collections.abc import Iterator
from typing import Any

from calibration._commands.derived import poles
from calibration._commands.derived.outputs import Source
from calibration._commands.derived.run import APPROXIMATE, APPROXIMATE_DRAWS
from calibration._commands.methods_section.wording import counted, listed
from calibration._commands.model_diagnostics import DRAWS
from calibration._methods import Method
from results import Result
from results._internal import checks

Entries = dict[str, dict[str, Any]]

_MOST_NAMES = 8
_SHAPES = {
    "at edge": "the interval ends where a range that was searched does, or at a constraint",
    "flat": "the data rule out no value in the range, so there is no estimate",
    poles.TWO_PIECES: "the interval passes through infinity, and so is in two pieces",
    poles.NO_END: "the interval has no end",
}
_SOURCES = {
    Source.PATHS: "the last step of {} paths of the particle filter, which follow the data",
    Source.ACCEPTED: "{} of the simulations that ABC accepted, at the parameters with which they were run",
    Source.FRESH: "{} fresh runs, each at one draw, which are not conditioned on the observed outcome",
}
_NEAREST = "{} runs that had already been made, each the nearest unused one to a draw from the posterior"


def estimates(result: Result, method: Method) -> Iterator[str]:
    parameters, info = result.parameters, result.info
    yield method.estimates
    if names := _having(parameters, "probabilities"):
        yield f"For {names}, the estimate is the most probable value, and each value's probability is given."
    if names := _having(parameters, "circle"):
        yield f"For {names}, the circle was cut opposite the mean, so the interval may pass an end of the range."
    for name, found in parameters.items():
        if found.get("held"):
            yield f"The interval of {name} holds {listed(found['held'])} at earlier estimates."
    if _having(parameters, "design_effect"):
        yield (
            "Design effects came from the sandwich estimator of variance, with the sampling units taken as drawn with "
            "replacement within strata (Binder 1983)."
        )
        yield method.under_a_design
    yield from _derived(result, method)
    shapes: dict[str, list[str]] = {}
    for name, found in (parameters | result.derived).items():
        if found.get("interval", "ok") not in ("ok", APPROXIMATE, poles.NO_MEAN):
            shapes.setdefault(found["interval"], []).append(name)
    for shape, each in shapes.items():
        meaning = _SHAPES.get(shape, f"the interval is in doubt, and is marked “{shape}”")
        yield f"For {listed(each, _MOST_NAMES)}, {meaning}."
    if inflation := info["details"].get("variance_inflation"):
        yield f"The residuals suggest that variances may be {inflation:.2g} times too small, which we did not correct."


def _having(entries: Entries, key: str) -> str:
    return listed((name for name, found in entries.items() if key in found), _MOST_NAMES)


def _derived(result: Result, method: Method) -> Iterator[str]:
    derived, sampled = result.derived, "posterior" in result.tables
    formulas = {name: found for name, found in derived.items() if "formula" in found}
    profiled = "its interval is its range over all parameter values whose log-likelihood is within the cutoff"
    if own := listed((name for name in derived if name not in formulas), _MOST_NAMES):
        how = f"computed at {DRAWS:,} draws resampled from the posterior, and given as their mean and central 95%"
        how = how if sampled else f"given at the estimates, and {profiled}"
        yield f"Each quantity that the model itself supplies ({own}) was {how}."
    if not formulas:
        return
    wholes = {name.partition("[")[0]: found["formula"] for name, found in formulas.items()}
    yield f"We derived {listed(f'{name} = {text}' for name, text in wholes.items())}."
    outputs = result.info["details"].get("derived_outputs")
    if sampled:
        yield "A derived quantity was computed at each draw, and is given as the weighted mean and central 95%."
        yield from _without_a_mean({name: found for name, found in formulas.items() if found["mean"] is None})
    elif method.optimises:
        yield f"A derived quantity is given at the estimates, and {profiled}."
    else:
        yield (
            "A derived quantity is given at the estimates. Its interval is approximate: it is the central 95% over "
            f"{APPROXIMATE_DRAWS:,} draws of the parameters, from distributions that match their intervals and are "
            "joined by a normal copula."
        )
    if outputs:
        source = _NEAREST if result.info.get("predicted_from_runs") else _SOURCES[Source(outputs["source"])]
        median = ", and the estimate is the median over those" * (not sampled)
        names, source = listed(outputs["quantities"], _MOST_NAMES), source.format(f"{outputs['runs']:,}")
        yield f"For {names}, the model's outputs came from {source}{median}."


def _without_a_mean(entries: Entries) -> Iterator[str]:
    if medians := listed(
        (name for name, found in entries.items() if "ranked_from" not in found), _MOST_NAMES
    ):
        yield f"For {medians} the estimate is the median, since the tails allow no mean."
    if names := _having(entries, "ranked_from"):
        yield (
            f"For {names}, which can pass through infinity, there is no mean. The draws were ranked from the widest "
            "gap among them, up through infinity and on from minus infinity. The estimate is the middle draw in that "
            "order, and the interval holds the central 95%. For a reciprocal 1 / x, that estimate is the value at the "
            "median of x, which differs from the median of 1 / x."
        )


def checking(result: Result) -> Iterator[str]:
    info, sampled = result.info, "posterior" in result.tables
    if count := info["details"].get("predictive_runs"):
        at = "draws from the posterior" if sampled else "the estimates"
        source = f"{count:,} fresh runs of the model at {at}"
        if info.get("one_step_ahead"):
            source = f"{count:,} runs of the filter at {at}, each predicting every observation from those before it"
        elif info.get("predicted_from_runs"):
            source = _NEAREST.format(f"{count:,}")
        check = "In a posterior predictive check, we" if sampled else "We"
        yield f"{check} set the data beside the model's predictions. These rest on {source}."
        if "censored" in result.tables.get("predictive", ()):
            yield "Predictions were censored as the data were: one beyond a limit was set to that limit."
    if "paths" in result.tables:
        paths = counted(result.tables["paths"]["path"].nunique(), "path")
        yield f"The hidden states are summarised from {paths} of the filter, given all the data."
    passed, failed, skipped = (checks(result, outcome) for outcome in ("passed", "failed", "not checked"))
    counts = [f"{len(passed)} passed", f"{len(failed) or 'none'} failed"]
    counts += [f"{len(skipped)} could not be made"] * bool(skipped)
    yield f"Of hearthfit's automatic checks of the fit, the data and the model, {listed(counts)}."
    if failed:
        names = list(dict.fromkeys(f"“{check['name']}”" for check in failed))
        yield f"The fit failed the check{'s' * (len(names) > 1)} {listed(names)}."
