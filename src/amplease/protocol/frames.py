"""A frame: a header, one message and the tag that authenticates both."""

import hmac
import struct
from dataclasses import dataclass
from typing import Any, cast

from amplease.base.ranges import LARGEST
from amplease.protocol.messages import EXTENDED_REQUEST, KINDS, Message, Request
from amplease.protocol.wire import MalformedError, Reader, codec_for, record_codec

MAGIC = b"AL"
VERSION = 1
MAX_FRAME_BYTES = 1472  # One Ethernet or Wi-Fi packet.
TAG_BYTES = 16

# Version 0 is reserved, in every version, for the list of those that are spoken.
VERSION_LIST = MAGIC + bytes([0, VERSION])

_HEADER = struct.Struct("<2sBBIQQdd")
_CODES = {kind: code for code, kind in KINDS.items()}
_CODECS = {code: codec_for(cast(Any, kind)) for code, kind in KINDS.items()}
_CODECS[EXTENDED_REQUEST] = record_codec(Request, extended=True)


class ForgedError(MalformedError):
    """The tag does not match: another key, or a damaged frame."""


class OtherVersionError(MalformedError):
    """A frame in a version that is not spoken here."""


class VersionListError(MalformedError):
    """The peer says that it speaks only these versions. Nothing authenticates the claim."""

    def __init__(self, versions: bytes) -> None:
        super().__init__(f"the BMS speaks protocol versions {list(versions[:8])}, not {VERSION}")


@dataclass(frozen=True, slots=True)
class Frame:
    node: int  # The LMS, in both directions.
    session: int
    sequence: int
    time_s: float  # The sender's clock.
    echo_s: float  # The newest `time_s` that the sender has received.
    message: Message


def encode(frame: Frame, key: bytes) -> bytes:
    extended = isinstance(frame.message, Request) and frame.message.extended
    code = EXTENDED_REQUEST if extended else _CODES[type(frame.message)]
    signed = _HEADER.pack(
        MAGIC,
        VERSION,
        code,
        frame.node,
        frame.session,
        frame.sequence,
        frame.time_s,
        frame.echo_s,
    ) + _CODECS[code].write(frame.message)
    return signed + _tag(signed, key)


def decode(data: bytes, key: bytes) -> Frame:
    """Check and parse a frame. Whatever the bytes, the only exception is a `MalformedError`."""
    if not data.startswith(MAGIC) or not len(VERSION_LIST) <= len(data) <= MAX_FRAME_BYTES:
        raise MalformedError("not a frame")
    if data[2] == 0:
        raise VersionListError(data[3:])
    if data[2] != VERSION:
        raise OtherVersionError(f"version {data[2]} is not spoken")
    signed, tag = data[:-TAG_BYTES], data[-TAG_BYTES:]
    if len(signed) < _HEADER.size:
        raise MalformedError("the header is cut short")
    if not hmac.compare_digest(tag, _tag(signed, key)):
        raise ForgedError("the frame was not made with this key")
    _, _, code, node, session, sequence, time_s, echo_s = _HEADER.unpack_from(signed)
    if code not in _CODECS or not (abs(time_s) <= LARGEST and abs(echo_s) <= LARGEST):
        raise MalformedError("the header is out of range")
    reader = Reader(signed[_HEADER.size :])
    message = _CODECS[code].read(reader)
    reader.finish()
    return Frame(node, session, sequence, time_s, echo_s, message)


def _tag(signed: bytes, key: bytes) -> bytes:
    return hmac.digest(key, signed, "sha256")[:TAG_BYTES]
