"""Turns rules and a network into the arrays that the kernel runs on."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators._compiled import kernel
from simulators.bipartite._kernel import NEVER, Actions, Floats, Ints, Places, Rates, Reach, Starts
from simulators.bipartite._network import Indices, Mask, Network, sex_key, type_key
from simulators.bipartite._rules import Group, Infection, Progression, Range, Rules
from targets import DataError
from targets._internal import column_key, suggest

_MAX_RATE = 1e100
"""Keeps every sum of rates finite."""


class _Weight(NamedTuple):
    """A number for each person: `fixed`, times each named parameter for the people it applies to."""

    fixed: Floats
    factors: list[tuple[str, Mask]]


class _Action(NamedTuple):
    run: int
    """Twice the actor's stage for a contact, and one more for a change of stage."""
    entry: tuple[int, int, int, int]
    """Its reach, origin, destination and setting."""
    rate: _Weight
    susceptibility: _Weight


def select(network: Network, name: str, group: Group) -> Mask:
    """The members of a group."""
    chosen = np.ones(len(network), bool)
    for label, wanted in group.items():
        if not network.has(label):
            hint = "" if label in network.labels else suggest(label, network.labels.columns)
            raise DataError(
                f"{network.labels.name}: the rules' group '{name}' needs the label '{label}', which people "
                f"do not have. Add it, or change the rules. {hint}"
            )
        if isinstance(wanted, Range):
            values = network.numbers(label)
            chosen &= (values >= wanted.low) & (values < wanted.below)
        else:
            chosen &= np.any([_has_value(network, name, label, value) for value in wanted], axis=0)
    return chosen


def _has_value(network: Network, group: str, label: str, value: Any) -> Mask:
    if isinstance(value, bool):
        return network.flags(label) == value
    if not isinstance(value, str):
        return network.numbers(label) == value
    if column_key(label) == "sex" and sex_key(value) is not None:
        return network.words(label) == sex_key(value)
    known = network.values(label)
    if value.casefold() not in known:
        raise DataError(
            f"{network.labels.name}: the rules' group '{group}' needs {label} to be '{value}', "
            f"and nobody's is. {suggest(value, sorted(known))}"
        )
    return network.words(label) == value.casefold()


class Layout:
    """The kernel's arrays. People alike under every rule share a kind, so a run computes rates per kind."""

    def __init__(self, rules: Rules, network: Network, community_size: float | None) -> None:
        _require_rules_for_places(rules, network)
        self._rules = rules
        self._network = network
        self._community_size = community_size or len(network)
        self.groups = {name: select(network, name, group) for name, group in rules.groups.items()}
        actions = sorted(self._actions(), key=lambda action: action.run)
        self.actions = _tabulate(actions, len(rules.stages))
        kind = self._sort_into_kinds(
            [action.rate for action in actions] + [action.susceptibility for action in actions]
        )
        self.places = _index_places(network, kind)
        starts, everyone = rules.start.values(), np.ones(len(network), bool)
        self._shares = [start.share for start in starts]
        self._starts = (
            np.array([self.groups[start.only] if start.only else everyone for start in starts], bool).reshape(
                -1, len(network)
            ),
            np.array([rules.stages.index(start.to) for start in starts], np.int32),
            np.array([start.infected for start in starts], bool),
            np.array([start.independent for start in starts], bool),
        )

    def starts(self, params: Mapping[str, float]) -> Starts:
        """The rules for day 0, at these parameter values."""
        shares = [params[share] if isinstance(share, str) else share for share in self._shares]
        return Starts(np.array(shares, np.float64), *self._starts)

    def rates(self, params: Mapping[str, float]) -> Rates:
        """The rates of the actions, at these parameter values."""
        values = np.array([params[name] for name in self._factor_names], np.float64)
        weights = _weigh(self._fixed, self._factor_columns, self._factor_applies, values)
        if not weights.max(initial=0) <= _MAX_RATE:
            raise DataError(f"A rate is above {_MAX_RATE:g} a day, which cannot be simulated.")
        _thin(weights[0], weights[1], self.actions.first)
        return Rates(weights[0], weights[1])

    def _sort_into_kinds(self, weights: list[_Weight]) -> Indices:
        """Gives each person's kind, and keeps the weights of one person of each."""
        factors = [(at, name, mask) for at, weight in enumerate(weights) for name, mask in weight.factors]
        kind = np.zeros(len(self._network), np.int64)
        for column in (
            [*self._network.joined.T]
            + [weight.fixed for weight in weights]
            + [mask for _, _, mask in factors]
        ):
            if column.min() != column.max():
                levels, level = np.unique(column, return_inverse=True)
                kind = np.unique(kind * len(levels) + level, return_inverse=True)[1]
        examples = np.unique(kind, return_index=True)[1]
        fixed = np.array([weight.fixed[examples] for weight in weights]).reshape(2, -1, len(examples))
        self._fixed = fixed.transpose(0, 2, 1).copy()
        self._factor_names = [name for _, name, _ in factors]
        self._factor_columns = np.array([at for at, _, _ in factors], np.int32)
        self._factor_applies = np.array([mask[examples] for _, _, mask in factors], bool).reshape(
            -1, len(examples)
        )
        return kind

    def _actions(self) -> Iterator[_Action]:
        for step in self._rules.progression.values():
            yield self._progression(step)
        for name, rule in self._rules.infection.items():
            if rule.place is None or type_key(rule.place) in self._network.types:
                yield from self._infections(rule, rule.setting or name)

    def _progression(self, step: Progression) -> _Action:
        stage = self._rules.stages.index
        setting = self._rules.settings.index(step.setting) if step.setting else NEVER
        return _Action(
            2 * stage(step.origin) + 1,
            (Reach.SELF, stage(step.origin), stage(step.to), setting),
            self._weight([step.rate], step.only, step.scale, step.scale_label),
            self._weight([], None, {}, None),
        )

    def _infections(self, rule: Infection, setting: str) -> Iterator[_Action]:
        """One action for each infectious stage."""
        network, stage = self._network, self._rules.stages.index
        if rule.place is None:
            reach, streams = int(Reach.EVERYONE), np.full(len(network), len(network) / self._community_size)
        else:
            reach = network.types.index(type_key(rule.place))
            streams = network.joined[:, reach]
        entry = (reach, stage(rule.origin), stage(rule.to), self._rules.settings.index(setting))
        susceptibility = self._weight([], rule.only, rule.susceptibility, rule.susceptibility_label)
        for source, relative in rule.by.items():
            rate = self._weight(
                [rule.rate, relative], rule.only_by, rule.infectiousness, rule.infectiousness_label
            )
            yield _Action(2 * stage(source), entry, rate._replace(fixed=rate.fixed * streams), susceptibility)

    def _weight(
        self, common: list[float | str], only: str | None, scale: Mapping[str, float | str], label: str | None
    ) -> _Weight:
        everyone = np.ones(len(self._network), bool)
        fixed = self._network.numbers(label, low=0) if label else everyone.astype(float)
        if only is not None:
            fixed *= self.groups[only]
        factors = []
        scaled = [(factor, self.groups[group]) for group, factor in scale.items()]
        for factor, applies in [(factor, everyone) for factor in common] + scaled:
            if isinstance(factor, str):
                factors.append((factor, applies))
            else:
                fixed[applies] *= factor
        return _Weight(fixed, factors)


@kernel
def _weigh(fixed: Floats, columns: Ints, applies: Mask, values: Floats) -> Floats:
    """Rates, then susceptibilities, by kind and action."""
    weights = fixed.copy()
    for factor in range(len(values)):
        side, action = divmod(columns[factor], fixed.shape[2])
        for kind in range(fixed.shape[1]):
            if applies[factor, kind]:
                weights[side, kind, action] *= values[factor]
    return weights


@kernel
def _thin(rate: Floats, susceptibility: Floats, first: NDArray[np.uint32]) -> None:
    """Turn rates and susceptibilities into the two tables of `Rates`, in place."""
    for run in range(len(first) - 1):
        for action in range(first[run], first[run + 1]):
            highest = 0.0
            for kind in range(len(rate)):
                highest = max(highest, susceptibility[kind, action])
            for kind in range(len(rate)):
                before = rate[kind, action - 1] if action > first[run] else 0.0
                rate[kind, action] = before + rate[kind, action] * highest
                susceptibility[kind, action] /= highest if highest > 0 else 1.0


def _tabulate(actions: list[_Action], stages: int) -> Actions:
    first = np.searchsorted([action.run for action in actions], np.arange(2 * stages + 1)).astype(np.uint32)
    reach, origin, to, setting = (
        np.array([action.entry for action in actions], np.int32).reshape(-1, 4).T.copy()
    )
    once = (origin == 0) & (0 not in to)
    infectable = np.isin(np.arange(stages), origin[reach != Reach.SELF])
    leads_to = np.eye(stages, dtype=bool)
    leads_to[origin, to] = True
    for via in range(stages):
        leads_to |= np.outer(leads_to[:, via], leads_to[via])
    return Actions(
        first, reach, origin.astype(np.uint8), to.astype(np.uint8), setting, once, infectable, leads_to
    )


def _require_rules_for_places(rules: Rules, network: Network) -> None:
    """Refuse a type of place with no rule. It is more often a slip than a wish, and would transmit nothing."""
    ruled = [type_key(rule.place) for rule in rules.infection.values() if rule.place is not None]
    for kind in network.types:
        if kind not in ruled and kind not in map(type_key, rules.ignore_places):
            raise DataError(
                f"The network has places of type '{kind}', but no infection rule names them. "
                f"Add a rule, or list the type under ignore_places in the rules. {suggest(kind, ruled)}"
            )


def _index_places(network: Network, kind: Indices) -> Places:
    count = network.joined.sum(axis=1)
    offset = np.zeros((kind.max() + 1, len(network.types) + 1), np.uint32)
    offset[kind, 1:] = network.joined.cumsum(axis=1)
    joined = network.place[np.lexsort((network.place, network.place_type[network.place], network.member))]
    return Places(
        np.column_stack([kind, np.cumsum(count) - count]).astype(np.uint32),
        offset,
        np.column_stack([np.cumsum(network.sizes) - network.sizes, network.sizes])[joined].astype(np.uint32),
        network.member[np.lexsort((network.member, network.place))].astype(np.uint32),
    )
