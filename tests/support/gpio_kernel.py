"""A stand-in for the kernel's GPIO character device, on the structures of linux/gpio.h."""

import errno
import os
import tempfile
from collections import deque
from ctypes import Structure, c_char, c_int32, c_uint32, c_uint64, sizeof
from pathlib import Path
from types import SimpleNamespace

from amplease.node_runtime.gpio import chip, device

USED, OUTPUT, FALLING, PULL_UP = 1, 8, 32, 256


def structure(**fields):
    return type("Structure", (Structure,), {"_fields_": list(fields.items())})


Name = c_char * 32
ChipInfo = structure(name=Name, label=Name, lines=c_uint32)
Attribute = structure(id=c_uint32, padding=c_uint32, values=c_uint64)
Config = structure(
    flags=c_uint64,
    num_attrs=c_uint32,
    padding=c_uint32 * 5,
    attrs=structure(attr=Attribute, mask=c_uint64) * 10,
)
Request = structure(
    offsets=c_uint32 * 64,
    consumer=Name,
    config=Config,
    num_lines=c_uint32,
    event_buffer_size=c_uint32,
    padding=c_uint32 * 5,
    fd=c_int32,
)
LineInfo = structure(
    name=Name,
    consumer=Name,
    offset=c_uint32,
    num_attrs=c_uint32,
    flags=c_uint64,
    attrs=Attribute * 10,
    padding=c_uint32 * 4,
)
Values = structure(bits=c_uint64, mask=c_uint64)
Edge = structure(
    timestamp_ns=c_uint64,
    id=c_uint32,
    offset=c_uint32,
    seqno=c_uint32,
    line_seqno=c_uint32,
    padding=c_uint32 * 6,
)


class GpioKernel:
    """As on a Pi, an output keeps its level when it is freed."""

    def __init__(self, header, mocker):
        self.header = header
        self.labels = {}
        self.holders = {}  # Lines that something else has claimed, and under what name.
        self._folder = tempfile.TemporaryDirectory()
        self._open = {}  # By descriptor: a chip's path, or a line.
        self._readers = {}
        calls = {"open": self._open_chip, "close": self._open.pop, "read": self._read}
        stand_in = SimpleNamespace(**{**vars(os), **calls, "set_blocking": lambda *_: None})
        for module in (device, chip, "amplease.node_runtime.off.quick"):
            mocker.patch(f"{getattr(module, '__name__', module)}.os", stand_in)
        mocker.patch.object(device, "fcntl", SimpleNamespace(ioctl=self._ioctl))
        mocker.patch.object(chip, "DEVICES", Path(self._folder.name))
        mocker.patch.object(chip, "time", SimpleNamespace(monotonic=header.loop.time))
        header.loop.add_reader = self._readers.__setitem__
        header.loop.remove_reader = self._readers.pop

    def add_chip(self, number, label):
        path = chip.DEVICES / f"gpiochip{number}"
        path.touch()
        self.labels[str(path)] = label
        return path

    def end_process(self):
        self._open.clear()
        chip._line.cache_clear()

    def _open_chip(self, path, flags):
        return self._descriptor(path)

    def _descriptor(self, thing):
        self._open[number := max(self._open, default=1000) + 1] = thing
        return number

    def _ioctl(self, descriptor, call, argument):
        kind, serve = {
            0x01: (ChipInfo, self._chip_info),
            0x05: (LineInfo, self._line_info),
            0x07: (Request, self._request),
            0x0E: (Values, self._get),
            0x0F: (Values, self._set),
        }[call & 0xFF]
        direction = 2 if kind is ChipInfo else 3
        assert call >> 8 == direction << 22 | sizeof(kind) << 8 | 0xB4
        assert len(argument) == sizeof(kind)
        serve(self._open[descriptor], value := kind.from_buffer_copy(argument))
        return bytes(value)

    def _chip_info(self, path, info):
        info.label = self.labels[path].encode()

    def _holder(self, pin):
        ours = (x.consumer for x in self._open.values() if getattr(x, "pin", None) == pin)
        return self.holders.get(pin, next(ours, None))

    def _line_info(self, path, info):
        if (holder := self._holder(info.offset)) is not None:
            info.flags, info.consumer = USED, holder.encode()

    def _request(self, path, request):
        (pin,), config = request.offsets[: request.num_lines], request.config
        if self._holder(pin) is not None:
            raise OSError(errno.EBUSY, os.strerror(errno.EBUSY))
        edges = deque(maxlen=request.event_buffer_size or 16)
        line = SimpleNamespace(pin=pin, consumer=request.consumer.decode(), edges=edges, count=0)
        descriptor = request.fd = self._descriptor(line)
        high = any(
            x.attr.id == 2 and x.attr.values & x.mask & 1 for x in config.attrs[: config.num_attrs]
        )
        self.header.pulls[pin] = bool(config.flags & PULL_UP)
        self.header.drive(pin, high if config.flags & OUTPUT else None)

        def watch(level, t_s):
            if not level:
                line.count += 1
                edges.append(Edge(round(t_s * 1e9), 2, pin, line.count, line.count))
                self._readers.get(descriptor, lambda: None)()

        if config.flags & FALLING:
            self.header.watchers[pin] = watch

    def _get(self, line, values):
        if self.header.failing_reads:
            self.header.failing_reads -= 1
            raise OSError(errno.EIO, "bad read")
        values.bits = self.header.read(line.pin) & values.mask

    def _set(self, line, values):
        if values.mask & 1:
            self.header.drive(line.pin, bool(values.bits & 1))

    def _read(self, descriptor, size):
        edges = self._open[descriptor].edges
        if not edges:
            raise BlockingIOError
        return b"".join(edges.popleft() for _ in range(min(len(edges), size // sizeof(Edge))))
