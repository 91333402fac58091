"""The simulate command: run the model forward."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibration._commands.continuation import afresh_checks, past_only_checks
from calibration._commands.derived.formulas import Derived
from calibration._commands.forecast import array_tables, series_of
from calibration._commands.from_fit import by_element, inherit, listed_values
from calibration._commands.run import RunOptions, execute_study, study_result
from calibration._commands.states import Paths
from calibration._errors import StudyError
from calibration._evaluation.chunks import Arrays
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._evaluation.failures import parse_replay
from calibration._evaluation.recorders import (
    LabelRecorder,
    OutputRecorder,
    by_output,
    output_groups,
    unpack_outputs,
)
from calibration._identity import fingerprint
from calibration._studies.problem import check_values
from calibration._studies.settings import MAX_RUNS, plain
from calibration._studies.study import Study
from priors._internal import Circle, Circles, JointPrior
from results import Result
from results._internal import resample
from simulators._internal import FITTED_PATH, Adapter, is_mutable
from targets._internal import Check, Term, noted, suggest

MAX_VALUES = 50_000_000
_PILOT_RUNS = 4
FEWEST_FOR_BANDS = 200


def fitted_values(fit: Result, adapter: Adapter | None = None) -> pd.DataFrame:
    """A fit's posterior, or for a likelihood fit its best point, as weighted rows.

    For an `adapter` that continues the fit's paths, there is a row for each path, with its number.
    """
    if adapter and adapter.paths is not None and (paths := Paths.of(fit)):
        rows = fitted_values(fit).iloc[paths.draws].reset_index(drop=True)
        return rows.assign(**{FITTED_PATH: np.arange(len(rows)), "weight": 1 / len(rows)})
    if not fit.parameters:
        raise StudyError(f"{fit.folder or 'This result'} is not a fit, so it has no parameters to run at.")
    if "posterior" in fit.tables:
        circles = {
            name: Circle(*found["circle"]) for name, found in fit.parameters.items() if "circle" in found
        }
        return pd.DataFrame(Circles(circles).wrapped(dict(fit.posterior[[*fit.parameters, "weight"]])))
    return pd.DataFrame([{name: found["best"] for name, found in fit.parameters.items()} | {"weight": 1.0}])


def draw_fitted(fitted: pd.DataFrame, count: int, rng: np.random.Generator) -> Arrays:
    rows = resample(fitted["weight"], count, rng)
    return {name: fitted[name].to_numpy()[rows] for name in fitted.columns if name != "weight"}


def check_known(study: Study, values: Mapping[str, list[Any]], section: str) -> None:
    """Refuse what the simulator cannot take. A study file must also have named each parameter of a user's model."""
    check_values(study.adapter, values, section)
    known = [*study.prior.free, *study.prior.fixed, *study.prior.tied, *study.adapter.options]
    known += ["steps", FITTED_PATH] if study.adapter.bind().stepwise else []
    if study.file and known and study.adapter.bind().model is None:
        for name in (name for name in values if name not in known):
            if (hint := suggest(name, known)).startswith("Did") or section == "--set":
                raise StudyError(
                    f"{section}: '{name}' is not in the study's priors or options. {hint} If it is meant, add it there."
                )


def run_forward(
    study: Study,
    options: RunOptions,
    values: Mapping[str, Any],
    runs: int,
    *,
    source: Result | None = None,
    replay: str | None = None,
) -> tuple[Result, Arrays]:
    """Parameters come from `values`, or else from the fit `source`, or else from their priors."""
    if not isinstance(runs, int) or not 1 <= runs <= MAX_RUNS:
        raise StudyError(f"runs is {runs!r}, but it must be a whole number from 1 to {MAX_RUNS:,}.")
    inherited = inherit(study, source, values)
    fitted = fitted_values(source, inherited.study.adapter) if source else None
    study, asked = inherited.study, values
    values = {
        name: study.prior.as_listed(name, each)
        for name, each in by_element(values, study.adapter.vectors).items()
    }
    check_known(study, {name: [value] for name, value in values.items()}, "--set" if study.file else "params")
    given = dict({} if fitted is None else fitted.drop(columns="weight")) | {
        name: [each] for name, each in values.items()
    }
    study.prior.require_named(given)
    derived = Derived(study.derived, study.adapter, study.prior, given)
    stream = parse_replay(replay) if replay else None
    count = 1 if stream else runs
    # Only an option is copied for each run, should the model change it.
    lists = {name: value for name, value in values.items() if is_mutable(value)}
    lists |= {name: np.asarray(lists[name]) for term in study.terms for name in term.inputs if name in lists}
    adapter = study.adapter.with_options(lists) if lists else study.adapter
    outputs: Arrays = {}

    def draw(
        count: int, rng: np.random.Generator, values: Mapping[str, Any] = values
    ) -> tuple[Arrays, dict[str, Any], list[str]]:
        columns, drawn = _parameters(study, values, fitted, count, rng)
        held = {**study.prior.fixed, **values}
        columns |= study.prior.ties(held | columns, count)
        return columns, {name: held[name] for name in held if name not in (*columns, *lists)}, drawn

    def draw_undoing(count: int, rng: np.random.Generator, name: str | None) -> tuple[Arrays, dict[str, Any]]:
        undone = [name, *study.adapter.vectors.get(name, ())] if name else []
        earlier = {each: inherited.earlier[each] for each in undone if each in inherited.earlier}
        columns, fixed, _ = draw(count, rng, {k: v for k, v in values.items() if k not in undone} | earlier)
        return columns, fixed | earlier

    def work(resources: Resources, folder: Path | None) -> Result:
        if count > 1000:
            with Evaluator(resources, adapter, "pilot") as pilot:
                _refuse_if_too_large(pilot, *draw(_PILOT_RUNS, pilot.rng("parameters"))[:2], count)
        with Evaluator(resources, adapter, "simulate") as evaluator:
            columns, fixed, drawn = draw(count, evaluator.rng("parameters"))
            family, first = stream or (evaluator.family("runs"), 0)
            evaluator.progress.begin("Simulating", count)
            streams = first + np.arange(count)
            arrays = evaluator.run(columns, fixed, family, streams, LabelRecorder(), by_output).arrays
            outputs.update(unpack_outputs(arrays, count))
        checks = [*inherited.checks, *_broken(study.prior, columns, fixed, count)]
        checks += afresh_checks(resources, adapter, source, columns, fixed, outputs)
        if not stream and all(check.id != "no-steps-left" for check in checks):
            checks += past_only_checks(resources, adapter, inherited.unlike_fit, draw_undoing)
        scalars = {name: each for name, each in outputs.items() if each.ndim == 1 and each.dtype != object}
        ends = {name: each[:, -1] for name, each in outputs.items() if derived.at_the_end and each.ndim == 2}
        if outputs:
            derived.require([*scalars, *ends])
        shown = scalars | derived.values(fixed | columns, scalars | ends, count)
        outputs.update(shown)
        tables = {}
        if folder:
            groups = {name: each for name, each in output_groups(arrays).items() if name not in scalars}
            noises = outputs | _constants(adapter, fixed, count) | columns
            tables = _scalar_tables(columns, fixed | plain(lists), shown, count)
            tables |= array_tables(groups, _targets(study, source, values), noises, evaluator.rng("noise"))
        findings = [f"The model was run {count:,} time{'s' * (count > 1)}."]
        findings += [f"Set for every run: {listed_values(asked)}."] * bool(asked) + drawn + inherited.findings
        if source and "posterior" in source.tables and 1 < count < FEWEST_FOR_BANDS:
            findings.append(f"So few runs give ranges that are too narrow: use at least {FEWEST_FOR_BANDS}.")
        settings = [part for name, value in asked.items() for part in ("--set", f"{name}={value!r}")]
        settings += ["--from", study.place_of(source.folder)] if source else []
        settings += ["--replay", replay] if replay else ["--runs", str(count)]
        return study_result(
            "simulate",
            study,
            evaluator,
            tables,
            checks=checks,
            caveats=[check.message for check in checks],
            arguments=tuple(settings),
            title=f"Simulations of {study.adapter.name}",
            findings=findings,
            unlike_fit=inherited.unlike_fit,
        )

    identity = {"the values set": fingerprint([asked, fitted, replay]), "the number of runs": runs}
    return execute_study("simulate", study, identity, options, work), outputs


def _constants(adapter: Adapter, fixed: dict[str, Any], count: int) -> Arrays:
    """Any sd or dispersion that is the same in every run."""
    given = adapter.options | fixed
    return {name: np.full(count, given[name]) for name in adapter.spare if np.isscalar(given.get(name))}


def _targets(study: Study, source: Result | None, values: Mapping[str, Any]) -> Sequence[Term]:
    """Those whose data are drawn with the outputs. Under other inputs, an output is for other rows."""
    if not study.terms:
        return series_of(source) if source else []
    return [term for term in study.terms if term.inputs.keys().isdisjoint(values)]


def _parameters(
    study: Study, values: Mapping[str, Any], fitted: pd.DataFrame | None, count: int, rng: np.random.Generator
) -> tuple[Arrays, list[str]]:
    from_fit = {} if fitted is None else draw_fitted(fitted, count, rng)
    from_fit = {name: column for name, column in from_fit.items() if name not in values}
    prior = study.prior.given(values)
    open_names = [name for name in prior.names if name not in from_fit]
    from_prior = prior.draw_beside(from_fit, count, rng) if open_names else {}
    notes = [f"Each run drew {', '.join(open_names)} from the priors."] if open_names else []
    taken = [name for name in from_fit if name != FITTED_PATH]
    return from_prior | from_fit, notes + [f"Each run took {', '.join(taken)} from the fit."] * bool(taken)


def _broken(prior: JointPrior, columns: Arrays, fixed: dict[str, Any], count: int) -> list[Check]:
    """Values that are set, or that come from a fit, are run as they are."""
    known = {
        name: fixed[name] for name in (*prior.free, *prior.fixed, *prior.tied, *prior.named) if name in fixed
    }
    if broken := count - int(prior.allows({"replicate": np.arange(count)} | known | columns).sum()):
        text = f"{broken:,} of {count:,} runs break the constraints ({'; '.join(prior.constraints)}), and are kept."
        return noted("constraints-broken", "model", text)
    return []


def _refuse_if_too_large(pilot: Evaluator, columns: Arrays, fixed: dict[str, Any], count: int) -> None:
    streams = np.arange(_PILOT_RUNS)
    outputs, _ = pilot.outputs(columns, fixed, pilot.family(), streams, OutputRecorder(), expect_failure=True)
    size = count * sum(np.size(run) for stack in outputs.values() for run in stack) // _PILOT_RUNS
    if size > MAX_VALUES:
        raise StudyError(
            f"{count:,} runs would give {size:,} numbers, over the limit of {MAX_VALUES:,}. "
            "Lower runs, or use sweep, which keeps only scalar outputs."
        )


def summarise_outputs(scalars: pd.DataFrame) -> pd.DataFrame:
    """The mean, sd and central 95% of each column."""
    finite = scalars.where(np.isfinite(scalars))
    table = {
        "mean": finite.mean(),
        "sd": finite.std(),
        "low": finite.quantile(0.025),
        "high": finite.quantile(0.975),
    }
    return pd.DataFrame(table).rename_axis("output").reset_index()


def apart_from(taken: Any, name: str) -> str:
    """An output's column name, which must not be a parameter's."""
    return f"{name}_output" if name in taken else name


def _scalar_tables(
    columns: Arrays, fixed: dict[str, Any], outputs: Arrays, count: int
) -> dict[str, pd.DataFrame]:
    given = {
        "replicate": np.arange(count),
        **columns,
        **{name: [value] * count for name, value in fixed.items()},
    }
    scalars = pd.DataFrame(
        {apart_from(given, name): each for name, each in outputs.items()}, index=range(count)
    )
    tables = {"simulations": pd.concat([pd.DataFrame(given), scalars], axis=1)}
    return tables | ({"output_summary": summarise_outputs(scalars)} if outputs else {})
