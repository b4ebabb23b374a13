"""Takes leases, switch reports, counted steps and mean currents, and finds the anomalies."""

import math
from collections import deque
from collections.abc import Iterable

from amplease.base.ranges import Range
from amplease.bms_node.detection.blame import Blame
from amplease.bms_node.detection.bound_check import BoundCheck
from amplease.bms_node.detection.brief_runs import BriefRuns
from amplease.bms_node.detection.charge_balance import DELIVERY_S
from amplease.bms_node.detection.counter_watch import CounterWatch
from amplease.bms_node.detection.envelope import Envelope, MonitoredLoad, Owner, bound_a
from amplease.bms_node.detection.findings import Breach, Finding
from amplease.bms_node.detection.hidden_loads import HiddenLoads
from amplease.bms_node.detection.intervals import Intervals
from amplease.bms_node.detection.own_current import ChannelWatch, MeanWatch
from amplease.bms_node.detection.probing.inquiry import Inquiry, Unsolved
from amplease.bms_node.detection.probing.levels import Levels
from amplease.bms_node.scheduling.plan import Piece
from amplease.bms_node.sensor import CHARGE, DISCHARGE, Measurement
from amplease.bms_node.settings import Settings

_BRIEF_PROBE_S = 2.0
_LIVE_S = 0.25  # Beyond a mean's own lag.


class Detector:
    """Every method takes the present time. Results collect in `findings`."""

    def __init__(self, settings: Settings, now: float) -> None:
        self.envelope = Envelope()
        self.findings: list[Finding] = []
        self._settings = settings
        self._step_c = settings.counter_spec.step_c
        self._intervals = Intervals(now)
        self._blame = Blame(self.envelope, self._intervals, settings.detector, self._step_c)
        counter, tuning = settings.counter_spec, settings.detector
        self.levels = Levels(tuning, counter, now)
        self.inquiry = Inquiry(self.envelope, self.levels, tuning, now)
        self.counter_watch = CounterWatch(counter, self.envelope, self.levels)
        self.brief_runs = BriefRuns(self.envelope, self._step_c, tuning.tolerate_glitches)
        self.saturated_s = -math.inf  # When the sensors last could not follow the current.
        self._bounds = [
            BoundCheck(direction, self._blame, self.inquiry, counter.range_a, now)
            for direction in (DISCHARGE, CHARGE)
        ]
        self._means = MeanWatch(self.envelope, tuning)
        self._channels = ChannelWatch(self.envelope, tuning)
        self._hidden = HiddenLoads() if tuning.hidden_loads else None
        self._metered: list[MonitoredLoad] = []
        self.now = self._reviewed_s = now
        self._read_s = self._counted_s = -math.inf

    @property
    def wake_at(self) -> float:
        if self.inquiry.probe:
            return min(self.envelope.next_change_s, self.inquiry.wake_at)
        over, under = self._bounds
        silence_s = min(over.silent_for_s(), under.silent_for_s())
        return min(self.envelope.next_change_s, self.now + silence_s, self.inquiry.wake_at)

    @property
    def stray_a(self) -> float:
        """The least that flows out of the battery under no lease."""
        return self._bounds[0].stray.least_a

    @property
    def suspects(self) -> list[MonitoredLoad]:
        return [x for bound in self._bounds if bound.unsolved for x in bound.unsolved.suspects]

    def unresolved(self) -> str:
        """In words, what is known to be wrong and still goes on."""
        if (breach := self.inquiry.open_breach) and self.now > breach.t_s + _BRIEF_PROBE_S:
            return f"{breach.evidence}; loads are being paused to find which"
        for bound in self._bounds:
            if bound.unsolved and not all(load.gone for load in bound.unsolved.suspects):
                return bound.unsolved.anomaly(0.0).text
            if bound.stray.least_a:
                return f"at least {bound.stray.least_a:.3f} A flows outside any lease"
        return ""

    def needs_confirming(self) -> list[MonitoredLoad]:
        """Loads whose LMS must be asked about its switch before an alarm can stand."""
        over, under = self._bounds
        asked = self.inquiry.unconfirmed + self._channels.unconfirmed
        if over.awaiting or under.awaiting:
            asked += over.needs_confirming() + under.needs_confirming()
        return asked

    def step_gap_s(self, now: float) -> float:
        """How far apart two switchings must be for each step to be measured, or 0 without means."""
        if not self.levels.has_means(now):
            return 0.0
        return (
            self._settings.detector.switching_s
            + self.levels.lag_s
            + 1 / self._settings.sensors.rate_hz
        )

    def probe_overload(self, direction: int, current_a: float, evidence: str, now: float) -> None:
        """The battery is overloaded, which must be some load's doing before any is shed."""
        on = self.envelope.on_since(now)
        if not self.inquiry.probe and current_a > self._bounds[direction < 0].granted_a:
            self.inquiry.take_over(Breach(direction, now, now, current_a, on, on, evidence), now)

    def expect(self, load: MonitoredLoad, pieces: list[Piece], now: float, *, ending: bool) -> None:
        """Replace what a load may draw from now on."""
        self.advance(now)
        load.pieces, load.ending = deque(pieces), ending
        if load in self.envelope.loads or (pieces and pieces[-1].to_s > now):
            self.envelope.loads[load] = None
            self._refresh()

    def switched(self, load: MonitoredLoad, on: bool, when: Range, now: float) -> None:
        """`when` it happened. A load with no minimum moves no envelope, yet the current steps."""
        self.inquiry.switched(load, on, when)
        self.advance(now)
        load.switched_on, load.off_since_s = on, when.high
        if on and load in self.envelope.on:
            self._intervals.begin(self.envelope.on, self.now)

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
        if self.inquiry.probe:
            self.inquiry.probe.drop(load)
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
        if now - self._reviewed_s > 0.99:
            self._review(now - self._reviewed_s, now)
        self._conclude()

    def count(self, t_s: float, charge_c: float) -> None:
        """One step of the counter. The time is its own, which may lie a little back."""
        self.advance(t_s)
        age_s, over = self.now - t_s, self._bounds[0]
        violations = over.long.violations
        for bound in self._bounds:
            bound.count(charge_c, age_s, self.now)
            if age_s > DELIVERY_S:  # The silence before it was not real.
                bound.forgive(self._step_c, t_s, self.now)
        for load in self._metered:
            assert load.meter
            load.meter.count(charge_c, self._settings.detector)
        by_counter = t_s - self._read_s > _LIVE_S + self.levels.lag_s
        present = self._intervals.present
        if t_s >= present.from_s:
            present.count(t_s, charge_c, sample=by_counter)
        self.levels.count(t_s, charge_c)
        self.counter_watch.heard()
        gap_a, self._counted_s = charge_c / max(t_s - self._counted_s, 1e-6), t_s
        if by_counter:
            if self.counter_watch.saturates(
                gap_a, self._bounds[gap_a < 0], present.from_s, self.now
            ):
                self.saturated_s = t_s
            if self.saturated_s < t_s or len(self.envelope.on) > 1:  # Else it has nothing to tell.
                self.inquiry.watch(gap_a, self.now)
        if self._means.accounts and not self.levels.has_means(t_s):
            self._means.take(charge_c)
        if (
            over.long.violations
            and over.long.violations is not violations
            and not over.stray.most_a
        ):
            self._publish(self.brief_runs.take(over.long.violations[-1], self.now))
        self._conclude()
        if by_counter:
            self._look_for_hidden_loads(self.now)

    def overlook(self, until_s: float) -> None:
        """Draw no conclusion for a while: after a restart, loads may be on under older leases."""
        self.inquiry.blind_until_s = until_s
        unknown = MonitoredLoad("", steady=False, caught_at_a=0.0)
        self.expect(unknown, [Piece(self.now, until_s, -1e-9, 1e-9)], self.now, ending=True)

    def lose_count(self, now: float) -> None:
        """Pulses may have been lost or delayed, so what was counted proves nothing."""
        self.advance(now)
        self.levels.lose_count(now)
        for bound in self._bounds:
            bound.restart(now)
        for load in self._metered:
            assert load.meter
            load.meter.unsure_c += self._step_c
        self._intervals.begin(self.envelope.on, now)

    def read(self, mean: Measurement, now: float) -> bool:
        """Whether it was calm: it raised no question, and `wake_at` holds. Nearly all are."""
        _, _, current_a, voltage_v, clipped, lag_s, _ = mean
        assert current_a is not None
        over, under = self._bounds
        elapsed_s = min(now - self._read_s, _LIVE_S + lag_s)
        calm = now < self.envelope.next_change_s and -under.allowed_a <= current_a <= over.allowed_a
        calm = calm and not (clipped or over.alert or under.alert or self.inquiry.busy)
        if not calm:
            self.advance(now)
            over.read(mean, current_a, elapsed_s, now)
            under.read(mean, current_a, elapsed_s, now)
        self.levels.read(now, lag_s, current_a, clipped)
        if self._means.accounts:
            self._means.take(_fresh_charge_c(mean))
        if clipped:  # It is only a bound, so a counter that can follow does the measuring.
            if not abs(current_a) < self._settings.counter_spec.range_a < math.inf:
                self.saturated_s = now
                self.inquiry.watch(current_a, now)
            self._conclude()
            return False
        self._read_s = now
        for load in self._metered:
            assert load.meter
            load.meter.read(elapsed_s, current_a, voltage_v)
        sampled = self._intervals.present.read(now, current_a)
        if self.inquiry.watch(current_a, now) or not calm:
            calm = False
            self.advance(now)
            self._conclude()
        if sampled:
            self._look_for_hidden_loads(now)
        return calm and not self.findings

    def read_channel(self, mean: Measurement, now: float) -> None:
        """A mean from a sensor that measures one load alone."""
        self.advance(now)
        if (load := self._channels.load_of(mean)) and load.caught_at_a is None:
            self._means.take(_fresh_charge_c(mean), load)
            self._publish(self._channels.take(load, mean, now))

    def _review(self, elapsed_s: float, now: float) -> None:
        self._reviewed_s, has_means = now, self.levels.has_means(now)
        for bound in self._bounds if not self.inquiry.probe else ():
            bound.review(now)
        self._share_stray()
        if has_means:  # Then the two sensors check each other.
            self.counter_watch.heard()
        else:
            self.counter_watch.wait(elapsed_s)
        for load in self.envelope.on:
            if (
                load.channel_a is not None
                and now - load.channel_s > 2 / self._settings.sensors.rate_hz + 1
            ):
                load.channel_a = None
        if self._means.accounts:
            glitches = self._settings.detector.tolerate_glitches
            unseen_c = 0.0 if has_means else (1 + glitches) * self._step_c
            for finding in self._means.review(unseen_c, now):
                self._publish(finding)

    def _flow(self, until_s: float) -> None:
        elapsed_s = until_s - self.now
        if elapsed_s <= 0:
            return
        self.now = until_s
        over, under = self._bounds
        over.flow(elapsed_s, until_s, self._read_s)
        under.flow(elapsed_s, until_s, self._read_s)
        if self._means.accounts:
            self._means.flow(elapsed_s, over.stray.most_a)
        total_a = self.envelope.total_a
        for load in self._metered:
            assert load.meter
            assert load.range_a
            load.meter.flow(
                elapsed_s,
                total_a.low - load.range_a.low - under.stray.most_a,
                total_a.high - load.range_a.high + over.stray.most_a,
            )

    def _refresh(self) -> None:
        before, before_a = self.envelope.on, self.envelope.total_a.high
        gone = self.envelope.refresh(self.now)
        on = self.envelope.on
        arrived = False
        if on != before:
            arrived = any(load.active_until_s == -math.inf and load not in before for load in on)
            dropped_a = max(0.0, before_a - self.envelope.total_a.high)
            self._means.refresh(dropped_a * self.levels.lag_s, self.now)
            if self._hidden and not self._bounds[0].stray.most_a:
                self._hidden.learn(self._intervals.present)
            self._intervals.begin(on, self.now)
            self._metered = [load for load in on if load.meter]
            for load in self._metered:
                assert load.meter
                load.meter.runs += load not in before
        for bound in self._bounds:
            bound.update_rate(self.now)
            if any(load.caught_at_a is not None for load in gone):
                bound.restart(self.now)
            elif gone or arrived:
                bound.loads_changed(self.now)

    def _retract(self, load: MonitoredLoad, since_s: float, until_s: float) -> None:
        range_a = load.declared_a
        for bound in self._bounds:
            promised_c = -bound_a(range_a, bound.direction) * min(until_s - since_s, 1e6)
            if promised_c > 0:
                bound.forgive(promised_c, since_s, self.now)
                for other in self._metered:
                    assert other.meter
                    other.meter.unsure_c += promised_c

    def _conclude(self) -> None:
        inquiry, now = self.inquiry, self.now
        if inquiry.busy and (inquiry.probe or not self._channels.outside):
            probing, outcome = inquiry.probe is not None, inquiry.review(now)
            if probing and not inquiry.probe:  # What the bounds saw meanwhile is spent.
                for bound in self._bounds:
                    bound.restart(now)
            if isinstance(outcome, Unsolved):
                outcome = self._bounds[outcome.breach.direction < 0].settle(outcome, now)
            self._publish(outcome)
        for bound in self._bounds:
            if not (inquiry.probe or self._channels.outside) and (finding := bound.conclude(now)):
                self._publish(finding)

    def _publish(self, finding: Finding | None) -> None:
        self._share_stray()
        if finding is None:
            return
        self._intervals.present.reported = True
        self.findings.append(finding)
        if guilty := finding.guilty:
            guilty.caught_at_a = finding.current_a if finding.total_a is None else finding.total_a
            self.brief_runs.strikes.pop(guilty.owner or Owner(0, ""), None)
            self.inquiry.stop()
            for bound in self._bounds if finding.total_a is not None else ():
                bound.acquit(self.now)
            self._refresh()

    def _share_stray(self) -> None:
        over, under = self._bounds
        self.inquiry.allow_stray(Range(-under.stray.most_a, over.stray.most_a))

    def _look_for_hidden_loads(self, now: float) -> None:
        if self._hidden and not (self._bounds[0].stray.most_a or self.inquiry.under_way):
            finding = self._hidden.check(self._intervals.present, now)
            # Beyond the grants it is no longer hidden, and the charge balance will prove it.
            if finding and (self._intervals.present.level_a() or 0.0) <= self._bounds[0].allowed_a:
                self.findings.append(finding)


def _fresh_charge_c(mean: Measurement) -> float:
    """After failed reads, a mean's charge stands for more time than the mean has seen."""
    return min(mean.charge_c, (mean.current_a or 0.0) * mean.lag_s, key=abs)


def _or_off(pieces: Iterable[Piece]) -> list[Piece]:
    return [Piece(p.from_s, p.to_s, min(p.low_a, 0.0), max(p.high_a, 0.0)) for p in pieces]
