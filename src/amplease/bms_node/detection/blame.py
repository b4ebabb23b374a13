"""Who can be behind a breach. The sensors see only the sum, so this narrows and never guesses."""

from collections.abc import Iterable
from dataclasses import dataclass

from amplease.bms_node.detection.envelope import Envelope, Watched, bound_a
from amplease.bms_node.detection.findings import Breach
from amplease.bms_node.detection.stretches import Stretch, Stretches
from amplease.bms_node.detection.tally import GLITCH_MEMORY_S
from amplease.bms_node.settings import DetectorSettings
from amplease.protocol.wire import Range


@dataclass(frozen=True)
class Blame:
    envelope: Envelope
    stretches: Stretches
    settings: DetectorSettings
    pulse_c: float

    def able(self, loads: Iterable[Watched], sign: int) -> set[Watched]:
        """A load that declared no minimum cannot be short of it."""
        return {load for load in loads if bound_a(load.declared_a, sign)}

    def narrowed(self, breach: Breach, suspects: set[Watched]) -> set[Watched]:
        """The newcomers, if the others were measured before and cannot explain the excess."""
        sign, present = breach.sign, self.stretches.present
        before_a = present.level_a(breach.began_s)
        if before_a is not None and self._within(sign * before_a, present.on.values(), sign):
            present.began_well.add(sign)
        if sign in present.began_well:
            return suspects  # All was well with these very loads, so any of them may have changed.
        level_a = present.level_a()
        now_a = breach.current_a if breach.by_shunt else level_a and sign * level_a
        for stretch in self.stretches.past:
            old = {
                load
                for load, range_a in stretch.on.items()
                if load in present.on and bound_a(range_a, sign) == bound_a(present.on[load], sign)
            }
            if not old & suspects:
                continue
            if sign in stretch.began_well:
                return suspects
            old_a = self._most_of(old, stretch, sign)
            kept_within = self._within(old_a, (present.on[load] for load in old), sign)
            newcomers = [range_a for load, range_a in present.on.items() if load not in old]
            if kept_within or (now_a and not self._within(now_a - old_a, newcomers, sign, now_a)):
                return suspects - old or suspects
        return suspects

    def starved(self, breach: Breach, suspects: set[Watched], range_a: float) -> Watched | None:
        """A load whose own minimum is more than all loads drew together. It needs no inference."""
        present = self.stretches.present
        length_s = breach.t_s - present.from_s
        if breach.sign > 0 or length_s <= 0 or any(low_a < 0 for low_a, _ in present.on.values()):
            return None
        unseen = 1 + self.settings.tolerate_glitches * (1 + length_s // GLITCH_MEMORY_S)
        counted_a = (present.counted_c + unseen * self.pulse_c) / length_s
        total_a = -breach.current_a if breach.by_shunt else counted_a
        owed_a = {x: min(present.on[x].low, range_a) for x in suspects if x in present.on}
        short = [x for x, low_a in owed_a.items() if total_a < -self.settings.widen(-low_a)]
        return max(short, key=lambda load: (owed_a[load], load.name), default=None)

    def vouched(self, load: Watched, sign: int, since_s: float) -> bool:
        """Whether the load has been in a steady total that was within its grants since then."""
        for stretch in (self.stretches.present, *self.stretches.past):
            if load in stretch.on and (level_a := stretch.level_a()) is not None:
                recent = stretch.samples[-3][0] > since_s
                if recent and self._within(sign * level_a, stretch.on.values(), sign):
                    return True
        return False

    def ran_together(self, loads: set[Watched]) -> bool:
        stretches = (self.stretches.present, *self.stretches.past)
        return len(loads) == 1 or any(stretch.on.keys() >= loads for stretch in stretches)

    def stuck(self, breach: Breach, suspects: set[Watched]) -> tuple[set[Watched], bool]:
        """Loads that were switched off as the excess began, and whether only they explain it."""
        sign, on = breach.sign, self.envelope.on
        if breach.current_a <= 0:
            return set(), False
        within_s = 0.3 if breach.by_shunt else 0.3 + 1.5 * self.pulse_c / breach.current_a
        lately = self.envelope.on_since(breach.began_s - within_s)
        left = {load for load in lately - on.keys() if bound_a(load.declared_a, sign) > 0}
        again = {load.identity for load in on} - {None}  # On anew, a load answers for itself.
        left = {load for load in left if load.identity not in again}
        caught = {load for load in left if sign * (load.caught_at_a or 0) > 0}
        if caught and breach.current_a >= 0.85 * max(abs(load.caught_at_a or 0) for load in caught):
            return caught, True
        left = {load for load in left if load.caught_at_a is None}  # The current moved with those.
        before = next((s for s in self.stretches.past if s.on.keys() & left), None)
        # A switch is believed, unless the excess was there before any newcomer.
        if before is None or not breach.earlier_loads - left <= before.on.keys():
            return set(), False
        ranges = [load.declared_a for load in left]
        if not self._within(breach.current_a, [*ranges, *on.values()], sign):
            return set(), False
        notable_a = 0.05 * breach.current_a + 2 * self.settings.offset_a
        promised_a = -sum(bound_a(range_a, -sign) for range_a in ranges)
        if (before_a := before.level_a()) is None:
            return left, not suspects
        if sign * before_a - breach.current_a > max(notable_a, 0.9 * promised_a):
            return set(), False  # The current fell as it should.
        innocent = all(self._alone_within(load, sign) for load in suspects)
        return left, innocent or promised_a > 2 * notable_a

    def flowed_at_rest(self, breach: Breach) -> tuple[float, set[Watched]] | None:
        """Whether pulses just before the present loads came on explain the excess.

        If so, their current, and the loads whose rhythm they continued: for a parasite, none.
        """
        sign, past = breach.sign, self.stretches.past
        if not past or past[0].on or past[0].last_pulse_s is None or breach.by_shunt:
            return None
        rest, candidates = past[0], []
        length_s, counted_c = rest.to_s - rest.from_s, sign * rest.counted_c
        if len(past) > 1 and past[1].on and counted_c > 0:
            before = past[1]
            level_a = before.level_a() or sum(sum(r) for r in before.on.values()) / 2
            if 0 < sign * level_a * length_s <= counted_c + 1.1 * self.pulse_c:
                candidates.append((sign * level_a, self.able(before.on, sign)))
        if rest.samples:
            t_s, gap_a = rest.samples[-1]
            if 0 < sign * gap_a * (rest.to_s - t_s) <= 1.1 * self.pulse_c:
                candidates.append((sign * gap_a, set()))
        # A gap that began before the loads came on shows only part of their draw.
        ways = (1,) if breach.began_s < rest.to_s else (1, -1)
        for stray_a, loads in candidates:
            own_a, ranges = breach.current_a - stray_a, self.envelope.on.values()
            if ranges and all(
                self._within(way * own_a, ranges, way * sign, stray_a) for way in ways
            ):
                return stray_a, loads
        return None

    def _alone_within(self, load: Watched, sign: int) -> bool:
        return any(
            stretch.on.keys() == {load}
            and self._within(stretch.most_a(sign, self.pulse_c), stretch.on.values(), sign)
            for stretch in self.stretches.past
        )

    def _most_of(self, loads: set[Watched], stretch: Stretch, sign: int) -> float:
        others = (range_a for load, range_a in stretch.on.items() if load not in loads)
        return stretch.most_a(sign, self.pulse_c) + sum(bound_a(other, -sign) for other in others)

    def _within(
        self, current_a: float, ranges: Iterable[Range], sign: int, of_a: float = 0.0
    ) -> bool:
        """`of_a` is the total that `current_a` is a difference of: its error remains."""
        allowed_a = self.settings.widen(sum(bound_a(range_a, sign) for range_a in ranges))
        return current_a <= allowed_a + 0.02 * abs(of_a)
