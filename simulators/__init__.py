"""The simulator interface, adapters for users' own models, and the built-in models."""

from simulators._command import Command
from simulators._model import Model, Parameter
from simulators._registry import find_simulator, simulator_names
from simulators._stepwise import Stepwise

__all__ = ["Command", "Model", "Parameter", "Stepwise", "find_simulator", "simulator_names"]
