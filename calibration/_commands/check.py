"""The check command: fit data simulated from known values, and see whether the intervals hold them.

Ranks follow simulation-based calibration (Talts, Betancourt, Simpson, Vehtari and Gelman 2018).
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from calibration._commands.run import RunOptions, execute_study, study_result
from calibration._errors import RunError, StudyError
from calibration._evaluation.evaluator import Evaluator, Resources
from calibration._evaluation.recorders import TargetRecorder
from calibration._fitters.base import Fit
from calibration._fitters.filtered.fit import fit_problem
from calibration._simulations import Simulations
from calibration._studies.problem import Problem
from calibration._studies.study import Study
from priors._internal import Circle
from results import Result
from results._internal import describe
from targets import DataError
from targets._internal import BadOutput, Check, OwnLikelihood, TargetSet, method_is_sound

MAX_DATASETS = 100_000
_SIGNIFICANCE = 0.01  # For each parameter's verdict.


def run_check(study: Study, options: RunOptions, datasets: int) -> Result:
    if not isinstance(datasets, int) or not 2 <= datasets <= MAX_DATASETS:
        raise StudyError(
            f"datasets is {datasets!r}, but it must be a whole number from 2 to {MAX_DATASETS:,}."
        )
    if study.fit.reuse:
        raise StudyError("check makes every run of its fits afresh, so it cannot test reuse. Remove reuse.")
    for target in study.problem.targets.targets:
        if target.sampling:
            raise StudyError(
                f"target '{target.output}': check draws each row on its own, so it cannot test a sampling design. "
                "Remove sampling to check the model and the method."
            )
        if isinstance(target.comparison, OwnLikelihood):
            raise StudyError(
                f"target '{target.output}': check cannot draw data from your own likelihood. Use a built-in one."
            )
    return execute_study("check", study, {}, options, lambda resources, _: _check(study, resources, datasets))


def _check(study: Study, resources: Resources, datasets: int) -> Result:
    problem, settings, progress = study.problem, study.fit.with_default_budget(), resources.progress
    rows: list[dict[str, Any]] = []
    doubted = 0
    with Evaluator(resources, problem.adapter, "check", serial=settings.of_method.optimises) as evaluator:
        progress.begin("Check", 0, hold=True)
        for number in range(datasets):
            with evaluator.step(number):
                truth, simulated = _simulate_problem(Simulations(problem, evaluator))
                budget = settings.max_simulations
                fit = fit_problem(Simulations(simulated, evaluator, budget, reserve=budget and 0), settings)
                rows += _compare(number, truth, fit, evaluator.rng("ties"))
                doubted += not method_is_sound(fit.checks)
            remaining = evaluator.simulations // (number + 1) * (datasets - number - 1)
            progress.update(f"{number + 1} of {datasets} data sets", remaining, held=True)
        progress.release()
    table = pd.DataFrame(rows)
    coverage = _coverage(table)
    verdicts = [
        _verdict(str(name), group, coverage) for name, group in table.groupby("parameter", sort=False)
    ]
    findings = [
        f"{datasets} data sets were simulated from the priors, and each was fitted as the study says."
    ]
    findings += [f"{doubted} of those fits failed a check of their own method."] * bool(doubted)
    findings += [
        f"The values of {name} are numbered from 0 in the order {', '.join(found['probabilities'])}."
        for name, found in fit.parameters.items()
        if "probabilities" in found
    ]
    checks = [
        Check("coverage", f"The intervals of {name} hold the truth as often as they claim", "fit").verdict(
            not sound and sentence
        )
        for name, (sound, sentence) in zip(fit.parameters, verdicts, strict=True)
    ]
    return study_result(
        "check",
        study,
        evaluator,
        {"check": table, "coverage": coverage},
        checks=checks,
        arguments=("--datasets", datasets),
        title=f"A check of the fit of {study.adapter.name}",
        method=settings.method,
        findings=findings + [sentence for sound, sentence in verdicts if sound],
    )


def _simulate_problem(simulations: Simulations) -> tuple[dict[str, Any], Problem]:
    """Values from the prior, and the problem with its data drawn from them. Failures are drawn again."""
    problem, prior, targets = simulations.problem, simulations.prior, simulations.targets.targets
    recorder = TargetRecorder(problem.targets)
    reason = "the simulation failed"
    for attempt in range(200):
        rng = simulations.rng("truth", attempt)
        columns = prior.from_scores(prior.draw(1, rng))
        outputs, succeeded = simulations.outputs(
            columns, "truth", np.array([attempt]), recorder, expect_failure=True
        )
        if succeeded[0]:
            try:
                drawn = [
                    each.with_data(each.comparison.observe(outputs[name][0], rng))
                    for name, each in zip(problem.targets.names, targets, strict=True)
                ]
            except (BadOutput, DataError) as error:
                reason = str(error)
            else:
                return {name: values[0] for name, values in columns.items()}, replace(
                    problem, targets=TargetSet(drawn)
                )
    raise RunError(f"No data set can be simulated from the priors: {reason}. {simulations.failure_messages}")


def _compare(number: int, truth: dict[str, Any], fit: Fit, rng: np.random.Generator) -> list[dict[str, Any]]:
    rows, posterior = [], fit.tables.get("posterior")
    for name, found in fit.parameters.items():
        true, rank = truth[name], np.nan
        if "circle" in found:
            true = float(Circle(*found["circle"]).about(found["estimate"]).wrapped(true))
        if posterior is not None:
            values, weights = posterior[name], posterior["weight"]
            if "probabilities" in found:  # Ranks need an order, and any will do.
                order = [label.lower() for label in found["probabilities"]]
                true, *numbered = (order.index(str(value).lower()) for value in (true, *values))
                values = pd.Series(numbered, values.index)
                found = describe(values.to_numpy(), weights.to_numpy())
            rank = min(weights[values < true].sum() + rng.random() * weights[values == true].sum(), 1)
        estimates = {key: found[key] for key in ("estimate", "low", "high")}
        covered = bool(found["low"] <= true <= found["high"])
        rows.append(
            {
                "dataset": number,
                "parameter": name,
                "truth": true,
                **estimates,
                "covered": covered,
                "rank": rank,
            }
        )
    return rows


def _coverage(table: pd.DataFrame) -> pd.DataFrame:
    """How often intervals of each level hold the truth, with a 95% Wilson interval for that share."""
    from scipy.stats import binomtest

    rows = []
    for name, group in table.groupby("parameter", sort=False):
        hits = {
            level: (group["rank"] - 0.5).abs() <= level / 2
            for level in (0.5, 0.8)
            if group["rank"].notna().all()
        }
        for level, hit in (hits | {0.95: group["covered"]}).items():
            low, high = binomtest(int(hit.sum()), len(hit)).proportion_ci(method="wilson")
            rows.append({"parameter": name, "level": level, "coverage": hit.mean(), "low": low, "high": high})
    return pd.DataFrame(rows)


def _verdict(name: str, group: pd.DataFrame, coverage: pd.DataFrame) -> tuple[bool, str]:
    """Whether the intervals can be relied on, and a sentence that says so."""
    from scipy.stats import binom, norm

    count, ranks = len(group), group["rank"].dropna()
    found = coverage[coverage["parameter"] == name].iloc[-1]
    facts = "95% intervals held the truth in {coverage:.0%} of fits ({low:.0%} to {high:.0%})".format(**found)
    remedy = "Give the fit more simulations, or try another method, before relying on it."
    # Uniform ranks have mean 1/2 and variance 1/12, and lie 1/4 from the middle on average, with variance 1/48.
    limit = norm.isf(_SIGNIFICANCE / 4)
    bias = (ranks.mean() - 0.5) * np.sqrt(12 * count)
    width = ((ranks - 0.5).abs().mean() - 0.25) * np.sqrt(48 * count)
    if abs(bias) > limit:
        return (
            False,
            f"The fit of {name} is biased: its estimates run too {'low' if bias > 0 else 'high'}. {facts}. {remedy}",
        )
    if binom.cdf(group["covered"].sum(), count, 0.95) < _SIGNIFICANCE or width > limit:
        return False, f"The intervals of {name} are too narrow. {facts}. {remedy}"
    if width < -limit:
        return True, f"The intervals of {name} are safe, but wider than they need be: {facts}."
    return True, f"No fault shows for {name}: {facts}."
