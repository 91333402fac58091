"""Puts parameters and outputs on scales where their relation is simple: near straight, with near normal noise."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from calibration._fitters.emulator.regression import Floats, standardised
from calibration._fitters.posterior import is_text
from priors._internal import JointPrior

_HEAP = 0.25  # A share of the simulations.
_TAME = 6.0  # Standard deviations, beyond which an output grows only as its logarithm.


class Inputs:
    """Takes normal scores to the emulator's inputs.

    A parameter keeps its own scale unless its prior is lopsided or long-tailed. Text gives a column to each
    value but the first. `names` holds the parameter of each column.
    """

    def __init__(self, prior: JointPrior, rng: np.random.Generator) -> None:
        self.prior = prior
        drawn = prior.from_scores(prior.draw(2000, rng))
        self._ways = {name: _way(values) for name, values in drawn.items()}
        self.names = [name for name, way in self._ways.items() for _ in way(drawn[name][:1])]

    def __call__(self, scores: Floats) -> Floats:
        return self.at(self.prior.from_scores(scores))

    def at(self, values: Mapping[str, NDArray[Any]]) -> Floats:
        return np.vstack([way(values[name]) for name, way in self._ways.items()]).T.astype(float)


def _way(drawn: NDArray[Any]) -> Any:
    if is_text(drawn):
        levels = np.unique(drawn.astype(str))
        return lambda values: values.astype(str) == levels[min(1, len(levels) - 1) :, None]
    low, middle, high = np.quantile(drawn, [0.1, 0.5, 0.9])
    width = high - low or 1.0
    ways = [lambda values: (values[None] - middle) / width]
    if drawn.min() > 0:
        ways.append(lambda values: np.log(np.maximum(values[None], drawn.min() / 1e3)))
    ways.append(lambda values: np.arcsinh((values[None] - middle) / width))
    oddness = []
    for way in ways:
        unit = standardised(way(drawn)[0])
        oddness.append(abs((unit**3).mean()) + max((unit**4).mean() - 3, 0) / 3)
    return ways[0 if oddness[0] < 0.7 else int(np.argmin(oddness))]


@dataclass(frozen=True)
class Outputs:
    """The simulations and then, as the last row, the data: standardised, and without redundant columns.

    `values` may be roots or logarithms, and `plain` never are. `grain` is the step from each value to the next
    possible one, or 0 where the output is continuous.
    """

    values: Floats
    plain: Floats
    grain: Floats

    def smeared(self, rng: np.random.Generator) -> Floats:
        """With noise on the simulations, so that the density at a possible value is about its probability."""
        gaps, sds = np.abs(self.values - self.values[-1]), self.grain / np.sqrt(2 * np.pi)
        # A heap at one end, such as counts of 0, must not spill onto the data, or it would seem to explain them.
        for end in (self.values == self.values.min(axis=0), self.values == self.values.max(axis=0)):
            sds = np.where(end & (end.mean(axis=0) > _HEAP) & (gaps > 0), np.minimum(sds, gaps / 4), sds)
        noise = rng.standard_normal(self.values.shape) * sds
        noise[-1] = 0
        return self.values + noise


def scaled(inputs: Floats, simulated: Floats, observed: Floats, never_negative: NDArray[np.bool_]) -> Outputs:
    """Each output as it is, or its root or logarithm, whichever fits a line best (Box and Cox 1964)."""
    kept = _needed(simulated)
    values, never_negative = np.vstack([simulated, observed])[:, kept], never_negative[kept]
    step = _steps(values[:-1])
    least = np.where(values > 0, values, np.abs(values).max(axis=0)).min(axis=0)
    lift = np.where(step > 0, step, least * (values == 0).any(axis=0)) / 2
    lifted = np.where(never_negative, values + lift, 1)
    line = np.linalg.qr(np.column_stack([np.ones(len(inputs)), inputs]))[0]

    def fit(changed: Floats, slope: Floats) -> Floats:
        residuals = changed[:-1] - line @ (line.T @ changed[:-1])
        variance = (residuals**2).mean(axis=0) + ((step * slope[:-1]) ** 2).mean(axis=0) / 12
        return np.log(slope[:-1]).mean(axis=0) - np.log(variance + 1e-300) / 2

    best, slopes = values, np.ones_like(values)
    record = np.where(never_negative, fit(best, slopes) + 2 / len(values), np.inf)
    for changed, slope in ((2 * np.sqrt(lifted), lifted**-0.5), (np.log(lifted), 1 / lifted)):
        better = (found := fit(changed, slope)) > record
        best, slopes = np.where(better, changed, best), np.where(better, slope, slopes)
        record = np.maximum(record, found)
    tame, stretch = _tamed(best, step * slopes.mean(axis=0))
    return Outputs(tame, _tamed(values, step)[0], step * slopes * stretch)


def tamed(values: Floats) -> Floats:
    """The columns that vary among the simulations, standardised, and with their outliers drawn in."""
    varying = values[:, np.ptp(values[:-1], axis=0) > 1e-9 * np.abs(values[:-1]).max(axis=0)]
    mostly_alike = np.ptp(np.quantile(varying[:-1], [0.1, 0.9], axis=0), axis=0) == 0
    return _tamed(varying, 0.05 * np.ptp(varying[:-1], axis=0) * mostly_alike)[0]


def _tamed(values: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Standardised whatever the outliers, which are then drawn in; and the slope of that change."""
    low, middle, high = np.quantile(values[:-1], [0.025, 0.5, 0.975], axis=0)
    spread = np.where(high > low, np.maximum((high - low) / 4, step / 2), np.ptp(values[:-1], axis=0))
    unit = (values - middle) / spread
    beyond = np.maximum(np.abs(unit) - _TAME, 0)
    return np.clip(unit, -_TAME, _TAME) + np.sign(unit) * np.log1p(beyond), 1 / (spread * (1 + beyond))


def _needed(simulated: Floats) -> NDArray[np.intp]:
    """The columns that vary, and that are not sums of others."""
    from scipy.linalg.lapack import dpstrf

    varying = np.flatnonzero(np.ptp(simulated, axis=0) > 1e-12 * np.abs(simulated).max(axis=0))
    if not 0 < len(varying) < len(simulated) / 2:
        return varying
    unit = standardised(simulated[:, varying] / np.abs(simulated[:, varying]).max(axis=0))
    _, order, rank, _ = dpstrf(unit.T @ unit / len(unit), tol=1e-12)
    return varying[np.sort(order[:rank] - 1)]


def _steps(simulated: Floats) -> Floats:
    """For a column whose values often repeat, the usual gap between neighbours. Otherwise 0."""
    gaps = np.diff(np.sort(simulated, axis=0), axis=0)
    apart = gaps > 1e-12 * np.abs(simulated).max(axis=0)
    return np.array(
        [
            np.median(gap[some]) if some.mean() < 0.7 else 0.0
            for gap, some in zip(gaps.T, apart.T, strict=True)
        ]
    )
