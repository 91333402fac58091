"""The fit command: run a fitter, then compare fresh simulations with the data."""

import contextlib
from pathlib import Path

from calibration._commands.budget import Budget, divide
from calibration._commands.compare.comparability import basis
from calibration._commands.derived.formulas import Derived
from calibration._commands.derived.outputs import PROBES, OutputSource
from calibration._commands.derived.run import add_derived
from calibration._commands.finished import keeping_the_better
from calibration._commands.from_fit import record_given
from calibration._commands.from_runs import add_from_runs, earlier_runs, needs_no_more, settings_of
from calibration._commands.methods_section.fitting import methods_used
from calibration._commands.methods_section.write import add_methods
from calibration._commands.model_diagnostics import add_model_diagnostics
from calibration._commands.pairing import add_data_checks
from calibration._commands.pointwise import add_pointwise
from calibration._commands.predictive import add_predictions
from calibration._commands.run import RunOptions, execute_study, study_result
from calibration._commands.states import add_states
from calibration._errors import StudyError
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._fitters.base import Fit
from calibration._fitters.filtered.fit import fit_problem
from calibration._runs.earlier import Earlier
from calibration._simulations import Simulations
from calibration._studies.settings import FitSettings
from calibration._studies.study import Study
from results import Result


def run_fit(study: Study, options: RunOptions) -> Result:
    earlier = earlier_runs(study)  # This checks the study before its folder is made.

    def work(resources: Resources, folder: object) -> Result:
        return keeping_the_better(
            study, resources.provenance, lambda each: fit_study(each, resources, "fit", earlier)
        )

    return execute_study(
        "fit", study, reuse_identity(earlier, options, study), options, work, earlier.readings
    )


def reuse_identity(earlier: Earlier, options: RunOptions, study: Study) -> dict[str, str]:
    """The reused runs' part in what makes a study the same."""
    for given in study.fit.reuse if options.out is not None else ():
        place = (
            study.adapter.folder / given if isinstance(given, str | Path) else getattr(given, "folder", None)
        )
        if isinstance(place, Path) and place.resolve() == Path(options.out or "").resolve():
            raise StudyError(
                f"reuse names {options.out}, which is this fit's own folder. Choose another with --out."
            )
    return {"the reused runs": earlier.digest} if earlier.sources else {}


def fit_study(
    study: Study,
    resources: Resources,
    label: str,
    earlier: Earlier | None = None,
    settings: FitSettings | None = None,
    kind: type[Evaluator] = Evaluator,
) -> Result:
    problem, settings, method = study.problem, settings or settings_of(study), study.fit.of_method
    formulas, earlier = Derived(study.derived, problem.adapter, problem.prior), earlier or Earlier(problem)
    from_runs = needs_no_more(settings, formulas)
    keep = True if from_runs or (method.learns_from_runs and resources.provenance) else None
    with contextlib.ExitStack() as stack:
        evaluator = stack.enter_context(
            kind(
                resources, problem.adapter, label, serial=method.optimises, keep=keep, stream=settings.stream
            )
        )
        verified, evaluator.simulations = earlier.verify(evaluator), len(earlier.told)
        if earlier.runs:
            stack.enter_context(evaluator.step(earlier.step))
        total = settings.max_simulations and max(settings.max_simulations - len(earlier.told), 0)
        if method.learns_from_runs and total:
            resources.progress.plan(total)
        if from_runs:
            whole = Simulations(problem, evaluator, total, 0, earlier)
            fit = fit_problem(whole, settings)
            own = evaluator.keeper.runs() if evaluator.keeper else []
            add_from_runs(resources, problem, [*earlier.runs, *own], formulas, settings, fit)
        else:
            budget = divide(problem, settings, formulas)
            whole = Simulations(problem, evaluator, budget.total, budget.reserve, earlier)
            fit = _with_new_runs(whole, budget, formulas, settings)
        sections = add_model_diagnostics(whole, fit)
        resources.progress.plan(0)
    fit.checks += [*verified, *earlier.failures]
    if earlier.sources:
        fit.info |= {"reused": earlier.counts, "findings": [*earlier.findings, *fit.info.get("findings", ())]}
    result = study_result(
        "fit",
        study,
        evaluator,
        fit.tables,
        checks=fit.checks,
        title=study.heading("A fit of"),
        method=settings.method,
        method_title=methods_used(settings, problem.targets)[0].title,
        stop=fit.stop.why,
        stop_reason=fit.stop.reason,
        parameters=fit.parameters,
        details=fit.details | {"simulations": evaluator.simulations},
        meanings=_meanings(study),
        given=record_given(study),
        basis=basis(problem, settings),
        sections=sections,
        readings=earlier.readings,
        **fit.info,
    )
    add_methods(result, study, settings, earlier)
    return result


def _with_new_runs(whole: Simulations, budget: Budget, formulas: Derived, settings: FitSettings) -> Fit:
    """The fit, and what follows it from simulations of its own."""
    exact = settings.of_method.needs_likelihood

    def share(count: int) -> Simulations:
        return whole.with_budget(min(count, whole.left))

    formulas.rehearse(whole)
    fit = fit_problem(whole.with_budget(budget.fitter), settings)
    add_data_checks(share(budget.pairing), fit, as_likelihood=exact)
    outputs = OutputSource(formulas, share(PROBES), fit, add_states(share(budget.states), fit))
    add_derived(formulas, outputs, share(budget.derived), settings, fit)
    predicted = add_predictions(share(budget.predictive), fit, least_squares=exact)
    add_pointwise(whole, fit, predicted, exact=exact)
    return fit


def _meanings(study: Study) -> dict[str, str]:
    """What each fitted parameter is, where the model says."""
    declared = getattr(study.adapter.bind().model, "parameters", {})
    return {
        name: each.description.rstrip(".") + (f" ({each.unit})" if each.unit else "")
        for name in study.prior.names
        if (each := declared.get(name))
    }
