"""Epidemics among people who meet in places (Waites et al. 2022), and the households-only case."""

from simulators.bipartite import *
