"""Each load's own current, from the step in the total when it alone is switched."""

import math
from bisect import insort
from dataclasses import dataclass

from amplease.base.ranges import Range
from amplease.bms_node.detection.envelope import MonitoredLoad
from amplease.bms_node.detection.probing.levels import Level, Levels
from amplease.bms_node.sensor import CHARGE, DISCHARGE
from amplease.bms_node.settings import DetectorSettings

_KEPT = 64
_LONGEST_WAIT_S = 30.0
_UNASKED_MARGIN = 0.1  # A step that no probe ordered may rest on a single reading.


@dataclass(eq=False)
class Switching:
    load: MonitoredLoad
    on: bool
    at_s: float  # The earliest that it can have happened.
    settled_s: float
    doubt_a: float  # How far the other loads may move by themselves.
    ordered: bool  # By a probe.
    judged_s: float | None = None
    drawn: Level | None = None
    outside: int = 0  # The direction in which `drawn` lies beyond the load's range.


def beyond(level: Level, range_a: Range, settings: DetectorSettings, margin: float = 0.0) -> int:
    """The direction in which a level is proven to lie outside a range, or else 0."""
    if level.low_a > settings.widen(range_a.high) + margin * abs(range_a.high):
        return DISCHARGE
    if -level.high_a > settings.widen(-range_a.low) + margin * abs(range_a.low):
        return CHARGE
    return 0


class LoadSteps:
    def __init__(self, levels: Levels, settings: DetectorSettings, now: float) -> None:
        self.on: dict[MonitoredLoad, None] = {}  # As reported.
        self.settled_s = now
        self.pending: list[Switching] = []
        self.odd: dict[MonitoredLoad, None] = {}  # Those that have just had a step out of range.
        self._levels = levels
        self._settings = settings
        self._switchings: list[Switching] = []
        self._first_s = now

    def switched(self, load: MonitoredLoad, on: bool, when: Range, *, ordered: bool) -> None:
        self.on.pop(load, None)
        settled_s = when.high + self._settings.switching_s + (load.surge_s if on else 0.0)
        doubt_a = sum(x.steady_a.high - x.steady_a.low for x in self.on if x.varies)
        if on:
            self.on[load] = None
        self.settled_s = max(self.settled_s, settled_s)
        for earlier in self._switchings[-8:]:  # A late report voids what was judged without it.
            if earlier.judged_s is not None and earlier.judged_s > when.low:
                earlier.judged_s, earlier.drawn, earlier.outside = None, None, 0
                earlier.load.measured_a = None
                self.pending.append(earlier)
        switching = Switching(load, on, when.low, settled_s, doubt_a, ordered)
        insort(self._switchings, switching, key=lambda each: each.at_s)
        self.pending.append(switching)
        if len(self._switchings) > _KEPT:
            oldest = self._switchings.pop(0)
            self._first_s = max(self._first_s, oldest.settled_s)
            self.pending = [each for each in self.pending if each is not oldest]

    def latest(self, load: MonitoredLoad) -> Switching | None:
        return next((each for each in reversed(self._switchings) if each.load is load), None)

    def evidence(self, load: MonitoredLoad) -> list[Switching]:
        """Its steps that were out of range in one direction, since it was last seen within it."""
        found: list[Switching] = []
        for each in reversed(self._switchings):
            if each.load is not load or each.drawn is None:
                continue
            if each.outside and (not found or found[0].outside == each.outside):
                found.insert(0, each)
            elif each.outside or each.drawn.sharp:
                break
        return found

    def judge(self, now: float) -> None:
        self.pending = [each for each in self.pending if not self._judge(each, now)]

    def _judge(self, switching: Switching, now: float) -> bool:
        """Whether that is all that will ever be known of it."""
        switchings, load = self._switchings, switching.load
        place = switchings.index(switching)
        superseded = place + 1 < len(switchings)
        until_s = switchings[place + 1].at_s if superseded else now
        closed = superseded or now > switching.settled_s + _LONGEST_WAIT_S
        if until_s <= switching.settled_s:
            return closed
        quiet_s = max([self._first_s, *(each.settled_s for each in switchings[:place][-8:])])
        before = self._levels.level(quiet_s, switching.at_s)
        if before is None:
            return True
        readings = 1 if closed else 2 if switching.ordered else 4
        after = self._levels.level(max(quiet_s, switching.settled_s), until_s, readings)
        if after is None:
            return closed
        with_it, without = (after, before) if switching.on else (before, after)
        drawn = with_it.minus(without, switching.doubt_a)
        margin = 0.0 if switching.ordered else _UNASKED_MARGIN
        outside = beyond(drawn, load.steady_a, self._settings, margin)
        if not (outside or after.sharp or closed):
            return False
        switching.judged_s, switching.drawn, switching.outside = until_s, drawn, outside
        if outside:
            self.odd[load] = None
        elif drawn.sharp and not (load.varies or switching.doubt_a or math.isinf(drawn.high_a)):
            load.measured_a = Range(drawn.low_a, drawn.high_a)
        return True
