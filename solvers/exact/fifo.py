"""A link's first-in-first-out disciplines, solved as policies of the papers.

Head drop with a limit of N holds as many packets as tail drop does, and so loses as many. It
serves the very packets that adaptive renovation with keep = [0, 1, …, N] serves in a buffer that
never fills: whenever a service ends, both hold the newest N. That gives its delays and loss runs.
"""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from solvers.base.errors import UnsupportedError
from solvers.exact.infinite import InfiniteSolution
from solvers.exact.solution import FiniteSolution
from solvers.model.disciplines.base import Discipline
from solvers.model.metrics.base import DELAY_COMPUTATIONS, METRICS, RUN_COMPUTATIONS, Value
from solvers.model.policy import AdaptiveRenovation, Policy
from solvers.model.queue import Queue, Transient

MOST_CHEAP_STATES = 300


class FifoSolution:
    """Metrics of a discipline on a link with no shaper, with the interface of `FiniteSolution`."""

    def __init__(
        self,
        queue: Queue,
        discipline: Discipline,
        metrics: Collection[str],
        transient: Transient,
        packet_size: float | None,
    ) -> None:
        """`packet_size` is that of every packet, in bytes, if they are all alike."""
        if (fifo := discipline.as_fifo(packet_size)) is None:
            raise UnsupportedError(
                f"{discipline.name} has no exact solution on this traffic. `aqmopt simulate` "
                "gives its figures.",
                "policy.discipline",
            )
        self._queue, self._fifo, self._metrics = queue, fifo, metrics
        held = replace(queue, capacity=fifo.places + 1)
        self._tail_drop = FiniteSolution(held, Policy(), metrics, transient)

    def value(self, name: str) -> Value:
        return self._solution(name).value(name)

    def is_costly(self, name: str) -> bool:
        states = self._fifo.places * self._queue.arrivals.phases
        if self._needs_renovation(name) and states > MOST_CHEAP_STATES:
            return True
        return self._solution(name).is_costly(name)

    def _needs_renovation(self, name: str) -> bool:
        depends_on_which = METRICS[name].computation in (*DELAY_COMPUTATIONS, *RUN_COMPUTATIONS)
        return self._fifo.drops_oldest and depends_on_which

    def _solution(self, name: str) -> FiniteSolution | InfiniteSolution:
        return self._renovation if self._needs_renovation(name) else self._tail_drop

    @cached_property
    def _renovation(self) -> InfiniteSolution:
        keep = tuple(map(float, range(self._fifo.places + 1)))
        policy = Policy(renovation=AdaptiveRenovation(keep=keep))
        names = [name for name in self._metrics if self._needs_renovation(name)]
        return InfiniteSolution(replace(self._queue, capacity=None), policy, names, Transient())
