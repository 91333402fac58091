"""Reads a finished serosurvey fit: does the curve suit the data, and what does the answer take for granted?"""

import numpy as np

from simulators._fitting import DiagnosticTable, FitRequest, Floats, Quantities, Rows
from simulators._test_accuracy import TEST_ACCURACY, perfect_test_check, useful_test_checks
from simulators.catalytic._curves import Curves
from simulators.catalytic._likelihood import SerosurveyLikelihood
from simulators.catalytic._prevalence import rates_of
from targets._internal import Check

_SURVEYS = 2000
_SIGNIFICANCE = 0.005


class SerosurveyDiagnostics:
    """`completed_years` is the line that would make the survey's ages completed years, if they could be."""

    def __init__(self, likelihood: SerosurveyLikelihood, request: FitRequest, completed_years: str) -> None:
        self._likelihood, self._request, self._completed_years = likelihood, request, completed_years
        self._survey, self._steps = likelihood.observed, likelihood.steps
        imperfect = any(name in request.free or request.fixed.get(name, 1) != 1 for name in TEST_ACCURACY)
        self._curves = Curves(likelihood, imperfect=imperfect)

    def quantities(self, rows: Rows) -> Quantities:
        return self._curves(rates_of(rows, self._steps))

    def log_likelihood(self, rows: Rows) -> Floats:
        return self._likelihood.at(rates_of(rows, self._steps))

    def examine(
        self, fitted: Rows, prior: Rows, rng: np.random.Generator
    ) -> tuple[list[Check], list[DiagnosticTable]]:
        rates, fixed, free = rates_of(fitted, self._steps), self._request.fixed, self._request.free
        best = rates[self._likelihood.at(rates).argmax()]  # So that a rough fit raises no alarm.
        return [
            self._shape(best, rng),
            perfect_test_check(
                self._survey.prevalence, fixed, free, "make the force of infection look higher"
            ),
            *useful_test_checks(rates[:, -2], rates[:, -1], free),
            self._age_or_year(),
            *self._assumptions(),
        ], []

    def _shape(self, best: Floats, rng: np.random.Generator) -> Check:
        """Compare the deviance over bands of age with that of surveys drawn from the best fit."""
        from scipy.special import rel_entr

        bands, cells = self._likelihood.bands, self._likelihood.cells
        share = np.clip(
            bands.totals(cells.tested * self._likelihood.chances(best)) / bands.tested, 1e-12, 1 - 1e-12
        )
        observed, expected = bands.totals(cells.positive), share * bands.tested
        size = np.maximum(bands.effective.round(), 1)
        drawn = rng.binomial(size.astype(np.int64), share, (_SURVEYS, len(share)))
        counts = np.vstack([np.minimum(observed * (size / bands.tested), size), drawn])
        deviance = rel_entr(counts, share * size) + rel_entr(size - counts, size - share * size)
        chance = np.mean(deviance.sum(axis=1) >= deviance[0].sum())
        worst = int(deviance[0].argmax())
        period = bands.periods[bands.period[worst]]
        remedy = (
            "other breaks"
            if self._steps.breaks
            else "a force that varies (the option age_breaks or year_breaks)"
        )
        failure = (
            f"The fitted curve does not follow the survey. It is furthest off near age {bands.age[worst]:.3g}"
            f"{period and f' in {period}'}, where {observed[worst]:,.0f} of {bands.tested[worst]:,.0f} are positive "
            f"and it expects {expected[worst]:,.1f}. Try {remedy}, seroreversion, or the test's accuracy."
        )
        if not self._likelihood.sampled:
            failure += " People who were sampled in clusters can also scatter this widely: declare those with sampling."
        check = Check("seroprevalence-curve", "The fitted curve follows the shares positive by age", "model")
        return check.verdict(failure if chance < _SIGNIFICANCE else None)

    def _age_or_year(self) -> Check:
        steps = self._steps
        if not steps.breaks:
            text = "The force of infection is the same at every age and in every year. "
            text += "The option age_breaks or year_breaks lets it vary."
        else:
            text = f"The force of infection varies by {steps.by}, and not by {'year' if steps.by == 'age' else 'age'}. "
            if np.ptp(self._survey.years) < 1:
                text += (
                    "One survey cannot tell the two apart: a higher force among the old looks like a higher force "
                    "long ago. That takes surveys from different years, or other evidence."
                )
            else:
                text += (
                    "To test that against these surveys, fit age_breaks and year_breaks in turn, and compare."
                )
        return Check("age-or-year", "What the force of infection varies by", "model").assumed(text)

    def _assumptions(self) -> list[Check]:
        free, found = self._request.free, []
        named = {*self._request.fixed, *free}
        if self._completed_years:
            text = (
                "Each age is exact, so 5 means the fifth birthday. If ages are completed years, the force comes out "
                f"too high in the young: write {self._completed_years}."
            )
            found.append(Check("exact-ages", "How the ages are read", "data").assumed(text))
        defaults = {"seroreversion": 0, "sensitivity": 1, "specificity": 1}
        if left := [f"{name} = {value}" for name, value in defaults.items() if name not in named]:
            text = f"These keep their defaults: {', '.join(left)}. Under [priors], each may be a number or a prior."
            found.append(
                Check("serosurvey-defaults", "Lifelong antibodies and a perfect test", "model").assumed(text)
            )
        if "seroreversion" in free and "sensitivity" in free:
            text = (
                "Seroreversion and a test that misses antibodies both hold the curve below 100%, and a survey can "
                "hardly tell them apart. Their estimates, and the force's, rest on the prior of sensitivity."
            )
            found.append(Check("plateau", "What holds seroprevalence down", "model").assumed(text))
        return found
