"""The tables of a config that describe the experiment, and the config as a whole."""

from collections.abc import Mapping
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, model_validator

from experiments.config.candidates import STANDARD_CANDIDATES
from experiments.config.experiment import FORMAT
from experiments.config.schema_model import (
    FixedArrivals,
    FixedDuration,
    Policy,
    Queue,
    SlottedQueue,
)
from experiments.config.values import (
    Amounts,
    CheckedTable,
    Flag,
    Number,
    Range,
    Whole,
    choice,
    entries_of,
    folded,
    listed_choices,
    number,
    one_of,
    optional,
    plain,
    point_checked_by,
    required,
    shown,
    whole,
)
from experiments.text.documents import Document, leaves
from experiments.text.separators import PaddedFloat
from experiments.text.units import parse_buffer, parse_size
from optimizer.problem.problem import Method
from solvers.base.errors import InputError, within
from solvers.model.queue import Inversion


def _text(value: object) -> str:
    if isinstance(value := plain(value), bool | list | dict) or not str(value).strip():
        raise InputError(f"must be some text, in quotes, got {shown(value)}.")
    return str(value)


def _texts(value: object) -> list[str]:
    return [value] if isinstance(value, str) else entries_of(value, _text)


def _one_or_more(value: object) -> str | list[str]:
    if not isinstance(value, list | tuple):
        return _text(value)
    if not (texts := entries_of(value, _text)):
        raise InputError("is an empty list. Name one or more, or leave the key out.")
    return texts if texts[1:] else texts[0]


def _quantity(value: object) -> object:
    if isinstance(value, Mapping | Range):
        raise InputError(
            f"must be one value, got {shown(plain(value))}. A link's numbers are not searched: "
            "list values under [sweep], or describe it as a [queue], which takes ranges."
        )
    return value if type(value) in (int, float, PaddedFloat) else _text(value)


def _objective(value: object) -> object:
    if not isinstance(value, Mapping):
        return _text(value)
    weights: Document = {}
    for name, weight in leaves(value):  # TOML nests a dotted key that is typed without quotes.
        if name in weights:
            raise InputError("is given twice, with quotes and without. Keep one.", name)
        weights[name] = within(name, number, weight)
    return weights


def _objectives(value: object) -> object:
    return entries_of(value, _objective) if isinstance(value, list | tuple) else _objective(value)


def _candidate(value: Any) -> object:
    is_table = isinstance(value, Mapping | Policy)
    return Policy(**dict(value)) if is_table else choice(value, STANDARD_CANDIDATES)


Text = Annotated[str, BeforeValidator(_text)]
Texts = Annotated[list[str], BeforeValidator(_texts, json_schema_input_type=str | list[str])]
OneOrMore = Annotated[
    str | list[str],
    BeforeValidator(_one_or_more, json_schema_input_type=str | int | list[str | int]),
]
Quantity = Annotated[str | int | float, BeforeValidator(_quantity)]
BufferSize = Annotated[Quantity, point_checked_by(parse_buffer)]
FrameSize = Annotated[Quantity, point_checked_by(parse_size)]
Objective = str | dict[str, Number | dict[str, Any]]
StandardCandidate = Annotated[str, listed_choices(STANDARD_CANDIDATES)]
CandidateEntry = Annotated[Policy | StandardCandidate, BeforeValidator(_candidate)]
Objectives = Annotated[Objective | list[Objective], BeforeValidator(_objectives)]


class Link(CheckedTable):
    """A network link, in place of [queue]. Times are then in seconds."""

    rate: Quantity = required('The bit rate, such as "100 Mbit/s".')
    buffer: BufferSize | None = optional('Waiting places (1,000), or "256 kB", or "20 ms".')
    trace: OneOrMore | None = optional(
        "A capture or a text trace, relative to the config file, or a list of its parts."
    )
    load: Quantity | None = optional('Poisson traffic in place of a trace, such as "90%".')
    flows: Quantity | None = optional("The number of long TCP flows.")
    rtt: Quantity | None = optional('Their round trip without a queue: "40ms" or "20ms-200ms".')
    tcp: Text | None = optional("Their algorithm: cubic (the default), reno or dctcp.")
    ecn: Flag | None = optional("Whether they accept ECN marks in place of drops.")
    packet_size: FrameSize | None = optional('"imix" or a size such as "1500 B".')
    device: Text | None = optional("Search only what this device can run, and configure it.")
    interface: Text | None = optional("The port named in the device's configuration.")
    profile: Text | None = optional("The profile named in the device's configuration.")
    time_kind: Text | None = optional('Whether a text trace holds "times" or "gaps".')
    time_unit: Text | None = optional('The unit of a text trace: "s", "ms", "us", "ns", "days".')
    time_column: Quantity | None = optional("The heading or position of its time column.")
    length_column: Quantity | None = optional("The heading or position of its length column.")
    decimal: Text | None = optional('Its decimal mark, "." or ",".')
    source: OneOrMore | None = optional("Keep the packets from this IP address, prefix or MAC.")
    destination: OneOrMore | None = optional("Keep the packets to this one.")
    capture_interface: OneOrMore | None = optional(
        "Keep those of this interface, by name or number."
    )
    direction: Text | None = optional('Keep those that the capture marks as "in" or as "out".')
    mtu: FrameSize | None = optional("The port's MTU. Longer records of a trace are split to it.")
    overhead: Quantity | None = optional(
        'Bytes that the link adds to each frame, or a name such as "ethernet" or "adsl".'
    )
    qdisc: OneOrMore | None = optional("Search only these queue disciplines.")
    current: Text | None = optional("The setting in use, as the baseline: a file, or its lines.")
    burst: Quantity | None = optional(
        'The shaper\'s bucket: "3 kB", "1 ms", or "none" for no shaper.'
    )
    port_speed: Quantity | None = optional("The speed of the interface, if its name misleads.")
    cell_size: FrameSize | None = optional("The bytes in a cell of the switch's buffer.")
    egress_queue: Whole | None = optional("The number of the port's queue that the traffic uses.")


class Goal(CheckedTable):
    """What to seek. A list of two objectives gives a trade-off curve."""

    minimize: Objectives | None = optional(
        'A metric or a key such as "queue.capacity", a table of weights, or a list of two.'
    )
    maximize: Objectives | None = optional("The same, for metrics to raise.")
    targets: Texts | None = optional('Limits that must hold, such as "loss_ratio <= 1%".')


class Scenario(CheckedTable):
    """One of several traffics that a single policy must serve."""

    name: Text | None = optional("Its name in the results.")
    arrivals: FixedArrivals | None = optional("Replaces the queue's arrivals.")
    service: FixedDuration | None = optional("Replaces the queue's service.")
    load: Number | None = optional("Run the arrivals faster or slower, to offer this load.")
    flows: Quantity | None = optional("Replaces the link's number of TCP flows.")
    rtt: Quantity | None = optional("Replaces their round trip.")
    tcp: Text | None = optional("Replaces their algorithm.")
    ecn: Flag | None = optional("Replaces whether they accept marks.")
    targets: Texts | None = optional("Targets on top of the goal's.")
    weight: Number | None = optional("Its weight in the mean of the objective (1).")


class Search(CheckedTable):
    """How to search. The same settings give the same answer."""

    method: Annotated[Method, one_of(*get_args(Method))] | None = optional(
        "One of auto (the default), pso and optuna."
    )
    seed: Whole | None = optional("The seed of every random choice (0).")
    effort: Number | None = optional("Scales the numbers of steps, trials and starts (1).")
    points: Whole | None = optional("The number of points sought on a trade-off curve (9).")
    storage: Text | None = optional("A journal file or database URL that keeps Optuna's study.")


class Transient(CheckedTable):
    """Where the queue starts, and when to look at it."""

    initial: Whole | None = optional("The number of packets at time 0 (0).")
    times: Amounts | None = optional("The times at which to give the transient metrics.")
    inversion: Annotated[Inversion, one_of(*get_args(Inversion))] | None = optional(
        "The Laplace inversion: abate_choudhury_whitt (the default) or gaver_stehfest."
    )


class Output(CheckedTable):
    """What to report."""

    metrics: Texts | None = optional("Compute and show only these, and those of the goal.")


class Config(CheckedTable):
    """An aqmopt experiment. It needs one of queue, link and slotted_queue."""

    format: Whole | None = optional(f"The version of the config format ({FORMAT}).")
    name: Text | None = optional("Names the results folder and the report; the file's by default.")
    queue: Queue | None = optional("The queue, in any one time unit.")
    link: Link | None = optional("A network link, in place of queue.")
    slotted_queue: SlottedQueue | None = optional("In place of queue and policy.")
    policy: Policy | None = optional("The policy to solve or to tune.")
    candidates: dict[str, CandidateEntry] | None = optional(
        "Policies to tune and compare, by name: each a table like policy, or a standard kind."
    )
    baseline: Policy | None = optional('A fixed policy in use, for "loss_ratio <= baseline".')
    goal: Goal | None = optional("The objective and the targets.")
    scenarios: list[Scenario] | None = optional("Traffics that one policy must all serve.")
    transient: Transient | None = optional("The start and the times of the transient metrics.")
    search: Search | None = optional("The method and the seed.")
    output: Output | None = optional("The metrics to report.")
    sweep: dict[str, Any] | None = optional("Dotted keys, each with a list of values to run.")

    @model_validator(mode="before")
    @classmethod
    def _check_format(cls, entries: Any) -> Any:
        """Run before the keys are checked, since a newer format may well have new keys."""
        for key, value in entries.items():
            if folded(key) == "format" and not 1 <= within(key, whole, value or FORMAT) <= FORMAT:
                raise InputError(
                    f"is {shown(value)}, but this aqmopt reads format {FORMAT}. "
                    "If a newer aqmopt wrote the file, upgrade; else remove the key.",
                    key,
                )
        return {key: value for key, value in entries.items() if key != "$schema"}


def check_config(entries: Document) -> Document:
    """Return the config in its one spelling, or refuse a wrong key or type."""
    document: Document = plain(Config(**entries))
    return document


def json_schema() -> Document:
    """Return the JSON Schema of a config in its usual, lower-case spelling."""
    schema = Config.model_json_schema()
    schema["properties"]["$schema"] = {"type": "string"}
    schema["oneOf"] = [{"required": [key]} for key in ("queue", "link", "slotted_queue")]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema"} | schema
