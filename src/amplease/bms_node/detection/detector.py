"""Takes leases, switch reports, counted steps and mean currents, and finds the anomalies."""

import math
from collections import deque
from collections.abc import Iterable

from amplease.bms_node.detection.blame import Blame
from amplease.bms_node.detection.bound_check import BoundCheck
from amplease.bms_node.detection.charge_balance import DELIVERY_S
from amplease.bms_node.detection.envelope import Envelope, MonitoredLoad, bound_a
from amplease.bms_node.detection.findings import Finding
from amplease.bms_node.detection.hidden_loads import HiddenLoads
from amplease.bms_node.detection.intervals import Intervals
from amplease.bms_node.scheduling.plan import Piece
from amplease.bms_node.sensor import CHARGE, DISCHARGE, Measurement
from amplease.bms_node.settings import Settings

_SHUNT_LIVE_S = 0.25


class Detector:
    """Every method takes the present time. Results collect in `findings`."""

    def __init__(self, settings: Settings, now: float) -> None:
        self.envelope = Envelope()
        self.findings: list[Finding] = []
        self._settings = settings
        self._step_c = settings.counter_spec.step_c
        self._intervals = Intervals(now)
        self._blame = Blame(self.envelope, self._intervals, settings.detector, self._step_c)
        self._bounds = [
            BoundCheck(direction, self._blame, settings.counter_spec.range_a, now)
            for direction in (DISCHARGE, CHARGE)
        ]
        self._hidden = HiddenLoads() if settings.detector.hidden_loads else None
        self._metered: list[MonitoredLoad] = []
        self._now = now
        self._read_s = -math.inf

    @property
    def wake_at(self) -> float:
        over, under = self._bounds
        silence_s = min(over.silent_for_s(), under.silent_for_s())
        return min(self.envelope.next_change_s, self._now + silence_s)

    @property
    def background_a(self) -> float:
        """Discharge that has been reported, and belongs to no lease."""
        return self._bounds[0].background_a

    @property
    def stray_a(self) -> float:
        """The least that it can be."""
        return self._bounds[0].stray_a

    def needs_confirming(self) -> list[MonitoredLoad]:
        """Loads whose LMS must be asked about its switch before an alarm can stand."""
        over, under = self._bounds
        return over.needs_confirming() + under.needs_confirming()

    def expect(self, load: MonitoredLoad, pieces: list[Piece], now: float, *, ending: bool) -> None:
        """Replace what a load may draw from now on."""
        self.advance(now)
        load.pieces, load.ending = deque(pieces), ending
        if load in self.envelope.loads or (pieces and pieces[-1].to_s > now):
            self.envelope.loads[load] = None
            self._refresh()

    def switched(self, load: MonitoredLoad, on: bool, now: float) -> None:
        """A load with no minimum moves no envelope when it comes on, yet the current steps."""
        self.advance(now)
        load.switched_on = on
        if on and load in self.envelope.on:
            self._intervals.begin(self.envelope.on, self._now)

    def confirm(self, load: MonitoredLoad, until_s: float) -> None:
        load.confirmed_s = max(load.confirmed_s, until_s)
        self._conclude()

    def close(self, load: MonitoredLoad, on_until_s: float, off_by_s: float, now: float) -> None:
        """A load's lease is over. It was on as reported until one time, and is off by the other."""
        self.advance(now)
        promised_until_s = now if load.promising else load.promised_until_s
        if promised_until_s > on_until_s:
            self._retract(load, on_until_s, promised_until_s)
        load.confirmed_s = math.inf
        rest = [p._replace(to_s=min(p.to_s, off_by_s)) for p in load.pieces if p.from_s < off_by_s]
        self.expect(load, _or_off(rest), now, ending=True)
        self._conclude()

    def may_be_off(self, load: MonitoredLoad, now: float) -> None:
        """A load has been told of a change, and need not draw anything until it reports again."""
        self.advance(now)
        self.expect(load, _or_off(load.pieces), now, ending=load.ending)

    def advance(self, now: float) -> None:
        while self.envelope.next_change_s <= now:
            self._flow(self.envelope.next_change_s)
            self._conclude()
            self._refresh()
        self._flow(now)

    def tick(self, now: float) -> None:
        self.advance(now)
        for bound in self._bounds:
            if bound.background_a:
                bound.shrink_background(now)
        self._conclude()

    def count(self, t_s: float, charge_c: float) -> None:
        """One step of the counter. The time is its own, which may lie a little back."""
        self.advance(t_s)
        age_s = self._now - t_s
        for bound in self._bounds:
            bound.count(charge_c, age_s, self._now)
            if age_s > DELIVERY_S:  # The silence before it was not real.
                bound.forgive(self._step_c, t_s, self._now)
        for load in self._metered:
            assert load.meter
            load.meter.count(charge_c, self._settings.detector)
        by_counter = t_s - self._read_s > _SHUNT_LIVE_S
        if t_s >= self._intervals.present.from_s:
            self._intervals.present.count(t_s, charge_c, sample=by_counter)
        self._conclude()
        if by_counter:
            self._look_for_hidden_loads()

    def overlook(self, until_s: float) -> None:
        """Draw no conclusion for a while: after a restart, loads may be on under older leases."""
        unknown = MonitoredLoad("", steady=False, caught_at_a=0.0)
        self.expect(unknown, [Piece(self._now, until_s, -1e-9, 1e-9)], self._now, ending=True)

    def lose_count(self, now: float) -> None:
        """Pulses may have been lost or delayed, so what was counted proves nothing."""
        self.advance(now)
        for bound in self._bounds:
            bound.restart(now)
        for load in self._metered:
            assert load.meter
            load.meter.unsure_c += self._step_c
        self._intervals.begin(self.envelope.on, now)

    def read(self, mean: Measurement, now: float) -> None:
        _, _, current_a, voltage_v, clipped = mean[:5]
        assert current_a is not None
        self.advance(now)
        elapsed_s = min(now - self._read_s, _SHUNT_LIVE_S)
        for bound in self._bounds:
            bound.read(current_a, elapsed_s, now, clipped=clipped)
        if clipped:  # It is only a bound, so the counter does the measuring.
            self._conclude()
            return
        self._read_s = now
        for load in self._metered:
            assert load.meter
            load.meter.read(elapsed_s, current_a, voltage_v)
        sampled = self._intervals.present.read(now, current_a)
        self._conclude()
        if sampled:
            self._look_for_hidden_loads()

    def _flow(self, until_s: float) -> None:
        elapsed_s = until_s - self._now
        if elapsed_s <= 0:
            return
        self._now = until_s
        over, under = self._bounds
        over.flow(elapsed_s, until_s)
        under.flow(elapsed_s, until_s)
        total_a = self.envelope.total_a
        for load in self._metered:
            assert load.meter
            assert load.range_a
            load.meter.flow(
                elapsed_s,
                total_a.low - load.range_a.low - under.background_a,
                total_a.high - load.range_a.high + over.background_a,
            )

    def _refresh(self) -> None:
        before = self.envelope.on
        gone = self.envelope.refresh(self._now)
        on = self.envelope.on
        if on != before:
            if self._hidden and not self.background_a:
                self._hidden.learn(self._intervals.present)
            self._intervals.begin(on, self._now)
            self._metered = [load for load in on if load.meter]
            for load in self._metered:
                assert load.meter
                load.meter.runs += load not in before
        for bound in self._bounds:
            bound.update_rate()
            if any(load.caught_at_a is not None for load in gone):
                bound.restart(self._now)
            elif gone:
                bound.load_left(self._now)

    def _retract(self, load: MonitoredLoad, since_s: float, until_s: float) -> None:
        range_a = load.declared_a
        for bound in self._bounds:
            promised_c = -bound_a(range_a, bound.direction) * min(until_s - since_s, 1e6)
            if promised_c > 0:
                bound.forgive(promised_c, since_s, self._now)
                for other in self._metered:
                    assert other.meter
                    other.meter.unsure_c += promised_c

    def _conclude(self) -> None:
        for bound in self._bounds:
            if finding := bound.conclude(self._now):
                self._intervals.present.reported = True
                self.findings.append(finding)
                if finding.guilty:
                    finding.guilty.caught_at_a = finding.current_a
                    self._refresh()

    def _look_for_hidden_loads(self) -> None:
        if self._hidden and not self.background_a:
            finding = self._hidden.check(self._intervals.present, self._now)
            # Beyond the grants it is no longer hidden, and the charge balance will prove it.
            allowed_a = self._settings.detector.widen(self.envelope.total_a.high)
            if finding and (self._intervals.present.level_a() or 0.0) <= allowed_a:
                self.findings.append(finding)


def _or_off(pieces: Iterable[Piece]) -> list[Piece]:
    return [Piece(p.from_s, p.to_s, min(p.low_a, 0.0), max(p.high_a, 0.0)) for p in pieces]
