"""What a metric declares. Targets, tables, help and every engine go by this."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal, get_args

import numpy as np

from solvers.base.arrays import FloatArray
from solvers.base.errors import InputError
from solvers.base.registry import Registry
from solvers.model.queue import Queue
from solvers.model.totals import Totals

Unit = Literal["share", "number", "packets", "time", "rate", "power", "volume", "slots"]
MetricKind = Literal["loss", "queue", "wait", "sojourn", "jitter", "other"]
# The part of an exact solve that yields a metric. A solve does only the parts that are needed.
Computation = Literal[
    "steady_state",
    "mean_delay",
    "delay_spread",
    "delay_quantiles",
    "mean_loss_run",
    "loss_runs",
    "overflow_time",
    "overflow_chance",  # And any other transient at one time.
    "transient",
    "derived",  # A formula of other metrics.
    "setting",  # A number of the config, which no engine is asked for.
]
DELAY_COMPUTATIONS = ("mean_delay", "delay_spread", "delay_quantiles")
RUN_COMPUTATIONS = ("mean_loss_run", "loss_runs")
Place = Literal["comparison", "link", "tcp", "sensitivity", "solve_many"]
# None is an undefined value, such as the wait of a queue that serves nothing.
Value = float | list[float] | list[list[float]] | None
Metrics = dict[str, Value]
Solved = tuple[Metrics, dict[str, str]]  # With the reason for each metric that is left out.
Sums = Mapping[str, FloatArray]
AT_ONE_TIME = re.compile(r"(?P<list>[^()]*)\((?P<time>[^()]*)\)\s*")  # As no_overflow_by(100) is.
UNSEEN = 3.0  # The rule of three: an event never seen may well have been due three times.


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """Simulated metrics. A value ± 1.96 times its `stderr` is a 95% confidence interval.

    A value is None where the run saw nothing to base it on, and a standard error where the
    run saw too little or the value is infinite. `packets` does not count the warm-up.
    """

    metrics: dict[str, Value]
    stderr: dict[str, Value]
    packets: int
    warnings: tuple[str, ...] = ()

    def warnings_on(self, names: Iterable[str]) -> list[str]:
        """Return the warnings that bear on any of these metrics."""
        words = [*names, "every metric", "every error"]
        return [warning for warning in self.warnings if mentions(warning, words)]


@dataclass(frozen=True, slots=True)
class Estimator:
    """A metric as a formula of the sums that a simulation keeps: `simulation.records.TALLY`."""

    formula: Callable[[Sums], FloatArray]
    events: str  # The count on which it rests.
    error_of_zero: Callable[[Mapping[str, float]], float] | None = None


@dataclass(frozen=True, slots=True)
class Metric:
    name: str
    unit: Unit
    meaning: str
    computation: Computation = "steady_state"
    _: KW_ONLY
    kind: MetricKind = "other"
    scalar: bool = True  # Only scalars can be goals and targets.
    unbounded: bool = False  # Infinity is a true value, not a sign that it is undefined.
    of_served: bool = False  # It is undefined where no packet is served, as all delays are.
    needs_power: bool = False  # It exists only for a queue with a `power` table.
    needs_tcp: bool = False  # It tells of TCP flows, so no exact solver has it.
    favours_limit: bool = False  # On such metrics alone, no curve beats a tail-drop limit.
    with_loss: int = 0  # 1 if it is the whole loss, and -1 if it counts what is not lost.
    usually_high: bool = False  # A share of which nobody asks for at least 1%.

    # What else people type, in any letter case and order of words.
    other_names: tuple[str, ...] = ()  # These can mean nothing else, and are read as its name.
    suggested_for: tuple[str, ...] = ()  # These can, and are refused with a suggestion.

    label: str = ""  # In a report, where the name with spaces will not do.
    heading: str = ""  # Of a narrow column.
    shown_in: tuple[Place, ...] = ()  # Where it appears without being asked for.
    first: int = 0  # The index of a list's first entry.
    by_time: bool = False  # A list with one number for each time.

    # An exact solver takes the first of these that applies. It gives the transients by name.
    from_totals: Callable[[Totals, Queue], FloatArray] | None = None  # For a whole batch at once.
    law_from_totals: Callable[[Totals], FloatArray] | None = None  # By level, then by policy.
    quantile: float | None = None  # The share of the delays of its `kind` that it bounds.
    at_time: float | None = None  # Of a transient at one time,
    over_time: str = ""  # and the list that has the same at several times.
    inputs: tuple[str, ...] = ()  # The metrics that `formula` takes, as keywords.
    formula: Callable[..., float] | None = None
    from_solution: Callable[[Any], Any] | None = None  # Of a FiniteSolution or a SlottedSolution.
    in_infinite_buffer: float | None = None  # Its value there, if the policy does not matter.
    # The simulator gives lists and times to overflow by name.
    simulated: Estimator | None = None
    moments: tuple[int, int] | None = (
        None  # Of a duration, needed in a finite and an endless queue.
    )
    # For proofs: its row in a linear program, the row of it times the throughput, and its range.
    linear: Callable[[Sums, Queue], FloatArray] | None = None
    linear_per_served: Callable[[Sums], FloatArray] | None = None
    possible: Callable[[Queue], tuple[float, float]] | None = None

    @property
    def needs_service(self) -> bool:
        return self.of_served or self.computation in (*DELAY_COMPUTATIONS, *RUN_COMPUTATIONS)

    def value_of(self, solution: Any) -> Value:
        found = solution.quantile(self) if self.quantile else self.from_solution(solution)  # type: ignore[misc]
        return None if found is None else np.asarray(found, dtype=np.float64).tolist()

    def follows_from_totals(self, *, renovating: bool) -> bool:
        """Little's law and the count of loss runs hold while every admitted packet is served."""
        return bool(self.from_totals) and (self.computation == "steady_state" or not renovating)


_OWN_METRIC = "A metric of your own needs --plugin FILE.py."
METRICS: Registry[Metric] = Registry(
    "metric",
    __package__,
    lambda each: (get_args(Computation).index(each.computation), not each.scalar),
    _OWN_METRIC,
)
SLOTTED_METRICS: Registry[Metric] = Registry("metric", __package__, lambda _: 0, _OWN_METRIC)


def usual_metrics(known: Registry[Metric], *places: Place) -> list[str]:
    return [name for name, metric in known.items() if {*places} & {*metric.shown_in}]


def basic_metrics(names: Iterable[str], known: Registry[Metric] = METRICS) -> list[str]:
    """Return the names, each once, with every derived one replaced by those that it rests on."""
    basic: list[str] = []
    for name in names:
        metric = known[name]
        basic += basic_metrics(metric.inputs, known) if metric.formula else [name]
    return list(dict.fromkeys(basic))


def mentions(text: str, names: Iterable[str]) -> bool:
    """Whether one of the names stands in the text, and not as the start of a longer one."""
    return any(re.search(rf"\b{re.escape(name)}(?![\w(]|\.\d)", text) for name in names)


def refuse_tcp_metrics(names: Iterable[str], key: str = "") -> None:
    """Refuse the metrics that need TCP flows, where there are none."""
    for name in names:
        if any(METRICS[each].needs_tcp for each in basic_metrics([name])):
            raise InputError(
                f"{name} tells of TCP flows, and there are none here. Give a [link] its flows "
                "and rtt (--flows and --rtt), and simulate it.",
                key,
            )


def averaged(*quantities: str) -> tuple[str, ...]:
    """Return the ways to name the mean of each quantity."""
    return tuple(word + each for each in quantities for word in ("", "mean ", "average ", "avg "))


def per_offered(totals: Mapping[str, float]) -> float:
    return UNSEEN / totals["offered"]


def ratio_of(top: str, bottom: str, events: str, error_of_zero: Any = None) -> Estimator:
    return Estimator(lambda sums: sums[top] / sums[bottom], events, error_of_zero)


def spread_of(total: str, count: str, events: str, error_of_zero: Any = None) -> Estimator:
    """A standard deviation, from the sum `total` and the sum of its squares around a shift."""

    def deviation(sums: Sums) -> FloatArray:
        offset = sums[total] / sums[count] - sums.get(f"{total}_shift", 0.0)
        return np.sqrt(np.maximum(sums[f"{total}_square"] / sums[count] - offset**2, 0))

    return Estimator(deviation, events, error_of_zero)
