"""Text as people save it, in any Unicode encoding and with any line endings."""

import codecs
import re

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


def decoded(content: bytes) -> str | None:
    """Return a file's text with plain line endings, or None if it is not text."""
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and content[:2].count(0) == 1:  # UTF-16 without a mark.
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    # Bytes that are not UTF-8 are kept, since in a comment they do no harm.
    try:
        text = content.decode(encoding or "utf-8", "strict" if encoding else "surrogateescape")
    except UnicodeDecodeError:
        return None
    text = text.lstrip("\ufeff").removesuffix("\x1a")  # DOS ends a file with Ctrl-Z.
    # Cisco's banners end in Ctrl-C, and a terminal's log has bells and backspaces.
    is_binary = re.search("[\0-\x02\x04-\x06]", text)
    return None if is_binary else text.replace("\r\n", "\n").replace("\r", "\n")
