"""The person-place model: its options, and one run from start to summary."""

from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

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
_EVENTS_PER_PERSON = 100_000
"""Compiled code cannot be interrupted, so a run with absurd rates has to end by itself."""


class PersonPlace(Model):
    """An exact stochastic epidemic among people who meet in households, schools and other places.

    The network comes from `people` and `memberships` tables, from a `graphml` file, or, with
    `synthetic=True`, is a synthetic stand-in for the Stamford Hill survey. The rules are those of Waites
    et al. unless `rules` or `rules_file` gives others. The network is resized, then places are closed,
    then split; `network_seed` fixes the random choices, which are the same in every run.
    """

    file_options = ("people", "memberships", "graphml", "rules_file")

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
    ) -> None:
        self._days = options.whole("days", days, 1, MAX_DAYS)
        options.number("split_percentile", split_percentile, 0, 100)
        options.whole("close_largest", close_largest, 0)
        options.number("network_size", network_size, 0, MAX_NETWORK_SIZE)
        options.whole("network_seed", network_seed, 0)
        if community_size is not None:
            options.number("community_size", community_size, 1, options.ANY_FINITE)
        self._rules = read_rules(rules, rules_file)
        network = original = self._read(people, memberships, graphml, synthetic)

        if not synthetic:
            _warn_of_idle_rules(self._rules, network)

        rng = np.random.default_rng(int(network_seed))
        network = resize(network, network_size, rng)
        for kind in _types("close", close, network, needed_by="close_largest" if close_largest else None):
            network = close_places(network, kind, int(close_largest))
        for kind in _types(
            "split", split, network, needed_by="split_percentile" if split_percentile < 100 else None
        ):
            network = split_places(network, kind, split_percentile, rng)

        self._network = network
        self._layout = Layout(self._rules, network, community_size)
        largest = int(original.sizes[original.of_type(HOUSEHOLD)].max(initial=0))
        self._outputs = Outputs(self._rules, network, self._layout.groups, largest)
        self._settings = tuple(self._rules.settings)
        self.parameters = self._rules.declared_parameters()
        self.outputs = self._outputs.descriptions

    def _read(self, *sources: Any) -> Network:
        return _read_network(*sources)

    @property
    def people(self) -> tuple[str, ...]:
        """Identifiers, in the order of the outputs that have an entry for each person."""
        return tuple(self._network.ids)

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
        return self._network.survey()

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        layout, population = self._layout, len(self._network)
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
        return self._outputs.summarise(people, daily)


def _read_network(
    people: "TableSource | None",
    memberships: "TableSource | None",
    graphml: str | PathLike[str] | None,
    synthetic: bool,
) -> Network:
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
    return synthetic_network() if graphml is None else read_graphml(Path(graphml))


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
    return model._network


def layout_of(model: PersonPlace) -> Layout:
    return model._layout
