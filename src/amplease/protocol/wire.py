"""The wire's field types, and the bytes of a dataclass that is made of them."""

import struct
from collections.abc import Callable
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

from amplease.base.ranges import LARGEST, Range


class MalformedError(ValueError):
    """Bytes or values that the specification does not allow."""


@dataclass(frozen=True)
class AtMost:
    """The most bytes in a text, or items in a list."""

    count: int


I16 = Annotated[int, "h"]
U32 = Annotated[int, "I"]
U64 = Annotated[int, "Q"]


class Reader:
    """Takes values off the front of a byte string."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def take(self, count: int) -> bytes:
        taken = self._data[self._at : self._at + count]
        if len(taken) < count:
            raise MalformedError("the message is cut short")
        self._at += count
        return taken

    def unpack(self, layout: struct.Struct) -> tuple[Any, ...]:
        try:
            values = layout.unpack_from(self._data, self._at)
        except struct.error:
            raise MalformedError("the message is cut short") from None
        self._at += layout.size
        return values

    def finish(self) -> None:
        if self._at != len(self._data):
            raise MalformedError("bytes follow the message")


class Codec(NamedTuple):
    write: Callable[[Any], bytes]
    read: Callable[[Reader], Any]


@cache
def codec_for(kind: Any) -> Codec:
    """Build the codec of a wire type. A dataclass is its fields in order, with no padding."""
    if get_origin(kind) is Annotated:
        base, note = get_args(kind)
        if base is int:
            return _scalar(note, int)
        return _text(note.count) if base is str else _list(get_args(base)[0], note.count)
    if kind is float:
        return _scalar("d", _real)
    if kind is bool:
        return _scalar("B", _flag)
    if kind is Range:
        return _range()
    if issubclass(kind, IntEnum):
        return _scalar("B", lambda code: _member(kind, code))
    return record_codec(kind, extended=False)


def _scalar(code: str, check: Callable[[Any], Any]) -> Codec:
    layout = struct.Struct("<" + code)
    return Codec(layout.pack, lambda reader: check(reader.unpack(layout)[0]))


def _real(value: float) -> float:
    if not -LARGEST <= value <= LARGEST:
        raise MalformedError(f"{value} is out of range")
    return value


def _flag(value: int) -> bool:
    if value > 1:
        raise MalformedError(f"{value} is not a flag")
    return value == 1


def _member(kind: type[IntEnum], code: int) -> IntEnum:
    try:
        return kind(code)
    except ValueError as error:
        raise MalformedError(str(error)) from None


def _range() -> Codec:
    layout = struct.Struct("<dd")

    def read(reader: Reader) -> Range:
        low, high = reader.unpack(layout)
        if not -LARGEST <= low <= high <= LARGEST:
            raise MalformedError(f"{low} to {high} is not a range")
        return Range(low, high)

    return Codec(lambda value: layout.pack(*value), read)


def _count(reader: Reader, limit: int) -> int:
    count = int.from_bytes(reader.take(2), "little")
    if count > limit:
        raise MalformedError(f"a length of {count} passes the limit of {limit}")
    return count


def _text(limit: int) -> Codec:
    def write(text: str) -> bytes:
        data = text.encode()
        if len(data) > limit:  # Prose may be shortened; names are checked where they are read.
            data = data[:limit].decode(errors="ignore").encode()
        return len(data).to_bytes(2, "little") + data

    def read(reader: Reader) -> str:
        try:
            return reader.take(_count(reader, limit)).decode()
        except UnicodeDecodeError:
            raise MalformedError("a text is not UTF-8") from None

    return Codec(write, read)


def _list(item_kind: Any, limit: int) -> Codec:
    item = codec_for(item_kind)
    return Codec(
        lambda items: len(items).to_bytes(2, "little") + b"".join(map(item.write, items)),
        lambda reader: tuple(item.read(reader) for _ in range(_count(reader, limit))),
    )


def record_codec(kind: Any, *, extended: bool) -> Codec:
    """Keyword-only fields came after the first release, and are in the extended form alone."""
    hints = get_type_hints(kind, include_extras=True)
    parts = [(f.name, codec_for(hints[f.name])) for f in fields(kind) if not f.kw_only]
    later = [(f.name, codec_for(hints[f.name])) for f in fields(kind) if f.kw_only and extended]
    writers, readers = [(n, c.write) for n, c in parts + later], [c.read for _, c in parts]
    return Codec(
        lambda value: b"".join([write(getattr(value, name)) for name, write in writers]),
        lambda r: kind(*[read(r) for read in readers], **{n: c.read(r) for n, c in later}),
    )
