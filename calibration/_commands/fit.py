"""The fit command: run a fitter, then compare fresh simulations with the data."""

from calibration._commands.budget import divide
from calibration._commands.compare.comparability import basis
from calibration._commands.derived.formulas import Derived
from calibration._commands.derived.outputs import PROBES, OutputSource
from calibration._commands.derived.run import add_derived
from calibration._commands.finished import keeping_the_better
from calibration._commands.from_fit import record_given
from calibration._commands.model_diagnostics import add_model_diagnostics
from calibration._commands.pairing import add_data_checks
from calibration._commands.pointwise import add_pointwise
from calibration._commands.predictive import add_predictions
from calibration._commands.run import RunOptions, execute_study, study_result
from calibration._commands.states import add_states
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._fitters.filtered.fit import fit_problem
from calibration._simulations import Simulations
from calibration._studies.study import Study
from results import Result


def run_fit(study: Study, options: RunOptions) -> Result:
    study.problem  # noqa: B018 (checks the study before its folder is made)

    def work(resources: Resources, folder: object) -> Result:
        return keeping_the_better(study, resources.provenance, lambda each: fit_study(each, resources, "fit"))

    return execute_study("fit", study, {}, options, work)


def fit_study(study: Study, resources: Resources, label: str) -> Result:
    problem, settings, method = study.problem, study.fit.with_default_budget(), study.fit.of_method
    formulas = Derived(study.derived, problem.adapter, problem.prior)
    budget = divide(problem, settings, formulas)
    keep = True if method.learns_from_runs and resources.provenance else None
    with Evaluator(resources, problem.adapter, label, serial=method.optimises, keep=keep) as evaluator:
        whole = Simulations(problem, evaluator, budget.total, budget.reserve)

        def share(count: int) -> Simulations:
            return whole.with_budget(min(count, whole.left))

        formulas.rehearse(whole)
        fit = fit_problem(whole.with_budget(budget.fitter), settings)
        add_data_checks(share(budget.pairing), fit, as_likelihood=method.needs_likelihood)
        outputs = OutputSource(formulas, share(PROBES), fit, add_states(share(budget.states), fit))
        add_derived(formulas, outputs, share(budget.derived), settings, fit)
        predicted = add_predictions(share(budget.predictive), fit, least_squares=method.needs_likelihood)
        add_pointwise(whole, fit, predicted, exact=method.needs_likelihood)
        sections = add_model_diagnostics(whole, fit)
    return study_result(
        "fit",
        study,
        evaluator,
        fit.tables,
        checks=fit.checks,
        title=study.heading("A fit of"),
        method=settings.method,
        method_title=method.title,
        stop=fit.stop.why,
        stop_reason=fit.stop.reason,
        parameters=fit.parameters,
        details=fit.details | {"simulations": evaluator.simulations},
        meanings=_meanings(study),
        given=record_given(study),
        basis=basis(problem, settings),
        sections=sections,
        **fit.info,
    )


def _meanings(study: Study) -> dict[str, str]:
    """What each fitted parameter is, where the model says."""
    declared = getattr(study.adapter.bind().model, "parameters", {})
    return {
        name: each.description.rstrip(".") + (f" ({each.unit})" if each.unit else "")
        for name in study.prior.names
        if (each := declared.get(name))
    }
