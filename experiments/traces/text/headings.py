"""What the heading of a column says: what it holds, and in what unit."""

import re

from experiments.text.units import SECONDS
from solvers.base.errors import InputError

# Patterns for a heading's words without its unit, from the most trusted to the least.
_OF_PACKET = r"((frame|packet|pkt|wire|orig|original|arrival|ws col( def)?) ?)?"
TIME_HEADINGS = (
    r"frame time epoch",
    r"frame time relative",
    _OF_PACKET + r"(time ?stamps?|times?|ts|t|epoch|date ?time|arrivals?)",
    r"((relative|rel|absolute|abs|epoch|unix|utc|elapsed) time(stamp)?)"
    r"|(frame )?time(stamp)? (relative|rel|epoch|utc)",
)
GAP_HEADINGS = (
    r".*delta.*displayed",
    r"(.* )?(gaps?|delta\w*|iats?|dt|inter ?(arrival|packet)s?)( .*)?",
)
# What a column of lengths leaves out of an Ethernet frame, by its heading.
MISSING_HEADERS = {r"ip(v4)? (total )?len(gth)?": 14, r"ipv6 plen": 54}
LENGTH_HEADINGS = (_OF_PACKET + r"(len|lengths?|sizes?|)", r"total length", *MISSING_HEADERS)
# These count a part of the packet, or something else.
OTHER_HEADINGS = (
    r"(.* )?(cap|caplen|captured|tcp|udp|no|number|id|index|seq|ttl|vlan|\w*port)( .*)?"
)
BYTES_PER_UNIT = {
    **dict.fromkeys(("b", "byte", "bytes", "octets"), 1.0),
    **dict.fromkeys(("bit", "bits", "nbits", "bitlen", "bitlength", "bitsize", "sizebits"), 0.125),
}
OTHER_SIZE_UNIT = re.compile(
    r"([kmg]i?|kilo|mega|giga|kibi|mebi) ?(b|o|bits?|bytes?|octets?)|d?words|cells|blocks|nibbles"
)
# A word that holds a unit of time without being one: millis, Mikrosekunden, timems.
JOINED_UNITS = {
    unit: re.compile(rf".*{stem}(s|se[ck]\w*|seg\w*)?|(time(stamp)?|ts?|gap|delta){unit}(ecs?)?")
    for unit, stem in (("ms", "milli"), ("us", "mi[ck]ro"), ("ns", "nano"))
}


def heading_words(heading: str) -> list[str]:
    """Return the words in lower case. A capital starts a word, but not in a unit such as kB."""
    spaced = re.sub(r"(?<=[a-z])(?<!\b[kmg])(?<![\W_][KMGk]i)(?<!_[kmg])(?=[A-Z])", " ", heading)
    return re.findall(r"[^\W_]+", spaced.lower())


def time_units_in(text: str) -> list[str]:
    """Return the units of time that the text mentions, as keys of SECONDS."""
    words = (
        next((unit for unit, pattern in JOINED_UNITS.items() if pattern.fullmatch(word)), word)
        for word in heading_words(text)
    )
    return [word for word in words if word in SECONDS]


def heading_name(heading: str) -> str:
    """Return the heading without its unit. A bare unit of time names a time."""
    words = heading_words(re.sub(r"(?<=.)[(\[].*", "", heading))
    units = {*SECONDS, *BYTES_PER_UNIT, "in"}
    name = " ".join(w for w in words if w not in units and not OTHER_SIZE_UNIT.fullmatch(w))
    return name or ("" if {"bytes", "octets", "bits"} & set(words) else "unnamed")


def matches_any(patterns: tuple[str, ...], name: str) -> bool:
    return any(re.fullmatch(pattern, name) for pattern in patterns)


def bytes_per_unit(heading: str, titles: str) -> float:
    """Return the bytes in one unit of a column of lengths. `titles` is the text above the data."""
    words, unit = heading_words(heading), OTHER_SIZE_UNIT.pattern
    is_other = re.search(rf"(\b|size|len|length)({unit})\b|\b[kmg]$", " ".join(words))
    is_scaled = re.search(r"[(\[].*(\d{3}|[x×*] ?\d|10\^|1e\d)", heading)
    in_title = re.search(rf"(size|length)s?( are| is)?( in |: ?| ?[(\[])({unit})\b", titles.lower())
    own = next((BYTES_PER_UNIT[word] for word in words if word in BYTES_PER_UNIT), None)
    if is_other or is_scaled or (in_title and own is None):
        shown = heading if is_other or is_scaled or not in_title else in_title[0]
        raise InputError(
            f"the column {shown[:40]!r} is not in bytes or bits, and may be rounded. Export the "
            "lengths in bytes."
        )
    return own or 1.0


def missing_header(heading: str) -> int:
    """Return the bytes of each frame that a column of lengths does not count."""
    name = heading_name(heading)
    return next((size for each, size in MISSING_HEADERS.items() if re.fullmatch(each, name)), 0)
