"""Prior distributions for a simulator's parameters."""

from priors._distributions import (
    Beta,
    Choice,
    Gamma,
    Integer,
    LogNormal,
    LogUniform,
    Normal,
    Prior,
    PriorError,
    Uniform,
)

__all__ = [
    "Beta",
    "Choice",
    "Gamma",
    "Integer",
    "LogNormal",
    "LogUniform",
    "Normal",
    "Prior",
    "PriorError",
    "Uniform",
]
