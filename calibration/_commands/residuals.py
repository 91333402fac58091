"""Tests whether the model's misses are as its likelihood takes them: independent, and of the stated size.

A residual is the normal score of a point's rank among its predictions: a randomised quantile residual (Dunn and
Smyth 1996). Each simulated data set gets residuals in the same way, which shows what a right model would give.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtr

from calibration._simulations import Floats
from targets._internal import Check, Display

DISPERSION = Check("residual-dispersion", "The residuals are no larger than the likelihood allows", "model")
INDEPENDENCE = Check("residual-independence", "The residuals are independent", "model")
FEWEST_POINTS = 4

_SIGNIFICANCE = 0.012  # For each of three tests, shared among the targets.
_MOST_POINTS = 5000
_LONGEST_PERIOD = 14
# Smaller faults widen an interval by about a tenth or less, however many points make them certain.
_LEAST_DISPERSION, _LEAST_AUTOCORRELATION, _LEAST_CYCLE = 1.25, 0.1, 0.05
_MORE_NOISE = {
    "poisson": 'Use compare = "negative-binomial", with a dispersion that is fitted',
    "negative-binomial": "Fit the dispersion, or let its prior go lower",
    "binomial": 'Use compare = "beta-binomial", or declare the clusters with sampling',
    "normal": "Fit the sd, or let its prior go higher",
}


class Misfit(NamedTuple):
    """The failures found, and roughly how many times they multiply the variance of the estimates."""

    dispersion: str | None
    dependence: str | None
    inflation: float


def examine(
    name: str, compare: object, shown: Display, draws: Floats, targets: int, rng: np.random.Generator
) -> Misfit:
    """Test one target's residuals. `draws` has a row for each simulated data set. `targets` is how many are tested."""
    panel, level = pd.factorize(np.array(shown.panel))[0].astype(float), _SIGNIFICANCE / targets
    x = shown.x if shown.order is None else shown.order
    ways = [] if np.isnan(x).any() else [(panel, x)]
    if (
        shown.ordered_panels and panel.max() >= FEWEST_POINTS - 1
    ):  # Time may run along either axis of a table.
        ways.append((shown.x, panel))
    ways = ways or [(np.arange(len(x), dtype=float), np.zeros(len(x)))]  # No point has a neighbour.
    values = np.vstack([shown.values, draws])
    found = [_along(name, compare, *way, values, level / len(ways), rng) for way in ways]
    return max(found, key=lambda each: (each.inflation, bool(each.dependence)))


def _along(
    name: str,
    compare: object,
    panel: Floats,
    x: Floats,
    values: Floats,
    level: float,
    rng: np.random.Generator,
) -> Misfit:
    """The tests, with neighbours taken along `x` within each panel. The data are the first row of `values`."""
    order = np.lexsort([x, panel])
    if ((np.diff(x[order]) == 0) & (np.diff(panel[order]) == 0)).any():  # The file may be sorted by result.
        order = np.lexsort([rng.random(len(x)), x, panel])
    order = order[:_MOST_POINTS]
    panel, x, values = panel[order], x[order], values[:, order]
    ranks = np.lexsort([rng.random(values.T.shape), values.T]).argsort().T
    scores = ndtri((ranks + 0.5) / len(values))

    variances = values[1:].var(axis=0)
    squares = (values[0] - values[1:].mean(axis=0)) ** 2
    ratio = float(np.mean(squares[variances > 0] / variances[variances > 0])) if variances.any() else 1.0
    dispersion, dependence, inflation = None, None, 1.0
    if ratio > _LEAST_DISPERSION and _chance(np.cbrt((scores**2).mean(axis=1))) < level:
        remedy = _MORE_NOISE.get(str(compare), "Use a likelihood that allows more noise")
        inflation = ratio
        dispersion = (
            f"The residuals of '{name}' are overdispersed: their variance is about {ratio:,.1f} times what the "
            f"likelihood allows, so the intervals may be {ratio**0.5:,.1f} times too narrow. {remedy}; or add what "
            "the model lacks."
        )

    scores -= scores.mean(axis=1, keepdims=True)
    totals = (scores**2).sum(axis=1) + 1e-300
    lagged = (scores[:, 1:] * scores[:, :-1])[:, np.diff(panel) == 0].sum(axis=1) / totals
    cycles = {period: explained / totals for period, explained in _cycles(scores, x)}
    chances = {period: _chance(np.cbrt(shares)) for period, shares in cycles.items()}
    period = min(chances, key=lambda each: (chances[each], -cycles[each][0] / (each - 1)), default=0)
    cyclic = period and cycles[period][0] > _LEAST_CYCLE and chances[period] < level / len(cycles)
    # A cycle in misses that are much smaller than the likelihood's noise does no harm.
    if cyclic and cycles[period][0] > lagged[0] and _chance(np.cbrt(cycles[period] * totals)) < level:
        dependence = (
            f"The residuals of '{name}' repeat every {period} points, which explains {cycles[period][0]:.0%} of their "
            "variance. A weekday or a season may affect the data. Give the model that effect, or add up the data over "
            "whole cycles."
        )
    elif lagged[0] > _LEAST_AUTOCORRELATION and _chance(lagged) < level:
        factor = (1 + lagged[0]) / (1 - lagged[0])
        inflation *= factor
        dependence = (
            f"The residuals of '{name}' come in runs: neighbours have an autocorrelation of {lagged[0]:.2f}, but the "
            f"likelihood takes them as independent. The intervals may be {factor**0.5:.1f} or more times too narrow. "
            "Look for a trend or a shape that the model lacks. If the noise itself persists, put it in the state of a "
            "Stepwise model; if rows share a village or a school, declare the clusters with sampling."
        )
    return Misfit(dispersion, dependence, float(inflation))


def _cycles(scores: Floats, x: Floats) -> list[tuple[int, Floats]]:
    """For each period that evenly spaced points hold three times, the sum of squares between its phases."""
    places = np.unique(x)
    if len(places) < 6:
        return []
    steps = (x - places[0]) / np.median(np.diff(places))
    if (
        np.abs(steps - steps.round()).max() > 0.3
    ):  # Months are not quite even, and stray by more as they go on.
        steps = np.searchsorted(places, x)
    found = []
    for period in range(2, min(_LONGEST_PERIOD, len(places) // 3) + 1):
        phases = steps.round()[:, None] % period == np.arange(period)
        found.append((period, ((scores @ phases) ** 2 / np.maximum(phases.sum(axis=0), 1)).sum(axis=1)))
    return found


def _chance(statistics: Floats) -> float:
    """Of a value as high as the first, the data's, among the rest. Beyond those, their tail is taken as normal."""
    observed, simulated = statistics[0], statistics[1:]
    if (simulated >= observed).mean() > _SIGNIFICANCE:
        return 1.0
    spread = simulated.std(ddof=1) * np.sqrt(1 + 1 / len(simulated)) + 1e-300
    return float(stdtr(len(simulated) - 1, (simulated.mean() - observed) / spread))


def verdicts(found: list[Misfit], *, trusted: bool) -> list[Check]:
    """The model takes the whole blame only once the fit is `trusted`: has passed the checks of its method."""
    checks, doubt = (
        [],
        " The fit failed a check of its own, which may be the cause: mend that first." * (not trusted),
    )
    for check, field in ((DISPERSION, "dispersion"), (INDEPENDENCE, "dependence")) if found else ():
        failures = [failure + doubt for each in found if (failure := getattr(each, field))]
        more = [f"The same holds for {len(failures) - 3} more targets."] * (len(failures) > 3)
        checks += check.verdicts(failures[:3] + more)
    return checks
