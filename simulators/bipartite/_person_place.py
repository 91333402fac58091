"""The person-place model: its options, and one run from start to summary."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from simulators import _option_checks as options
from simulators._model import Model
from simulators.bipartite._graphml import read_graphml
from simulators.bipartite._kernel import NEVER, NOBODY, Daily, People, World, run_epidemic
from simulators.bipartite._layout import Layout
from simulators.bipartite._network import HOUSEHOLD, Network, read_tables, type_key
from simulators.bipartite._operations import close_places, resize, split_places
from simulators.bipartite._outputs import Outputs
from simulators.bipartite._rules import Rules, read_rules
from simulators.bipartite._synthetic import synthetic_network
from targets import DataError, Survey
from targets._internal import TableSource, suggest

MAX_DAYS = 36_500
MAX_NETWORK_SIZE = 1_000
MAX_NETWORKS = 1_000
_EVENTS_PER_PERSON = 100_000
"""Compiled code cannot be interrupted, so a run with absurd rates has to end by itself."""


class _Member(NamedTuple):
    """One of a model's networks, ready to run."""

    network: Network
    layout: Layout
    outputs: Outputs


class PersonPlace(Model):
    """An exact stochastic epidemic among people who meet in households, schools and other places.

    The network comes from `people` and `memberships` tables, from a `graphml` file, or, with
    `synthetic=True`, is a synthetic stand-in for the Stamford Hill survey. The rules are those of Waites
    et al. unless `rules` or `rules_file` gives others. The network is resized, then places are closed,
    then split; `network_seed` fixes the random choices, which are the same in every run. With several
    `networks`, each run picks one: they differ in those choices and, if synthetic, in who joins which place.
    """

    file_options: ClassVar[tuple[str, ...]] = ("people", "memberships", "graphml", "rules_file")

    def __init__(
        self,
        *,
        people: "TableSource | None" = None,
        memberships: "TableSource | None" = None,
        graphml: str | PathLike[str] | None = None,
        synthetic: bool = False,
        rules: Mapping[str, Any] | None = None,
        rules_file: str | PathLike[str] | None = None,
        days: int = 90,
        split: str | Sequence[str] = (),
        split_percentile: float = 100,
        close: str | Sequence[str] = (),
        close_largest: int = 0,
        network_size: float = 1,
        network_seed: int = 0,
        community_size: float | None = None,
        networks: int = 1,
    ) -> None:
        self._days = options.whole("days", days, 1, MAX_DAYS)
        options.number("split_percentile", split_percentile, 0, 100)
        options.whole("close_largest", close_largest, 0)
        options.number("network_size", network_size, 0, MAX_NETWORK_SIZE)
        self._seed = options.whole("network_seed", network_seed, 0)
        self._networks = options.whole("networks", networks, 1, MAX_NETWORKS)
        if community_size is not None:
            options.number("community_size", community_size, 1, options.ANY_FINITE)
        self._rules = read_rules(rules, rules_file)
        self._given = _read_network(people, memberships, graphml, synthetic)
        if self._given is not None:
            _warn_of_idle_rules(self._rules, self._given)
        self._size, self._community_size = network_size, community_size
        self._close, self._close_largest = close, int(close_largest)
        self._split, self._percentile = split, split_percentile
        self._members = {0: self._build(0)}
        self._settings = tuple(self._rules.settings)
        self.parameters = self._rules.declared_parameters()
        self.outputs = self._members[0].outputs.descriptions

    def _build(self, draw: int) -> _Member:
        original = self._synthetic(draw) if self._given is None else self._given
        rng = np.random.default_rng(self._seed + draw)
        network = resize(original, self._size, rng)
        needed_by = "close_largest" if self._close_largest else None
        for kind in _types("close", self._close, network, needed_by=needed_by):
            network = close_places(network, kind, self._close_largest)
        needed_by = "split_percentile" if self._percentile < 100 else None
        for kind in _types("split", self._split, network, needed_by=needed_by):
            network = split_places(network, kind, self._percentile, rng)
        layout = Layout(self._rules, network, self._community_size)
        largest = int(original.sizes[original.of_type(HOUSEHOLD)].max(initial=0))
        return _Member(network, layout, Outputs(self._rules, network, layout.groups, largest))

    def _synthetic(self, draw: int) -> Network:
        return synthetic_network(draw)

    @property
    def people(self) -> tuple[str, ...]:
        """Identifiers, in the order of the outputs that have an entry for each person."""
        return tuple(network_of(self).ids)

    @property
    def stages(self) -> tuple[str, ...]:
        """The columns of `trajectory`."""
        return tuple(self._rules.stages)

    @property
    def settings(self) -> tuple[str, ...]:
        """The columns of `incidence`, `infections` and `introductions`."""
        return self._settings

    def survey(self) -> Survey:
        """The household serosurvey held in people's `serology` and `positive` labels."""
        return network_of(self).survey()

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        draw = int(rng.integers(self._networks)) if self._networks > 1 else 0
        if draw not in self._members:
            self._members[draw] = self._build(draw)
        network, layout, outputs = self._members[draw]
        population = len(network)
        people = People(
            np.zeros(population, np.uint8),
            np.full(population, NEVER, np.int8),
            np.full(population, np.nan),
            np.full(population, NOBODY, np.int32),
            np.full(population, np.inf),
        )
        daily = Daily(
            np.zeros((self._days + 1, len(self._rules.stages)), np.int64),
            np.zeros((self._days + 1, len(self._settings)), np.int64),
        )
        world = World(layout.places, layout.actions, layout.rates(params), people, daily)
        limit = _EVENTS_PER_PERSON * population
        if not run_epidemic(world, layout.starts(params), limit, rng):
            raise DataError(
                f"The run passed {_EVENTS_PER_PERSON:,} events for each person without ending. "
                "Check that the rates are per day."
            )
        return outputs.summarise(people, daily)


def _read_network(
    people: "TableSource | None",
    memberships: "TableSource | None",
    graphml: str | PathLike[str] | None,
    synthetic: bool,
) -> Network | None:
    """The network that was given, or None for the synthetic one."""
    options.flag("synthetic", synthetic)
    if (people is not None) + (graphml is not None) + synthetic != 1 or (
        people is None and memberships is not None
    ):
        raise DataError(
            "The person-place model needs one network: the tables 'people' and 'memberships', "
            "a 'graphml' file, or synthetic = true for a synthetic stand-in for Stamford Hill."
        )
    if people is not None:
        return read_tables(people, memberships)
    return None if graphml is None else read_graphml(Path(graphml))


def _warn_of_idle_rules(rules: Rules, network: Network) -> None:
    ruled = dict.fromkeys(type_key(rule.place) for rule in rules.infection.values() if rule.place is not None)
    if idle := [kind for kind in ruled if kind not in network.types]:
        network.labels.warn(
            f"the network has no places of type {', '.join(idle)}, so the rules for them infect nobody and "
            "their rates have no effect. Add the places, or use rules without them."
        )


def _types(option: str, given: Any, network: Network, *, needed_by: str | None) -> list[str]:
    names = given if isinstance(given, list | tuple) else [given]
    if needed_by and not names:
        raise DataError(f"{needed_by} needs '{option}' to name a type of place: {', '.join(network.types)}.")
    for name in names:
        if not isinstance(name, str) or type_key(name) not in network.types:
            raise DataError(
                f"{option}: the network has no places of type {name!r}. {suggest(name, network.types)}"
            )
    return sorted(set(map(type_key, names)))


def network_of(model: PersonPlace) -> Network:
    return model._members[0].network


def layout_of(model: PersonPlace) -> Layout:
    return model._members[0].layout
