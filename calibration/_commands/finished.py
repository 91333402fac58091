"""Keeps a folder's finished fit when a change of budget would put a poorer one in its place.

A fitter plans by its budget, so another budget is another fit. The finished one is made again from the journal,
under the limit that it had, and so it is verified like any saved work.
"""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from calibration._commands.run import add_checks
from calibration._evaluation.code_digest import our_code
from calibration._evaluation.provenance import Provenance
from calibration._fitters.base import Why
from calibration._studies.study import Study
from results import Result
from targets._internal import noted


def keeping_the_better(study: Study, provenance: Provenance | None, fit: Callable[[Study], Result]) -> Result:
    """What `fit` gives for the study, or under the limit of the folder's finished fit if that is better."""
    if provenance is None:
        return fit(study)
    limit, earlier = _limit(study), _finished(study, provenance)
    before = earlier and replace(
        study, fit=study.fit.model_copy(update={"max_simulations": earlier["limit"]})
    )
    if not earlier or not before or limit == _limit(before):
        result = fit(study)
    elif limit < earlier["simulations"]:
        print(
            f"The fit in this folder took {earlier['simulations']:,} simulations, and is replaced by one within the "
            f"lower limit of {limit:,}. The earlier limit would bring it back.",
            file=sys.stderr,
        )
        result = fit(study)
    elif limit < _limit(before):
        return _standing(fit(before), f"It is within max_simulations = {limit}")
    else:
        result = fit(study)
        if _cut_short(result.info["stop"]) and not _cut_short(earlier["stop"]):
            why = f"A fit under the higher limit was tried, and stopped because {result.info['stop_reason']}"
            return _standing(fit(before), why)
    finished = {
        "limit": study.fit.max_simulations,
        "generations": study.fit.generations,
        "code": our_code(),
        "editions": provenance.editions,
        **{key: result.info[key] for key in ("simulations", "stop")},
    }
    provenance.checkpoint.note("finished", finished)
    return result


def _finished(study: Study, provenance: Provenance) -> dict[str, Any] | None:
    """The folder's latest fit, if its work still holds and nothing but the budget differs."""
    for fit in provenance.checkpoint.notes("finished")[-1:]:
        standing = all(provenance.edition(name) == number for name, number in fit["editions"].items())
        if standing and (fit["code"], fit["generations"]) == (our_code(), study.fit.generations):
            return fit
    return None


def _limit(study: Study) -> float:
    limit = study.fit.with_default_budget().max_simulations
    return math.inf if limit is None else limit


def _cut_short(stop: str) -> bool:
    return stop in (Why.BUDGET, Why.STALLED)


def _standing(result: Result, why: str) -> Result:
    message = (
        f"The fit that was finished in this folder stands, with its {result.info['simulations']:,} simulations. "
        f"{why}. In a new folder this study may give another fit."
    )
    add_checks(result.info, noted("finished-fit-stands", "fit", message))
    return result
