"""A target in words, for the Methods section of a report."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from targets._comparisons import custom, distances, likelihoods, wasserstein
from targets._comparisons.base import Comparison, Floats
from targets._comparisons.households import HouseholdWasserstein
from targets._labels.keyed import Keyed
from targets._survey.survey import Survey, head_counts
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
    """`data` is empty for a target that takes none. `totals` are those of a survey that no table gave."""

    subject: str
    data: str
    comparison: str
    settings: dict[str, str]
    remarks: list[str]
    totals: dict[str, int]
    analysed: dict[str, int]
    """What is left of a survey, if some of it has a sampling weight of 0."""


def target_in_words(term: Term, *, as_likelihood: bool) -> TargetWords:
    """`as_likelihood` is for a method that takes a distance to stand for a likelihood."""
    comparison = term.comparison
    plain = comparison._likelihood if isinstance(comparison, likelihoods.SimulatedNoise) else comparison
    titles = (_TITLES[kind] for kind in type(plain).__mro__ if kind in _TITLES)
    own = getattr(plain, "title", "")  # A model's comparison with its own survey describes itself.
    title = own or next(titles, f"the comparison {type(plain).__name__}")
    if as_likelihood and not plain.is_likelihood:
        title = "least squares" if isinstance(plain, distances.Squared) else "a multinomial likelihood"
    unsaid = (*_SAID_ELSEWHERE, *plain.idle_settings(as_likelihood=as_likelihood))
    given = {} if own else {key: each for key, each in term.settings.items() if key not in unsaid}
    unread = isinstance(term.observed, Survey) and getattr(term.observed, "_reading", None) is None
    return TargetWords(
        "The model" if own else f"The output {term.output}",
        "the survey" if own else _data(term, plain),
        title,
        {key: _setting(key, each, term) for key, each in given.items() if each is not None},
        _remarks(term, plain),
        head_counts(term.observed) if unread else {},
        _analysed(term),
    )


def _analysed(term: Term) -> dict[str, int]:
    design, own = term.sampling, getattr(term.comparison, "head_counts", None)
    if not design or not design.count[design.weight == 0].any():
        return {}
    by_row: Floats = np.bincount(design.row, design.count * (design.weight > 0)).astype(float)
    if isinstance(survey := term.observed, Survey):
        kinds = len(survey.by_group.households)
        return head_counts(survey, np.pad(by_row, (0, kinds - len(by_row))).astype(np.int64))
    return own(by_row) if own else {}


def _weighted(term: Term) -> NDArray[np.bool_]:
    """For each point that is not missing, whether it has any weight."""
    if not term.sampling:
        return np.ones(term._known.sum(), bool)
    rows = term.sampling.row_weights > 0
    whole = isinstance(term.comparison, distances.Frequencies)  # A row is then a whole distribution.
    return rows.repeat(term.observed.shape[-1])[term._known] if whole else rows


def _data(term: Term, comparison: Comparison) -> str:
    if isinstance(comparison, distances.Balance | custom.ReportedLikelihood):
        return ""
    if isinstance(term.observed, Survey):
        return "the household survey"
    if isinstance(comparison, wasserstein.SampleWasserstein):
        text = f"a sample of {len(comparison.sample):,}"
    elif term._known is not None:
        count = int(_weighted(term).sum())
        text = f"{count:,} {'summary' if term.summary else 'observed'} value{'s' * (count != 1)}"
    else:
        text = "the data"
    if isinstance(term._labels, Keyed) and not term.summary:
        text += f" by {' and '.join(grid.key.name for grid in term._labels._grids)}"
    column = "" if term._data.several_columns else term._data.column
    return text + f" from the column {column}" * (column not in ("", term.output))


def _setting(key: str, value: Any, term: Term) -> str:
    if term.noise and isinstance(value, str) and value == term.noise.source:
        return f"its {key} given by {value}"
    if np.ndim(value):
        return f"{key} given for each point"
    return f"{key} = {value:.10g}" if isinstance(value, float) else f"{key} = {value}"


def _left_out(term: Term, comparison: Comparison) -> Iterator[str]:
    weighted = _weighted(term)
    if gaps := int((~term._known).sum()):
        own = isinstance(comparison, custom.OwnDistance)
        what = _values(gaps, "missing ")
        yield f"Our function for that comparison was given {what} as NaN." if own else f"We left out {what}."
    if unweighted := int((~weighted).sum()):
        yield f"We left out {_values(unweighted, 'further ')} with a sampling weight of 0."
    if (sides := getattr(comparison, "sides", None)) is not None and sides[weighted].any():
        yield f"We treated {_values(np.count_nonzero(sides[weighted]))} as censored at a limit."


def _values(count: int | np.integer[Any], kind: str = "") -> str:
    return f"{count:,} {kind}value{'s' * bool(count != 1)}"


def _remarks(term: Term, comparison: Comparison) -> list[str]:
    found: list[str] = []
    if term.inputs:
        found.append(f"The model was given each row's {' and '.join(term.inputs)}.")
    if isinstance(term._labels, Keyed) and term.combines:
        how = "summed" if term._labels.aggregate == "sum" else "averaged"
        found.append(f"The output was first {how} over the span of each observation.")
    if term.summary:
        found.append("The output and the data were summarised by the same function of our own.")
    if term._known is not None:
        found += _left_out(term, comparison)
    if term._declared and not term.sampling:
        found.append("The data were treated as a simple random sample.")
    return found
