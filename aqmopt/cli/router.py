"""The commands for a real link: `tune`, `check`, `trace` and `export`. They import late."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit

from aqmopt.cli import link_options as link
from aqmopt.cli import options
from aqmopt.cli.failures import TARGETS_MISSED
from aqmopt.cli.options import takes
from aqmopt.cli.plugin_files import load_plugins
from aqmopt.cli.streams import warn, write_result

# Where a config's key is not its flag's name.
FLAGS = {"goal.targets": "target", "goal": "target"}


def tune(
    context: Context,
    rate: Annotated[
        str | None, takes("BITS/S", 'The link\'s rate: "100 Mbit/s", 100M, 1GbE.')
    ] = None,
    target: link.Targets = None,
    trace: link.TraceOption = None,
    load: link.Load = None,
    flows: link.Flows = None,
    rtt: link.RoundTrip = None,
    tcp: link.TcpOption = None,
    ecn: link.Ecn = None,
    buffer: link.BufferOption = None,
    device: Annotated[str | None, takes("NAME", "Tune for one of the devices below.")] = None,
    qdisc: Annotated[
        list[str] | None, takes("NAME", "Search only this discipline. Repeatable.")
    ] = None,
    current: Annotated[
        str | None, takes("FILE", "The setting in use, as the baseline to beat.")
    ] = None,
    minimize: Annotated[
        str | None,
        takes("METRIC", "[default: the wait or the loss, whichever no target bounds]"),
    ] = None,
    maximize: Annotated[
        str | None,
        takes(
            "METRIC", "Raise this instead.  [default with --flows and a delay target: utilization]"
        ),
    ] = None,
    packet_size: link.PacketSize = None,
    interface: link.InterfaceOption = None,
    profile: link.Profile = None,
    burst: link.Burst = None,
    port_speed: link.PortSpeed = None,
    cell_size: link.CellSize = None,
    egress_queue: link.EgressQueue = None,
    source: link.SourceOption = None,
    destination: link.DestinationOption = None,
    capture_interface: link.CaptureInterface = None,
    direction: link.Direction = None,
    mtu: link.Mtu = None,
    overhead: link.Overhead = None,
    time_kind: link.TimeKind = None,
    time_unit: link.TimeUnit = None,
    time_column: link.TimeColumn = None,
    length_column: link.LengthColumn = None,
    decimal: link.DecimalMark = None,
    as_json: options.Json = False,
    out: options.Out = None,
    seed: options.Seed = None,
    method: options.MethodOption = None,
    plugin: options.PluginFiles = None,
) -> None:
    """Tune a router's buffer from a link rate, its traffic and a target."""
    from aqmopt.cli.running import run_and_show
    from experiments.config.flags import tune_config
    from experiments.config.load import load_experiment

    load_plugins(context, plugin)
    with _naming_flags():
        config = tune_config(_given(context), target or (), _given(context, "minimize", "maximize"))
        experiment = load_experiment(config, {"search.seed": seed, "search.method": method})
        run_and_show(experiment, out=out, as_json=as_json)


def check(
    context: Context,
    setting: Annotated[
        str,
        Argument(
            metavar="SETTING",
            help="A file or -: tc commands, `tc qdisc show` output or a device's configuration.",
        ),
    ],
    trace: link.TraceOption = None,
    load: link.Load = None,
    flows: link.Flows = None,
    rtt: link.RoundTrip = None,
    tcp: link.TcpOption = None,
    ecn: link.Ecn = None,
    rate: Annotated[
        str | None, takes("BITS/S", "The link's rate, if the setting has no shaper.")
    ] = None,
    target: link.Targets = None,
    interface: Annotated[
        str | None, takes("NAME", "The port to check, if there are several.")
    ] = None,
    buffer: link.BufferOption = None,
    packet_size: link.PacketSize = None,
    burst: link.Burst = None,
    port_speed: link.PortSpeed = None,
    cell_size: link.CellSize = None,
    source: link.SourceOption = None,
    destination: link.DestinationOption = None,
    capture_interface: link.CaptureInterface = None,
    direction: link.Direction = None,
    mtu: link.Mtu = None,
    overhead: link.Overhead = None,
    time_kind: link.TimeKind = None,
    time_unit: link.TimeUnit = None,
    time_column: link.TimeColumn = None,
    length_column: link.LengthColumn = None,
    decimal: link.DecimalMark = None,
    as_json: options.Json = False,
    seed: options.Seed = None,
    packets: Annotated[
        str | None, takes("N", "How many to simulate.  [default: 400k; under TCP, 1M or more]")
    ] = None,
    plugin: options.PluginFiles = None,
) -> None:
    """Say what the setting in use does to TCP flows, a capture or Poisson traffic."""
    from experiments.analysis.check import check_setting
    from experiments.views.pages import check_page

    load_plugins(context, plugin)
    with _naming_flags():
        result = check_setting(setting, _given(context), target or (), seed, packets)
    warn(*result.warnings)
    write_result(result, check_page, as_json=as_json)
    if not result.feasible:
        raise Exit(TARGETS_MISSED)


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
    packet_size: link.PacketSize = None,
    source: link.SourceOption = None,
    destination: link.DestinationOption = None,
    capture_interface: link.CaptureInterface = None,
    direction: link.Direction = None,
    mtu: link.Mtu = None,
    overhead: link.Overhead = None,
    time_kind: link.TimeKind = None,
    time_unit: link.TimeUnit = None,
    time_column: link.TimeColumn = None,
    length_column: link.LengthColumn = None,
    decimal: link.DecimalMark = None,
    as_json: options.Json = False,
) -> None:
    """Show what a trace holds, and the traffic model fitted to it."""
    from experiments.links.describe import describe_trace
    from experiments.views.pages import trace_page

    with _naming_flags():
        report = describe_trace(_given(context) | {"trace": files})
    warn(*report.warnings)
    write_result(report, lambda shown: trace_page(files, shown, shown.notes), as_json=as_json)


def export(
    context: Context,
    results: Annotated[
        Path, Argument(metavar="RESULTS", help="A results folder, or one of its policy files.")
    ],
    device: Annotated[str, takes("NAME", "One of the devices below.")],
    candidate: Annotated[
        str | None, takes("NAME", "Of a comparison, or a kind of queue.  [default: the best]")
    ] = None,
    interface: link.InterfaceOption = None,
    profile: link.Profile = None,
    burst: link.Burst = None,
    port_speed: link.PortSpeed = None,
    cell_size: link.CellSize = None,
    egress_queue: link.EgressQueue = None,
    rate: Annotated[
        str | None, takes("BITS/S", "The link's rate, for a run without [link].")
    ] = None,
    packet_size: Annotated[
        str | None, takes("SIZE", "The mean size, for a run without [link].  [default: 1500 B]")
    ] = None,
    trace: Annotated[
        list[str] | None, takes("FILE", "Where the run's trace is now, if it is not found.")
    ] = None,
    mtu: link.Mtu = None,
    overhead: link.Overhead = None,
    as_json: options.Json = False,
    plugin: options.PluginFiles = None,
) -> None:
    """Print a device's configuration for a finished run."""
    from experiments.running.export import export_results
    from experiments.views.pages import export_page

    load_plugins(context, plugin)
    with _naming_flags():
        export = export_results(results, _given(context), candidate)
    warn(*export.warnings)
    write_result(export, export_page, as_json=as_json)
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
