"""What a serosurvey's fit reports: seroprevalence by age, and the force of infection."""

from typing import Any

import numpy as np

from simulators._fitting import Curve, Floats, Panel, Quantities
from simulators.catalytic._likelihood import SerosurveyLikelihood
from simulators.catalytic._prevalence import Prevalence

_Z = 1.959964
_MOST_AGES = 25
_TESTED, _TRUE, _FORCE = "share testing positive", "seroprevalence", "force of infection"
_MEANING = "Share with antibodies at the ages that were tested, allowing for the test's errors"


class Curves:
    """Computes the curves from rows of rates. With an `imperfect` test, true and measured shares both have one."""

    def __init__(self, likelihood: SerosurveyLikelihood, *, imperfect: bool) -> None:
        self._cells, self._steps, self._bands = likelihood.cells, likelihood.steps, likelihood.bands
        self._sampled = likelihood.sampled
        self._kinds = [_TESTED, _TRUE] if imperfect else [_TRUE]
        self._years = self._bands.years if self._steps.by == "year" else self._bands.years[:1]
        bends = np.array(self._steps.breaks)
        if self._steps.by == "year":
            bends = self._years[-1] + self._steps.year - bends
        self._ages = _ages(self._cells.oldest.max(), bends)
        ages, years = np.tile(self._ages, len(self._years)), np.repeat(self._years, len(self._ages))
        self._prevalence = Prevalence(self._steps, ages, ages, years)
        dates = years + self._steps.year if self._steps.by == "year" else np.full(len(ages), np.nan)
        forces = [(_FORCE, self._steps.span(step), np.nan, np.nan) for step in range(len(self._steps.forces))]
        rows: list[Any] = [
            (kind, "", *place) for kind in self._kinds for place in zip(ages, dates, strict=True)
        ]
        rows += [*forces, (_TRUE, "at the ages tested", np.nan, np.nan)]
        self._labels = dict(zip(("quantity", "span", "age", "year"), zip(*rows, strict=True), strict=True))
        self._panels = [
            *map(self._by_age, range(len(self._bands.periods))),
            self._force(len(ages) * len(self._kinds)),
        ]

    def __call__(self, rates: Floats) -> Quantities:
        shares = [self._prevalence(rates, as_tested=kind == _TESTED)[0] for kind in self._kinds]
        overall = self._cells.prevalence.in_parts(self._overall, rates)
        values = np.column_stack([*shares, rates[:, :-3], overall]).T
        text = (
            "Lines are the estimates, and bands their 95% intervals. Dots are the shares that tested positive, with "
            "95% Wilson intervals. The force of infection is the yearly rate at which people without antibodies gain "
            "them. serosurvey_curves.csv has the numbers."
        )
        text += " The shares are weighted, and their intervals allow for the sampling design." * self._sampled
        return Quantities(
            "serosurvey_curves",
            "Seroprevalence and the force of infection",
            text,
            self._labels,
            [*[None] * (len(values) - 1), "seroprevalence"],
            values,
            {"seroprevalence": _MEANING},
            self._panels,
        )

    def _overall(self, rates: Floats) -> Floats:
        shares = self._cells.prevalence(rates, as_tested=False)[0]
        return (shares * self._cells.tested).sum(axis=1) / self._cells.tested.sum()

    def _by_age(self, period: int) -> Panel:
        bands, count = self._bands, len(self._ages)
        timeline = period if self._steps.by == "year" else 0
        curves = [
            Curve(kind, self._ages, (np.arange(count) + (at * len(self._years) + timeline) * count).tolist())
            for at, kind in enumerate(self._kinds)
        ]
        share = bands.totals(self._cells.positive) / bands.tested
        observed = np.array([bands.age, share, *_wilson(share, bands.effective)])[:, bands.period == period]
        title = ", ".join(filter(None, ["Seroprevalence by age", bands.periods[period]]))
        return Panel(title, "age", "share", curves, observed)

    def _force(self, first_row: int) -> Panel:
        """Each step is drawn over the ages or years that someone lived through."""
        cells, steps = self._cells, self._steps
        start, end = 0.0, cells.oldest.max()
        if steps.by == "year":
            dates = (cells.year + steps.year)[cells.tested > 0]
            start, end = (dates - cells.oldest[cells.tested > 0]).min(), dates.max()
        edges = np.clip([start, *steps.breaks, end], start, end)
        rows = np.repeat(first_row + np.arange(len(steps.forces)), 2).tolist()
        return Panel(
            "Force of infection", steps.by, "per year", [Curve(_FORCE, np.repeat(edges, 2)[1:-1], rows)]
        )


def _ages(oldest: float, bends: Floats) -> Floats:
    """Round ages at which to draw a curve, closer together among the young, and those where it has a corner."""
    step = next(each for each in (0.1, 0.25, 0.5, 1, 2, 5, 10) if oldest <= each * _MOST_AGES)
    early = np.arange(10) * (1 if step > 1 else step / 2)
    ages = np.concatenate([early, np.arange(0, oldest, step), [oldest], bends])
    return np.unique(ages[(ages >= 0) & (ages <= oldest)].round(6))


def _wilson(share: Floats, tested: Floats) -> Any:
    """The ends of Wilson's 95% interval for a binomial share."""
    pull = _Z**2 / tested
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return (share + pull / 2 + np.array([-half, half])) / (1 + pull)
