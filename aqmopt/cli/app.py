"""The `aqmopt` command. Each command imports what it needs, so that `--help` is quick."""

from functools import partial
from typing import Annotated

from typer import Argument, Context, Exit, Option, Typer

from aqmopt.cli import options, router
from aqmopt.cli.failures import naming
from aqmopt.cli.help import ListingCommand
from aqmopt.cli.plugin_files import load_plugins
from aqmopt.cli.streams import warn, write_json, write_out, write_result

app = Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # Rich's help alone would take a quarter of a second to load.
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Start with: aqmopt run red-vs-renovation\n\n"
    "Exit status: 0 done, targets met; 2 bad input; 3 targets not met; 1 our own fault.",
)
listing_command = partial(app.command, cls=ListingCommand)


def _print_version(asked: bool) -> None:
    if asked:
        from experiments.text.versions import VERSION

        write_out(f"aqmopt {VERSION}\n")
        raise Exit


@app.callback()
def _aqmopt(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Choose a buffer policy with exact queueing solvers."""


@listing_command("compare", help="Tune several kinds of policy to one goal, side by side.")
@listing_command("run", help="Run the search, comparison or sweep that a config describes.")
def _run(
    context: Context,
    config: options.ConfigArgument,
    as_json: options.Json = False,
    out: options.Out = None,
    seed: options.Seed = None,
    method: options.MethodOption = None,
    storage: options.Storage = None,
    metrics: options.MetricsOption = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    plugin: options.PluginFiles = None,
) -> None:
    from aqmopt.cli.running import run_and_show
    from experiments.config.load import load_experiment
    from experiments.running.cluster import choose_cluster

    load_plugins(context, plugin)
    overrides = {
        "search.seed": seed,
        "search.method": method,
        "search.storage": storage,
        "output.metrics": metrics,
    }
    with naming(config, overrides):
        experiment = load_experiment(config, overrides, compare=context.info_name == "compare")
    with naming(config, overrides, "out", "workers", "scheduler"):
        cluster = choose_cluster(workers, scheduler)
        run_and_show(experiment, out=out, as_json=as_json, cluster=cluster)


@listing_command("solve")
def _solve(
    context: Context,
    config: options.ConfigArgument,
    as_json: options.Json = False,
    metrics: options.MetricsOption = None,
    plugin: options.PluginFiles = None,
) -> None:
    """Give the exact metrics of a fixed policy. Writes nothing."""
    from experiments.analysis.evaluate import load_fixed, solve_policy

    load_plugins(context, plugin)
    overrides = {"output.metrics": metrics}
    with naming(config, overrides):
        experiment = load_fixed(config, overrides)
        warn(*experiment.warnings)
        solution = solve_policy(experiment, experiment.policy)
    from experiments.results.wording import left_out_lines
    from experiments.views.pages import solution_page

    warn(*left_out_lines(solution.left_out))
    write_result(solution, solution_page, as_json=as_json)


@listing_command("simulate")
def _simulate(
    context: Context,
    config: options.ConfigArgument,
    as_json: options.Json = False,
    packets: options.PacketCount = None,
    seed: options.Seed = None,
    metrics: options.MetricsOption = None,
    plugin: options.PluginFiles = None,
) -> None:
    """Estimate the same metrics by simulation or trace replay."""
    from experiments.analysis.evaluate import load_fixed, simulate_policy
    from experiments.views.pages import simulation_page

    load_plugins(context, plugin)
    overrides = {"search.seed": seed, "output.metrics": metrics}
    with naming(config, overrides):
        experiment = load_fixed(config, overrides)
    warn(*experiment.warnings)
    with naming(config, overrides, "packets"):
        simulation = simulate_policy(experiment, experiment.policy, packets)
    warn(*simulation.warnings)
    write_result(simulation, simulation_page, as_json=as_json)


listing_command()(router.tune)
listing_command()(router.check)
app.command()(router.trace)
listing_command()(router.export)


@app.command("examples")
def _examples(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to print.")] = None,
    as_json: options.Json = False,
) -> None:
    """List the shipped configs, or print one."""
    from experiments.config.file import example_names, example_path, example_summary, read_config

    if name is not None:
        path = example_path(name)
        return write_json(read_config(path)) if as_json else write_out(path.read_text("utf-8"))
    summaries = {name: example_summary(name) for name in example_names()}
    return write_json({"examples": summaries}) if as_json else _write_list(summaries)


@app.command("metrics")
def _metrics(
    context: Context,
    slotted: Annotated[bool, Option("--slotted", help="Those of the slotted queue.")] = False,
    plugin: options.PluginFiles = None,
) -> None:
    """List the metrics. All but the lists can be goals and targets."""
    from solvers.model.metrics.base import METRICS, SLOTTED_METRICS

    load_plugins(context, plugin)
    known = SLOTTED_METRICS if slotted else METRICS
    listed = {name: m.meaning + ("" if m.scalar else " (a list)") for name, m in known.items()}
    _write_list(listed | known.forms())


@app.command("schema")
def _schema(context: Context, plugin: options.PluginFiles = None) -> None:
    """Print the JSON Schema of a config, for an editor."""
    from experiments.config.schema import json_schema

    load_plugins(context, plugin)
    write_json(json_schema())


def _write_list(entries: dict[str, str]) -> None:
    width = max(map(len, entries))
    write_out("".join(f"{name:<{width}}  {text}\n" for name, text in entries.items()))
