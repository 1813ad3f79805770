"""Help that ends with what the registries hold. They load only when it is asked for."""

from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand


class ListingCommand(TyperCommand):
    def format_help(self, *arguments: Any) -> None:
        from experiments.devices.base import DEVICES
        from solvers.model.disciplines.base import DISCIPLINES
        from solvers.model.families.base import FAMILIES
        from solvers.model.metrics.base import METRICS

        scalars = [name for name in METRICS if METRICS[name].scalar]
        lists: dict[str, Iterable[str]] = {
            "Devices": DEVICES,
            "Queue disciplines": DISCIPLINES,
            "Dropping families": FAMILIES,
            "Metrics for goals and targets": [*scalars, *METRICS.forms()],
        }
        self.epilog = "\n\n".join(f"{title}: {', '.join(names)}." for title, names in lists.items())
        super().format_help(*arguments)
