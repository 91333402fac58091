"""Prior distributions.

Fitters work on standard normal scores, which each prior maps to values through its quantiles. That makes
every prior look alike to them: unbounded, of unit scale and continuous, even where the values are not.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import exp2, ndtr, ndtri

from priors._errors import PriorError, is_number, require
from priors._expressions import names_in

Setting = float | Any
"""A number, or text that names other parameters: "tau", or a formula such as "log(rate)"."""

_TAIL_MASS = 0.001  # The probability left beyond a search range where a prior has no bound.


def portable_exp(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """The exponential. numpy's has other last bits with AVX-512, where a resumed run would find no saved work."""
    return exp2(values / math.log(2))


@dataclass(frozen=True)
class Prior(ABC):
    """What is believed about one parameter before seeing the data."""

    _logarithmic: ClassVar[bool] = False
    _discrete: ClassVar[bool] = False
    _takes_names: ClassVar[bool] = False
    _flags: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        for each in (each for each in fields(self) if each.name not in (*self._formulas, *self._flags)):
            value = getattr(self, each.name)
            require(is_number(value), f"{each.name} is {value!r}, but it must be a number.")
            require(each.kw_only is True or math.isfinite(value), f"{each.name} must be finite.")
        low, high = self.bounds
        require(low < high, f"low is {low:g} and high is {high:g}, but low must be below high.")

    @cached_property
    def _formulas(self) -> dict[str, str]:
        """The settings that name other parameters."""
        keys = [each.name for each in fields(self) if self._takes_names and each.name not in self._flags]
        given = {key: getattr(self, key) for key in keys}
        return {key: text for key, text in given.items() if isinstance(text, str) and names_in(text)}

    @property
    def _parents(self) -> list[str]:
        return list(dict.fromkeys(name for text in self._formulas.values() for name in names_in(text)))

    def _require_numbers(self) -> None:
        if self._formulas:
            raise PriorError(
                f"This prior names {', '.join(self._parents)}, so it has no values of its own. "
                "To draw from it, give it to simulate along with those."
            )

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and greatest possible values."""
        low, high = vars(self)["low"], vars(self)["high"]
        return -math.inf if isinstance(low, str) else low, math.inf if isinstance(high, str) else high

    def quantile(self, probability: ArrayLike) -> NDArray[Any]:
        """The value below which the prior puts this probability."""
        return self._from_score(np.asarray(ndtri(probability)))

    def sample(self, size: int, rng: np.random.Generator | None = None) -> NDArray[Any]:
        """Independent draws."""
        return self._from_score(np.random.default_rng(rng).standard_normal(size))

    @abstractmethod
    def _from_score(self, score: NDArray[np.float64]) -> NDArray[Any]:
        """The quantile at the probability of a standard normal score."""

    def _across(self, position: NDArray[np.float64]) -> NDArray[Any]:
        """Values spread evenly over the prior's range, for positions from 0 to 1."""
        if self._discrete:
            return self.quantile(position)
        low, high = self._range
        if self._logarithmic:
            return np.clip(portable_exp(math.log(low) + position * math.log(high / low)), low, high)
        values = np.asarray(position * float(high - low))
        values += low
        return values.clip(low, high, out=values)[()]

    @property
    def _levels(self) -> int:
        """How many values `_across` gives for a discrete prior, or 0 for a continuous one."""
        return int(self._range[1] - self._range[0]) + 1 if self._discrete else 0

    @property
    def _numeric(self) -> bool:
        return True

    @property
    def _limits(self) -> tuple[float, ...]:
        """The ends that its kind of distribution sets, whatever its settings."""
        return ()

    @cached_property
    def _range(self) -> tuple[float, float]:
        low, high = self.bounds
        if low == -math.inf or (self._logarithmic and low == 0):
            low = float(self.quantile(_TAIL_MASS))
        return low, high if high < math.inf else float(self.quantile(1 - _TAIL_MASS))


@dataclass(frozen=True)
class Uniform(Prior):
    """Every value from `low` to `high` is equally likely. If it is `circular`, those two are the same point."""

    low: Setting
    high: Setting
    circular: bool = field(default=False, kw_only=True, repr=False)

    _takes_names = True
    _flags = ("circular",)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            isinstance(self.circular, bool), f"circular is {self.circular!r}, but it must be true or false."
        )
        require(
            not (self.circular and (self._logarithmic or self._formulas)),
            "only a uniform prior between two numbers can be circular.",
        )

    def __repr__(self) -> str:
        """Run folders know a prior by this text, so it is the same as ever unless the prior is circular."""
        return f"{type(self).__qualname__}(low={self.low!r}, high={self.high!r}{', circular=True' * self.circular})"

    def _from_score(self, score: NDArray[np.float64]) -> NDArray[Any]:
        self._require_numbers()
        return self._across(ndtr(score))


@dataclass(frozen=True)
class LogUniform(Uniform):
    """Every order of magnitude from `low` to `high` is equally likely."""

    _logarithmic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if "low" not in self._formulas:
            require(self.low > 0, f"low is {self.low:g}, but a log-uniform prior needs it above 0.")


@dataclass(frozen=True)
class _Truncatable(Prior):
    _: KW_ONLY
    low: Setting = -math.inf
    high: Setting = math.inf

    _takes_names = True
    _positive: ClassVar[tuple[str, ...]]
    _support: ClassVar[tuple[float, float]] = (0, math.inf)

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in (name for name in self._positive if name not in self._formulas):
            require(getattr(self, name) > 0, f"{name} is {getattr(self, name):g}, but it must be above 0.")
        if self.bounds != self._support and not self._formulas:
            require(self._masses[1] > 0, "low and high leave none of the distribution. Widen them.")

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = super().bounds
        return max(low, self._support[0]), min(high, self._support[1])

    @property
    def _limits(self) -> tuple[float, ...]:
        return self._support

    @abstractmethod
    def _untruncated(self, stats: Any) -> Any:
        """The frozen scipy.stats distribution."""

    @cached_property
    def _distribution(self) -> Any:
        from scipy import stats

        return self._untruncated(stats)

    @cached_property
    def _masses(self) -> tuple[float, float, float]:
        """The probability below, between and above the bounds, each from its accurate tail."""
        (below, to_high), (from_low, above) = (
            tail(self.bounds) for tail in (self._distribution.cdf, self._distribution.sf)
        )
        return below, to_high - below if below < 0.5 else from_low - above, above

    def _from_score(self, score: NDArray[np.float64]) -> NDArray[Any]:
        self._require_numbers()
        below, between, above = self._masses
        left, right = np.asarray(below + between * ndtr(score)), np.asarray(above + between * ndtr(-score))
        lower = left < right
        values = np.empty(left.shape)
        values[lower] = self._distribution.ppf(left[lower])
        values[~lower] = self._distribution.isf(right[~lower])
        return np.clip(values, *self.bounds)


@dataclass(frozen=True)
class Normal(_Truncatable):
    """A normal distribution, cut off at `low` and `high` if they are given."""

    mean: Setting
    sd: Setting

    _positive = ("sd",)
    _support = (-math.inf, math.inf)

    def _untruncated(self, stats: Any) -> Any:
        return stats.norm(self.mean, self.sd)

    def _from_score(self, score: NDArray[np.float64]) -> NDArray[Any]:
        self._require_numbers()
        return self.mean + self.sd * score if self.bounds == self._support else super()._from_score(score)


@dataclass(frozen=True)
class LogNormal(_Truncatable):
    """The natural logarithm is normal, with mean `meanlog` and standard deviation `sdlog`."""

    meanlog: Setting
    sdlog: Setting

    _positive = ("sdlog",)
    _logarithmic = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if "meanlog" not in self._formulas:
            require(
                abs(self.meanlog) < 600, f"meanlog is {self.meanlog:g}, but it is the mean of the logarithm."
            )

    def _untruncated(self, stats: Any) -> Any:
        return stats.lognorm(self.sdlog, scale=np.exp(self.meanlog))

    @cached_property
    def _of_logs(self) -> Normal:
        low, high = (math.log(end) if end > 0 else -math.inf for end in self.bounds)
        return Normal(self.meanlog, self.sdlog, low=low, high=high)

    def _from_score(self, score: NDArray[np.float64]) -> NDArray[Any]:
        self._require_numbers()
        return np.clip(portable_exp(self._of_logs._from_score(score)), *self.bounds)


@dataclass(frozen=True)
class Gamma(_Truncatable):
    """A gamma distribution with mean `shape * scale`."""

    shape: Setting
    scale: Setting

    _positive = ("shape", "scale")

    def _untruncated(self, stats: Any) -> Any:
        return stats.gamma(self.shape, scale=self.scale)


@dataclass(frozen=True)
class Beta(_Truncatable):
    """A beta distribution on 0 to 1, with mean `a / (a + b)`."""

    a: Setting
    b: Setting

    _positive = ("a", "b")
    _support = (0, 1)

    def _untruncated(self, stats: Any) -> Any:
        return stats.beta(self.a, self.b)


def level_at(position: NDArray[np.float64], count: int) -> NDArray[np.int64]:
    return np.minimum((position * count).astype(np.int64), count - 1)


@dataclass(frozen=True)
class Integer(Prior):
    """Every whole number from `low` to `high`, both included, is equally likely."""

    low: int
    high: int

    _discrete = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require(
            all(end == int(end) and abs(end) <= 2**52 for end in self.bounds),
            "low and high must be whole numbers, of at most 15 digits.",
        )

    def _from_score(self, score: NDArray[np.float64]) -> NDArray[Any]:
        return int(self.low) + level_at(ndtr(score), int(self.high - self.low) + 1)


@dataclass(frozen=True)
class Choice(Prior):
    """Each of the listed values is equally likely. They are all numbers, all text, or true and false."""

    values: Sequence[float] | Sequence[str] | Sequence[bool]

    _discrete = True

    def __post_init__(self) -> None:
        given: Any = self.values if np.iterable(self.values) and not isinstance(self.values, str) else []
        listed = [value.item() if isinstance(value, np.generic) else value for value in given]
        numbers = all(is_number(value) and math.isfinite(value) for value in listed)
        require(
            (numbers or set(map(type, listed)) in ({str}, {bool})) and len(set(listed)) == len(listed) > 1,
            f"values is {self.values!r}, but it must list two or more different values: "
            "all numbers, all text, or true and false.",
        )
        ordered = np.sort(listed).tolist() if numbers or isinstance(given, set | frozenset) else listed
        object.__setattr__(self, "values", tuple(ordered))

    @property
    def bounds(self) -> tuple[float, float]:
        values: Any = self.values
        return (values[0], values[-1]) if self._numeric else (-math.inf, math.inf)

    @property
    def _levels(self) -> int:
        return len(self.values)

    @property
    def _numeric(self) -> bool:
        return is_number(self.values[0])

    def _from_score(self, score: NDArray[np.float64]) -> NDArray[Any]:
        values = np.array(self.values, dtype=None if self._numeric else object)
        return np.asarray(values[level_at(ndtr(score), len(values))], values.dtype)
