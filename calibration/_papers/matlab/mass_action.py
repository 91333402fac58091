"""The one rate of the mass-action model, estimated as the authors do: by the peak of a LOWESS smooth."""

from typing import NamedTuple

import numpy as np

from calibration._papers import Session
from calibration._papers.matlab.likelihood import TRACES, log_likelihoods
from simulators.bangladesh import Trial

SMOOTHED = (1, 30)  # The authors smooth only these of their rates, which run from 0 to 50.
_SPAN = 0.75
_CUTOFF = 1.92


class Scan(NamedTuple):
    """The mean log-likelihood at each whole rate, and its smooth."""

    rates: np.ndarray
    points: np.ndarray
    smooth: np.ndarray

    @property
    def peak(self) -> float:
        return float(self.rates[self.smooth.argmax()])

    @property
    def interval(self) -> tuple[float, float]:
        near = self.rates[self.smooth >= self.smooth.max() - _CUTOFF]
        return float(near[0]), float(near[-1])

    @property
    def best_point(self) -> float:
        return float(self.rates[self.points.argmax()])


def scan(
    session: Session, conventions: str, dose: float, span: tuple[int, int] = SMOOTHED
) -> dict[str, Scan]:
    """Scan the rate's likelihood with and without the event priors, from the same traces."""
    rates = np.arange(span[0], span[1] + 1)
    runs = session.simulate(
        f"mass action, {conventions}, {dose:g} g",
        Trial("mass-action", populations=1 if session.quick else 5, conventions=conventions),
        {"dose": dose},
        runs=2 if session.quick else TRACES,
        points={"beta": rates.tolist()},
        common=False,
    )
    points = {kind: log_likelihoods(runs, kind == "with").mean(axis=1) for kind in ("with", "without")}
    return {kind: Scan(rates, each, lowess(rates, each)) for kind, each in points.items()}


def lowess(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Local lines with tricube weights, and three passes that discount outliers (Cleveland 1979)."""
    distances = np.abs(x - x[:, None])
    bandwidth = np.sort(distances)[:, [int(_SPAN * len(x)) - 1]]
    tricube, robustness = np.clip(1 - (distances / bandwidth) ** 3, 0, None) ** 3, np.ones(len(x))
    for _ in range(4):
        smooth = np.array(
            [
                np.polyfit(x - at, y, 1, w=np.sqrt(weights * robustness))[1]
                for at, weights in zip(x, tricube, strict=True)
            ]
        )
        residuals = np.abs(y - smooth)
        robustness = np.clip(1 - (residuals / (6 * np.median(residuals) + 1e-9)) ** 2, 1e-4, None) ** 2
    return smooth
