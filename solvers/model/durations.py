"""Laws of a duration: a service, a vacation, a setup, a closedown or a repair."""

import math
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


class _Mixture(Checked):
    """A law with a list of parts, and a weight for each. The weights are normalised."""

    weights: tuple[float, ...]

    def _check(self) -> None:
        (key,) = self.parameters()
        if len(self.weights) != len(parts := getattr(self, key)):
            raise ModelError(
                f"has {len(self.weights)} entries but {key} has {len(parts)}. "
                "Give one weight to each.",
                "weights",
            )
        require_nonnegative("weights", *self.weights)
        if not 0 < (total := sum(self.weights)) < math.inf:
            raise ModelError(f"must have a finite sum above 0, got {total}.", "weights")
        object.__setattr__(self, "weights", tuple(weight / total for weight in self.weights))

    @property
    def mean(self) -> float:
        return self._power(1)

    def _power(self, order: int) -> float:
        pairs = zip(getattr(self, *self.parameters()), self.weights, strict=True)
        return math.fsum(weight * part**order for part, weight in pairs)


@dataclass(frozen=True, slots=True, kw_only=True)
class Hyperexponential(_Mixture):
    means: tuple[float, ...] = parameter("number", is_list=True)  # Of exponential laws.
    weights: tuple[float, ...]

    def moment(self, order: int) -> float:
        return math.factorial(order) * self._power(order)


@dataclass(frozen=True, slots=True, kw_only=True)
class Empirical(_Mixture):
    values: tuple[float, ...] = parameter("number", is_list=True)
    weights: tuple[float, ...]

    def moment(self, order: int) -> float:
        return self._power(order)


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
