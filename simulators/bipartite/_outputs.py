"""What a run of the person-place model reports."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators._compiled import kernel
from simulators.bipartite._kernel import NEVER, SEED, Daily, Ints, People
from simulators.bipartite._network import HOUSEHOLD, Indices, Mask, Network, type_key
from simulators.bipartite._rules import Rules

_FIXED_OUTPUTS = {
    "attack_rate": "Share of people ever infected, seeds included",
    "infected": "People ever infected, seeds included",
    "peak_infectious": "The most people infectious at the end of any day",
    "peak_day": "The first day with that many",
    "final_sizes": "[k, j] is the number of households of size k with j members ever infected",
    "infected_by_sex": "Males and females ever infected",
    "trajectory": "[day, stage] is the number of people in a stage, from day 0",
    "incidence": "[day, setting] is the number of infections in the day that ends then",
    "infections": "Infections in each setting, seeds left out",
    "introductions": "[k, setting] is the number first infected there, among members of households of size k",
    "affected_households": "Households of each size with an infection that is not a seed",
    "infected_in": "Each person's first infection: the setting's position, -1 for never, -2 for a seed",
    "infection_day": "Each person's time of first infection; NaN for never",
    "infector": "The position of the person who first infected each person; -1 for nobody",
}


class _Homes(NamedTuple):
    """Household h is `members[first[h]:first[h + 1]]`."""

    first: Ints
    members: Ints
    largest: int


class Outputs:
    """Summarises runs on one network."""

    def __init__(
        self, rules: Rules, network: Network, groups: dict[str, Mask], largest_household: int
    ) -> None:
        self.descriptions = dict(_FIXED_OUTPUTS)
        for setting in rules.settings:
            self.descriptions[f"share_{setting}"] = "Transmission activity: the setting's share of infections"
            self.descriptions[f"risk_{setting}"] = (
                "Relative risk: the setting's infections over its memberships"
            )
        for group in groups:
            self.descriptions[f"attack_rate_{group}"] = "Share of the group ever infected"
        self._settings = [
            (f"share_{setting}", f"risk_{setting}", _memberships(rules, network, setting) or math.nan)
            for setting in rules.settings
        ]
        self._groups = [(f"attack_rate_{name}", int(mask.sum()) or math.nan) for name, mask in groups.items()]
        self._infectious = np.array([stage in rules.infectious_stages for stage in rules.stages])
        self._homes = _index_homes(network, largest_household)
        self._has_sex = network.has("sex")
        sex = network.words("sex") if self._has_sex else np.full(len(network), "")
        if not self._has_sex:
            del self.descriptions["infected_by_sex"]
        tallied = np.column_stack(
            [np.ones(len(network), bool), sex == "male", sex == "female", *groups.values()]
        )
        patterns, pattern = np.unique(np.packbits(tallied, axis=1), axis=0, return_inverse=True)
        self._patterns = np.unpackbits(patterns, axis=1, count=tallied.shape[1]).astype(np.int64)
        self._pattern = pattern.ravel().astype(np.int32)

    def summarise(self, people: People, daily: Daily) -> dict[str, Any]:
        infected_in = people.infected_in
        trajectory = daily.stage_changes.cumsum(axis=0)
        infectious = trajectory @ self._infectious
        peak_day = int(infectious.argmax())
        infections = daily.incidence.sum(axis=0)
        final_sizes, introductions, affected = _tally_homes(self._homes, infected_in, len(infections))
        tallies = _count_infected(self._pattern, infected_in, len(self._patterns)) @ self._patterns
        infected, _, _, *by_group = tallies.tolist()
        outputs = {
            "attack_rate": infected / len(infected_in),
            "infected": infected,
            "peak_infectious": int(infectious[peak_day]),
            "peak_day": peak_day,
            "final_sizes": final_sizes,
            "trajectory": trajectory,
            "incidence": daily.incidence,
            "infections": infections,
            "introductions": introductions,
            "affected_households": affected,
            "infected_in": infected_in,
            "infection_day": people.infection_day,
            "infector": people.infector,
        }
        if self._has_sex:
            outputs["infected_by_sex"] = tallies[1:3]
        counts = infections.tolist()
        total = sum(counts) or math.nan
        for (share, risk, memberships), count in zip(self._settings, counts, strict=True):
            outputs[share] = count / total
            outputs[risk] = count / memberships
        for (name, size), count in zip(self._groups, by_group, strict=True):
            outputs[name] = count / size
        return outputs


def _memberships(rules: Rules, network: Network, setting: str) -> int:
    """Count a setting's memberships. One that is not only places counts N - 1, as in Waites et al."""
    places = [rule.place for name, rule in rules.infection.items() if (rule.setting or name) == setting]
    types = {type_key(place) for place in places if place is not None}
    if not places or None in places:
        return len(network) - 1
    return sum(int(network.sizes[network.of_type(kind)].sum()) for kind in types)


def _index_homes(network: Network, largest: int) -> _Homes:
    is_home = network.of_type(HOUSEHOLD)
    at_home = is_home[network.place]
    members = network.member[at_home][np.argsort(network.place[at_home], kind="stable")]
    first = np.concatenate([[0], np.cumsum(network.sizes[is_home])])
    return _Homes(first.astype(np.int32), members.astype(np.int32), largest)


@kernel
def _tally_homes(
    homes: _Homes, infected_in: NDArray[np.int8], settings: int
) -> tuple[Indices, Indices, Indices]:
    final_sizes = np.zeros((homes.largest + 1, homes.largest + 1), np.int64)
    by_source = np.zeros((homes.largest + 1, settings - SEED), np.int64)  # Seeds and the uninfected first.
    affected = np.zeros(homes.largest + 1, np.int64)
    for home in range(len(homes.first) - 1):
        size = homes.first[home + 1] - homes.first[home]
        infected = caught = 0
        for at in range(homes.first[home], homes.first[home + 1]):
            setting = infected_in[homes.members[at]]
            infected += setting != NEVER
            caught += setting >= 0
            by_source[size, setting - SEED] += 1
        final_sizes[size, infected] += 1
        affected[size] += caught > 0
    return final_sizes, by_source[:, -SEED:], affected


@kernel
def _count_infected(pattern: Ints, infected_in: NDArray[np.int8], patterns: int) -> Indices:
    counts = np.zeros(patterns, np.int64)
    for person in range(len(pattern)):
        counts[pattern[person]] += infected_in[person] != NEVER
    return counts
