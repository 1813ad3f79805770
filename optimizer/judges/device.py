"""The model's traffic through a device: simulated, unless it is a plain queue with no bucket."""

from collections.abc import Sequence
from dataclasses import replace

from optimizer.judges.base import FEW_LOSSES, JUDGES, TRIAL_PACKETS, Judge
from solvers.model.build import Table, build_policy
from solvers.model.disciplines.base import PlainFifo
from solvers.model.limits import MAX_CAPACITY
from solvers.model.metrics.base import METRICS, Estimate, Metrics, Solved, basic_metrics
from solvers.model.metrics.derived import with_derived
from solvers.model.port_queue import PortQueue

BOUND_NOTE = (
    "Losses are too rare for a simulation to count, so the loss shown is the exact one without "
    "any shaper. A shaper's bucket can only lower it."
)
MOST_EXACT_HEAD_DROP = 60  # Places. The delays of a longer one are far quicker to simulate.


@JUDGES.add
class DeviceJudge(Judge):
    name, needs, rank = "device", ("device",), 2
    source = "the device's own rule"
    at_load_note = "The figures are those of the device's own rule, simulated unless it is plain."

    def exact_twin(self, table: Table) -> Table | None:
        port = self._port(table)
        fifo = port.discipline.as_fifo(None)
        is_slow = fifo and fifo.drops_oldest and fifo.places > MOST_EXACT_HEAD_DROP
        return self._without_bucket(port) if port.is_plain_link and not is_slow else None

    def simulate(self, table: Table, seed: int, packets: int = TRIAL_PACKETS) -> Estimate:
        # A formula must be judged by the corrected figures, not by a loss of 0 that was not seen.
        inputs_only = replace(self, asked=tuple(basic_metrics(self.asked)))
        found, port = Judge.simulate(inputs_only, table, seed, packets), self._port(table)
        least = self._least_losses(table, found.metrics) if self._shapes_as_link(port) else {}
        bounds = self._rare_losses(port, packets)
        metrics = with_derived((found.metrics | least | bounds, {}), self.asked)[0]
        stderr = {
            name: None if bounds.keys() & basic_metrics([name]) else found.stderr.get(name)
            for name in metrics
        }
        mended = tuple(f"{name} is left out" for name in metrics.keys() - found.metrics.keys())
        warnings = tuple(text for text in found.warnings if not text.startswith(mended))
        warnings = (BOUND_NOTE, *warnings) if bounds else warnings
        return replace(found, metrics=metrics, stderr=stderr, warnings=warnings)

    def remarks(self, table: Table) -> tuple[str, ...]:
        if self.exact_twin(table) is not None:
            return ()
        return (BOUND_NOTE,) if self._rare_losses(self._port(table), TRIAL_PACKETS) else ()

    def unmeasured(self, table: Table, names: Sequence[str]) -> Metrics:
        twin = self._without_bucket(self._port(table))
        return super().unmeasured(table, names) if twin is None else self.solve(twin, names)[0]

    def _obstacle(self, table: Table) -> str:
        if (fifo := self._fifo(self._port(table))) is None:
            return super()._obstacle(table)
        if fifo.places >= MAX_CAPACITY:
            return f"with a limit of {MAX_CAPACITY:,} packets or more"
        return "behind a shaper that drops long frames, or whose rate or overhead is not the link's"

    def _has_times(self, table: Table) -> bool:
        return self._without_bucket(self._port(table)) is not None

    def solve(self, table: Table, names: Sequence[str], *, cheap_too: bool = False) -> Solved:
        judge, start, fifo = self, self.transient, None
        if start and (discipline := build_policy(table).discipline):
            fifo = discipline.as_fifo(self.packet_size)
        if start and fifo and start.initial > fifo.places + 1:  # A shorter queue starts full.
            judge = replace(self, transient=replace(start, initial=fifo.places + 1))
        return Judge.solve(judge, table, names, cheap_too=cheap_too)

    def summary(self, table: Table, names: Sequence[str], seed: int) -> Metrics:
        twin = self._without_bucket(self._port(table))
        if twin is None or self.exact_twin(table) is not None:
            return super().summary(table, names, seed)
        figures = self.solve(twin, (), cheap_too=True)[0] | self.figures(table, names, seed)
        return self.scalars(with_derived((figures, {}), names)[0])

    def _port(self, table: Table) -> PortQueue:
        assert self.device is not None
        return self.device(build_policy(table))

    def _shapes_as_link(self, port: PortQueue) -> bool:
        """Whether the shaper has the link's rate, and counts a frame as the link does."""
        return port.bucket.speed == 1 and port.framing in (None, self.framing)

    def _fifo(self, port: PortQueue) -> PlainFifo | None:
        counts_frames = not (self.framing if port.counting is None else port.counting)
        return port.discipline.as_fifo(self.packet_size if counts_frames else None)

    def _without_bucket(self, port: PortQueue) -> Table | None:
        """Return the policy that the exact solvers have for the port, were its buckets empty.

        A device's limit is its buffer: the queue overflows there, whatever room the link has.
        """
        fifo, passes_all = self._fifo(port), self.longest_frame <= port.longest
        if not (fifo and fifo.places < MAX_CAPACITY and passes_all and self._shapes_as_link(port)):
            return None
        return {"discipline": port.discipline}

    def _least_losses(self, table: Table, metrics: Metrics) -> Metrics:
        """Return the loss that an overload forces, for each figure that chance has put below it."""
        least = 1 - 1 / self.modelled.load
        names = ["byte_loss_ratio"] if self.tells_sizes_apart(table) else _whole_losses()
        return {n: least for n in names if isinstance(seen := metrics[n], float) and seen < least}

    def _rare_losses(self, port: PortQueue, packets: int) -> Metrics:
        """Return bounds on the figures of loss, if so many packets are too few to measure them."""
        if (twin := self._without_bucket(port)) is None:
            return {}
        loss = self.solve(twin, ["loss_ratio"])[0]["loss_ratio"]
        if not isinstance(loss, float) or loss * packets >= FEW_LOSSES:
            return {}
        return dict.fromkeys([*_whole_losses(), "overflow_ratio"], loss)


def _whole_losses() -> list[str]:
    return [name for name, metric in METRICS.items() if metric.with_loss > 0]
