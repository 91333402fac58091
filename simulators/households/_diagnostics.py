"""Reads a finished household fit: do the design and the test suit the data, and are the parameters identified?"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from simulators._fitting import DiagnosticTable, FitRequest, Quantities, Rows
from simulators._test_accuracy import UNDER_PRIORS, perfect_test_check, useful_test_checks
from simulators.households._design import Sample
from simulators.households._kernel import Floats
from simulators.households._quantities import Risks, Slices
from simulators.households._rates import COMMON, Rates, group_parameters, in_parts
from targets._internal import Check

_PREDICTIONS = 400
_ENROLLED = (
    'If households entered the study through a known first case, set design = "index-case" in the simulator\'s '
    'options; if because anyone in them tested positive, design = "any-case". As it is, outside_risk comes out too '
    "high and beta_household too low."
)


class HouseholdDiagnostics:
    """`assumed` holds what a study sets outside its priors: the test's accuracy, in a target of its own."""

    def __init__(self, sample: Sample, request: FitRequest, assumed: Mapping[str, float]) -> None:
        self._sample, self._request, self._assumed = sample, request, dict(assumed)
        apart = not group_parameters(sample.groups).keys().isdisjoint({*request.fixed, *request.free})
        self._risks = Risks(sample, apart=apart)

    def _rates(self, rows: Rows) -> Rates:
        return Rates.from_parameters(dict(rows) | self._assumed, self._sample.groups)

    def quantities(self, rows: Rows) -> Quantities:
        return self._risks(self._rates(rows))

    def log_likelihood(self, rows: Rows) -> Floats:
        return self._sample.log_likelihood(self._rates(rows))

    def examine(
        self, fitted: Rows, prior: Rows, rng: np.random.Generator
    ) -> tuple[list[Check], list[DiagnosticTable]]:
        sample, rates = self._sample, self._rates(fitted).take(slice(_PREDICTIONS))
        slices = Slices(sample.layouts.size, sample.groups, sample.layouts.tested)

        def predicted(part: Rates) -> Floats:
            chances = np.repeat(sample.chances(part), _PREDICTIONS if rates.rows == 1 else 1, axis=1)
            return slices(self._positives(sample.draw(chances, rng).T))

        checks = [self._design(rates)] if sample.design == "population" else []
        checks += [
            self._test(),
            *useful_test_checks(rates.sensitivity, rates.specificity, self._request.free),
            self._defaults(),
            *self._identified(fitted, prior),
        ]
        return checks, [self._beside(slices, in_parts(predicted, rates, len(sample.layout)))]

    def _positives(self, households: Any) -> Floats:
        """By layout and group, from households by outcome. Both have a further axis."""
        first = self._sample.first_outcome
        return np.stack(
            [np.add.reduceat(each[:, None] * households, first) for each in self._sample.positive.T], 1
        )

    def _beside(self, slices: Slices, predicted: Floats) -> DiagnosticTable:
        sample = self._sample
        low, high = np.quantile(predicted, [0.025, 0.975], axis=1, method="inverted_cdf").astype(int)
        who = "Contacts" if sample.design == "index-case" else "People"
        return DiagnosticTable(
            "household_counts",
            "Observed beside predicted",
            f"{who} who tested positive, by size of household and group. Low to high holds 95% of surveys like this "
            "one, simulated from the fit."
            + " These counts are unweighted and leave out the clusters, so they may stray further."
            * sample.weighted,
            {
                "size": [str(size or "all") for size, _ in slices.labels],
                "group": [group for _, group in slices.labels],
                "tested": slices(sample.households[:, None] * sample.layouts.tested)[:, 0]
                .astype(int)
                .tolist(),
                "observed": slices(self._positives(sample.observed[:, None]))[:, 0].astype(int).tolist(),
                "predicted": predicted.mean(axis=1).round(1).tolist(),
                "low": low.tolist(),
                "high": high.tolist(),
            },
        )

    def _design(self, rates: Rates) -> Check:
        """The fit bends towards the data, so it already expects fewer all-negative households than the truth would."""
        sample = self._sample
        check = Check(
            "household-design", "Enough households are all negative for a population survey", "data"
        )
        if sample.survey.has_index:
            marked = 'The survey marks index cases, but design = "population" takes no notice of them. '
            return check.verdict(marked + _ENROLLED)
        best = rates.take([sample.log_likelihood(rates).argmax()])  # So that a rough fit raises no alarm.
        negative, seen = sample.chances(best)[sample.first_outcome, 0], sample.layouts.tested.any(axis=1)
        households, negative = sample.households[seen], negative[seen]
        found, expected = sample.observed[sample.first_outcome][seen].sum(), households @ negative
        spread = np.sqrt(households @ (negative * (1 - negative)))
        if sample.weighted and found:
            return check.skipped("The sampling design may itself have taken few such households.")
        too_few = (
            expected >= 1 if found == 0 else expected - found - 0.5 > max(2.58 * spread, 0.05 * expected)
        )
        finding = (
            f"{found:,.0f} of {households.sum():,} households have no positive member, where even the fitted model "
            f'expects {expected:,.{int(expected < 10)}f}. That is too few for design = "population". '
        )
        return check.verdict(finding + _ENROLLED if too_few else None)

    def _test(self) -> Check:
        return perfect_test_check(
            self._sample.prevalence,
            dict(self._request.fixed) | self._assumed,
            self._request.free,
            "make infection look commoner outside and less catching at home",
            "in the target" if self._assumed else UNDER_PRIORS,
        )

    def _defaults(self) -> Check:
        named, groups = {*self._request.fixed, *self._request.free}, self._sample.groups
        if groups and all(f"outside_risk_{group}" in named for group in groups):
            named.add("outside_risk")
        left = [
            f"{name} = {COMMON[name].default:g}"
            for name in ("outside_risk", "beta_household")
            if name not in named
        ]
        failure = (
            f"The fit assumes {' and '.join(left)}: a default that has nothing to do with this survey. "
            "Give a prior, or a value that you know."
        )
        check = Check("default-risks", "The study sets the risks from outside and at home", "model")
        return check.verdict(failure if left else None)

    def _identified(self, fitted: Rows, prior: Rows) -> list[Check]:
        """From the survey's Fisher information near the fit. Parameters are in units of their priors' sds."""
        request, own = self._request, {*COMMON, *group_parameters(self._sample.groups)}
        names = [name for name in request.free if name not in request.tied and np.ptp(prior[name]) > 0]
        sds = np.array([prior[name].std() for name in names])
        # A little way towards the middle, since a slope can vanish at a bound.
        point = np.array([0.98 * np.median(fitted[name]) + 0.02 * prior[name].mean() for name in names])
        steps = 1e-4 * np.minimum(sds, np.where(point == 0, 1, np.abs(point)))
        moved = point[:, None] + np.hstack([np.diag(steps), -np.diag(steps)])
        chances = self._sample.chances(
            self._rates({**request.fixed, **request.with_ties(dict(zip(names, moved, strict=True)))})
        )
        above, below = np.hsplit(np.sqrt(chances * self._sample.households[self._sample.layout, None]), 2)
        slopes = (above - below) * (np.abs(above - below) > 1e-12 * above) / steps * sds

        lengths = np.linalg.norm(slopes, axis=0)
        square = np.linalg.qr(
            np.vstack([slopes / np.where(lengths > 0, lengths, 1), np.zeros(moved.T.shape)]), "r"
        )
        _, strengths, axes = np.linalg.svd(square)
        tied = np.linalg.norm(axes[strengths < 1e-6], axis=0) > 1e-3
        failures = [
            f"{name} is not identified: it changes nothing in this survey. Remove its prior."
            for name in np.array(names)[lengths == 0]
            if name in own  # Any other may act through the priors that name it.
        ]
        if together := np.array(names)[tied & (lengths > 0)].tolist():
            failures.append(
                f"{', '.join(together)} are not identified: different values of them give this survey exactly the same "
                "chances, so only the priors tell them apart. Fix one: keep gamma at a known value, and one group's "
                "susceptibility and infectivity at 1. The risks at home may still be well estimated."
            )
        kept = np.linalg.inv(slopes.T @ slopes + np.eye(len(names))).diagonal()
        errors = sds * np.sqrt(
            kept / np.maximum(1 - kept, 1e-12)
        )  # With the others' priors, but not its own.
        failures += [
            f"{name} is barely identified: its standard error from the survey alone is {error:.2g}, so the data "
            "cannot tell none from double. Fix it from other evidence, or read its estimate as mostly the prior's."
            for name, error, value, exactly in zip(names, errors, point, tied, strict=True)
            if name.startswith(("susceptibility_", "infectivity_"))
            and not exactly
            and error > max(value, 1) / 2
        ]
        return Check("identified", "The survey identifies every parameter", "data").verdicts(failures)
