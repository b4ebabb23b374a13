"""The unversioned, unauthenticated datagrams of Willcock and Fisher's prototype."""

import math
import struct
from dataclasses import dataclass
from enum import IntEnum

from amplease.base.ranges import Range
from amplease.protocol.wire import MalformedError

_REQUEST = struct.Struct("<ii12f")
_REPLY = struct.Struct("<ii2f")


class Code(IntEnum):
    ACCEPTED = 0
    VOLTAGE = 1
    MIN_CURRENT = 2
    MAX_CURRENT = 3
    MIN_ENERGY = 4
    MAX_ENERGY = 5


@dataclass(frozen=True)
class PrototypeRequest:
    token: int
    voltage_v: Range
    current_a: Range
    power_w: Range
    energy_j: Range
    release_s: float  # From its receipt.
    duration_s: float
    window_s: float  # From the release. Its LMS keeps the load on for all of it.


def decode_request(data: bytes) -> PrototypeRequest:
    if len(data) != _REQUEST.size:
        raise MalformedError("not a prototype request")
    action, count, *singles = _REQUEST.unpack(data)
    if (action, count) != (1, 12) or not all(0 <= value < math.inf for value in singles):
        raise MalformedError("not a prototype request")
    # In single precision 1.2 A is a little more than 1.2 A, and would pass a limit of 1.2.
    values = [float(f"{single:.7g}") for single in singles]
    ranges = [Range(*values[first : first + 2]) for first in (0, 2, 4, 8)]
    release_s, duration_s, deadline_s, token = *values[6:8], values[10], singles[11]
    if any(low > high for low, high in ranges) or token >= 2**32 or not token.is_integer():
        raise MalformedError("a value is out of range")
    voltage_v, current_a, power_w, energy_j = ranges
    window_s = max(duration_s, deadline_s)
    return PrototypeRequest(
        int(token), voltage_v, current_a, power_w, energy_j, release_s, duration_s, window_s
    )


def encode_reply(token: int, code: Code) -> bytes:
    return _REPLY.pack(2, 2, token, code)
