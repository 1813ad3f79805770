"""Plain documents, as TOML and JSON hold them."""

import json
import math
from collections.abc import Iterator, Mapping
from typing import Any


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


def leaves(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the dotted key and the value of every entry that is not itself a table."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def inline(value: Any, digits: int = 12) -> str:
    """Return `value` on one line, as a config would spell it."""
    if isinstance(value, Mapping):
        entries = ", ".join(f"{key} = {inline(entry, digits)}" for key, entry in value.items())
        return f"{{ {entries} }}" if entries else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(inline(entry, digits) for entry in value)}]"
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    if value is None or isinstance(value, str | bool):
        return json.dumps(value, ensure_ascii=False)
    return str(value)
