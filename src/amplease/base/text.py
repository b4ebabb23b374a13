"""Text as people save it, and text made safe to show."""

import codecs
import logging
import unicodedata
from pathlib import Path

from amplease.base.errors import InputError

log = logging.getLogger(__name__)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """Read a whole text file in any usual encoding, with lines ending in a plain newline."""
    try:
        with path.open("rb") as file:
            data = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {describe(error)}") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: is larger than the limit of {max_bytes / 2**20:g} MiB")
    text = _decode(data, path)
    if "\0" in text:
        raise InputError(f"{path}: is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def marked_encoding(head: bytes) -> str:
    """The encoding that a file's first bytes show: by its mark, or by UTF-16's zero bytes."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:256:2], head[1:256:2]
    if odd.count(0) > len(odd) / 2:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 else "utf-8"


def _decode(data: bytes, path: Path) -> str:
    encoding = marked_encoding(data)
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path}: byte {error.start} is not valid {encoding}") from None
    log.warning("%s is not UTF-8, so its letters are read as Windows-1252", path)
    return data.decode("cp1252", errors="replace")


def printable(text: str) -> str:
    """Spell out control characters, so that a name cannot steer a terminal or forge a log line."""
    if text.isprintable():
        return text
    return "".join(
        ascii(letter)[1:-1]
        if unicodedata.category(letter)[0] == "C" or letter in "\u2028\u2029"
        else letter
        for letter in text
    )


def describe(error: Exception) -> str:
    """An error's cause, without the number and file name that Python adds."""
    return getattr(error, "strerror", None) or str(error)
