"""The person-place model as the Stamford Hill reproduction simulates it."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np

from simulators.bipartite._network import Network
from simulators.bipartite._person_place import PersonPlace
from simulators.bipartite._synthetic import Alternative, synthetic_network

_TALLIES = ("final_sizes", "introductions", "affected_households")
"""Kept in the fewest bytes, since a checkpoint holds them for every run."""


class Ensemble(PersonPlace):
    """PersonPlace with these `options`, whose synthetic networks may follow an `alternative` assumption."""

    file_options = ("graphml",)

    def __init__(
        self,
        *,
        networks: int,
        graphml: str | PathLike[str] | None = None,
        alternative: Alternative | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self._alternative = alternative
        super().__init__(graphml=graphml, synthetic=graphml is None, networks=networks, **options or {})

    def run(self, params: Mapping[str, float], rng: np.random.Generator) -> dict[str, Any]:
        outputs = super().run(params, rng)
        for name in _TALLIES:
            outputs[name] = outputs[name].astype(np.min_scalar_type(outputs[name].max(initial=0)))
        return outputs

    def _synthetic(self, draw: int) -> Network:
        return synthetic_network(draw, self._alternative)
