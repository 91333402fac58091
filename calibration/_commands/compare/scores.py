"""The three ways of scoring fits against each other: by evidence, by AIC, and by nearness to the data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import softmax

from calibration._errors import StudyError
from calibration._methods import METHODS
from results import Result

Fits = Mapping[str, Result]


@dataclass(frozen=True)
class Scores:
    """`support` is on the scale of a log probability, by model. `columns` show it as its users know it."""

    criterion: str
    support: pd.Series
    errors: pd.Series
    columns: dict[str, pd.Series]
    caveat: str


def scores(fits: Fits) -> Scores:
    ways = {name: METHODS[fit.info["method"]].score for name, fit in fits.items()}
    first, way = next(iter(ways.items()))
    for name, other in ways.items():
        method = fits[name].info["method"]
        if other is None:
            raise StudyError(
                f'{name} was fitted by method = "{method}", which gives no evidence or AIC to compare by. Fit every '
                'model again into a new folder, all by one method: "tempering" if the targets have a likelihood, or '
                'else "pmc". Or keep the emulator, and fit one simulator that takes the model as a parameter, with '
                'the prior model = { dist = "choice", values = ["first", "second"] }. That fit gives each '
                "model's probability."
            )
        if other != way:
            raise StudyError(
                f"{first} was fitted by {fits[first].info['method']} and {name} by {method}, whose scores are of "
                'different kinds. Fit both by one method: "tempering" is best, where there is a likelihood.'
            )
    assert way is not None
    return {"evidence": _by_evidence, "AIC": _by_aic, "ABC evidence": _by_nearness}[way](fits)


def _by_evidence(fits: Fits) -> Scores:
    for name in (name for name, fit in fits.items() if fit.info.get("log_evidence") is None):
        raise StudyError(
            f"{name} has no evidence, since it did not finish. Raise its max_simulations, and fit again."
        )
    support, errors = (
        pd.Series({name: fit.info[key] for name, fit in fits.items()}, dtype=float)
        for key in ("log_evidence", "log_evidence_error")
    )
    caveat = (
        "The evidence depends on the priors: a prior ten times wider costs a model about 2.3 in log evidence for "
        "each parameter that the data pin down. Give the parameters in which the models differ priors that you believe."
    )
    return Scores("evidence", support, errors, _bayes_columns(support, errors), caveat)


def _by_aic(fits: Fits) -> Scores:
    for name in (name for name, fit in fits.items() if fit.info["details"].get("aic") is None):
        raise StudyError(
            f"{name} has no AIC: its search did not finish, or it matches every observed point. "
            "Read its warnings, and fit again."
        )
    combined = {
        fit.info["details"].get("combine") for fit in fits.values() if fit.info["details"].get("stochastic")
    }
    if len(combined) > 1:
        raise StudyError(
            f"These fits combine their replicates differently ({', '.join(sorted(map(str, combined)))}), so their "
            "likelihoods are of different things. Give them the same combine, and fit again."
        )
    aic, errors = (
        pd.Series({name: fit.info["details"].get(key, 0.0) for name, fit in fits.items()}, dtype=float)
        for key in ("aic", "log_likelihood_error")
    )
    columns = {"aic": aic, "aic_difference": aic - aic.min(), "akaike_weight": _shares(-aic / 2)}
    if errors.any():
        columns["aic_error"] = 2 * errors
    caveat = (
        "AIC ranks the models by how well they would predict new data. It favours large models when there are fewer "
        "than about 40 observations for each parameter, and is rough where an estimate lies on a bound."
    )
    return Scores("AIC", -aic / 2, errors, columns, caveat)


def _by_nearness(fits: Fits) -> Scores:
    for name in (name for name, fit in fits.items() if not fit.info["basis"]["fixed_distance"]):
        raise StudyError(
            f"{name} has no fixed distance to compare by: it adapted or learned its scale, had a second stage, or "
            'used a likelihood. Fit it with scale = "none" and one stage, or a likelihood by method = "tempering".'
        )
    curves = {name: fit.tables["nearness"] for name, fit in fits.items()}
    threshold = max(fit.info["details"]["threshold"] for fit in fits.values())
    # A step function, since distances between counts tie.
    rows = pd.DataFrame(
        {name: curve[curve["distance"] <= threshold].iloc[-1] for name, curve in curves.items()}
    ).T
    support, errors = rows["log_chance"], rows["error"]
    caveat = (
        f"Each model is scored by its chance of coming within {threshold:.4g} of the data, the lowest threshold that "
        "every fit reached. That is the evidence only if the threshold is small and the summaries keep all that tells "
        "the models apart. Summaries that suit each model alone can still mislead here, with any amount of data. "
        "It depends on the priors too."
    )
    return Scores("ABC evidence", support, errors, _bayes_columns(support, errors), caveat)


def _bayes_columns(support: pd.Series, errors: pd.Series) -> dict[str, pd.Series]:
    return {
        "log_evidence": support,
        "error": errors,
        "log_bayes_factor": support - support.max(),
        "probability": _shares(support),
    }


def _shares(support: pd.Series) -> pd.Series:
    return pd.Series(softmax(np.asarray(support)), support.index)
