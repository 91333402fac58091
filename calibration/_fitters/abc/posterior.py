"""Turns an ABC run's generations into a fit."""

import numpy as np
import pandas as pd

from calibration._fitters.abc.adjust import adjust
from calibration._fitters.abc.checks import run_checks
from calibration._fitters.abc.evidence import evidence_curve
from calibration._fitters.abc.sampling import Floats, Population, Sampler
from calibration._fitters.base import Accepted, Fit
from calibration._fitters.posterior import is_text, posterior_fit
from priors._internal import Circles, JointPrior
from results._internal import effective_size, mean_and_sd, normalised
from targets._internal import Check

_NOT_ADJUSTED = (
    "The posterior is not adjusted, since the regression would have had to reach beyond the accepted simulations "
    "or the constraints. Give the fit more simulations. If that does not help, the model may not be able to "
    "produce these data."
)


def summarise(sampler: Sampler) -> Fit:
    prior, last = sampler.prior, sampler.history[-1]
    wanted = (
        sampler.settings.adjust and not sampler.targets.likelihoods and len(prior.circles) < len(prior.names)
    )
    adjusted = _adjusted(sampler) if wanted else None
    scores, weights = adjusted or (last.scores, last.weights)
    spent = sampler.simulations.used
    checks, narrowing = run_checks(sampler, scores, weights, bool(adjusted))
    if wanted:
        check = Check("adjustment-made", "The adjustment could be made", "fit")
        checks.append(check.verdict(not adjusted and _NOT_ADJUSTED))
    rng, columns = sampler.simulations.rng("prior"), {"distance": last.distances}
    fit = posterior_fit(prior, scores, weights, rng, stop=sampler.stopped, checks=checks, columns=columns)
    fit.checks[:0] = narrowing  # What even too narrow a posterior leaves open is the data's doing.
    circles = prior.circles.centred_on(fit.best, weights)
    if sampler.simulations.problem.adapter.bind().batch is None:  # A batch's rows share a stream.
        family = sampler.simulations.evaluator.family(len(sampler.history) - 1)
        fit.accepted = Accepted(prior.from_scores(last.scores), family, last.streams)
    if adjusted:
        fit.tables["posterior_raw"] = pd.DataFrame(
            {**circles.wrapped(prior.from_scores(last.scores)), "weight": last.weights, **columns}
        )
    fit.tables["generations"] = _generations(prior, circles, sampler.history)
    if sampler.settings.scale == "none" and not sampler.targets.likelihoods:
        fit.tables["nearness"] = evidence_curve(sampler.history, prior, sampler.simulations.rng("allowed"))
    fit.details |= {
        "generations": len(sampler.history) - 1,
        "threshold": last.threshold,
        "adjusted": bool(adjusted),
        "repeated_simulations": sampler.simulations.used - spent,
    }
    return fit


def _adjusted(sampler: Sampler) -> tuple[Floats, Floats] | None:
    """The moved scores and their weights, unless the regression would have to reach too far."""
    prior, last = sampler.prior, sampler.history[-1]
    scores, straight = (
        last.scores.copy(),
        [name not in prior.circles for name in prior.names],
    )  # No line fits a circle.
    moved = adjust(
        last.scores.compress(straight, axis=1), sampler.targets.residuals(last.records), last.weights
    )
    scores[:, straight] = moved.scores
    allowed = prior.allows(prior.from_scores(scores))
    if moved.extrapolated or allowed @ last.weights < 0.5:
        return None
    return np.where(allowed[:, None], scores, last.scores), normalised(last.weights * allowed)


def _generations(prior: JointPrior, circles: Circles, history: list[Population]) -> pd.DataFrame:
    rows = []
    for number, population in enumerate(history):
        weights = population.weights
        row = {
            "generation": number,
            "threshold": population.threshold,
            "simulations": population.simulations,
            "acceptance": len(population) / population.simulations,
            "effective_sample_size": effective_size(weights),
        }
        for name, values in circles.wrapped(prior.from_scores(population.scores)).items():
            if not is_text(values):
                row[f"mean:{name}"], row[f"sd:{name}"] = mean_and_sd(values, weights)
        rows.append(row)
    return pd.DataFrame(rows)
