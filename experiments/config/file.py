"""Find a config and read it as people save it: TOML or JSON, in any Unicode encoding."""

import difflib
import json
import os
import re
import tomllib
from collections import Counter
from pathlib import Path
from typing import Any

from experiments.text.encodings import decoded
from experiments.text.separators import read_float
from solvers.base.errors import InputError, LimitError

EXAMPLES = Path(__file__).parents[1] / "examples"
MAX_BYTES = 32 * 2**20  # Room for a table of a million entries at full precision.
MAX_DEPTH = 20

# The TOML parser takes quadratic time on a key with very many parts.
_DEEP_KEY = re.compile(rf"""(?<![\w"'-])(?:[\w"'-]++[ \t]*+\.[ \t]*+){{{10 * MAX_DEPTH}}}""")
_HINTS = (
    (r"^```", "Remove the lines of backticks around the config."),
    (r"^;", "The comments of TOML start with #."),
    (r"^/[/*]", "JSON has no comments, and those of TOML start with #."),
    ("[\ud800-\udfff]", "The line is not in a Unicode encoding. Save the file as UTF-8."),
    (r"[“”„‘’]", 'Use straight quotes (") in place of curly ones.'),
    (r"[^\S \t]", "The line holds a special space, as word processors write. Retype it."),
    (r'"[^"]*\\', "In a path, write / in place of \\."),
    (r"[=:\[,]\s*[\d.]+\s*%", 'Put a percentage in quotes, as in "0.1%".'),
    (r"[=:\[,]\s*\d+(\.\d{3}\.| \d{3}\b)", "Write no separator between thousands."),
    (r"[=:]\s*-?\d+,\d", "Write decimals with a point, and no separator between thousands."),
    (r"[=:\[,]\s*-?\.\d|\d\.(?!\w)", "A decimal point needs a digit on each side, as in 0.5."),
    (r"^[}\]]|,\s*[}\]]", "Look for a comma after the last entry, and remove it."),
    (r"^[\w.-]+\s*:", 'TOML has key = value, and JSON has "key": value.'),
    (r"[=:]\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"[=:]\s*(?!true|false|inf|null)([^\W\d]|[\d.]+ *[^\W\d_eE])", "Put text in double quotes."),
)
_OTHER_LANGUAGES = {".yaml": "YAML", ".yml": "YAML", ".xml": "XML", ".ini": "INI"}
_UNDECODED = re.compile("[\ud800-\udfff]")


def example_names() -> list[str]:
    return sorted(path.stem for path in EXAMPLES.glob("*.toml"))


def example_path(name: str) -> Path:
    """Return the file of the shipped example `name`, in any letter case."""
    names = example_names()
    wanted = name.strip().lower().removesuffix(".toml").replace("_", "-")
    if wanted in names:
        return EXAMPLES / f"{wanted}.toml"
    nearest = difflib.get_close_matches(wanted, names, n=1)
    way_out = f"Did you mean {nearest[0]!r}?" if nearest else "`aqmopt examples` lists them."
    raise InputError(f"there is no example {name!r}. {way_out}")


def example_summary(name: str) -> str:
    """Return the comment on the example's first line."""
    return example_path(name).read_text("utf-8").partition("\n")[0].removeprefix("# ")


def find_config(source: str | os.PathLike[str]) -> Path:
    """Return the file that `source` names: one of the user's, or else a shipped example."""
    text = os.fspath(source)
    path = Path(os.path.expanduser(text))  # noqa: PTH111  (pathlib's raises on an unknown user)
    # os.path answers False where pathlib raises, as for a name that is too long.
    exists, is_folder = os.path.exists(path), os.path.isdir(path)  # noqa: PTH110, PTH112
    if exists and not is_folder:
        return path
    if Path(text).name == text and not path.suffix:
        try:
            return example_path(text)
        except InputError as error:
            if not exists:
                raise InputError(f"there is no such file, and {error}") from None
    if is_folder:
        raise InputError("this is a folder. Give a .toml or .json file, such as its config.toml.")
    raise InputError(
        f"there is no file {path.absolute()}. Give a .toml or .json file, or the name of an "
        "example, without an extension; `aqmopt examples` lists them."
    )


def read_config(path: Path) -> Any:
    """Return what the file holds. Its keys and values are not yet checked."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read the file: {error.strerror}.") from None
    text = _decode(content[:MAX_BYTES])
    if len(content) > MAX_BYTES:
        raise LimitError(
            f"the file is above the limit of {MAX_BYTES // 2**20} MiB for a config. "
            "If it is a trace, name it under [link] in a config, or use `aqmopt tune`."
        )
    if not text.strip():
        raise InputError("the file is empty. `aqmopt examples NAME` prints a config to start from.")
    try:
        return _parse_json(text) if _is_json(path, text) else _parse_toml(path, text)
    except RecursionError:
        raise too_deep() from None
    except InputError:
        if (language := _other_language(path, text)) is None:
            raise
        raise InputError(
            f"this is neither TOML nor JSON. It looks like {language}, which is not read. Write "
            "the same keys in a .toml or .json file; `aqmopt examples NAME` prints one to copy."
        ) from None


def too_deep() -> LimitError:
    return LimitError(f"tables and lists nest more than {MAX_DEPTH} deep. No config needs that.")


def require_decoded(text: str) -> None:
    """Refuse text in a legacy code page, whose letters could only be guessed."""
    if _UNDECODED.search(text):
        shown = _UNDECODED.sub("?", text)
        raise InputError(f"{shown!r} is not in a Unicode encoding. Save the file as UTF-8.")


def _decode(content: bytes) -> str:
    if (text := decoded(content)) is None or re.search("[\0-\x08]", text):
        raise InputError(
            "this is not a text file. A config is TOML or JSON; `aqmopt examples` shows some. "
            "For a packet capture, use `aqmopt trace` or `aqmopt tune`."
        )
    return text


def _is_json(path: Path, text: str) -> bool:
    return text.lstrip().startswith("{") or path.suffix.lower() == ".json"


def _other_language(path: Path, text: str) -> str | None:
    """Name the language of a file that failed as TOML or JSON, if it is another one."""
    suffix = path.suffix.lower()
    lines = [line for line in map(str.strip, text.split("\n")) if line and line[0] != "#"]
    first = lines[0] if lines else ""
    assignments = [line for line in lines if re.match(r"[\w.-]++ *+=", line)]
    if re.match(r"<[?!\w]", first):
        return "XML"
    if re.match(r"---(\s|$)|%YAML|(- +)?[\w.-]++ *+:(\s|$)", first) and not assignments:
        return "YAML"
    # TOML has quotes around its text, and no comments that start with a semicolon.
    has_sections = any(re.fullmatch(r"\[[\w. -]+\]", line) for line in lines)
    is_like_ini = '"' not in text or any(line[0] == ";" for line in lines)
    if suffix not in (".toml", *_OTHER_LANGUAGES) and has_sections and is_like_ini:
        return "INI"
    return _OTHER_LANGUAGES.get(suffix)


def _parse_json(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeats, parse_float=read_float)
    except json.JSONDecodeError as error:
        raise _syntax_error("JSON", str(error), text, error.lineno) from None
    except InputError:
        raise
    except ValueError:
        raise InputError("a number has thousands of digits. Write it as in 1.5e10.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table = dict(pairs)
    if len(table) < len(pairs):
        repeated = Counter(key for key, _ in pairs).most_common(1)[0][0]
        raise InputError("is given twice in one object. Keep one.", repeated)
    return table


def _parse_toml(path: Path, text: str) -> Any:
    if _DEEP_KEY.search(text):
        raise too_deep()
    try:
        return tomllib.loads(text, parse_float=read_float)
    except ValueError as error:
        if path.suffix.lower() != ".toml":
            raise InputError(
                f"this is neither TOML nor JSON: {error}. Give a .toml or .json config; "
                "`aqmopt examples` shows some."
            ) from None
        place = re.search(r"at line (\d+)", str(error))
        raise _syntax_error("TOML", str(error), text, int(place[1]) if place else 0) from None


def _syntax_error(language: str, complaint: str, text: str, line_number: int) -> InputError:
    """Return an error that quotes the line; line 0 is the last."""
    line = [*text.rstrip().split("\n")[: line_number or None]][-1].strip(" \t")[:120]
    hints = (hint for pattern, hint in _HINTS if re.search(pattern, line.partition("#")[0]))
    hint = next(hints, "Check the quotes, commas and brackets there and on the line before.")
    quoted = _UNDECODED.sub("?", line)
    return InputError(f"this is not valid {language}: {complaint}.\n    {quoted}\n{hint}")
