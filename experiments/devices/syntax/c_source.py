"""What the readers of C and C++ share."""

import re

from experiments.devices.syntax.config_lines import ConfigLine

_COMMENT_OR_LITERAL = re.compile(
    r"""//[^\n]*+|/\*(?s:.*?)(?:\*/|\Z)|"(?:[^"\\\n]|\\.)*+"?|'(?:[^'\\\n]|\\.)'"""
)


def without_comments(text: str) -> str:
    """Return the text with blanks for its comments, so that all else keeps its place."""

    def blanked(found: re.Match[str]) -> str:
        return re.sub(r"[^\n]", " ", found[0]) if found[0][0] == "/" else found[0]

    return _COMMENT_OR_LITERAL.sub(blanked, text)


def c_whole(line: ConfigLine, word: str, what: str, span: tuple[int, int]) -> int:
    """Return the value of an integer literal, which may be octal or hexadecimal."""
    pattern = r"(?:0x([0-9a-f]{1,16})|(0[0-7]{0,20})|([1-9][0-9]{0,18}))u?l{0,2}"
    if not (found := re.fullmatch(pattern, word.lower())):
        raise line.error(f"{what} is read only as a plain whole number. Write its value here.")
    value = int(found[1], 16) if found[1] else int(found[2], 8) if found[2] else int(found[3])
    return line.whole(str(value), what, span)
