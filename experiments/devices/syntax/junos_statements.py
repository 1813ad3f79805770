"""The class-of-service statements that Junos holds after it has taken commands or curly braces."""

import re
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from experiments.devices.syntax.config_lines import ConfigLine, ConfigText

JUNOS_LISTS = ("fill-level", "drop-probability")
_PORT_KEYS = ("scheduler-map", "shaping-rate", "output-traffic-control-profile")
_SCHEDULER_KEYS = (
    *("transmit-rate", "shaping-rate", "buffer-size", "drop-profile-map"),
    *("explicit-congestion-notification", "priority", "excess-priority", "excess-rate"),
)
JUNOS_ROOT = "class-of-service"
_SECTIONS = ("drop-profiles", "schedulers", "scheduler-maps", "traffic-control-profiles")
_VERBS = ("set", "delete", "deactivate", "activate")
_OTHER_VERBS = ("edit", "rename", "copy", "insert", "replace", "wildcard")
_TOKEN = re.compile(r'"(?:[^"\\]|\\.)*+"?|/\*|\*/|#|[{};\[\]]|[^\s{};\[\]"]++')
_DEEPEST = 40  # Words of a path. No statement of Junos comes near it.

_Path = tuple[str, ...]


class JunosStatement(NamedTuple):
    path: _Path  # From the top of the configuration. A list has one statement for each value.
    line: ConfigLine


def junos_statements(source: ConfigText) -> list[JunosStatement]:
    """Return the statements of class-of-service, and the interfaces' speeds, in their order."""
    commands = [
        (verb, leaf, line)
        for verb, words, line in _commands(source)
        if (path := _rooted(verb, words, line)) is not None
        for leaf in _leaves(path)
    ]
    switches = {path: verb for verb, path, _ in commands if verb.endswith("activate")}
    gone = {path for path, verb in switches.items() if verb == "deactivate"}
    kept = []
    for verb, path, line in reversed(commands):  # Backwards, a delete is met before its victims.
        starts = (path[:end] for end in range(min(len(path), _DEEPEST) + 1))
        if verb == "delete":
            gone.add(path)
        elif verb == "set" and gone.isdisjoint(starts):
            kept.append(JunosStatement(path, line))
    return kept[::-1]


def _commands(source: ConfigText) -> Iterator[tuple[str, _Path, ConfigLine]]:
    """Yield each command, and each statement in braces as the command that would make it."""
    blocks: list[tuple[_Path, ConfigLine]] = []
    words: list[str] = []
    start = source.lines[0]
    for line, tokens in _token_lines(source):
        if not blocks and tokens[0] in (*_VERBS, *_OTHER_VERBS):
            if tokens.count("[") != tokens.count("]") and JUNOS_ROOT in tokens:
                raise line.error("a list is not closed. Put it on one line, between [ and ].")
            yield tokens[0], tuple(word for word in tokens[1:] if word not in ("[", "]", ";")), line
            continue
        for token in tokens:
            start = start if words else line
            if token not in ("{", ";", "}"):
                words.append(token)
                continue
            path = (blocks[-1][0] if blocks else ()) + tuple(
                word for word in words if word not in ("[", "]", "replace:", "protect:")
            )
            if token == "{" and len(path) + len(blocks) > 2 * _DEEPEST:
                raise line.error("blocks do not nest so deep in Junos. Close the earlier ones.")
            if token == "{":
                blocks.append((path, line))
            elif words and "inactive:" not in path:
                yield "set", path, start
            if token == "}" and not blocks:
                raise line.error("this closes no block. Take it out, or give the whole block.")
            if token == "}":
                blocks.pop()
            words = []
        if not blocks:
            words = []  # A prompt or a heading.
        elif words and blocks[0][0][:1] in [(name,) for name in (JUNOS_ROOT, *_SECTIONS)]:
            is_in_list = "[" in words[:3] and words[-1] != "]"
            if not is_in_list:
                raise start.error("the statement has no end. Finish it with a semicolon.")
    if blocks:
        raise blocks[-1][1].error("this block is never closed. Give the text up to its end.")


def _token_lines(source: ConfigText) -> Iterator[tuple[ConfigLine, list[str]]]:
    comment: ConfigLine | None = None
    for line in source.lines:
        tokens = []
        for token in _TOKEN.findall(line.text.replace('"', " ") if comment else line.text):
            if comment or token == "/*":
                comment = None if token.endswith("*/") else comment or line
            elif token == "#":
                break
            else:
                tokens.append(token)
        if tokens:
            yield line, tokens
    if comment:
        raise comment.error("this comment is never closed. End it with */.")


def _rooted(verb: str, path: _Path, line: ConfigLine) -> _Path | None:
    """Return the path from the top, or None if it has no bearing on a queue."""
    if verb in _OTHER_VERBS:
        if (verb, *path) != ("edit", JUNOS_ROOT) and {JUNOS_ROOT, *_SECTIONS} & {*path}:
            raise line.error(f"`{verb}` is not followed here. Give `show | display set` instead.")
        return None
    match path:
        case ("groups", _, root, section, *_) if root == JUNOS_ROOT and verb == "set":
            if section in (*_SECTIONS, "interfaces"):
                raise line.error(
                    "groups are not followed here. Give the output of "
                    "`show configuration class-of-service | display inheritance`."
                )
        case (first, *_) if first == JUNOS_ROOT:
            return path
        # Shown or typed from inside class-of-service, paths lack that word.
        case (first, *_) if first in (*_SECTIONS, "forwarding-classes"):
            return (JUNOS_ROOT, *path)
        case ("interfaces", _, key, *_) if key in _PORT_KEYS:
            return (JUNOS_ROOT, *path)
        case ("interfaces", name, "ether-options" | "gigether-options", "speed", *rest):
            return ("interfaces", name, "speed", *rest)
        case ("interfaces", _, "unit", _, key, *_) if key in _PORT_KEYS:
            return (JUNOS_ROOT, *path)
        case ("interfaces", _, "speed", *_) | ("interfaces", _) | ("interfaces",) | ():
            return path
    return None


def _leaves(path: _Path) -> list[_Path]:
    """Return the statements of a command, which may set several at once."""
    match path[1:]:
        case ("drop-profiles", _, "interpolate", key, _, *_) if key in JUNOS_LISTS:
            leaves = []
            for word in path[5:]:
                if word in JUNOS_LISTS:
                    key = word
                else:
                    leaves.append((*path[:4], key, word))
            return leaves
        case ("schedulers", _, _, *_):
            parts: list[list[str]] = [[path[3]]]
            for before, word in pairwise(path[3:]):
                if before == "drop-profile":  # A name, whatever it looks like.
                    parts[-1].append(word)
                elif word in _SCHEDULER_KEYS:
                    parts.append([word])
                elif word in ("exact", "rate-limit", "burst-size") and parts[-1][1:]:
                    parts.append([parts[-1][0], word])
                else:
                    parts[-1].append(word)
            return [(*path[:3], *part) for part in parts]
        case (*_, "shaping-rate", _, "burst-size", _):
            return [path[:-2], path[:-3] + path[-2:]]
    return [path]
