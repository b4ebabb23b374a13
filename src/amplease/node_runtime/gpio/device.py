"""The calls of linux/gpio.h, version 2, which kernels have from 5.10.

libgpiod's bindings are compiled, and cost more to import than `off` may take altogether.
"""

import fcntl
import os
import struct

CONSUMER = "amplease"
EDGE_BUFFER = 1024  # The most that the kernel keeps: ten minutes of an LTC4150 at full scale.

_CHIP_INFO, _LINE_INFO, _REQUEST = 0x8044B401, 0xC100B405, 0xC250B407
_GET_VALUES, _SET_VALUES = 0xC010B40E, 0xC010B40F
_USED, _INPUT, _OUTPUT, _FALLING, _PULL_UP = 1, 1 << 2, 1 << 3, 1 << 5, 1 << 8
_OUTPUT_VALUES = 2

# Offsets, consumer, flags, attributes (one of them used), lines, edge buffer, descriptor.
_LINE_REQUEST = struct.Struct("=I252x 32s Q I20x I4xQQ216x I I20x i")
_EDGE = struct.Struct("=Q12xI24x")
_VALUES = struct.Struct("=QQ")


def label_of(chip: str) -> str:
    return _text(_ask_chip(chip, _CHIP_INFO, bytes(68))[32:64])


def holder_of(chip: str, line: int) -> str | None:
    """Who has claimed a line: None for nobody, and empty for one that gave no name."""
    info = _ask_chip(chip, _LINE_INFO, struct.pack("=64xI188x", line))
    return _text(info[32:64]) if struct.unpack_from("=Q", info, 72)[0] & _USED else None


def request_output(chip: str, line: int, level: bool) -> int:
    """The line's descriptor. The level is part of the request, so the other one never shows."""
    return _request(chip, line, _OUTPUT, level)


def request_input(chip: str, line: int, *, falling_edges: bool) -> int:
    """The descriptor of a line that is pulled up."""
    return _request(chip, line, _INPUT | _PULL_UP | _FALLING * falling_edges, None)


def read_level(descriptor: int) -> bool:
    return bool(_VALUES.unpack(fcntl.ioctl(descriptor, _GET_VALUES, _VALUES.pack(0, 1)))[0] & 1)


def write_level(descriptor: int, level: bool) -> None:
    fcntl.ioctl(descriptor, _SET_VALUES, _VALUES.pack(level, 1))


def read_edges(descriptor: int) -> list[tuple[float, int]]:
    """The monotonic time and the sequence number of each edge that is waiting."""
    try:
        data = os.read(descriptor, EDGE_BUFFER * _EDGE.size)
    except BlockingIOError:
        return []
    return [(time_ns / 1e9, number) for time_ns, number in _EDGE.iter_unpack(data)]


def _request(chip: str, line: int, flags: int, level: bool | None) -> int:
    attribute = (0, 0, 0, 0) if level is None else (1, _OUTPUT_VALUES, level, 1)
    buffer = EDGE_BUFFER if flags & _FALLING else 0
    request = _LINE_REQUEST.pack(line, CONSUMER.encode(), flags, *attribute, 1, buffer, 0)
    descriptor: int = _LINE_REQUEST.unpack(_ask_chip(chip, _REQUEST, request))[-1]
    os.set_blocking(descriptor, False)
    return descriptor


def _ask_chip(chip: str, call: int, argument: bytes) -> bytes:
    descriptor = os.open(chip, os.O_RDWR)
    try:
        return fcntl.ioctl(descriptor, call, argument)
    finally:
        os.close(descriptor)


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="replace")
