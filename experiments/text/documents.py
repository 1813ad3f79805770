"""Plain documents, as TOML and JSON hold them."""

import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import tomli_w

Document = dict[str, Any]  # Plain tables, lists, numbers and strings.


def strict(value: Any) -> Any:
    """Return a copy that strict JSON can hold: infinite and undefined numbers become None."""
    if isinstance(value, Mapping):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def json_text(document: Mapping[str, Any]) -> str:
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def dotted(path: Iterable[str | int]) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)
    return "".join(parts).removeprefix(".")


def leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted key and the value of every entry that is not itself a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def inline(value: Any, digits: int | None = None) -> str:
    """Return `value` on one line, as TOML spells it, with all its digits or with so many."""
    if isinstance(value, Mapping):
        entries = ", ".join(_assignment(key, entry, digits) for key, entry in value.items())
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(inline(entry, digits) for entry in value)}]"
    if isinstance(value, float) and digits:
        return f"{value:.{digits}g}"
    if value is None or isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    return str(value)


def toml_text(config: Mapping[str, Any]) -> str:
    """Return a config as TOML that reads back with its candidates and its sweep in order."""
    # The library would move the entries that are tables behind the others.
    ordered = [key for key in ("candidates", "sweep") if key in config]
    lines = [tomli_w.dumps({key: config[key] for key in config if key not in ordered})]
    for table in ordered:
        lines += [f"[{table}]", *(_assignment(*entry) for entry in config[table].items()), ""]
    return "\n".join(lines)


def _assignment(key: str, value: Any, digits: int | None = None) -> str:
    is_bare = re.fullmatch(r"[A-Za-z0-9_-]+", str(key))
    return f"{key if is_bare else inline(key)} = {inline(value, digits)}"
