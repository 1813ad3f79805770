"""Laws of a duration: a service, a vacation, a setup, a closedown or a repair."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from solvers.base.checks import (
    require_entries,
    require_nonnegative,
    require_positive,
    require_whole,
    require_within,
)
from solvers.base.errors import ModelError

LARGEST_SHAPE = 1e9


@dataclass(frozen=True, slots=True, kw_only=True)
class Deterministic:
    mean: float

    def __post_init__(self) -> None:
        require_positive("mean", self.mean)

    def moment(self, order: int) -> float:
        return self.mean**order


@dataclass(frozen=True, slots=True, kw_only=True)
class Exponential:
    mean: float

    def __post_init__(self) -> None:
        require_positive("mean", self.mean)

    def moment(self, order: int) -> float:
        return math.factorial(order) * self.mean**order


@dataclass(frozen=True, slots=True, kw_only=True)
class Gamma:
    mean: float
    shape: float

    def __post_init__(self) -> None:
        require_positive("mean", self.mean)
        require_within("shape", self.shape, 1e-3, LARGEST_SHAPE)

    def moment(self, order: int) -> float:
        return self.mean**order * math.prod(1 + index / self.shape for index in range(order))


@dataclass(frozen=True, slots=True, kw_only=True)
class Erlang(Gamma):
    """A gamma law with a whole number of stages."""

    shape: int

    def __post_init__(self) -> None:
        require_positive("mean", self.mean)
        require_whole("shape", self.shape, 1)
        require_within("shape", self.shape, 1, LARGEST_SHAPE)


@dataclass(frozen=True, slots=True, kw_only=True)
class Pareto:
    """Type I: P(X > x) = (minimum / x)^shape."""

    mean: float
    shape: float  # α

    def __post_init__(self) -> None:
        require_positive("mean", self.mean)
        if not 1 < self.shape < math.inf:
            raise ModelError(
                f"a Pareto law has no mean unless its shape is above 1, got {self.shape}. "
                "Use a shape such as 1.5.",
                "shape",
            )
        require_within("shape", self.shape, 1, 1e3)

    @property
    def minimum(self) -> float:
        return self.mean * (self.shape - 1) / self.shape

    def moment(self, order: int) -> float:
        if order >= self.shape:
            return math.inf
        return self.shape * self.minimum**order / (self.shape - order)


@dataclass(frozen=True, slots=True, kw_only=True)
class Lognormal:
    mean: float
    cv: float  # Standard deviation over mean.

    def __post_init__(self) -> None:
        require_positive("mean", self.mean)
        require_within("cv", self.cv, 1e-4, 100)

    @property
    def log_std(self) -> float:  # σ
        return math.sqrt(math.log1p(self.cv**2))

    @property
    def log_mean(self) -> float:  # μ
        return math.log(self.mean) - self.log_std**2 / 2

    def moment(self, order: int) -> float:
        return self.mean**order * (1 + self.cv**2) ** (order * (order - 1) // 2)


@dataclass(frozen=True, slots=True, kw_only=True)
class Uniform:
    low: float
    high: float

    def __post_init__(self) -> None:
        require_nonnegative("low", self.low)
        if not self.low < self.high < math.inf:
            raise ModelError(
                f"must be finite and above low = {self.low}, got {self.high}. "
                'For a fixed duration use dist = "deterministic".',
                "high",
            )
        require_positive("high", self.high)

    @property
    def mean(self) -> float:
        return (self.low + self.high) / 2

    def moment(self, order: int) -> float:
        terms = (self.low**index * self.high ** (order - index) for index in range(order + 1))
        return math.fsum(terms) / (order + 1)


@dataclass(frozen=True, slots=True, kw_only=True)
class Hyperexponential:
    """A mixture of exponential laws. The weights are normalised."""

    means: tuple[float, ...]
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        for mean in self.means:
            require_positive("means", mean)
        object.__setattr__(self, "weights", _normalised(self.weights, "means", self.means))

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        return math.factorial(order) * _weighted_power(self.means, self.weights, order)


@dataclass(frozen=True, slots=True, kw_only=True)
class Empirical:
    """A finite set of values. The weights are normalised."""

    values: tuple[float, ...]
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        for value in self.values:
            require_positive("values", value)
        object.__setattr__(self, "weights", _normalised(self.weights, "values", self.values))

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        return _weighted_power(self.values, self.weights, order)


Duration = (
    Deterministic
    | Exponential
    | Gamma
    | Pareto
    | Lognormal
    | Uniform
    | Hyperexponential
    | Empirical
)


def _normalised(weights: Sequence[float], key: str, entries: Sequence[float]) -> tuple[float, ...]:
    require_entries(key, entries)
    if len(weights) != len(entries):
        raise ModelError(
            f"has {len(weights)} entries but {key} has {len(entries)}. Give one weight to each.",
            "weights",
        )
    require_nonnegative("weights", *weights)
    if not 0 < (total := sum(weights)) < math.inf:
        raise ModelError(f"must have a finite sum above 0, got {total}.", "weights")
    return tuple(weight / total for weight in weights)


def _weighted_power(values: Sequence[float], weights: Sequence[float], order: int) -> float:
    return math.fsum(weight * value**order for value, weight in zip(values, weights, strict=True))
