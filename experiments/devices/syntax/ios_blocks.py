"""The policy maps and interfaces that IOS holds after it has taken a text, line by line."""

import re
from dataclasses import dataclass, field

from experiments.devices.syntax.config_lines import ConfigLine, ConfigText

IOS_MARKS = ("precedence", "dscp", "cos", "discard-class", "exp")  # What WRED tells packets by.
_UNMARKED = {"routine": "0", "default": "0", "cs0": "0"}
_QUEUEING = ("shape", "queue-limit", "random-detect")
_OTHER_BLOCKS = ("class-map", "control-plane", "map-class", "template", "end")
_STRAY = (
    "this stands outside any policy-map or interface. Give the whole block, indented as "
    "`show running-config` prints it."
)

# A class's commands by their first word, and then by what a later command would replace.
IosClass = dict[str, dict[tuple[str, ...], ConfigLine]]


@dataclass
class IosPolicy:
    name: str
    line: ConfigLine
    classes: dict[str, IosClass] = field(default_factory=dict)
    is_removed: bool = False


@dataclass
class IosInterface:
    output: ConfigLine | None = None  # Its service-policy command.
    policy: IosPolicy | None = None  # The one of that name when the command came, if any.
    conflict: ConfigLine | None = None  # A second one, which IOS refuses.
    limiter: ConfigLine | None = None  # A shaper, policer or WRED outside any policy map.

    @property
    def has_output(self) -> bool:
        """Removing a policy map also takes it off its interfaces."""
        return self.output is not None and not (self.policy and self.policy.is_removed)


class IosConfig:
    """A block holds the lines that are indented under it. Where a paste has lost its indents,
    it holds all lines up to the next block.
    """

    def __init__(self, source: ConfigText) -> None:
        self.policies: dict[str, IosPolicy] = {}
        self.interfaces: dict[str, IosInterface] = {}
        self._block: IosPolicy | IosInterface | None = None
        self._class: IosClass | None = None
        self._indent, self._is_flat = 0, False
        banner_end = ""
        for line in source.lines:
            if banner_end:
                banner_end = "" if banner_end in line.text else banner_end
            elif banner := re.match(r"banner [a-z-]++ ++(\^C|\S)(.*)", line.text):
                banner_end = "" if banner[1] in banner[2] else banner[1]
            elif words := line.text.split():
                self._take(line, words)

    def _take(self, line: ConfigLine, words: list[str]) -> None:
        indent = len(line.text) - len(line.text.lstrip())
        if is_undone := words[0].lower() == "no" and len(words) > 1:
            words = words[1:]
        command = words[0].lower()
        if command == "policy-map" and words[1:]:
            self._open(self._policy(line, " ".join(words[1:]), is_undone), indent)
        elif command in ("interface", "int") and words[1:]:
            name = "".join(words[1:])
            if is_undone:
                self.interfaces.pop(name, None)
            found = None if is_undone else self.interfaces.setdefault(name, IosInterface())
            self._open(found, indent)
        elif command == "exit":
            self._block, self._class = self._block if self._class is not None else None, None
        elif command[0] == "!":  # A bare one also ends a block that has no indents.
            self._is_flat &= words != ["!"]
        elif command in _QUEUEING and not self._block:
            raise line.error(_STRAY)
        elif indent > self._indent or (self._is_flat and command not in _OTHER_BLOCKS):
            self._is_flat &= indent <= self._indent
            if isinstance(self._block, IosPolicy):
                self._in_policy(self._block, line, words, is_undone)
            elif self._block:
                self._in_interface(self._block, line, words, is_undone)
        elif command in (*_QUEUEING, "class", "service-policy"):
            raise line.error(_STRAY)
        else:
            self._open(None, indent)

    def _open(self, block: IosPolicy | IosInterface | None, indent: int) -> None:
        self._block, self._class = block, None
        self._indent, self._is_flat = indent, block is not None

    def _policy(self, line: ConfigLine, name: str, is_undone: bool) -> IosPolicy | None:
        if not is_undone:
            return self.policies.setdefault(name, IosPolicy(name, line))
        if name in self.policies:
            self.policies.pop(name).is_removed = True
        return None

    def _in_policy(
        self, policy: IosPolicy, line: ConfigLine, words: list[str], is_undone: bool
    ) -> None:
        command, *rest = (word.lower() for word in words)
        if command == "class" and is_undone:
            policy.classes.pop(" ".join(words[1:]), None)
            self._class = None
        elif command == "class":
            self._class = policy.classes.setdefault(" ".join(words[1:]), {})
        elif command == "description" or policy.name.startswith("type "):
            return
        elif self._class is None:
            raise line.error("this stands in no class. Put `class class-default` before it.")
        elif not is_undone:
            self._class.setdefault(command, {})[_subject(command, rest)] = line
        elif subject := _subject(command, rest):
            self._class.get(command, {}).pop(subject, None)
        else:
            self._class.pop(command, None)

    def _in_interface(
        self, interface: IosInterface, line: ConfigLine, words: list[str], is_undone: bool
    ) -> None:
        command, *rest = (word.lower() for word in words)
        if command in ("traffic-shape", *_QUEUEING) or [command, *rest[:1]] == [
            "rate-limit",
            "output",
        ]:
            interface.limiter = None if is_undone else line
        if command != "service-policy" or rest[-2:-1] not in (["output"], ["out"]):
            return
        if rest[0] == "type" and rest[1] != "queueing":  # Monitors and the like queue nothing.
            return
        present = interface.output if interface.has_output else None
        is_same = present is not None and present.text.split()[-1] == words[-1]
        if is_undone:
            if is_same:
                interface.output = interface.conflict = None
        elif present and not is_same:
            interface.conflict = line
        else:
            interface.output, interface.policy = line, self.policies.get(words[-1])


def _subject(command: str, rest: list[str]) -> tuple[str, ...]:
    """Return what a command sets, where a class can hold several with one first word."""
    if command == "random-detect" and rest[1:] and rest[0] in IOS_MARKS:
        return rest[0], _UNMARKED.get(rest[1], rest[1])
    if command == "random-detect":
        return () if not rest or rest[0].endswith("-based") else (rest[0],)
    if command in ("shape", "queue-limit") and rest and rest[0][0].isalpha():
        return () if rest[0] in ("average", "peak") else (rest[0],)
    return ()
