"""What the nodes say to each other. Every instant is in seconds on the BMS's monotonic clock."""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Annotated

from amplease.base.json_form import optional
from amplease.base.ranges import LARGEST, MAX_AMPS, Range
from amplease.protocol.wire import I16, U32, U64, AtMost, MalformedError

MAX_NAME_BYTES = 64
MAX_STEPS = 48
MAX_SPANS = 16
MAX_MEAN_LIMITS = 12
MAX_WINDOW_S = 7 * 86400.0
MAX_STATUS_BYTES = 1300
MIN_DURATION_S = 0.01
MIN_PERIOD_S = 0.5
MAX_SECONDS = 1e9

UNLIMITED = Range(0.0, LARGEST)
ANY_TEMPERATURE = Range(-273.0, 1000.0)

Name = Annotated[str, AtMost(MAX_NAME_BYTES)]
Prose = Annotated[str, AtMost(400)]


class Reason(IntEnum):
    """Why a request was refused, or a grant changed or ended."""

    NONE = 0
    OVER_VOLTAGE = 1
    UNDER_VOLTAGE = 2
    OVER_CURRENT = 3
    UNDER_CURRENT = 4
    LOAD_MISMATCH = 5
    OVER_POWER = 6
    LOW_CHARGE = 7
    FULL_CHARGE = 8
    CHARGE_UNKNOWN = 9
    VOLTAGE_CONFLICT = 10
    TEMPERATURE = 11
    BATTERY_FAULT = 12
    TOO_LATE = 13
    BUSY = 14
    UNKNOWN = 15
    LEASE_EXPIRED = 16
    SHUTDOWN = 17
    PROBE = 18  # This and the next go only to a peer whose request was `extended`.
    LOCKED_OUT = 19

    @property
    def word(self) -> str | None:
        """The name that people and JSON see."""
        return str(self) if self else None

    def __str__(self) -> str:
        return self.name.lower()


class Topic(IntEnum):
    """The parts of a BMS's status."""

    STATE = 0
    EVENTS = 1
    SAMPLES = 2


@dataclass(frozen=True, slots=True)
class Step:
    """One stretch of a load's shape. Positive current discharges the battery."""

    duration_s: float
    current_a: Range


@dataclass(frozen=True, slots=True)
class MeanLimit:
    """The most that a load draws on average, in any window of this length."""

    window_s: float
    mean_a: float
    revokes: bool  # Otherwise passing it is only reported.

    def __post_init__(self) -> None:
        if not (MIN_DURATION_S <= self.window_s <= MAX_WINDOW_S and 0 <= self.mean_a <= MAX_AMPS):
            raise MalformedError("a limit on the mean is out of range")


@dataclass(frozen=True, slots=True)
class Hello:
    nonce: U64


@dataclass(frozen=True, slots=True)
class Welcome:
    nonce: U64
    lease_s: float
    ready_s: float  # No new load starts before this.


@dataclass(frozen=True, slots=True)
class NoSession:
    reason: Reason


@dataclass(frozen=True, slots=True)
class Ping:
    name: Name


@dataclass(frozen=True, slots=True)
class Pong:
    pass


@dataclass(frozen=True, slots=True)
class Request:
    """What a load will draw, and when it may run."""

    serial: U32
    token: U32
    voltage_v: Range
    current_a: Range  # Once its steps are over.
    release_s: float
    duration_s: float
    deadline_s: float
    power_w: Range = UNLIMITED
    energy_j: Range = UNLIMITED
    temperature_c: Range = ANY_TEMPERATURE
    priority: I16 = 0
    period_s: float = 0.0  # Zero: on throughout. Otherwise on for `on_s` of each period.
    on_s: float = 0.0
    min_duty: float = 1.0
    max_delay_s: float = 0.0
    spread_s: float = 0.0  # How well the LMS knows the BMS's clock.
    steady: bool = True
    running: bool = False  # On since `release_s`, under a lease from an earlier session.
    name: Name = ""
    steps: Annotated[tuple[Step, ...], AtMost(MAX_STEPS)] = ()  # From each switch-on.
    # The rest is sent only in an extended request, which a first-release BMS does not know.
    extended: bool = optional(False)
    interruptible: bool = optional(False)
    mean_limits: Annotated[tuple[MeanLimit, ...], AtMost(MAX_MEAN_LIMITS)] = optional(())

    def __post_init__(self) -> None:
        durations = [self.duration_s, *(step.duration_s for step in self.steps)]
        currents = [self.current_a, *(step.current_a for step in self.steps)]
        if not all(MIN_DURATION_S <= duration <= MAX_SECONDS for duration in durations):
            raise MalformedError("a duration is out of range")
        if not all(low >= -MAX_AMPS and high <= MAX_AMPS for low, high in currents):
            raise MalformedError("a current is out of range")
        if self.deadline_s - self.release_s < self.duration_s - 1e-3:
            raise MalformedError("the deadline is too early")
        if self.period_s and not (
            self.period_s >= MIN_PERIOD_S and MIN_DURATION_S <= self.on_s < self.period_s
        ):
            raise MalformedError("the duty cycle is out of range")
        if not 0 < self.min_duty <= 1:
            raise MalformedError("min_duty is out of range")
        lows = (self.voltage_v.low, self.power_w.low, self.energy_j.low)
        if min(*lows, self.max_delay_s, self.spread_s) < 0:
            raise MalformedError("a value is negative")

    def basic(self) -> "Request":
        """As the first release knows it."""
        return replace(self, extended=False, interruptible=False, mean_limits=())


@dataclass(frozen=True, slots=True)
class Grant:
    """A load's place in the schedule and, in `spans`, the lease: when it may be on."""

    serial: U32
    revision: U32
    start_s: float
    end_s: float
    duty: float
    voltage_v: float
    cause: Reason  # Why the place is not what was asked, or was changed.
    cut_short: bool
    report: bool  # Answer with a Renew at once.
    late_s: float  # How long after a span's start the load may still be switched on.
    lease_until_s: float
    spans: Annotated[tuple[Range, ...], AtMost(MAX_SPANS)] = ()


@dataclass(frozen=True, slots=True)
class Refusal:
    serial: U32
    reason: Reason
    offer_delay_s: float = 0.0  # It would fit this long after its latest start; zero: no offer.
    offer_duty: float = 0.0  # It would fit in its window at this duty; zero: no offer.
    detail: Prose = ""


@dataclass(frozen=True, slots=True)
class Renew:
    """Asks for more lease, and reports the switch as it stood at `at_s` or later."""

    serial: U32
    revision: U32
    started: bool
    on: bool
    switched_s: float
    at_s: float
    spread_s: float  # Both instants may be this much later.


@dataclass(frozen=True, slots=True)
class Release:
    """The load has been off since `switched_s`, for good."""

    serial: U32
    reason: Reason
    started: bool
    switched_s: float


@dataclass(frozen=True, slots=True)
class Released:
    serial: U32


@dataclass(frozen=True, slots=True)
class Revoke:
    serial: U32
    reason: Reason
    preempted: bool = False
    detail: Prose = ""


@dataclass(frozen=True, slots=True)
class Query:
    topic: Topic
    cursor: U64 = 0


@dataclass(frozen=True, slots=True)
class Status:
    """One page of a topic, which is a stream of JSON lines in ASCII."""

    topic: Topic
    cursor: U64  # As asked.
    offset: U64  # Where `text` begins: further on, if the BMS has forgotten what was asked for.
    length: U64  # Of the whole stream so far.
    text: Annotated[str, AtMost(MAX_STATUS_BYTES)]


@dataclass(frozen=True, slots=True)
class Reset:
    """An operator clears latched faults, and may state the charge. Answered with a Pong."""

    soc: float = -1.0  # Negative: leave the gauge alone.


ToBms = Hello | Ping | Request | Renew | Release | Query | Reset
ToLms = Welcome | NoSession | Pong | Grant | Refusal | Released | Revoke | Status
Message = ToBms | ToLms

# A Hello's sequence number is the highest level that its sender speaks, and the Welcome's is the
# level agreed. The first release sends zero in both. Level 1 adds the extended request.
LEVEL = 1
EXTENDED_REQUEST = 0x08

# The top bit gives the direction, so a frame cannot be reflected to its sender.
KINDS: dict[int, type[Message]] = {
    0x01: Hello,
    0x02: Ping,
    0x03: Request,
    0x04: Renew,
    0x05: Release,
    0x06: Query,
    0x07: Reset,
    0x81: Welcome,
    0x82: Pong,
    0x83: Grant,
    0x84: Refusal,
    0x85: Released,
    0x86: Status,
    0x87: Revoke,
    0x88: NoSession,
}
