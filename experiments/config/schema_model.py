"""The tables of a config that describe the system: the queue and the policy.

These check key names and types, and yield the JSON Schema. The models in `solvers` check values.
"""

import math
from collections.abc import Mapping
from dataclasses import fields
from functools import partial
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from experiments.config.schema_discipline import Discipline
from experiments.config.schema_dropping import Dropping
from experiments.config.values import (
    AmountRows,
    CheckedTable,
    Number,
    Range,
    Searched,
    SearchedAmount,
    SearchedAmounts,
    SearchedNumbers,
    SearchedPackets,
    SearchedWhole,
    Whole,
    amount,
    choice,
    folded,
    level,
    list_or_word,
    listed_choices,
    number,
    number_or_range,
    one_of,
    optional,
    plain,
    required,
    shown,
    whole,
    whole_packets,
)
from experiments.text.units import parse_count
from solvers.base.errors import InputError
from solvers.model.build import DURATIONS
from solvers.model.policy import IdleKind, Option


class Duration(CheckedTable):
    """The law of a service, a vacation, a setup, a closedown or a repair."""

    dist: Annotated[str, one_of(*DURATIONS), listed_choices(DURATIONS)] = required(
        f"The law: {', '.join(DURATIONS)}."
    )
    mean: SearchedAmount | None = optional("The mean duration.")
    rate: SearchedAmount | None = optional("One over the mean, for deterministic and exponential.")
    shape: SearchedAmount | None = optional("The shape; for erlang, the whole number of stages.")
    cv: Searched | None = optional("Standard deviation over mean.")
    low: SearchedAmount | None = optional("The shortest duration.")
    high: SearchedAmount | None = optional("The longest duration.")
    means: SearchedAmounts | None = optional("The mean of each exponential branch.")
    values: SearchedAmounts | None = optional("The durations that occur.")
    weights: SearchedNumbers | None = optional("A weight for each branch or value.")

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        needed = tuple(field.name for field in fields(DURATIONS[self.dist]))
        if needed == ("mean",) and self.rate is not None:
            if self.mean is not None:
                raise InputError("is given beside mean. Keep one of the two.", "rate")
            needed = ("rate",)
        self.require_keys(f'dist = "{self.dist}"', needed, ("dist",))
        if self.dist == "erlang" and isinstance(self.shape, float):
            if not self.shape.is_integer():
                raise InputError(
                    f'counts whole stages, got {self.shape}. Round it, or use dist = "gamma".',
                    "shape",
                )
            object.__setattr__(self, "shape", whole(self.shape))
        return self


def _without_ranges(table: CheckedTable) -> CheckedTable:
    for key, value in table:
        if any(isinstance(each, Range) for each in (value if isinstance(value, list) else [value])):
            raise InputError(
                "must be fixed in a scenario. Put the range in [queue], whose values hold in each "
                "scenario that does not replace them.",
                key,
            )
    return table


_NO_RANGES = {"additionalProperties": {"not": {"type": "object"}}}
FixedDuration = Annotated[
    Duration, AfterValidator(_without_ranges), Field(json_schema_extra=dict(_NO_RANGES))
]


def _fixed_rows(rows: object) -> object:
    listed = listed if isinstance(listed := plain(rows), list) else []
    if any(isinstance(entry, dict) for row in listed if isinstance(row, list) for entry in row):
        raise InputError(
            "takes no ranges, since the rates of each row must sum to 0. Search queue.load, or "
            "the rates of the phases; or list whole tables under [sweep]."
        )
    return rows


RateRows = Annotated[AmountRows, BeforeValidator(_fixed_rows)]


class Arrivals(CheckedTable):
    """Poisson (rate), Markov-modulated Poisson (rates, switching) or Markovian (d0, d1)."""

    rate: SearchedAmount | None = optional("Poisson arrival events per unit time.")
    rates: SearchedAmounts | None = optional("The Poisson rate in each phase.")
    switching: RateRows | None = optional("The generator of the phases; each row sums to 0.")
    d0: RateRows | None = optional("Rates of phase changes without an arrival, with the diagonal.")
    d1: RateRows | None = optional("Rates of phase changes with an arrival.")
    batch: SearchedNumbers | None = optional("Probabilities that an event brings 1, 2, … packets.")

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for form in (("d0", "d1"), ("rates", "switching"), ("rate",)):
            if given := [key for key in form if getattr(self, key) is not None]:
                self.require_keys(given[0], form, ("batch",))
                return self
        raise InputError("needs rate, or rates and switching, or d0 and d1. Add, say, rate = 0.9.")


FixedArrivals = Annotated[
    Arrivals, AfterValidator(_without_ranges), Field(json_schema_extra=dict(_NO_RANGES))
]


class Power(CheckedTable):
    """Power drawn in each state of the server. A missing one is 0."""

    busy: SearchedAmount | None = optional("While serving.")
    idle: SearchedAmount | None = optional("While awake and waiting, or under repair.")
    sleep: SearchedAmount | None = optional("While asleep or on vacation.")
    setup: SearchedAmount | None = optional("During setup and closedown.")
    wakeup_energy: SearchedAmount | None = optional("Energy spent on each wake-up.")


class Breakdowns(CheckedTable):
    """Failures while serving. The service resumes after the repair."""

    rate: SearchedAmount = required("Failures per unit of serving time.")
    repair: Duration = required("The law of a repair.")


def _capacity(value: object) -> int | str | Range | float:
    if isinstance(value, Mapping | Range):
        return number_or_range(value, whole_packets, partial(parse_count, of_packets=True))
    is_word = isinstance(value, str) and folded(value) in ("inf", "infinite", "infinity", "∞")
    try:
        return "inf" if is_word or value == math.inf else whole_packets(value)
    except InputError as error:
        raise InputError(f'{error.reason} For an infinite buffer, write "inf".') from None


class Queue(CheckedTable):
    """One server, first in first out, in any one time unit. A range for a number is searched."""

    capacity: Annotated[Whole | Range | Literal["inf"], BeforeValidator(_capacity)] = required(
        'The most packets in the system, with the one in service, or "inf".'
    )
    arrivals: Arrivals = required("The traffic, such as { rate = 0.9 }.")
    service: Duration = required('The law, such as { dist = "exponential", mean = 1.0 }.')
    load: Searched | None = optional("Run the arrivals faster or slower, to offer this load.")
    power: Power | None = optional("Power drawn in each state, for mean_power.")
    breakdowns: Breakdowns | None = optional("Failures of the server.")


def _option(value: object) -> int | str:
    options: dict[str, int | str] = {"1": 1, "1.0": 1, "2": 2, "2.0": 2, "classic": "classic"}
    if (option := options.get(folded(str(value)))) is None:
        raise InputError(f'must be 1, 2 or "classic", got {shown(plain(value))}.')
    return option


FreeChances = Annotated[list[Searched] | Literal["free"], list_or_word(number, "free")]
FreeLevels = Annotated[list[Searched] | Literal["free"], list_or_word(level, "free")]


class Renovation(CheckedTable):
    """What is removed from the queue when a service ends."""

    q: FreeChances | None = optional('Probabilities of removing 0, 1, … packets, or "free".')
    option: Annotated[Option, BeforeValidator(_option)] | None = optional(
        "If too few wait: 1 (the default) keeps the newest, 2 keeps all, classic keeps none."
    )
    keep: FreeLevels | None = optional('How many stay of 0, 1, … waiting packets, or "free".')

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.keep is None:
            self.require_keys("renovation without keep", ("q",), ("option",))
        else:
            self.require_keys("keep", ("keep",), ())
        return self


class Visit(CheckedTable):
    """A limit on one visit of the server."""

    max_packets: SearchedPackets | None = optional("The most packets served in a visit.")
    max_time: SearchedAmount | None = optional("No service starts this long or more into a visit.")


def _visit(value: Any) -> str | Visit:
    is_table = isinstance(value, Mapping | Visit)
    return Visit(**dict(value)) if is_table else choice(value, ("exhaustive", "gated"))


class Idle(CheckedTable):
    """What the server does when the system empties."""

    kind: Annotated[IdleKind, one_of(*get_args(IdleKind))] | None = optional(
        "One of always_on (the default), n_policy, single_vacation and multiple_vacation."
    )
    threshold: SearchedPackets | None = optional("The number of packets that wakes the server.")
    vacation: Duration | None = optional("The law of one vacation.")
    setup: Duration | None = optional("The law of the setup after each wake-up.")
    closedown: Duration | None = optional("The law of the closedown before each sleep.")
    visit: Annotated[Literal["exhaustive", "gated"] | Visit, BeforeValidator(_visit)] | None = (
        optional("When the server leaves for its next vacation.")
    )


class Policy(CheckedTable):
    """Any combination of three parts, or a discipline. A range in place of a number is searched."""

    dropping: Dropping | None = optional("Which arrivals are dropped.")
    renovation: Renovation | None = optional("What is removed after a service.")
    idle: Idle | None = optional("What the server does when the system empties.")
    discipline: Discipline | None = optional("On a link, a queue that stands for all three.")

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if self.discipline is not None:
            self.require_keys("discipline", ("discipline",), ())
        return self


def _volume(value: Any) -> object:
    if not isinstance(value, Mapping | CheckedTable):
        return amount(value)
    is_law = "dist" in map(folded, dict(value))
    return Duration(**dict(value)) if is_law else number_or_range(value, amount)


class Demand(CheckedTable):
    """One kind of demand on the slotted queue."""

    length: SearchedWhole = required("Its work, in slots.")
    volume: Annotated[Number | Range | Duration, BeforeValidator(_volume)] = required(
        "Its volume: a number, or a law written like a duration."
    )
    probability: Searched = required("Its share of the arrivals.")


class SlottedQueue(CheckedTable):
    """The slotted last-in-first-out queue with a volume limit."""

    waiting_places: SearchedPackets = required("The most demands held, less the one in service.")
    volume_limit: SearchedAmount = required("The greatest total volume.")
    arrival_probabilities: SearchedNumbers = required(
        "The chance of an arrival in a slot, by the number present; the last entry repeats."
    )
    demands: list[Demand] = required("The kinds of demand, each a length, volume and probability.")
    volume_steps: Whole | None = optional("Steps of the grid for continuous volumes (1,000).")
