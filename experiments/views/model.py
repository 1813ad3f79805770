"""The sections that say what was assumed, and how to repeat the run."""

import shlex
from collections.abc import Iterator, Sequence

from experiments.config.experiment import Experiment
from experiments.config.paths import (
    CONFIG,
    POLICIES,
    POLICY,
    short_names,
    unicode_name,
    with_traces,
)
from experiments.config.plugins import plugins_of
from experiments.results.cases import Case
from experiments.results.folder import TABLE
from experiments.results.types import Comparison, Outcome, RunResult
from experiments.results.wording import distinct, listed, settings_text, traffic_text
from experiments.text.documents import toml_text
from experiments.text.units import format_bit_rate, format_count, format_size
from experiments.text.versions import versions
from experiments.views.charts.policies import policy_of
from experiments.views.content import Section
from solvers.model.arrivals import Arrivals
from solvers.model.plugins.base import Plugin
from solvers.model.policy import Idle, Policy

LONGEST_CONFIG = 20_000  # Characters that the page shows.
SLOTTED = (
    "Time runs in slots. The newest demand is served, and an interrupted one resumes later.",
    "At most one demand arrives in a slot, after that slot's work. It is admitted if both the "
    "number present and their total volume stay within the limits.",
    "Lengths and volumes are drawn anew for each demand. Figures are long-run averages at the "
    "starts of slots, and sojourns are those of admitted demands.",
)
UNDER_TCP = (
    "Each flow always has data to send, in full frames, and follows Linux's rules. Segments are "
    "not merged by offloading.",
    "This queue is the only bottleneck. No acknowledgement is lost or queued on the way back.",
    "Any other traffic does not react, and takes no ECN marks.",
    "Figures are long-run averages of four simulations, from seeds that the search never used. A "
    "target is met only if its figure clears it by two standard errors.",
)


def system_text(experiment: Experiment) -> str:
    link, queue = experiment.link, experiment.queue
    if experiment.points:
        keys = listed(list(experiment.points[0].at))
        return f"A sweep of {len(experiment.points):,} points over {keys}"
    if queue is None:
        return "A slotted last-in-first-out queue with a volume limit"
    if link:
        rate = format_bit_rate(link.rate)
        places = format_count(link.port.buffer, "waiting place")
        is_varied = link.tcp and experiment.scenarios
        traffic = "carrying TCP flows in each scenario" if is_varied else traffic_text(link)
        return f"A link of {rate} with {places}, {traffic}"
    room = f"capacity {queue.capacity:,}" if queue.capacity else "an infinite buffer"
    loads = [each.queue.load for each in experiment.scenarios] or [queue.load]
    span = " to ".join(distinct(f"{load:.4g}" for load in (min(loads), max(loads))))
    return f"One server with {room}, at load {span}"


def assumptions_section(experiment: Experiment, cases: Sequence[Case]) -> Section:
    notes = list(SLOTTED)
    if experiment.queue:
        points = experiment.points or [experiment]
        policies = [policy_of(case) for case in cases]
        system = UNDER_TCP if experiment.judge.reacts else _system(points)
        notes = [*system, *distinct(note for policy in policies for note in _rules(policy))]
    return Section(title="What the model assumes", notes=[*notes, *experiment.warnings])


def repeat_section(result: Outcome) -> Section:
    experiment = result.experiment
    commands = [f"aqmopt run {CONFIG} --out again"]
    evaluators = ["simulate"] if experiment.judge.reacts else ["solve", "simulate"]
    notes = [", ".join(f"{name} {version}" for name, version in versions().items()) + "."]
    if isinstance(result, RunResult) or (isinstance(result, Comparison) and result.best):
        commands += [f"aqmopt {command} {POLICY}" for command in evaluators]
    if not isinstance(result, RunResult):
        notes.append(
            f"Each policy is saved in {POLICIES}/ as a config for aqmopt {evaluators[0]}. "
            f"The column policy_file of {TABLE} names its file."
        )
    if plugins := plugins_of(experiment):
        commands = [f"{command} {_plugin_options(plugins)}" for command in commands]
        named = [f"the {each.noun} {each.name} (digest {each.digest().text})" for each in plugins]
        notes.append(
            f"Your own functions are not saved here, so give their file's path: {listed(named)}."
        )
    # A report is passed on, so it shows no folders, and no database's address with its password.
    document = with_traces(experiment.document, short_names(experiment.trace_paths))
    if "search" in document:
        document["search"] = {k: v for k, v in document["search"].items() if k != "storage"}
    config = toml_text(document)
    if len(config) > LONGEST_CONFIG:
        config = f"{config[:LONGEST_CONFIG]}\n# … {CONFIG} has the rest."
    search = experiment.search
    line = (
        f"In this report's folder, the commands below repeat the run, with seed {search.seed} and "
        f"method {search.method}. The config as it was run follows them."
    )
    if experiment.trace_paths:
        line += f" Only {CONFIG} has the trace's folder."
    code = ["\n".join(commands), config.strip()]
    return Section(title="How to repeat the run", lines=[line], code=code, notes=notes)


def _plugin_options(plugins: Sequence[Plugin]) -> str:
    files = distinct(unicode_name(each.file) or "FILE.py" for each in plugins)
    return " ".join(f"--plugin {shlex.quote(file)}" for file in files)


def _system(points: Sequence[Experiment]) -> Iterator[str]:
    first = points[0]
    queues = [point.queue for point in points if point.queue]
    queues += [scenario.queue for scenario in first.scenarios]
    yield "One server sends packets first in, first out. The capacity counts the one in service."
    if not first.judge.modelled_traffic:
        yield (
            "Targets are judged on one replay of the trace, which starts with an empty buffer. "
            "Other days' traffic will differ."
        )
    yield from distinct(_traffic(queue.arrivals) for queue in queues)
    if first.link:
        size = format_size(first.link.port.packet_size)
        yield f"In the model, packet sizes are independent, with a mean of {size}."
    elif len({queue.service for queue in queues}) == 1:
        law = first.queue_table.get("service", {})
        yield f"Service times are independent, with the law {settings_text(law, braces=True)}."
    else:
        yield "Service times are independent, with the laws that the config gives."
    if any(queue.breakdowns for queue in queues):
        yield "The server fails at random while it serves, and resumes after the repair."
    yield "Senders do not react to loss or delay: the traffic is the same under every policy."
    yield (
        "Figures are long-run averages, unless they are given over time. Delays are those of "
        "served packets, and a loss run is a row of consecutive arrivals that are never served."
    )
    if any(queue.capacity is None for queue in queues):
        yield "An infinite buffer has such averages only while it is stable."


def _traffic(arrivals: Arrivals) -> str:
    batches = ", in batches of random size" if len(arrivals.batch) > 1 else ""
    if arrivals.phases == 1:
        return f"Arrivals are Poisson{batches}: their rate never changes."
    return f"Arrivals follow a Markov process of {arrivals.phases} phases{batches}."


def _rules(policy: Policy) -> Iterator[str]:
    if policy.dropping.constant_from:
        yield (
            "In the model, dropping looks at the queue as it is. A router's RED averages it."
            if policy.dropping.decided == "at_arrival"
            else "Throughout a service, dropping looks at the number present when it began."
        )
    if policy.discipline:
        yield f"{policy.discipline.name} counts what waits, without the packet being sent."
    if policy.renovation:
        yield "Renovation removes the oldest waiting packets, at the end of a service."
    if policy.idle != Idle():
        yield "Arrivals and dropping go on while the server sleeps, sets up or closes down."
