"""A scenario file: a BMS's settings, the loads, and what the world does to them."""

import math
from collections import defaultdict
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from amplease.base.ranges import MAX_AMPS, Range
from amplease.base.schema import BadValueError, Celsius, Fraction, Limits, Seconds, entry
from amplease.bms_node.drivers.ltc4150 import CounterSettings
from amplease.bms_node.settings import SensorSettings, Settings
from amplease.lms_node.loads.consistency import assign_tokens, check_together
from amplease.lms_node.loads.load import Current, Inrush, Load
from amplease.protocol.messages import MAX_NAME_BYTES
from amplease.sim.scenario.expectations import ExpectedOfLoad, ExpectedOfRun
from amplease.sim.scenario.trace import Trace, read_trace

MAX_DURATION_S = 1e7
MAX_LOADS = 20_000
MAX_NODES = 16
MAX_PULSES_PER_S = 2000
FIRST_VIRTUAL_PIN = 100

NodeName = Annotated[str, Limits(1, MAX_NAME_BYTES)]
Frequency = Annotated[float, Limits(1, 1e6)]


@dataclass(frozen=True)
class Shift:
    after_s: Seconds
    current_a: Current


@dataclass(frozen=True)
class Pwm:
    frequency_hz: Frequency
    duty: Fraction


@dataclass(frozen=True)
class Ripple:
    frequency_hz: Frequency
    amplitude_a: Current


@dataclass(frozen=True)
class Actual:
    """What a simulated load really does. Left unsaid, it draws the middle of what it declared."""

    current_a: Current | None = None
    scale: Annotated[float, Limits(0, 1000)] = 1.0
    inrush: Inrush | None = None
    then: Annotated[tuple[Shift, ...], Limits(0, 10_000)] = ()
    stuck_on: bool = False
    cured_by_pause: bool = False  # `then` starts again when a probe's pause ends.
    trace: Path | None = None
    pwm: Pwm | None = None  # Every other current here is then the level while it is on.
    ripple: Ripple | None = None

    recorded: Trace | None = field(init=False, repr=False, compare=False, default=None)

    def __post_init__(self) -> None:
        if self.trace:
            for key in ("current_a", "inrush"):
                if getattr(self, key) is not None:
                    raise BadValueError(key, "cannot go with trace, which gives the whole draw")
            object.__setattr__(self, "recorded", read_trace(self.trace))


@dataclass(frozen=True, kw_only=True)
class SimLoad(Load):
    node: NodeName = "lms"
    run_of: NodeName | None = None  # The load that this is one run of, for replay to name.
    actual: Actual = Actual()
    expect: ExpectedOfLoad = field(default_factory=ExpectedOfLoad)

    def __post_init__(self) -> None:
        if self.release_s is None:
            raise BadValueError("release_s", "is required")
        super().__post_init__()

    @property
    def runs(self) -> float:
        """How often it is released."""
        return (self.count or math.inf) if self.period_s else 1


@dataclass(frozen=True)
class Parasite:
    current_a: Current
    from_s: Seconds = 0.0
    to_s: Seconds = 1e9

    def __post_init__(self) -> None:
        if self.to_s <= self.from_s:
            raise BadValueError("to_s", f"must be after from_s, {self.from_s:g}")


@dataclass(frozen=True)
class Network:
    loss: Fraction = 0.0
    duplicate: Fraction = 0.0
    delay_s: Annotated[Range, Limits(0, 60)] = Range(0.001, 0.01)
    replay: Fraction = 0.0  # The chance that a frame is followed by a recording of an old one.


@dataclass(frozen=True)
class Hardware:
    """How the simulated parts differ from perfect ones."""

    gain_error: Annotated[float, Limits(-0.9, 0.9)] = 0.0
    offset_a: Annotated[float, Limits(-100, 100)] = 0.0
    jitter_s: Annotated[float, Limits(0, 1)] = 0.0
    glitch_interval_s: Annotated[float, Limits(1)] | None = None
    shunt_noise_a: Annotated[float, Limits(0, 100)] = 0.0
    i2c_failure: Fraction = 0.0
    drift_ppm: Annotated[float, Limits(-1e5, 1e5)] = 0.0
    ambient_c: Celsius = 20.0
    start_c: Celsius | None = None  # The battery's. None: the ambient.
    shunt_clock_error: Annotated[float, Limits(-0.5, 0.5)] = 0.0
    series_ohm: Annotated[float, Limits(0, 100)] | None = None  # None: as in `[sensors]`.


FaultKind = Literal[
    "link_down",
    "bms_crash",
    "lms_crash",
    "extra_pulse",
    "missed_pulse",
    "counter_dead",
    "shunt_dead",
    "shunt_brownout",
    "thermometer_dead",
    "heat",
]


@dataclass(frozen=True)
class InjectedFault:
    kind: FaultKind
    at_s: Seconds
    for_s: Seconds = 1e9
    node: NodeName | None = None  # Which LMS or link. None: all.
    temperature_c: Celsius | None = None

    def __post_init__(self) -> None:
        if (self.kind == "heat") != (self.temperature_c is not None):
            raise BadValueError("temperature_c", 'goes with kind = "heat", and only with it')


@dataclass(frozen=True, kw_only=True)
class Scenario(Settings):
    duration_s: Annotated[float, Limits(0, MAX_DURATION_S, above=True)]
    load: Annotated[tuple[SimLoad, ...], Limits(0, MAX_LOADS)] = ()
    parasite: Annotated[tuple[Parasite, ...], Limits(0, 1000)] = ()
    network: Network = Network()
    hardware: Hardware = field(default_factory=Hardware)
    fault: Annotated[tuple[InjectedFault, ...], Limits(0, 100_000)] = ()
    expect: ExpectedOfRun = field(default_factory=ExpectedOfRun)

    # As the file gives them, which is what a Pi would have.
    as_written: tuple[CounterSettings, SensorSettings] = field(
        init=False, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "as_written", (self.counter, self.sensors))
        if self.counter.max_a is None:  # The simulated counter is linear unless told otherwise.
            object.__setattr__(self, "counter", replace(self.counter, max_a=MAX_AMPS))
        object.__setattr__(self, "sensors", self.sensors.sized_for(self.battery))
        super().__post_init__()
        names: set[str] = set()
        for index, load in enumerate(self.load):
            if load.name in names:
                raise BadValueError(
                    f"load[{index + 1}].name", f'"{load.name}" is the name of another load'
                )
            names.add(load.name)
            if (load.expect.off_by_s or 0.0) >= self.duration_s:  # It could not be seen to fail.
                raise BadValueError(
                    f"load{entry(index, load.name)}.expect.off_by_s",
                    f"must be before the scenario ends, at {self.duration_s:g} s",
                )
            if (trace := load.actual.recorded) and trace.times_s[0] > MAX_DURATION_S:
                raise BadValueError(
                    f"load{entry(index, load.name)}.actual.trace",
                    f"starts at {trace.times_s[0]:g} s; count time_s from the scenario's start",
                )
        if len(self.nodes) > MAX_NODES:
            raise BadValueError(
                "load", f"names {len(self.nodes)} nodes, and the limit is {MAX_NODES}"
            )
        for loads in self.nodes.values():
            check_together(loads)
        for index, injected in enumerate(self.fault):
            if injected.node is not None and injected.node not in self.nodes:
                raise BadValueError(
                    f"fault{entry(index)}.node", f'no load is on a node "{injected.node}"'
                )
        self._check_sensors()

    @cached_property
    def nodes(self) -> dict[str, list[SimLoad]]:
        nodes: dict[str, list[SimLoad]] = defaultdict(list)
        for load in self.load:
            nodes[load.node].append(load)
        return dict(nodes) or {"lms": []}

    @cached_property
    def tokens(self) -> dict[str, int]:
        return {
            name: token
            for loads in self.nodes.values()
            for name, token in assign_tokens(loads).items()
        }

    @cached_property
    def pins(self) -> dict[str, int]:
        return {
            load.name: FIRST_VIRTUAL_PIN + index if load.pin is None else load.pin
            for index, load in enumerate(self.load)
        }

    def _check_sensors(self) -> None:
        if self.sensors.plugin:
            raise BadValueError("sensors.plugin", "has no simulated twin; use shunt = true")
        for index, channel in enumerate(self.sensors.channel):
            if channel.load not in self.pins:
                raise BadValueError(
                    f"sensors.channel{entry(index)}.load", f'no load is named "{channel.load}"'
                )
        most_a = max(self.battery.supplies.values())
        if self.sensors.counter and most_a / self.counter.pulse_c > MAX_PULSES_PER_S:
            raise BadValueError(
                "counter.sense_ohm",
                f"gives over {MAX_PULSES_PER_S} pulses a second; try {0.05 / most_a:.2g}",
            )
