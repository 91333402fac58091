"""What follows a fit that may make no further run: its predictions and derived quantities come from those it has."""

from collections.abc import Sequence

from calibration._commands.derived.formulas import Derived
from calibration._commands.derived.outputs import OutputSource
from calibration._commands.derived.run import add_derived
from calibration._commands.pairing import add_data_checks
from calibration._commands.predictive import add_predictions
from calibration._errors import StudyError
from calibration._evaluation.evaluator import Resources
from calibration._fitters.base import Fit
from calibration._runs.earlier import Earlier
from calibration._runs.nearest import NearestRuns
from calibration._simulations import Simulations
from calibration._studies.problem import Problem
from calibration._studies.settings import FitSettings
from calibration._studies.study import Study
from results._internal import Run
from targets._internal import noted

_WIDER = 1.3


def earlier_runs(study: Study) -> Earlier:
    """Reads what the study reuses."""
    problem = study.problem
    if not study.fit.reuse:
        return Earlier(problem)
    return Earlier(problem, study.fit.reuse, Derived(study.derived, problem.adapter, problem.prior).outputs)


def settings_of(study: Study) -> FitSettings:
    """With the method's own budget, or with none if there is no simulator."""
    if not study.adapter.absent:
        return study.fit.with_default_budget()
    if study.fit.max_simulations:
        raise StudyError(
            f"fit.max_simulations is {study.fit.max_simulations}, but there is no simulator to make new runs. "
            "Remove it, or make them elsewhere with ask and tell."
        )
    return study.fit.model_copy(update={"max_simulations": 0})


def needs_no_more(settings: FitSettings, formulas: Derived) -> bool:
    """Whether the fitter gets the whole budget. A derived output is worth new runs, if they can be had at once."""
    saving = settings.batches or settings.max_simulations == 0 or (settings.reuse and not formulas.outputs)
    return settings.of_method.learns_from_runs and bool(saving)


def _doubt_predictions(fit: Fit, source: str) -> None:
    """So few runs may be unable to prove a miss. That is no pass, if they reach none of a target's points."""
    if (points := fit.tables.get("predictive")) is None:
        return
    reached = points["observed"].between(points["low"], points["high"]).groupby(points["output"]).any()
    if missed := ", ".join(f"'{name}'" for name in reached.index[~reached]):
        why = (
            f"No observed point of {missed} lies within the 95% range of {source}. They cannot tell whether the "
            "model can produce such data: make more runs near the estimates."
        )
        fit.checks[:] = [
            each.skipped(why) if (each.id, each.outcome) == ("predictive", "passed") else each
            for each in fit.checks
        ]


def add_from_runs(
    resources: Resources,
    problem: Problem,
    runs: Sequence[Run],
    formulas: Derived,
    settings: FitSettings,
    fit: Fit,
) -> None:
    nearest = NearestRuns(resources, problem, runs, fit.best)

    def share(count: int) -> Simulations:
        return Simulations(problem, nearest, count)

    add_data_checks(share(1), fit, as_likelihood=False)
    add_derived(
        formulas, OutputSource(formulas, share(0), fit, None), share(nearest.count + 1), settings, fit
    )
    add_predictions(share(nearest.count), fit, least_squares=False)
    source = f"the {nearest.count} runs that lie nearest to draws from the posterior"
    fit.info["predicted_from_runs"] = True
    _doubt_predictions(fit, source)
    wider = f" Their parameters spread {nearest.spread:.1f} times as widely, so {{}}." * (
        nearest.spread > _WIDER
    )
    fit.info.setdefault("findings", []).append(
        f"The predictions come from {source}." + wider.format("their ranges may be too wide")
    )
    if formulas.simulated:
        message = (
            f"The estimate of {', '.join(sorted(formulas.simulated))} comes from {source}, which ignore the observed "
            f"path.{wider.format('its interval may be too wide')}"
        )
        fit.checks += noted("derived-from-runs", "fit", message)
