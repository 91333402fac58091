"""Noisy models whose means have known Sobol indices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy.special import lambertw

from priors import Uniform


class Known(NamedTuple):
    model: Callable[..., dict[str, Any]]
    priors: dict[str, Uniform]
    first: np.ndarray
    total: np.ndarray


def _own(params: Any, rng: np.random.Generator) -> np.random.Generator:
    """A stream that changes with the parameters, as a simulation's does once its events differ."""
    return np.random.default_rng([rng.integers(2**62), hash(tuple(map(float, params.values()))) % 2**62])


def ishigami() -> Known:
    """Ishigami's function, with normal noise of sd 1.5."""

    def model(params: Any, rng: np.random.Generator) -> dict[str, Any]:
        mean = np.sin(params["a"]) * (1 + 0.1 * params["c"] ** 4) + 7 * np.sin(params["b"]) ** 2
        return {"y": _own(params, rng).normal(mean, 1.5)}

    a, b, both = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.08 * np.pi**8 / 225
    shares = np.array([[a, b, 0], [a + both, b, both]]) / (a + b + both)
    return Known(model, dict.fromkeys("abc", Uniform(-np.pi, np.pi)), *shares)


def g_function() -> Known:
    """Poisson counts about ten times Sobol's g function of six inputs."""
    damping = np.array([0, 1, 4.5, 9, 99, 99])

    def model(params: Any, rng: np.random.Generator) -> dict[str, Any]:
        x = np.array([params[name] for name in "abcdef"])
        return {"y": _own(params, rng).poisson(10 * np.prod((np.abs(4 * x - 2) + damping) / (1 + damping)))}

    own = 1 / (3 * (1 + damping) ** 2)
    whole = np.prod(1 + own)
    shares = np.array([own, own * whole / (1 + own)]) / (whole - 1)
    return Known(model, dict.fromkeys("abcdef", Uniform(0, 1)), *shares)


def outbreak() -> Known:
    """Reported cases of an SIR outbreak from five cases. There is none below R = 1, and it may die out above."""
    ranges = {"beta": (0.1, 0.6), "days": (3, 7), "cover": (0, 0.6), "reported": (0.4, 0.8), "idle": (0, 1)}

    def chance_and_size(beta: Any, days: Any, cover: Any, reported: Any, idle: Any) -> tuple[Any, Any]:
        r = np.maximum(beta * days * (1 - cover), 1 + 1e-6)
        return 1 - r**-5.0, 1000 * reported * (1 - cover) * (1 + lambertw(-r * np.exp(-r)).real / r)

    def model(params: Any, rng: np.random.Generator) -> dict[str, Any]:
        (chance, size), own = chance_and_size(**params), _own(params, rng)
        return {"y": own.poisson(max(size, 0)) * (own.random() < chance)}

    return Known(
        model,
        {name: Uniform(*ends) for name, ends in ranges.items()},
        *by_quadrature(
            lambda *x: np.multiply(*chance_and_size(*x)), list(ranges.values()), [40, 40, 40, 2, 1]
        ),
    )


def step() -> Known:
    """A jump of 2 where a + b passes 1.2, on a slope in c, with normal noise of sd 0.3."""

    def model(params: Any, rng: np.random.Generator) -> dict[str, Any]:
        return {"y": _own(params, rng).normal(2 * (params["a"] + params["b"] > 1.2) + 1.5 * params["c"], 0.3)}

    chance = 0.8**2 / 2
    jump, alone, slope = 4 * chance * (1 - chance), 4 * (0.8**3 / 3 - chance**2), 1.5**2 / 12
    shares = np.array([[alone, alone, slope, 0], [jump - alone, jump - alone, slope, 0]]) / (jump + slope)
    return Known(model, dict.fromkeys("abcd", Uniform(0, 1)), *shares)


def by_quadrature(mean: Any, ranges: list[Any], nodes: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """S1 and ST of a function of uniform inputs, on a Gauss-Legendre grid."""
    rules = [leggauss(count) for count in nodes]
    axes = [low + (high - low) * (x + 1) / 2 for (low, high), (x, _) in zip(ranges, rules, strict=True)]
    weights = np.prod(np.meshgrid(*(w / 2 for _, w in rules), indexing="ij"), axis=0)
    values = np.broadcast_to(mean(*np.meshgrid(*axes, indexing="ij", sparse=True)), weights.shape)
    values = values - (weights * values).sum()

    def left_after(averaged: tuple[int, ...]) -> float:
        return ((weights * values).sum(averaged) ** 2 / weights.sum(averaged)).sum() / (
            weights * values**2
        ).sum()

    every = range(len(ranges))
    first = [left_after(tuple(other for other in every if other != each)) for each in every]
    return np.array(first), np.maximum([1 - left_after((each,)) for each in every], 0).round(10)


MODELS = {"Ishigami": ishigami, "g function": g_function, "outbreak": outbreak, "step": step}
