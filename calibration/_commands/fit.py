"""The fit command: run a fitter, then compare fresh simulations with the data."""

from calibration._commands.budget import Budget, divide, with_default_budget
from calibration._commands.compare.comparability import basis
from calibration._commands.derived.formulas import Derived
from calibration._commands.derived.run import add_derived
from calibration._commands.from_fit import record_given
from calibration._commands.model_diagnostics import add_model_diagnostics
from calibration._commands.pairing import data_checks
from calibration._commands.predictive import add_predictions
from calibration._commands.run import RunOptions, execute_study, study_result
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._fitters import FITTERS
from calibration._fitters.base import Fit
from calibration._studies.problem import Problem
from calibration._studies.settings import FitSettings
from calibration._studies.study import Study
from results import Result


def run_fit(study: Study, options: RunOptions) -> Result:
    study.problem  # noqa: B018 (checks the study before its folder is made)
    return execute_study("fit", study, {}, options, lambda resources, _: fit_study(study, resources, "fit"))


def fit_study(study: Study, resources: Resources, label: str) -> Result:
    problem, settings = study.problem, with_default_budget(study.fit)
    formulas = Derived(study.derived, problem.adapter, problem.prior)
    budget = divide(problem, settings, formulas)
    with Evaluator(resources, problem.adapter, label, serial=settings.method == "mle") as evaluator:
        formulas.rehearse(evaluator)
        fit = FITTERS[settings.method](problem, evaluator, settings, budget.fitter)
        _follow_up(fit, problem, evaluator, settings, formulas, budget)
        sections = add_model_diagnostics(problem, evaluator, fit)
    return study_result(
        "fit",
        study,
        evaluator,
        fit.tables,
        warnings=fit.warnings + problem.targets.notes,
        checks=fit.checks,
        title=study.heading("A fit of"),
        method=settings.method,
        stop_reason=fit.stop_reason,
        parameters=fit.parameters,
        details=fit.details | {"simulations": evaluator.simulations},
        meanings=_meanings(study),
        given=record_given(study),
        basis=basis(problem, settings),
        sections=sections,
        **fit.info,
    )


def _follow_up(
    fit: Fit, problem: Problem, evaluator: Evaluator, settings: FitSettings, formulas: Derived, budget: Budget
) -> None:
    """Adds what takes further simulations: checks on the data, derived quantities and predictions."""

    def left(share: int) -> int:
        return budget.left_of(share, evaluator.simulations)

    squares = settings.needs_likelihood  # Such a method takes a distance as least squares.
    fit.checks += data_checks(problem, evaluator, fit.best, as_likelihood=squares, runs=left(budget.pairing))
    add_derived(formulas, problem, evaluator, settings, fit, left(budget.derived))
    add_predictions(problem, evaluator, fit, left(budget.predictive), least_squares=squares)


def _meanings(study: Study) -> dict[str, str]:
    """What each fitted parameter is, where the model says."""
    declared = getattr(study.adapter.bind().model, "parameters", {})
    return {
        name: each.description.rstrip(".") + (f" ({each.unit})" if each.unit else "")
        for name in study.prior.names
        if (each := declared.get(name))
    }
