"""What household studies report: the pair risk, the secondary attack rate, and the share caught at home."""

from functools import cached_property
from typing import Any

import numpy as np

from simulators._fitting import Quantities
from simulators.households._design import Sample
from simulators.households._kernel import Counts, Floats
from simulators.households._outbreaks import FinalSizeChances, possible_cases
from simulators.households._rates import Rates, in_parts

_HEADLINE_SIZES = 5  # The commonest sizes go in the summary, and the rest in the table alone.
_MEANINGS = {
    "pair_risk": "Chance that one case infects a given contact directly",
    "secondary_attack_rate": "Share of contacts infected in the end, with no infection from outside",
    "share_caught_at_home": "Share of infections that were caught at home",
}
_TEXT = (
    "The pair risk is the chance that one case infects a given contact directly. The secondary attack rate is the "
    "share of contacts infected in the end, through any chain, after {start} and with no infection from outside. "
    "The share caught at home is of all infections{among}. All count true infections, not positive tests, and average "
    "over the survey's households{weighted}. The group is that of the people infected. Intervals are 95%."
)


class Slices:
    """Sums amounts by size and group: over everyone, then each group, each size, and each size and group."""

    def __init__(self, size: Counts, groups: tuple[str, ...], people: Counts) -> None:
        """`size` and `people` (by group) have a row for each row of the amounts. A slice with nobody is left out."""
        from scipy.sparse import csr_array

        named = list(enumerate(groups)) if len(groups) > 1 else []
        sizes = np.unique(size).tolist()
        wanted = [(None, each) for each in [(None, "all"), *named]]
        wanted += [(each, (None, "all")) for each in sizes] + [(n, each) for n in sizes for each in named]
        self.labels: list[tuple[int | None, str]] = []
        members = []
        for among, (group, name) in wanted:
            chosen = (people > 0) & ((among is None) | (size == among))[:, None]
            chosen &= (group is None) | (np.arange(people.shape[1]) == group)
            if chosen.any():
                self.labels.append((among, name))
                members.append(chosen.ravel())
        self._matrix = csr_array(np.reshape(members, (len(members), people.size)).astype(float))

    def __call__(self, amounts: Any) -> Floats:
        """Sum `amounts`, which is by row, group, and then any one further axis."""
        return self._matrix @ np.reshape(amounts, (self._matrix.shape[1], -1))


class Risks:
    """Computes the risks at home. With `apart`, groups have their own parameters, so the summary lists them."""

    def __init__(self, sample: Sample, apart: bool) -> None:
        self._sample, self._apart = sample, apart
        counted = sample.represented > 0
        contacts, index_cases, _ = (each[counted] for each in sample.layouts)
        households, size = sample.represented[counted], sample.layouts.size[counted]
        self._everyone = _Strata(contacts, index_cases, households, sample.groups)
        self._after_one = self._everyone
        if sample.design != "index-case":
            home, group = np.nonzero(contacts)
            index_cases = np.eye(contacts.shape[1], dtype=np.int64)[group]
            weights = households[home] * contacts[home, group] / size[home]
            self._after_one = _Strata(contacts[home] - index_cases, index_cases, weights, sample.groups)

    def __call__(self, rates: Rates) -> Quantities:
        kinds = {"pair risk": self._after_one, "secondary attack rate": self._after_one}
        kinds["share caught at home"] = self._everyone
        labels = [(name, *label) for name, homes in kinds.items() for label in homes.slices.labels]
        by_size = np.bincount(self._sample.layouts.size, self._sample.households)
        commonest = 2 + np.argsort(-by_size[2:], kind="stable")[:_HEADLINE_SIZES]
        indexed = self._sample.design == "index-case"
        return Quantities(
            "household_risks",
            "Risks at home",
            _TEXT.format(
                start="the index cases" if indexed else "one member taken at random falls ill",
                among=" among contacts" * indexed,
                weighted=", by their sampling weights" * self._sample.weighted,
            ),
            {
                "quantity": [name for name, _, _ in labels],
                "size": [str(size or "all") for _, size, _ in labels],
                "group": [group for _, _, group in labels],
            },
            [_headline(*label, commonest) if self._apart or label[2] == "all" else None for label in labels],
            in_parts(self._values, rates, len(self._after_one.cases)),
            _MEANINGS,
        )

    def _values(self, rates: Rates) -> Floats:
        homes, everyone = self._after_one, self._everyone
        pairs = homes.weights[:, None, None] * homes.index_cases[:, :, None] * homes.contacts[:, None]
        sizes, size_row = np.unique(homes.size, return_inverse=True)
        hazard, spread = rates.hazards(sizes), np.maximum(rates.period_cv, 1e-8) ** 2
        direct = -np.expm1(-np.log1p(hazard * spread) / spread)
        pair_risk = homes.slices(np.einsum("hlk,hlkr->hkr", pairs, direct[size_row])) / homes.slices(
            pairs.sum(axis=1)
        )
        attack_rate = homes.infected(rates.with_outside_risk(0)) / homes.slices(homes.people)
        rates = self._sample.seeded(rates)
        infected = everyone.infected(rates)
        outside = everyone.slices(everyone.people[:, :, None] * rates.outside_risk)
        at_home = np.maximum(infected - outside, 0) / np.where(infected > 0, infected, 1)
        return np.vstack([pair_risk, attack_rate, np.round(at_home, 12)])


class _Strata:
    """Household compositions, each with the number of households that it stands for."""

    def __init__(self, contacts: Counts, index_cases: Counts, weights: Any, groups: tuple[str, ...]) -> None:
        distinct, home = np.unique(np.hstack([contacts, index_cases]), axis=0, return_inverse=True)
        self.contacts, self.index_cases = np.hsplit(distinct, 2)
        self.weights, self.size = np.bincount(home, weights), distinct.sum(axis=1)
        self.people = self.weights[:, None] * self.contacts
        self.slices = Slices(self.size, groups, self.contacts)
        self._home, self.cases = possible_cases(self.contacts)

    @cached_property
    def _outbreaks(self) -> FinalSizeChances:
        return FinalSizeChances(self.contacts[self._home], self.index_cases[self._home], self.cases)

    def infected(self, rates: Rates) -> Floats:
        """The contacts expected to be infected, in each slice."""
        chances, first = self._outbreaks.chances(rates), np.flatnonzero(~self.cases.any(axis=1))
        means = np.stack([np.add.reduceat(cases[:, None] * chances, first) for cases in self.cases.T], axis=1)
        return self.slices(self.weights[:, None, None] * means)


def _headline(quantity: str, size: int | None, group: str, commonest: Counts) -> str | None:
    name = quantity.replace(" ", "_")
    if size is None:
        return name if group == "all" else f"{name}_{group}"
    return f"{name}_size_{size}" if group == "all" and size in commonest and "home" not in name else None
