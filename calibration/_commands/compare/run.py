"""Opens the fits, refuses those that cannot be compared, and says what their scores show."""

import shlex
from collections.abc import Mapping, Sequence
from itertools import combinations
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from calibration._commands.compare.comparability import OWN, REPORTED, require_same, same_order
from calibration._commands.compare.scores import Fits, Scores, scores
from calibration._commands.run import RunOptions, add_checks, base_info, execute
from calibration._errors import StudyError
from results import Result, RunFolderError, open_run
from results._internal import MODEL, Section, estimates, json_ready, label, new_figure
from targets._internal import Check

Run = Result | str | PathLike[str]

_STRENGTHS = ((5, "very strongly"), (3, "strongly"), (1, "moderately"))
"""By the log of the Bayes factor: the bands of Kass and Raftery (1995)."""
_AIC_STRENGTHS = ((5, "strongly"), (2, "clearly"), (1, "slightly"))
"""By half the difference in AIC, after Burnham and Anderson (2002)."""


def run_compare(runs: Sequence[Run] | Mapping[str, Run], options: RunOptions) -> Result:
    fits = _opened(runs)
    try:
        scored = scores(fits)
        for pair in combinations(fits, 2):
            bases = tuple(fits[name].info["basis"] for name in pair)
            require_same(pair, bases, by_distance=bases[0]["fixed_distance"])
    except (KeyError, IndexError, TypeError) as error:
        raise RunFolderError(f"One of these runs is damaged ({error!r}). Run its fit again.") from None
    return execute(
        "compare", "models", {"the runs": sorted(fits)}, 0, options, lambda *_: _result(fits, scored)
    )


def _opened(runs: Sequence[Run] | Mapping[str, Run]) -> Fits:
    given = list(runs.values()) if isinstance(runs, Mapping) else list(runs)
    if len(given) < 2:
        raise StudyError("compare needs two or more fits. Give the run folder of each.")
    for run in (run for run in given if not isinstance(run, Result | str | PathLike)):
        raise StudyError(f"compare takes fits or their run folders, but was given a {type(run).__name__}.")
    results = [run if isinstance(run, Result) else open_run(Path(run)) for run in given]
    names = list(map(str, runs)) if isinstance(runs, Mapping) else _names(results)
    places = [result.folder.resolve() if result.folder else id(result) for result in results]
    for name, result, place in zip(names, results, places, strict=True):
        if places.count(place) > 1:
            raise StudyError(f"{name} is given twice. Give each fit once.")
        if result.info["command"] != "fit":
            raise StudyError(f"{name} is the result of {result.info['command']}, but compare takes fits.")
        if "sampling" in result.info:
            raise StudyError(
                f"{name} was fitted under a sampling design. Its weighted sum is no likelihood, so it has no evidence "
                "or AIC. Fit the larger model alone, and read the interval of the parameter that it adds, or of a "
                "derived quantity such as the difference between two parameters."
            )
        if "basis" not in result.info:
            raise StudyError(
                f"{name} was fitted by hearthfit {result.info['versions'].get('hearthfit')}, which recorded neither "
                "a score nor a digest of the data. It still opens, exports and serves --from. To compare it, fit its "
                "study again, into a new folder."
            )
    return dict(zip(names, results, strict=True))


def _names(results: list[Result]) -> list[str]:
    """The shortest end of each folder's path that tells it from the others."""
    paths = [
        result.folder.resolve().parts if result.folder else (f"model {number}",)
        for number, result in enumerate(results, 1)
    ]
    for length in range(1, max(map(len, paths)) + 1):
        names = [Path(*path[-length:]).as_posix() for path in paths]
        if len(set(names)) == len(set(paths)):
            break
    return names


def _result(fits: Fits, scored: Scores) -> Result:
    order = scored.support.sort_values(ascending=False, kind="stable").index.tolist()
    counts = pd.Series({name: len(fit.parameters) for name, fit in fits.items()})
    table = (
        pd.DataFrame({"parameters": counts, **scored.columns}).loc[order].rename_axis("model").reset_index()
    )
    table = table.round(3)
    inflation = fits[order[0]].info["details"].get("variance_inflation", 1)
    finding, precise = _finding(scored, order, inflation)
    checks = [_same_data_check(fits), *_fit_checks(fits, order[0]), precise]
    folders = [str(fit.folder) for fit in fits.values() if fit.folder]
    info = base_info("compare", 0) | {
        "title": f"A comparison of {len(fits)} models",
        "stop_reason": "every fit is scored",
        "criterion": scored.criterion,
        "best": order[0],
        "findings": [finding, scored.caveat],
        "rerun": shlex.join(["hearthfit", "compare", *folders])
        if len(folders) == len(fits)
        else "Call hearthfit.compare with the same fits.",
    }
    add_checks(info, checks)
    sections = [
        Section(
            "Support for each model",
            "How far each falls below the best. Lines are two Monte Carlo errors to either side.",
            _figure(scored, order),
        ),
        Section("Estimates side by side", "With 95% intervals.", table=_side_by_side(fits, order)),
    ]
    return Result(json_ready(info), {"comparison": table}, sections)


def _finding(scored: Scores, order: list[str], inflation: float) -> tuple[str, Check]:
    """The best model against the next, and whether Monte Carlo error could change that verdict.

    Where the best model's residuals inflate variances, they inflate its lead as much (Burnham and Anderson 2002).
    """
    best, second = order[:2]
    lead = scored.support[best] - scored.support[second]
    error = float(np.hypot(scored.errors[best], scored.errors[second]))
    by_aic = scored.criterion == "AIC"
    amount = f"its AIC is lower by {2 * lead:.1f}" if by_aic else f"a Bayes factor of {_factor(lead)}"
    strengths = _AIC_STRENGTHS if by_aic else _STRENGTHS
    strength = next((word for least, word in strengths if lead / inflation >= least), None)
    if inflation > 1:
        amount += (
            f". But the residuals of {best} are larger or more alike than its likelihood allows, which may inflate "
            f"the lead, on a log scale, {inflation:,.1f} times. The verdict allows for that"
        )
    doubt = None
    if error > 0.25 and abs(lead - 1) < 2 * error:
        doubt = (
            f"The lead of {best} over {second}, {lead:.2g} in log units, has a Monte Carlo error of {error:.2g}, "
            "which could decide the verdict. Fit again with more particles or replicates."
        )
    sentence = f"By {scored.criterion}, the data {strength} favour {best} over {second}: {amount}."
    if not strength or doubt:
        cause = "these fits are too rough to" if doubt else "the data do not"
        sentence = f"By {scored.criterion}, {cause} tell {best} from {second}. {best} is ahead: {amount}."
    return sentence, Check(
        "monte-carlo-error", "Monte Carlo error does not decide the verdict", "fit"
    ).verdict(doubt)


def _factor(log: float) -> str:
    return f"{np.exp(log):,.{int(log < 2.3)}f}" if log < 13 else f"about 10^{log / np.log(10):.0f}"


def _same_data_check(fits: Fits) -> Check:
    check = Check("same-data", "The fits score the same data on the same scale", "data")
    kinds = {target["likelihood"] for fit in fits.values() for target in fit.info["basis"]["targets"]}
    if REPORTED in kinds:
        why = "The simulators report their own log-likelihoods. Each must be of the same data, with every constant."
        return check.skipped(why)
    if not same_order(fit.info["basis"] for fit in fits.values()):
        taken = "The fits hold the same values in another order, which were taken for the same rows."
        return check.assumed(taken + " Your own likelihood must keep every constant." * (OWN in kinds))
    if OWN in kinds:
        return check.skipped("The data are the same, but your own likelihood must keep every constant.")
    return check


def _fit_checks(fits: Fits, best: str) -> list[Check]:
    def failed(name: str, about: str) -> list[str]:
        made = fits[name].info.get("checks", ())
        return list(
            dict.fromkeys(c["name"] for c in made if c["outcome"] == "failed" and c["about"] == about)
        )

    doubts = [
        f"The score of {name} may be wrong, since its fit failed these checks: {'; '.join(found)}. "
        "Its own report says what to do."
        for name in fits
        if (found := failed(name, "fit"))
    ]
    misfit = (
        f"{best} is only the best of these. It failed: {'; '.join(failed(best, 'model'))}. "
        "Read its report, and try other models."
    )
    sound = Check("fits-sound", "Each fit passed the checks of its method", "fit")
    fitting = Check("best-fits", "The best model passed its own checks", "model")
    return [*sound.verdicts(doubts), fitting.verdict(misfit if failed(best, "model") else None)]


def _side_by_side(fits: Fits, order: list[str]) -> pd.DataFrame:
    columns: dict[str, Any] = {}
    for name in order:
        shown = estimates(fits[name].parameters, "parameter").set_index("parameter")
        columns[name] = shown["estimate"] + " (" + shown["95% interval"] + ")"
    table = pd.concat(columns, axis=1).fillna("not fitted")
    return table.rename_axis("parameter").reset_index(allow_duplicates=True)


def _figure(scored: Scores, order: list[str]) -> Any:
    figure, ((ax,),) = new_figure(width=7, height=1.1 + 0.4 * len(order))
    scale = 2 if scored.criterion == "AIC" else 1
    behind, errors = scale * (scored.support.max() - scored.support[order]), scale * scored.errors[order]
    ax.barh(range(len(order)), behind, 0.5, color=MODEL, alpha=0.3)
    ax.errorbar(behind, range(len(order)), xerr=2 * errors, fmt="o", color=MODEL)
    ax.set_yticks(range(len(order)), [label(name) for name in order])
    ax.set(
        ylim=(len(order) - 0.5, -0.5),
        xlabel="AIC above the best" if scale == 2 else "log evidence below the best",
        ylabel="model",
    )
    reach = max(float((behind + 2 * errors).max()), 3.0)
    ax.set_xlim(min(-2 * errors.iloc[0], 0) - 0.03 * reach, 1.05 * reach)
    return figure
