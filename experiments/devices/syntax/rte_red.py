"""The `rte_red_params` in a C file."""

import re

from experiments.devices.base import DeviceValues, ParsedSetting, chosen_port
from experiments.devices.syntax.c_source import c_whole, without_comments
from experiments.devices.syntax.config_lines import ConfigText

# In the order of the struct.
RTE_RED_RANGES = {
    "min_th": (0, 1022),
    "max_th": (1, 1023),
    "maxp_inv": (1, 255),
    "wq_log2": (1, 12),
}
_DEFINITION = re.compile(r"\brte_red_params\s++(?:const\s++)?(\w++)\s*+(\[[^=;]{0,200}+)?=([^;]*+)")
_PORT_COMMENT = re.compile(r"/\* (\S{1,64}): for each colour")
_ASSIGNMENT = re.compile(r"\b(\w++)\s*+\.\s*+(?:min_th|max_th|maxp_inv|wq_log2)\s*+[-+*/]?=(?!=)")


def read_rte_red(text: str, interface: str | None) -> ParsedSetting:
    """Return the parameters of the port that a comment names, or of the variable of that name."""
    source = ConfigText(text)
    code = without_comments(source.text)
    comments = {
        source.line_at(found.start()).number: found[1]
        for found in _PORT_COMMENT.finditer(source.text)
    }
    definitions = {}
    for found in _DEFINITION.finditer(code):
        port = comments.get(source.line_at(found.start()).number - 1)
        definitions[port or found[1]] = port, found
    if not definitions:
        raise source.lacks(
            "the text ends without values for rte_red. Give them as "
            "`struct rte_red_params NAME = { … };`."
        )
    interface, found = definitions[chosen_port(list(definitions), interface)]
    for change in _ASSIGNMENT.finditer(code):
        if change[1] == found[1]:
            raise source.line_at(change.start()).error(
                "a later change is not followed. Put the value where the struct is defined."
            )
    values = _fields(source, found)
    fields = ", ".join(f".{key} = {value}" for key, value in values.items())
    comment = f"/* {interface}: for each colour */\n" if interface else ""
    return ParsedSetting(
        values=values,
        excerpt=f"{comment}struct rte_red_params {found[1]} = {{{fields}}};",
        interface=interface,
        not_modelled=(
            "The parameters are taken to hold for every colour, on a queue as long as the link's "
            "buffer (--buffer) that is served at the link's rate.",
        ),
    )


def _fields(source: ConfigText, found: re.Match[str]) -> DeviceValues:
    first = source.line_at(found.start())
    if found[2] or not (body := re.fullmatch(r"\s*+\{([^{}]*+)\}\s*+", found[3])):
        raise first.error(
            "only one whole struct is read, and no array. Give that of green packets as "
            "`struct rte_red_params NAME = { … };`."
        )
    keys = list(RTE_RED_RANGES)
    words = dict.fromkeys(keys, ("0", first))  # C fills in what is left out.
    index = 0
    for part in re.finditer(r"[^,\s][^,]*+", body[1]):
        line = source.line_at(found.start(3) + body.start(1) + part.start())
        word = part[0].strip()
        if named := re.fullmatch(r"\.\s*+(\w++)\s*+=\s*+(.*+)", word, re.DOTALL):
            index, word = keys.index(named[1]) if named[1] in keys else len(keys), named[2]
        if index == len(keys):
            raise line.error(f"rte_red_params has no such field. Give {', '.join(keys)}.")
        words[keys[index]] = word, line
        index += 1
    values = {key: c_whole(at, word, key, RTE_RED_RANGES[key]) for key, (word, at) in words.items()}
    if values["min_th"] >= values["max_th"]:
        raise words["min_th"][1].error(
            f"min_th must be below max_th, {values['max_th']}. Lower it, or raise max_th."
        )
    return values
