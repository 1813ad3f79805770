"""Write the manual's tables that come from the registries: `python docs/tables.py`.

Each stands in a page below a line such as `<!-- table: devices -->`.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from experiments.config.candidates import COMPARED_FAMILIES, COMPARED_RENOVATIONS
from experiments.devices.base import DEVICES
from experiments.text.documents import inline
from optimizer.judges.base import JUDGES
from solvers.base.registry import Registry
from solvers.model.families.base import FAMILIES
from solvers.model.metrics.base import METRICS, SLOTTED_METRICS, Metric
from solvers.model.parameters import Parameter

Rows = Iterable[Sequence[str]]


def metrics(known: Registry[Metric]) -> Rows:
    yield "Metric", "Unit", "Meaning"
    for metric in known.values():
        yield f"`{metric.name}`", metric.unit + ("" if metric.scalar else ", list"), metric.meaning


def families() -> Rows:
    yield "`kind`", "Key", "Default", "Meaning"
    for family in FAMILIES.values():
        for index, (key, each) in enumerate(family.parameters().items()):
            yield "" if index else f"`{family.name}`", f"`{key}`", _default(each), each.meaning


def _default(declared: Parameter) -> str:
    if declared.required:
        return ""
    return "none" if declared.default is None else inline(declared.default, 6)


def candidates() -> Rows:
    yield "Kind", "What is searched, over the whole buffer"
    for name, family in COMPARED_FAMILIES.items():
        _, *keys = family.with_ranges(None, None).items()
        searched = (f"`{key} = {inline(word)}`" if word else f"`{key}`" for key, word in keys)
        yield f"`{name}`", ", ".join(searched)
    for name, table in COMPARED_RENOVATIONS.items():
        yield f"`{name}`", ", ".join(f"`{key} = {inline(value)}`" for key, value in table.items())


def devices() -> Rows:
    yield "Device", "Tail drop", "RED", "Known from"
    for device in DEVICES.values():
        methods = (
            (method.__doc__ or "").removesuffix(".") for method in (device.limit, device.ramp)
        )
        yield f"`{device.name}`", *methods, device.known_from


def judges() -> Rows:
    yield "Judge", "It needs", "Its figures are"
    for judge in JUDGES.values():
        needs = " and ".join(f"a `{key}`" for key in judge.needs) or "nothing but its table"
        yield judge.name, needs, "exact" if judge.smooth else f"those of {judge.source}"


def renewed(page: str) -> str:
    """Return the text of a page with its tables as the registries have them."""

    def table(found: re.Match[str]) -> str:
        heading, *rows = {
            "metrics": metrics(METRICS),
            "slotted metrics": metrics(SLOTTED_METRICS),
            "families": families(),
            "candidates": candidates(),
            "devices": devices(),
            "judges": judges(),
        }[found[2]]
        lines = [f"| {' | '.join(row)} |\n" for row in (heading, *rows)]
        return "".join([found[1], lines[0], "|---" * len(heading) + "|\n", *lines[1:]])

    return re.sub(r"(?m)^(<!-- table: (.+) -->\n\n)(?:\|.*\n)*", table, page)


if __name__ == "__main__":
    for path in Path(__file__).parent.glob("*.md"):
        path.write_text(renewed(path.read_text("utf-8")), "utf-8")
