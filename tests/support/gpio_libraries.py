"""Stand-ins for the modules `lgpio` and `RPi.GPIO`, so that gpiozero's real factories can run.

They follow lgpio 0.2.2 and RPi.GPIO 0.7.1, and are wired to a simulated board on virtual time.
"""

import sys
import time
from types import SimpleNamespace

from gpiozero.pins import local

from amplease.sim.hardware.board import Board
from amplease.sim.runners.virtual_time import VirtualLoop
from tests.support.gpio_kernel import GpioKernel

LIBRARIES = ("gpiochip", "lgpio", "rpigpio")
_PI_ZERO_W = 0x9000C1


class Header:
    """What both stand-ins share: the lines, and an interrupt thread that can lag or miss."""

    def __init__(self):
        self.loop = VirtualLoop(1000.0)
        self.board = Board(self.loop.time)
        self.board.listen(self._edge)
        self.levels = []  # (pin, level, real time) for every write; None is floating.
        self.latency_s = 0.0005
        self.edges_to_miss = 0
        self.failing_reads = 0
        self.watchers = {}
        self.pulls = {}

    def levels_of(self, pin):
        return [level for number, level, _ in self.levels if number == pin]

    def drive(self, pin, level):
        self.levels.append((pin, level, time.perf_counter()))
        self.board.drive(pin, level)

    def read(self, pin):
        for level in (self.board.driven.get(pin), self.board.sense(pin), self.pulls.get(pin)):
            if level is not None:
                return int(level)
        return 0

    def _edge(self, pin, level, t_s):
        if self.edges_to_miss:
            self.edges_to_miss -= 1
        elif pin in self.watchers:
            self.loop.call_at(t_s + self.latency_s, self.watchers[pin], level, t_s)


class LgpioError(Exception):
    pass


class Lgpio:
    RISING_EDGE, FALLING_EDGE, BOTH_EDGES = 1, 2, 3
    SET_PULL_UP, SET_PULL_DOWN, SET_PULL_NONE = 32, 64, 128
    error = LgpioError

    def __init__(self, header):
        self.header = header
        self.modes = {}
        self.holders = {}  # Lines that something else has claimed, and under what name.
        self.debounce_us = {}
        self.alerts = {}

    def gpiochip_open(self, gpiochip):
        self.chip = gpiochip
        return 7

    def gpio_get_mode(self, handle, gpio):
        return self.modes.get(gpio, 0)

    def gpio_claim_input(self, handle, gpio, flags=0):
        self._claim(gpio, 256 | flags, None)

    def gpio_claim_output(self, handle, gpio, level=0, flags=0):
        if not self.modes.get(gpio, 0) & 2:
            self._claim(gpio, 512 | 2 | flags, bool(level))

    def gpio_claim_alert(self, handle, gpio, edges, flags=0):
        self._claim(gpio, 1024 | flags, None)
        self.alerts[gpio] = edges

    def gpio_free(self, handle, gpio):
        del self.modes[gpio]

    def gpio_set_debounce_micros(self, handle, gpio, micros):
        self.debounce_us[gpio] = micros

    def gpio_read(self, handle, gpio):
        if self.header.failing_reads:
            self.header.failing_reads -= 1
            raise LgpioError("bad read")
        return self.header.read(gpio)

    def gpio_write(self, handle, gpio, level):
        self.header.drive(gpio, bool(level))

    def callback(self, handle, gpio, edge, func):
        def watch(level, t_s):
            wanted = self.alerts[gpio] & (self.RISING_EDGE if level else self.FALLING_EDGE)
            if wanted and not self.debounce_us.get(gpio):
                try:
                    func(0, gpio, int(level), round(t_s * 1e9))
                except Exception:  # The one thread that serves every callback dies.
                    self.header.watchers.clear()

        self.header.watchers[gpio] = watch
        return SimpleNamespace(cancel=lambda: self.header.watchers.pop(gpio, None))

    def _claim(self, gpio, mode, level):
        if gpio in self.holders:
            raise LgpioError("GPIO busy")
        self.modes[gpio] = mode
        self.header.pulls[gpio] = bool(mode & self.SET_PULL_UP)
        self.header.drive(gpio, level)


class RpiGpio:
    OUT, IN, BCM, UNKNOWN = 0, 1, 11, -1
    PUD_OFF, PUD_DOWN, PUD_UP = 20, 21, 22
    RISING, FALLING, BOTH = 31, 32, 33
    SERIAL, SPI, I2C, HARD_PWM = 40, 41, 42, 43

    def __init__(self, header):
        self.header = header
        self.detects_edges = True  # It cannot, on kernels from 6.6.

    def setmode(self, mode):
        assert mode == self.BCM

    def setwarnings(self, on):
        pass

    def setup(self, channel, direction, pull_up_down=PUD_OFF, initial=None):
        self.header.pulls[channel] = pull_up_down == self.PUD_UP
        self.header.drive(channel, None if direction == self.IN else bool(initial))

    def gpio_function(self, channel):
        return self.IN if self.header.board.driven.get(channel) is None else self.OUT

    def input(self, channel):
        if self.header.failing_reads and channel not in self.header.watchers:
            self.header.failing_reads -= 1
            raise RuntimeError("bad read")
        return self.header.read(channel)

    def output(self, channel, value):
        if self.gpio_function(channel) != self.OUT:
            raise RuntimeError("The GPIO channel has not been set up as an OUTPUT")
        self.header.drive(channel, bool(value))

    def add_event_detect(self, channel, edge, callback, bouncetime):
        if not self.detects_edges:
            raise RuntimeError("Failed to add edge detection")

        def watch(level, t_s):
            if edge in (self.BOTH, self.RISING if level else self.FALLING):
                callback(channel)

        self.header.watchers[channel] = watch

    def remove_event_detect(self, channel):
        del self.header.watchers[channel]


def pretend_pi(mocker, *installed):
    """Make this machine a Pi Zero W that has the named libraries, and return its header."""
    header = Header()
    header.lgpio, header.rpigpio = Lgpio(header), RpiGpio(header)
    modules = mocker.patch.dict(sys.modules, {"lgpio": None, "RPi": None})
    for name in LIBRARIES:  # Each binds its library on import.
        modules.pop(f"gpiozero.pins.{name}", None)
    header.kernel = GpioKernel(header, mocker)
    if "gpiochip" in installed:
        header.kernel.add_chip(0, "pinctrl-bcm2835")
    if "lgpio" in installed:
        modules["lgpio"] = header.lgpio
    if "rpigpio" in installed:
        modules.update({"RPi": SimpleNamespace(GPIO=header.rpigpio), "RPi.GPIO": header.rpigpio})
    mocker.patch.dict("os.environ", {"GPIOZERO_PIN_FACTORY": ""})
    mocker.patch.object(local, "get_pi_revision", return_value=_PI_ZERO_W)
    mocker.patch.object(local, "monotonic", header.loop.time)
    mocker.patch.object(local.LocalPiFactory, "pins", {})
    return header
