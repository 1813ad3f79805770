"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ConfigArgument = Annotated[
    str,
    Argument(metavar="CONFIG", help="A .toml or .json file, or the name of a shipped example."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="The results folder.  [default: results/NAME]")
]
Seed = Annotated[
    int | None, Option(metavar="N", help="The random seed.  [default: the config's, or 0]")
]
MethodOption = Annotated[
    str | None,
    Option(metavar="auto|pso|optuna", help="How to search.  [default: the config's, or auto]"),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="Share the searches among N local Dask workers.")
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Send the searches to this Dask scheduler.")
]
Storage = Annotated[
    str | None,
    Option(metavar="FILE|URL", help="Keep Optuna's study in this journal file or database."),
]
MetricsOption = Annotated[
    list[str] | None,
    Option(
        metavar="NAME,...",
        help="Only these metrics, however costly. `aqmopt metrics` lists the names.",
    ),
]
