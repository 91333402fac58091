"""The comparisons by name, and how one is built from a target's settings."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from targets._comparisons.base import Comparison, as_numbers, is_pandas
from targets._comparisons.custom import OwnDistance, OwnLikelihood, ReportedLikelihood
from targets._comparisons.distances import Balance, Euclidean, KullbackLeibler, Squared
from targets._comparisons.households import HouseholdWasserstein
from targets._comparisons.likelihoods import (
    LIMITS,
    BetaBinomial,
    Binomial,
    Distribution,
    Multinomial,
    NegativeBinomial,
    NormalErrors,
    Poisson,
    SimulatedNoise,
)
from targets._comparisons.wasserstein import wasserstein
from targets._errors import DataError, suggest
from targets._survey.survey import Survey

COMPARISONS: dict[str, Callable[..., Comparison]] = {
    "euclidean": Euclidean,
    "squared": Squared,
    "kl": KullbackLeibler,
    "wasserstein": wasserstein,
    "household-wasserstein": HouseholdWasserstein,
    "balance": Balance,
    "normal": NormalErrors,
    "poisson": Poisson,
    "negative-binomial": NegativeBinomial,
    "binomial": Binomial,
    "beta-binomial": BetaBinomial,
    "multinomial": Multinomial,
    "log-likelihood": ReportedLikelihood,
}

NOISE = ("sd", "dispersion")
_CENSORED = ("normal", "poisson", "negative-binomial", "binomial", "beta-binomial")


def comparison_options(name: str) -> dict[str, inspect.Parameter]:
    return dict(list(inspect.signature(COMPARISONS[name]).parameters.items())[1:])


def build_comparison(observed: Any, compare: Any, likelihood: Any, options: dict[str, Any]) -> Comparison:
    if isinstance(compare, type) and issubclass(compare, Comparison):  # One that a model brings.
        return compare(observed, **options)  # type: ignore[call-arg]
    limits = {name: options.pop(name) for name in LIMITS if name in options}
    if limits and (likelihood or compare not in _CENSORED):
        raise DataError(
            "some values are censored at a limit, as in <2 or >100. That needs a likelihood that gives the chance of "
            f"lying beyond it: set compare to one of {', '.join(_CENSORED)}."
        )
    if likelihood is not None or callable(compare):
        if options or (likelihood is not None and (compare is not None or not callable(likelihood))):
            raise DataError("give your own function as either compare or likelihood, with no other options.")
        return OwnLikelihood(observed, likelihood) if likelihood else OwnDistance(observed, compare)
    name = compare or ("household-wasserstein" if isinstance(observed, Survey) else "euclidean")
    if not isinstance(name, str) or name not in COMPARISONS:
        raise DataError(f"there is no comparison {name!r}. {suggest(name, COMPARISONS)}")
    accepted = comparison_options(name)
    for option in (option for option in options if option not in accepted):
        hint = suggest(option, accepted) if accepted else "It has none."
        raise DataError(f"'{option}' is not a setting of compare = '{name}'. {hint}")
    for option, declared in accepted.items():
        if declared.default is declared.empty and option not in options:
            raise DataError(f"compare = '{name}' needs {option}. Add it to the target.")

    def made(settings: dict[str, Any]) -> Any:
        data = _within_trials(observed, limits, settings.get("trials"))
        comparison = COMPARISONS[name](data, **settings)
        if limits and isinstance(comparison, Distribution):
            comparison.censor(limits)
        return comparison

    for option in (option for option in NOISE if option in options):
        if isinstance(source := options[option], str):
            return SimulatedNoise(made(options | {option: 1.0}), option, source)
        if hasattr(source, "quantile") and not is_pandas(source):
            raise DataError(
                f'to fit {option}, write {option}="{option}", and give {option} this prior among the others.'
            )
    return made(options)


def _within_trials(observed: Any, limits: Mapping[str, Any], trials: Any) -> Any:
    """With a count that is under 5 of only 2 trials lowered to at most 2."""
    if trials is None or LIMITS[0] not in limits:
        return observed
    values = as_numbers(observed)
    try:
        return np.where(values <= limits[LIMITS[0]], np.fmin(values, as_numbers(trials)), values)
    except (TypeError, ValueError):  # The likelihood says what is wrong with its trials.
        return observed
