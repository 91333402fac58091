"""Epidemics among people who meet in places (Waites et al. 2022), and the households-only case."""

from simulators.bipartite._final_size import final_size_distribution
from simulators.bipartite._households import Households

_MODELS = {"households": Households}

__all__ = ["Households", "final_size_distribution"]
