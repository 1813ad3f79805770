"""Addresses as whole numbers, so that millions of them can be compared at once.

An IP address is two signed 64-bit halves, with IPv4 mapped into IPv6. Zero is an unknown address.
"""

import hashlib
import ipaddress
import re
import socket
import struct
from contextlib import suppress
from typing import NamedTuple

from solvers.base.errors import InputError

IPV4_PREFIX = 0xFFFF << 32  # In the low half.
IPV4_PREFIX_BITS = 96
NAMED = 1  # The high half of a host name, which a text export may have in place of an address.
_HALVES = struct.Struct(">qq")
_MAC = re.compile(r"[0-9a-f]{2}(?:[:-][0-9a-f]{2}){5}|[0-9a-f]{4}(?:\.[0-9a-f]{4}){2}", re.I)
_WITH_PORT = re.compile(r"((?:\d+\.){3}\d+)[.:]\d+|\[(.+)\](?::\d+)?")
_MISTYPED = re.compile(r"\d+(\.\d*)+|[0-9a-f]*(:[0-9a-f]*){2,}|.*[/*\s].*|", re.I)


class Address(NamedTuple):
    """An IP address, a prefix of `bits` bits, a host name or a MAC address."""

    high: int = 0
    low: int = 0
    mac: int = 0
    bits: int = 128


def read_address(text: str) -> Address:
    """Return the address in a cell of a text trace. Whatever is no address is a name."""
    # Of a tunnel, tshark lists the outer address first.
    if not (text := text.partition(",")[0].strip()):
        return Address()
    if with_port := _WITH_PORT.fullmatch(text):
        text = with_port[1] or with_port[2]
    with suppress(OSError, ValueError):
        if ":" in text:
            return Address(*_HALVES.unpack(socket.inet_pton(socket.AF_INET6, text)))
        return Address(0, IPV4_PREFIX | int.from_bytes(socket.inet_pton(socket.AF_INET, text)))
    if _MAC.fullmatch(text):
        return Address(mac=int(re.sub(r"\W", "", text), 16))
    digest = hashlib.blake2b(text.lower().encode(errors="replace"), digest_size=8).digest()
    return Address(NAMED, int.from_bytes(digest, signed=True))


def parse_address(text: str) -> Address:
    """Return an address or a prefix that a user typed."""
    with suppress(ValueError):
        network = ipaddress.ip_network(text, strict=False)
        bits = network.prefixlen + (IPV4_PREFIX_BITS if network.version == 4 else 0)
        return read_address(str(network.network_address).partition("%")[0])._replace(bits=bits)
    address = read_address(text)
    if _WITH_PORT.fullmatch(text) or (not address.mac and _MISTYPED.fullmatch(text)):
        raise InputError(
            f"{text!r} is not an IP address, a prefix or a MAC address. Write, say, 192.0.2.10, "
            "192.0.2.0/24, 2001:db8::/32 or 00:00:5e:00:53:01, without a port."
        )
    return address


def prefix_mask(bits: int) -> tuple[int, int]:
    """Return the two halves of an address whose first `bits` bits are set."""
    return _HALVES.unpack((2**128 - 2 ** (128 - bits)).to_bytes(16))


def address_text(address: Address) -> str:
    """Return an address as `parse_address` takes it. A name cannot be recovered."""
    if address.mac:
        return address.mac.to_bytes(6).hex(":")
    host = ipaddress.IPv6Address(_HALVES.pack(address.high, address.low))
    bits = address.bits - (IPV4_PREFIX_BITS if host.ipv4_mapped else 0)
    return f"{host.ipv4_mapped or host}" + ("" if address.bits == 128 else f"/{bits}")
