"""Who can be behind a breach. The sensors see only the sum, so this narrows and never guesses."""

from collections.abc import Iterable
from dataclasses import dataclass

from amplease.base.ranges import Range
from amplease.bms_node.detection.charge_balance import GLITCH_MEMORY_S
from amplease.bms_node.detection.envelope import Envelope, MonitoredLoad, bound_a
from amplease.bms_node.detection.findings import Breach
from amplease.bms_node.detection.intervals import Intervals, SteadyInterval
from amplease.bms_node.settings import DetectorSettings


@dataclass(frozen=True)
class Blame:
    envelope: Envelope
    intervals: Intervals
    settings: DetectorSettings
    step_c: float

    def able(self, loads: Iterable[MonitoredLoad], direction: int) -> set[MonitoredLoad]:
        """A load that declared no minimum cannot be short of it."""
        return {load for load in loads if bound_a(load.declared_a, direction)}

    def narrowed(self, breach: Breach, suspects: set[MonitoredLoad]) -> set[MonitoredLoad]:
        """The newcomers, if the others were measured before and cannot explain the excess."""
        direction, present = breach.direction, self.intervals.present
        before_a = present.level_a(breach.began_s)
        if before_a is not None and self._within(
            direction * before_a, present.on.values(), direction
        ):
            present.began_well.add(direction)
        if direction in present.began_well:
            return suspects  # All was well with these very loads, so any of them may have changed.
        level_a = present.level_a()
        now_a = breach.current_a if breach.by_shunt else level_a and direction * level_a
        for interval in self.intervals.past:
            old = {
                load
                for load, range_a in interval.on.items()
                if load in present.on
                and bound_a(range_a, direction) == bound_a(present.on[load], direction)
            }
            if not old & suspects:
                continue
            if direction in interval.began_well:
                return suspects
            old_a = self._most_of(old, interval, direction)
            if interval.samples and interval.on.keys() == old:  # Had they just begun to change?
                old_a = max(old_a, direction * interval.samples[-1][1])
            kept_within = self._within(old_a, (present.on[load] for load in old), direction)
            newcomers = [range_a for load, range_a in present.on.items() if load not in old]
            if kept_within or (
                now_a and not self._within(now_a - old_a, newcomers, direction, now_a)
            ):
                return suspects - old or suspects
        return suspects

    def starved(
        self, breach: Breach, suspects: set[MonitoredLoad], range_a: float
    ) -> MonitoredLoad | None:
        """A load whose own minimum is more than all loads drew together. It needs no inference."""
        present = self.intervals.present
        length_s = breach.t_s - present.from_s
        if (
            breach.direction > 0
            or length_s <= 0
            or any(low_a < 0 for low_a, _ in present.on.values())
        ):
            return None
        unseen = 1 + self.settings.tolerate_glitches * (1 + length_s // GLITCH_MEMORY_S)
        counted_a = (present.counted_c + unseen * self.step_c) / length_s
        total_a = -breach.current_a if breach.by_shunt else counted_a
        owed_a = {x: min(present.on[x].low, range_a) for x in suspects if x in present.on}
        short = [x for x, low_a in owed_a.items() if total_a < -self.settings.widen(-low_a)]
        return max(short, key=lambda load: (owed_a[load], load.name), default=None)

    def vouched(self, load: MonitoredLoad, direction: int, since_s: float) -> bool:
        """Whether the load has been in a steady total that was within its grants since then."""
        for interval in (self.intervals.present, *self.intervals.past):
            if load in interval.on and (level_a := interval.level_a()) is not None:
                recent = interval.samples[-3][0] > since_s
                if recent and self._within(direction * level_a, interval.on.values(), direction):
                    return True
        return False

    def ran_together(self, loads: set[MonitoredLoad]) -> bool:
        intervals = (self.intervals.present, *self.intervals.past)
        return len(loads) == 1 or any(interval.on.keys() >= loads for interval in intervals)

    def stuck(
        self, breach: Breach, suspects: set[MonitoredLoad]
    ) -> tuple[set[MonitoredLoad], bool]:
        """Loads that were switched off as the excess began, and whether only they explain it."""
        direction, on = breach.direction, self.envelope.on
        if breach.current_a <= 0:
            return set(), False
        within_s = 0.3 if breach.by_shunt else 0.3 + 1.5 * self.step_c / breach.current_a
        lately = self.envelope.on_since(breach.began_s - within_s)
        left = {load for load in lately - on.keys() if bound_a(load.declared_a, direction) > 0}
        again = {load.identity for load in on} - {None}  # On anew, a load answers for itself.
        left = {load for load in left if load.identity not in again}
        caught = {load for load in left if direction * (load.caught_at_a or 0) > 0}
        if caught and breach.current_a >= 0.85 * max(abs(load.caught_at_a or 0) for load in caught):
            return caught, True
        left = {load for load in left if load.caught_at_a is None}  # The current moved with those.
        before = next((s for s in self.intervals.past if s.on.keys() & left), None)
        # A switch is believed, unless the excess was there before any newcomer.
        if before is None or not breach.earlier_loads - left <= before.on.keys():
            return set(), False
        ranges = [load.declared_a for load in left]
        if not self._within(breach.current_a, [*ranges, *on.values()], direction):
            return set(), False
        notable_a = 0.05 * breach.current_a + 2 * self.settings.offset_a
        promised_a = -sum(bound_a(range_a, -direction) for range_a in ranges)
        if (before_a := before.level_a()) is None:
            return left, not suspects
        if direction * before_a - breach.current_a > max(notable_a, 0.9 * promised_a):
            return set(), False  # The current fell as it should.
        innocent = all(self._alone_within(load, direction) for load in suspects)
        return left, innocent or promised_a > 2 * notable_a

    def flowed_at_rest(self, breach: Breach) -> tuple[float, set[MonitoredLoad]] | None:
        """Whether pulses just before the present loads came on explain the excess.

        If so, their current, and the loads whose rhythm they continued: for a parasite, none.
        """
        direction, past = breach.direction, self.intervals.past
        if not past or past[0].on or past[0].last_pulse_s is None or breach.by_shunt:
            return None
        rest, candidates = past[0], []
        length_s, counted_c = rest.to_s - rest.from_s, direction * rest.counted_c
        if len(past) > 1 and past[1].on and counted_c > 0:
            before = past[1]
            level_a = before.level_a() or sum(sum(r) for r in before.on.values()) / 2
            if 0 < direction * level_a * length_s <= counted_c + 1.1 * self.step_c:
                candidates.append((direction * level_a, self.able(before.on, direction)))
        if rest.samples:
            t_s, gap_a = rest.samples[-1]
            if 0 < direction * gap_a * (rest.to_s - t_s) <= 1.1 * self.step_c:
                candidates.append((direction * gap_a, set()))
        # A gap that began before the loads came on shows only part of their draw.
        turns = (1,) if breach.began_s < rest.to_s else (1, -1)
        for stray_a, loads in candidates:
            own_a, ranges = breach.current_a - stray_a, self.envelope.on.values()
            if ranges and all(
                self._within(turn * own_a, ranges, turn * direction, stray_a) for turn in turns
            ):
                return stray_a, loads
        return None

    def _alone_within(self, load: MonitoredLoad, direction: int) -> bool:
        return any(
            interval.on.keys() == {load}
            and self._within(
                interval.most_a(direction, self.step_c), interval.on.values(), direction
            )
            for interval in self.intervals.past
        )

    def _most_of(
        self, loads: set[MonitoredLoad], interval: SteadyInterval, direction: int
    ) -> float:
        others = (range_a for load, range_a in interval.on.items() if load not in loads)
        return interval.most_a(direction, self.step_c) + sum(
            bound_a(other, -direction) for other in others
        )

    def _within(
        self, current_a: float, ranges: Iterable[Range], direction: int, of_a: float = 0.0
    ) -> bool:
        """`of_a` is the total that `current_a` is a difference of: its error remains."""
        allowed_a = self.settings.widen(sum(bound_a(range_a, direction) for range_a in ranges))
        return current_a <= allowed_a + 0.02 * abs(of_a)
