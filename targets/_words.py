"""A target in words, for the Methods section of a report."""

from typing import Any, NamedTuple

import numpy as np

from targets._comparisons import custom, distances, likelihoods, wasserstein
from targets._comparisons.base import Comparison
from targets._comparisons.households import HouseholdWasserstein
from targets._labels.keyed import Keyed
from targets._survey.survey import Survey
from targets._term import Term

_TITLES: dict[type, str] = {
    distances.Squared: "the sum of squared differences",
    distances.Euclidean: "the Euclidean distance",
    distances.KullbackLeibler: "the Kullback-Leibler divergence",
    distances.Balance: "the relative difference between its two counts",
    wasserstein.SampleWasserstein: "the Wasserstein distance between samples",
    wasserstein.HistogramWasserstein: "the Wasserstein distance between histograms",
    HouseholdWasserstein: "the Wasserstein distance between the numbers positive in households of each size "
    "(Waites et al. 2022)",
    likelihoods.NormalErrors: "a normal likelihood",
    likelihoods.Poisson: "a Poisson likelihood",
    likelihoods.NegativeBinomial: "a negative binomial likelihood (variance = mean + mean² / dispersion)",
    likelihoods.Binomial: "a binomial likelihood",
    likelihoods.BetaBinomial: "a beta-binomial likelihood",
    likelihoods.Multinomial: "a multinomial likelihood",
    custom.OwnDistance: "a distance of our own",
    custom.OwnLikelihood: "a likelihood of our own",
    custom.OwnRowLikelihood: "a likelihood of our own",
    custom.ReportedLikelihood: "the log-likelihood",
}
_SAID_ELSEWHERE = ("compare", "likelihood", "weight", "max_iterations", *likelihoods.LIMITS)


class TargetWords(NamedTuple):
    """`data` is empty for a target that takes none. `implied` is the comparison under a likelihood method."""

    subject: str
    data: str
    comparison: str
    implied: str
    settings: dict[str, str]
    remarks: list[str]


def target_in_words(term: Term) -> TargetWords:
    comparison = term.comparison
    plain = comparison._likelihood if isinstance(comparison, likelihoods.SimulatedNoise) else comparison
    titles = (_TITLES[kind] for kind in type(plain).__mro__ if kind in _TITLES)
    own = getattr(plain, "title", "")  # A model's comparison with its own survey describes itself.
    title = own or next(titles, f"the comparison {type(plain).__name__}")
    implied = title if plain.is_likelihood else "a multinomial likelihood"
    if isinstance(plain, distances.Squared):
        implied = "least squares"
    given = {} if own else {key: each for key, each in term.settings.items() if key not in _SAID_ELSEWHERE}
    return TargetWords(
        "The model" if own else f"The output {term.output}",
        "the survey" if own else _data(term, plain),
        title,
        implied,
        {key: _setting(key, each, term) for key, each in given.items() if each is not None},
        _remarks(term, plain),
    )


def _data(term: Term, comparison: Comparison) -> str:
    if isinstance(comparison, distances.Balance | custom.ReportedLikelihood):
        return ""
    if isinstance(term.observed, Survey):
        return "the household survey"
    if isinstance(comparison, wasserstein.SampleWasserstein):
        text = f"a sample of {len(comparison.sample):,}"
    elif term._known is not None:
        count = int(term._known.sum())
        text = f"{count:,} {'summary' if term.summary else 'observed'} value{'s' * (count != 1)}"
    else:
        text = "the data"
    if isinstance(term._labels, Keyed) and not term.summary:
        text += f" by {' and '.join(grid.key.name for grid in term._labels._grids)}"
    return text + f" from the column {term._data.column}" * bool(
        term._data.column and term._data.column != term.output
    )


def _setting(key: str, value: Any, term: Term) -> str:
    if term.noise and isinstance(value, str) and value == term.noise.source:
        return f"its {key} given by {value}"
    if np.ndim(value):
        return f"{key} given for each point"
    return f"{key} = {value:.10g}" if isinstance(value, float) else f"{key} = {value}"


def _remarks(term: Term, comparison: Comparison) -> list[str]:
    found = []
    if term.inputs:
        found.append(f"The model was given each row's {' and '.join(term.inputs)}.")
    if isinstance(term._labels, Keyed) and term.combines:
        how = "summed" if term._labels.aggregate == "sum" else "averaged"
        found.append(f"The output was first {how} over the span of each observation.")
    if term.summary:
        found.append("The output and the data were summarised by the same function of our own.")
    if term._known is not None and (gaps := int((~term._known).sum())):
        found.append(f"We left out {gaps:,} missing value{'s' * (gaps != 1)}.")
    if (sides := getattr(comparison, "sides", None)) is not None and (count := int(np.count_nonzero(sides))):
        found.append(f"We treated {count:,} value{'s' * (count != 1)} as censored at a limit.")
    if term._declared and not term.sampling:
        found.append("The data were treated as a simple random sample.")
    return found
