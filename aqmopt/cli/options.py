"""The arguments and options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option


def takes(metavar: str, meaning: str) -> Any:
    return Option(metavar=metavar, help=meaning, show_default=False)


ConfigArgument = Annotated[
    str,
    Argument(metavar="CONFIG", help="A .toml or .json file, or the name of a shipped example."),
]
Json = Annotated[bool, Option("--json", help="Print one JSON document and nothing else.")]
Out = Annotated[Path | None, takes("DIR", "The results folder.  [default: results/NAME]")]
Seed = Annotated[int | None, takes("N", "The random seed.  [default: the config's, or 0]")]
MethodOption = Annotated[
    str | None, takes("auto|pso|optuna", "How to search.  [default: the config's, or auto]")
]
Workers = Annotated[int | None, takes("N", "Share the searches among N local Dask workers.")]
Scheduler = Annotated[str | None, takes("ADDRESS", "Send the searches to this Dask scheduler.")]
Storage = Annotated[
    str | None, takes("FILE|URL", "Keep Optuna's study in this journal file or database.")
]
MetricsOption = Annotated[
    list[str] | None,
    takes("NAME,...", "Only these metrics, however costly. `aqmopt metrics` lists the names."),
]
PluginFiles = Annotated[
    list[Path] | None,
    takes("FILE.py", "Run this file first, for its dropping families and metrics. Repeatable."),
]
PacketCount = Annotated[
    str | None, takes("N", "How many arrivals, such as 1e7 or 10M.  [default: 1e6]")
]
