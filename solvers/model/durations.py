"""Laws of a duration: a service, a vacation, a setup, a closedown or a repair."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from solvers.base.checks import require_nonnegative, require_positive, require_within
from solvers.base.errors import ModelError
from solvers.model.parameters import Checked, parameter

LARGEST_SHAPE = 1e9


@dataclass(frozen=True, slots=True, kw_only=True)
class Deterministic(Checked):
    mean: float = parameter("number")

    def moment(self, order: int) -> float:
        return self.mean**order


@dataclass(frozen=True, slots=True, kw_only=True)
class Exponential(Checked):
    mean: float = parameter("number")

    def moment(self, order: int) -> float:
        return math.factorial(order) * self.mean**order


@dataclass(frozen=True, slots=True, kw_only=True)
class Gamma(Checked):
    mean: float = parameter("number")
    shape: float = parameter("number", span=(1e-3, LARGEST_SHAPE))

    def moment(self, order: int) -> float:
        return self.mean**order * math.prod(1 + index / self.shape for index in range(order))


@dataclass(frozen=True, slots=True, kw_only=True)
class Erlang(Gamma):
    """A gamma law with a whole number of stages."""

    shape: int = parameter("count", least=1, span=(1, LARGEST_SHAPE))


@dataclass(frozen=True, slots=True, kw_only=True)
class Pareto(Checked):
    """Type I: P(X > x) = (minimum / x)^shape."""

    mean: float = parameter("number")
    shape: float  # α

    def _check(self) -> None:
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
class Lognormal(Checked):
    mean: float = parameter("number")
    cv: float = parameter("number", span=(1e-4, 100))  # Standard deviation over mean.

    @property
    def log_std(self) -> float:  # σ
        return math.sqrt(math.log1p(self.cv**2))

    @property
    def log_mean(self) -> float:  # μ
        return math.log(self.mean) - self.log_std**2 / 2

    def moment(self, order: int) -> float:
        return self.mean**order * (1 + self.cv**2) ** (order * (order - 1) // 2)


@dataclass(frozen=True, slots=True, kw_only=True)
class Uniform(Checked):
    low: float = parameter("amount", at_most="high", gap=1e-6)
    high: float

    def _check(self) -> None:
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
class Hyperexponential(Checked):
    """A mixture of exponential laws. The weights are normalised."""

    means: tuple[float, ...] = parameter("number", is_list=True)
    weights: tuple[float, ...]

    def _check(self) -> None:
        object.__setattr__(self, "weights", _normalised(self.weights, "means", self.means))

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        return math.factorial(order) * _weighted_power(self.means, self.weights, order)


@dataclass(frozen=True, slots=True, kw_only=True)
class Empirical(Checked):
    """A finite set of values. The weights are normalised."""

    values: tuple[float, ...] = parameter("number", is_list=True)
    weights: tuple[float, ...]

    def _check(self) -> None:
        object.__setattr__(self, "weights", _normalised(self.weights, "values", self.values))

    @property
    def mean(self) -> float:
        return self.moment(1)

    def moment(self, order: int) -> float:
        return _weighted_power(self.values, self.weights, order)


Duration = (
    Deterministic
    | Exponential
    | Erlang
    | Gamma
    | Pareto
    | Lognormal
    | Uniform
    | Hyperexponential
    | Empirical
)


def _normalised(weights: Sequence[float], key: str, entries: Sequence[float]) -> tuple[float, ...]:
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
