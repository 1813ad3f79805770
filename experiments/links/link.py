"""A link: its port, its traffic, and the device that runs it."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace

from experiments.devices.base import Device, Port, Setting
from experiments.devices.translate import express
from experiments.links.current import CurrentSetting
from experiments.links.results import LONG_FLOWS, OFFLOADS, POISSON, SENDERS
from experiments.traces.summary import Fit
from experiments.traces.trace import Trace
from optimizer.judges.base import Judge, choose_judge
from solvers.model.durations import Duration
from solvers.model.framing import ETHERNET_HEADER, FULL_FRAME
from solvers.model.metrics.base import Estimate
from solvers.model.policy import Policy
from solvers.model.port_queue import PortQueue
from solvers.model.queue import Queue, Transient
from solvers.model.tcp import TcpFlows

HARMLESS_BURST = 4  # Segments. Delayed ACKs and slow start release about as many anyway.


@dataclass(frozen=True, slots=True, kw_only=True, eq=False)
class Link:
    """Picklable, with its trace inside, so that a worker needs no file."""

    port: Port
    queue: Queue
    trace: Trace | None = None  # With sizes, its own or drawn from `packet_size`.
    fit: Fit | None = None
    tcp: TcpFlows | None = None  # With these, `queue` is only the traffic beside them, if any.
    device: Device | None = None
    bare_service: Duration | None = None  # The model's service times, without any overhead.
    qdiscs: tuple[str, ...] = ()  # The only disciplines to search.
    current: CurrentSetting | None = None
    runs_current: bool = False  # Whether the device keeps that setting, whatever the policy.
    warnings: tuple[str, ...] = ()
    asked: tuple[str, ...] = ()  # The metrics that its judges' simulations must give.
    kept: dict[Hashable, Estimate] = field(default_factory=dict)  # For all of its judges.

    @property
    def rate(self) -> float:
        """Bits per second, or per unit of time where the queue has no physical units."""
        return 8 * self.port.bytes_per_time

    def judge(self, transient: Transient | None = None) -> Judge:
        """Return the judge of this link, which is given the trace's arrays and not the device."""
        return choose_judge(
            queue=self.queue,
            transient=transient,
            bytes_per_time=self.port.bytes_per_time,
            framing=self.port.framing,
            bare_service=self.bare_service,
            trace=self.trace and (self.trace.times, self.trace.lengths),
            trace_flows=self.trace and self.trace.flows,
            full_frame=self.port.mtu + ETHERNET_HEADER if self.port.mtu else FULL_FRAME,
            device=self.device and self.port_queue,
            tcp=self.tcp,
            asked=self.asked,
            kept=self.kept,
        )

    @property
    def caveats(self) -> list[str]:
        """How real traffic may differ from the link's. The last is on its senders in general."""
        if self.tcp:
            # Linux merges about a millisecond of a flow into one packet.
            merged = 1e-3 / self.port.packet_time / self.tcp.flows
            return [OFFLOADS, LONG_FLOWS] if merged > HARMLESS_BURST else [LONG_FLOWS]
        return [SENDERS] if self.trace else [POISSON, SENDERS]

    def config(self, setting: Setting) -> str:
        """Return the lines to paste, or those of the setting in use."""
        assert self.device is not None
        if self.current and self.runs_current:
            return self.current.parsed.excerpt.rstrip()
        return "\n".join(self.device.render(setting.values, self.port))

    def setting(self, policy: Policy) -> Setting:
        """Return the device's setting for `policy`, or raise CannotRunError."""
        assert self.device is not None
        if self.current and self.runs_current:
            return Setting(self.current.parsed.values, self.current.parsed.not_modelled)
        return express(policy, self.device, self.port)

    def port_queue(self, policy: Policy) -> PortQueue:
        """Return how the device runs `policy`."""
        assert self.device is not None
        return self.device.behaviour(self.setting(policy).values, self.port)

    def as_current(self) -> "Link":
        """Return the same link under the setting in use."""
        assert self.current is not None
        device, name = self.current.device, self.current.parsed.interface
        port = replace(self.port, interface=name or device.default_interface)
        return replace(self, port=port, device=device, runs_current=True)
