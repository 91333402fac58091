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
    Uniform,
)
from priors._errors import PriorError
from priors._formula import Formula
from priors._multivariate import Dirichlet, MultivariateNormal, Vector
from priors._posterior import Posterior

__all__ = [
    "Beta",
    "Choice",
    "Dirichlet",
    "Formula",
    "Gamma",
    "Integer",
    "LogNormal",
    "LogUniform",
    "MultivariateNormal",
    "Normal",
    "Posterior",
    "Prior",
    "PriorError",
    "Uniform",
    "Vector",
]
