"""The commands for a real link: `tune`, `trace` and `export`. Each imports what it needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, BadParameter, Context, Exit

from aqmopt.cli import options
from aqmopt.cli.options import takes
from aqmopt.cli.streams import warn, write_json, write_page

# Where a config's key is not its flag's name.
FLAGS = {"goal.targets": "target", "goal": "target"}

PacketSize = Annotated[str | None, takes("SIZE", '"imix" or "1500 B", where no trace gives sizes.')]
InterfaceOption = Annotated[str | None, takes("NAME", "The port to name in the configuration.")]
Profile = Annotated[str | None, takes("NAME", "The name of the profile or policy map.")]
TimeKind = Annotated[str | None, takes("times|gaps", "What a text trace holds, if it is unclear.")]
TimeUnit = Annotated[str | None, takes("s|ms|us|ns|days", "The unit of a text trace's times.")]
TimeColumn = Annotated[str | None, takes("NAME|N", "Its column of times, by heading or from 1.")]
LengthColumn = Annotated[str | None, takes("NAME|N", "Its column of lengths in bytes, or none.")]
DecimalMark = Annotated[str | None, takes(".|,", "Its decimal mark.")]
SourceOption = Annotated[
    list[str] | None, takes("ADDRESS", "Keep the packets from this IP address, prefix or MAC.")
]
DestinationOption = Annotated[list[str] | None, takes("ADDRESS", "Keep the packets to this one.")]
CaptureInterface = Annotated[
    list[str] | None, takes("NAME|N", "Keep those captured on this interface.")
]
Direction = Annotated[str | None, takes("in|out", "Keep those that the capture marks so.")]
Mtu = Annotated[str | None, takes("BYTES", "The port's MTU. Merged segments are split to it.")]


def tune(
    context: Context,
    rate: Annotated[str, takes("BITS/S", 'The link\'s rate: "100 Mbit/s", 100M, 1GbE.')],
    target: Annotated[
        list[str], takes("TEXT", 'Such as "loss_ratio <= 1%" or "mean_wait <= 5 ms". Repeatable.')
    ],
    trace: Annotated[
        list[str] | None,
        takes("FILE", "A pcap, pcapng or text trace, or - for a pipe. Repeat it for each part."),
    ] = None,
    load: Annotated[
        str | None, takes("SHARE", "Poisson traffic, such as 90%, if no trace.")
    ] = None,
    buffer: Annotated[
        str | None, takes("SIZE", 'The most there is: packets, "256 kB", "20 ms".  [default: 1000]')
    ] = None,
    device: Annotated[str | None, takes("NAME", "Tune for one of the devices below.")] = None,
    minimize: Annotated[
        str | None,
        takes("METRIC", "[default: loss_ratio, or mean_wait if a target bounds the loss]"),
    ] = None,
    maximize: Annotated[str | None, takes("METRIC", "Raise this metric instead.")] = None,
    packet_size: PacketSize = None,
    interface: InterfaceOption = None,
    profile: Profile = None,
    source: SourceOption = None,
    destination: DestinationOption = None,
    capture_interface: CaptureInterface = None,
    direction: Direction = None,
    mtu: Mtu = None,
    time_kind: TimeKind = None,
    time_unit: TimeUnit = None,
    time_column: TimeColumn = None,
    length_column: LengthColumn = None,
    decimal: DecimalMark = None,
    as_json: options.Json = False,
    out: options.Out = None,
    seed: options.Seed = None,
    method: options.MethodOption = None,
) -> None:
    """Tune a router's buffer from a link rate, a capture and a target."""
    from aqmopt.cli.running import run_and_show
    from experiments.config.load import load_experiment
    from experiments.text.targets import default_objective

    with _naming_flags():
        if minimize is not None and maximize is not None:
            raise BadParameter("Give --minimize or --maximize, not both.")
        goal = _given(context, "minimize", "maximize")
        goal = (goal or {"minimize": default_objective(target)}) | {"targets": target}
        config = {"name": "tune", "link": _given(context), "goal": goal}
        experiment = load_experiment(config, {"search.seed": seed, "search.method": method})
        run_and_show(experiment, out=out, as_json=as_json)


def trace(
    context: Context,
    files: Annotated[
        list[str],
        Argument(
            metavar="FILE...", help="A pcap, pcapng or text trace, its parts, or - for a pipe."
        ),
    ],
    rate: Annotated[
        str | None, takes("BITS/S", "The link to fit for.  [default: one that is 60% busy]")
    ] = None,
    packet_size: PacketSize = None,
    source: SourceOption = None,
    destination: DestinationOption = None,
    capture_interface: CaptureInterface = None,
    direction: Direction = None,
    mtu: Mtu = None,
    time_kind: TimeKind = None,
    time_unit: TimeUnit = None,
    time_column: TimeColumn = None,
    length_column: LengthColumn = None,
    decimal: DecimalMark = None,
    as_json: options.Json = False,
) -> None:
    """Show what a trace holds, and the traffic model fitted to it."""
    from experiments.links.describe import describe_trace
    from experiments.views.pages import trace_page

    with _naming_flags():
        summary, notes = describe_trace(_given(context) | {"trace": files})
    warn(*summary.warnings)
    if as_json:
        return write_json(asdict(summary) | {"notes": notes})
    return write_page(trace_page(files, summary, notes))


def export(
    context: Context,
    results: Annotated[
        Path, Argument(metavar="RESULTS", help="A results folder, or one of its policy files.")
    ],
    device: Annotated[str, takes("NAME", "One of the devices below.")],
    candidate: Annotated[str | None, takes("NAME", "Of a comparison.  [default: the best]")] = None,
    interface: InterfaceOption = None,
    profile: Profile = None,
    rate: Annotated[
        str | None, takes("BITS/S", "The link's rate, for a run without [link].")
    ] = None,
    packet_size: Annotated[
        str | None, takes("SIZE", "The mean size, for a run without [link].  [default: 1500 B]")
    ] = None,
    trace: Annotated[
        list[str] | None, takes("FILE", "Where the run's trace is now, if it is not found.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Print a device's configuration for a finished run."""
    from aqmopt.cli.running import TARGETS_MISSED
    from experiments.running.export import export_results
    from experiments.views.pages import export_page

    with _naming_flags():
        export = export_results(results, _given(context), candidate)
    warn(*export.warnings)
    if as_json:
        write_json(export.to_dict())
    else:
        write_page(export_page(export))
    if not export.feasible:
        raise Exit(TARGETS_MISSED)


def _given(context: Context, *keys: str) -> dict[str, Any]:
    """Return the flags that were given, among `keys` or else among the keys of a [link]."""
    from experiments.config.schema import Link

    wanted = keys or Link.model_fields
    given = {key: context.params.get(key) for key in wanted}
    return {key: value for key, value in given.items() if value not in (None, (), [])}


@contextmanager
def _naming_flags() -> Iterator[None]:
    """Make an error name the flag that the user typed, in place of a config's key."""
    from solvers.base.errors import InputError

    try:
        yield
    except InputError as error:
        key = error.key.partition("[")[0]
        name = FLAGS.get(key, key.rpartition(".")[2])
        is_flag = name not in ("", "link", "policy", "trace") and not key.startswith(
            ("queue", "policy")
        )
        raise InputError(error.reason, f"--{name.replace('_', '-')}" if is_flag else "") from None
