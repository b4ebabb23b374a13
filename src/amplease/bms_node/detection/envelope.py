"""The least and the most current that the leases allow at each moment."""

import math
from collections import deque
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from amplease.base.ranges import MAX_AMPS, Range
from amplease.bms_node.detection.energy_meter import EnergyMeter
from amplease.bms_node.scheduling.plan import Piece, blur, hull, lateness_s, pieces
from amplease.protocol.messages import MeanLimit, Request


class Owner(NamedTuple):
    """Whose offence a conviction is. It is the same across runs and restarts."""

    node: int
    name: str


@dataclass(eq=False)
class MonitoredLoad:
    """One granted load, as the detector knows it."""

    name: str  # Empty for current that is overlooked, and belongs to no load.
    identity: Hashable = None  # The same for each run of the same load.
    steady: bool = True
    switched_on: bool = True  # As last reported.
    off_since_s: float = -math.inf  # At the latest, while it is reported off.
    meter: EnergyMeter | None = None
    pieces: deque[Piece] = field(default_factory=deque)
    range_a: Range | None = None  # None while it must be off.
    declared_a: Range = Range(0.0, 0.0)  # As it last ran, leaving aside its switching.
    ending: bool = False  # No pieces will follow these.
    active_until_s: float = -math.inf
    promised_until_s: float = -math.inf  # It was taken to be on until then,
    confirmed_s: float = -math.inf  # and its LMS has vouched for its switch until then.
    caught_at_a: float | None = None  # The battery's current when it was caught.
    owner: Owner | None = None
    node_name: str = ""
    steady_a: Range = Range(0.0, 0.0)  # What it may draw from `surge_s` after a switch-on.
    surge_s: float = 0.0
    varies: bool = False  # Its current may move within that range by itself.
    measured_a: Range | None = None  # What a step last showed it to draw.
    channel_a: float | None = None  # What a sensor of its own last read,
    channel_s: float = -math.inf  # and when.
    cured_once: bool = False  # An excess went when it was paused, and did not come back with it.
    lost_s: float = 0.0  # How long it has been held off, for measurements.
    mean_limits: tuple[MeanLimit, ...] = ()

    @property
    def level_a(self) -> float | None:
        return sum(self.measured_a) / 2 if self.measured_a else None

    @property
    def gone(self) -> bool:
        return self.ending and not self.pieces

    @property
    def promising(self) -> bool:
        """Whether it has to draw or deliver something at present."""
        return self.range_a is not None and _promises(*self.range_a)


def _promises(low_a: float, high_a: float) -> bool:
    return low_a > 0 or high_a < 0


def bound_a(range_a: Range, direction: int) -> float:
    """The most current that a range allows in one direction. Negative is a promise of the other."""
    return range_a.high if direction > 0 else -range_a.low


def expected(
    request: Request, spans: Iterable[Range], on: Iterable[Range], guard_s: float, voltage_v: float
) -> list[Piece]:
    """What a load may draw during its spans. Only while known to be `on` must it draw anything."""
    found: list[Piece] = []
    known = deque(on)
    for span in spans:
        shape = blur(pieces(request, span), guard_s, guard_s + lateness_s(request))
        first_s, last_s = span.low - guard_s, span.high + guard_s
        found += [p._replace(to_s=min(p.to_s, last_s)) for p in shape if p.from_s < last_s]
        sure_s = unsure_s = last_s
        if known and known[0].low < span.high:
            from_s, to_s = known.popleft()
            sure_s, unsure_s = max(from_s, span.low) + guard_s, min(to_s, span.high) - guard_s
        found += [
            Piece(first_s, min(sure_s, last_s), 0.0, 0.0),
            Piece(max(unsure_s, first_s), last_s, 0.0, 0.0),
        ]
    # A battery's voltage strays from the nominal, so a limit on power binds with that margin.
    most_a = request.power_w.high / (0.8 * voltage_v)
    least_a = request.power_w.low / (1.3 * voltage_v)
    return [
        _within_power(p, least_a, most_a) for p in hull([p for p in found if p.to_s > p.from_s])
    ]


def _within_power(piece: Piece, least_a: float, most_a: float) -> Piece:
    from_s, to_s, low_a, high_a = piece
    high_a = min(high_a, most_a)
    return Piece(from_s, to_s, min(max(low_a, least_a) if low_a > 0 else low_a, high_a), high_a)


class Envelope:
    def __init__(self) -> None:
        self.on: dict[MonitoredLoad, Range] = {}
        self.total_a = Range(0.0, 0.0)
        self.next_change_s = math.inf
        self.loads: dict[MonitoredLoad, None] = {}
        self.departed: deque[MonitoredLoad] = deque(maxlen=64)

    def refresh(self, now: float) -> list[MonitoredLoad]:
        """Step to `now`, and return the loads that have just gone for good."""
        on: dict[MonitoredLoad, Range] = {}
        self.next_change_s = math.inf
        for load in self.loads:
            if load.range_a:
                load.active_until_s = now
            if load.promising:
                load.promised_until_s = now
            load.range_a = self._step(load, now)
            if load.range_a:
                on[load] = load.range_a
        self.on = on
        self.total_a = Range(sum([r.low for r in on.values()]), sum([r.high for r in on.values()]))
        gone = [load for load in self.loads if load.gone]
        for load in gone:
            del self.loads[load]
        self.departed += gone
        return gone

    def _step(self, load: MonitoredLoad, now: float) -> Range | None:
        while load.pieces and load.pieces[0].to_s <= now:
            load.pieces.popleft()
        if not load.pieces:
            return None
        from_s, to_s, low_a, high_a = load.pieces[0]
        self.next_change_s = min(self.next_change_s, to_s if from_s <= now else from_s)
        if from_s > now:
            return None
        if _promises(low_a, high_a) or not _promises(*load.declared_a):
            load.declared_a = Range(low_a, high_a)
        if load.caught_at_a is not None:  # It vouches for nothing now.
            return Range(-MAX_AMPS if low_a < 0 else 0.0, MAX_AMPS if high_a > 0 else 0.0)
        return Range(low_a, high_a)

    def granted_a(self) -> Range:
        """The total as declared, caught loads included."""
        declared = [load.pieces[0] for load in self.on if load.name]
        return Range(sum([p.low_a for p in declared]), sum([p.high_a for p in declared]))

    def on_since(self, since_s: float) -> frozenset[MonitoredLoad]:
        lately = (load for load in (*self.loads, *self.departed) if load.active_until_s > since_s)
        return frozenset(load for load in (*self.on, *lately) if load.name)

    def unconfirmed(self, until_s: float) -> list[MonitoredLoad]:
        """The loads taken to be on before `until_s` whose LMS has not yet said that they were."""
        return [
            load
            for load in (*self.loads, *self.departed)
            if load.confirmed_s
            < (until_s if load.promising else min(until_s, load.promised_until_s))
        ]
