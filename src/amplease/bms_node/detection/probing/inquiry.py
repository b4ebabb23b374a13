"""Decides when loads are probed, and what a probe or a load's own steps have proven."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

from amplease.base.ranges import Range
from amplease.bms_node.detection.envelope import Envelope, MonitoredLoad
from amplease.bms_node.detection.findings import Breach, Finding, kind_of
from amplease.bms_node.detection.probing.levels import Level, Levels
from amplease.bms_node.detection.probing.load_steps import LoadSteps, Switching, beyond
from amplease.bms_node.detection.probing.probe import Case, Loads, Probe, total_range
from amplease.bms_node.detection.probing.step_watch import Shift, StepWatch
from amplease.bms_node.sensor import CHARGE, DISCHARGE
from amplease.bms_node.settings import DetectorSettings
from amplease.protocol.messages import Reason

_TICK_S = 0.25  # A counter's silence is evidence too.
_ROLL_CALL_S = 3.0
_REST_S = (10.0, 3600.0)  # After a probe that found no load, doubling from the one to the other.


class Unsolved(NamedTuple):
    """A breach that still stands, although no load was convicted."""

    breach: Breach
    suspects: set[MonitoredLoad]  # Empty: all are cleared, so the current belongs to no load.
    eliminated: bool = False  # It stands with only the suspects on.


class Inquiry:
    def __init__(
        self, envelope: Envelope, levels: Levels, settings: DetectorSettings, now: float
    ) -> None:
        self.may_pause: Callable[[MonitoredLoad], bool] = lambda load: False
        self.stray_a = Range(0.0, 0.0)  # What the bounds already allow for outside any lease.
        self.steps = LoadSteps(levels, settings, now)
        self.probe: Probe | None = None
        self.blind_until_s = -math.inf  # Until then, loads may run that the BMS does not know.
        self.wake_at = math.inf
        self.unconfirmed: list[MonitoredLoad] = []
        self._envelope, self._levels, self._settings = envelope, levels, settings
        self._watch = StepWatch(levels)
        self._watching = False
        self._shift: Shift | None = None
        self._breach: Breach
        self._proven = False  # The total has left the envelope, and not only moved within it.
        self._levels_before: dict[MonitoredLoad, float | None] = {}
        self._hidden_a = 0.0  # The last shift that was no load's.
        self._rests = {"shift": (-math.inf, _REST_S[0]), "breach": (-math.inf, _REST_S[0])}

    @property
    def busy(self) -> bool:
        return bool(
            self.probe or self._shift or self.steps.pending or self.steps.odd or self.unconfirmed
        )

    @property
    def under_way(self) -> bool:
        return bool(self.probe or self._shift)

    @property
    def open_breach(self) -> Breach | None:
        """One that is proven, and for which a probe is still seeking the load."""
        return self._breach if self.probe and self._proven else None

    @property
    def could_probe(self) -> bool:
        return self._can_hide() and any(map(self.may_pause, self.steps.on))

    def allow_stray(self, stray_a: Range) -> None:
        """It has been reported, so the shift that it made needs no probe."""
        if stray_a != self.stray_a and not self.probe:
            self.stop()
        self.stray_a = stray_a

    def switched(self, load: MonitoredLoad, on: bool, when: Range) -> None:
        ordered = self.probe is not None and self.probe.ordered(load, on)
        if self.probe and ordered and when.low < self.probe.ordered_s <= when.high:
            when = Range(self.probe.ordered_s, when.high)  # No LMS obeys before it is told.
        self.steps.switched(load, on, when, ordered=ordered)
        self._watch.switched(when.low)
        self._watching = not any(x.varies for x in self.steps.on)
        if not self.probe:
            self._shift = None

    def watch(self, current_a: float, now: float) -> bool:
        """Whether the total has shifted in a way that needs following up."""
        if self._watching and not (self.probe or self._shift):
            shift = self._watch.take(current_a, self.steps.on, self.steps.settled_s, now)
            if shift and self._can_hide() and self._could_be_a_cheat(shift, now):
                self._shift = shift
            elif shift:
                self._watch.accept()
        return self._shift is not None

    def take_over(self, breach: Breach, now: float) -> bool:
        """Start a probe, if that can tell more than the total has."""
        if now < max(self._rests["breach"][0], self.blind_until_s) or not self.could_probe:
            return False
        self._shift = None
        self._start(breach, now)
        self._proven = True
        return True

    def review(self, now: float) -> Finding | Unsolved | None:
        self.unconfirmed, found = [], None
        self.steps.judge(now)
        for load in list(self.steps.odd):
            if found := self._follow_up(load, now):
                break
        if found:
            self.stop()
        elif self._shift and not self.probe:
            self._follow_up_shift(self._shift, now)
        probe = self.probe
        self.wake_at = now + _TICK_S if probe or self.unconfirmed else math.inf
        if probe and not probe.advance(now):
            outcome = self._outcome(probe, now)
            self.stop()
            return outcome
        return found

    def _can_hide(self) -> bool:
        """Otherwise the total is the one load's own current."""
        return len(self.steps.on) > 1 or bool(self.steps.on and any(self.stray_a))

    def _could_be_a_cheat(self, shift: Shift, now: float) -> bool:
        hidden_load_left = abs(shift.change_a + self._hidden_a) < 0.2 * abs(self._hidden_a)
        old_lease_ended = shift.t_s < self.blind_until_s + 0.1 and shift.change_a < 0
        if hidden_load_left or old_lease_ended or now < self._rests["shift"][0]:
            self._hidden_a = 0.0
            return False
        for load in self.steps.on:
            low_a, high_a = load.steady_a if load.level_a is None else (load.level_a,) * 2
            shifted_a = (high_a if shift.change_a > 0 else low_a) + shift.change_a
            if load.steady_a.low >= 0:
                shifted_a = max(0.0, shifted_a)
            if beyond(Level(shifted_a, shifted_a, True), load.steady_a, self._settings):
                return self.could_probe
        return False

    def _confirmed(self, loads: Iterable[MonitoredLoad], until_s: float) -> bool:
        silent = [x for x in loads if x.name and x.confirmed_s < until_s]
        self.unconfirmed += silent
        return not silent

    def _all_confirmed(self, until_s: float) -> bool:
        """Whether every LMS has said how its switches stood. A lost report looks like a shift."""
        return self._confirmed({**self._envelope.on, **self.steps.on}, until_s)

    def _follow_up(self, load: MonitoredLoad, now: float) -> Finding | None:
        evidence = self.steps.evidence(load)
        last_s = evidence[-1].judged_s or now if evidence else -math.inf
        convincing = len(evidence) > 1 or (load.cured_once and any(x.ordered for x in evidence))
        askable = not self.probe and load in self.steps.on and self._can_hide()
        if load.caught_at_a is None and self.blind_until_s < now < last_s + _ROLL_CALL_S:
            wanted = convincing or (askable and self.may_pause(load))
            if wanted and not (evidence[-1].ordered or self._all_confirmed(last_s)):
                return None
            if convincing:
                del self.steps.odd[load]
                return self._conviction(load, evidence, now)
            if wanted:
                words = f"switching {load.name} on added {evidence[-1].drawn}"
                self._start(self._own_breach(evidence[-1].outside, words, now), now)
        del self.steps.odd[load]
        return None

    def _follow_up_shift(self, shift: Shift, now: float) -> None:
        if now > shift.t_s + _ROLL_CALL_S + 30:
            self.stop()
        elif now > self.blind_until_s + self._levels.lag_s and self._all_confirmed(
            shift.t_s + 0.01
        ):
            direction = DISCHARGE if shift.change_a > 0 else CHARGE
            self._start(self._own_breach(direction, str(shift), now), now)

    def _own_breach(self, direction: int, evidence: str, now: float) -> Breach:
        on = frozenset(self.steps.on)
        return Breach(direction, now, now, 0.0, on, on, evidence, self._levels.has_means(now))

    def _start(self, breach: Breach, now: float) -> None:
        self._breach, self._proven, self.wake_at = breach, False, now
        self._levels_before = {load: load.level_a for load in self.steps.on if load.range_a}
        case = Case(
            self.may_pause, self._leased, self._starting, self._still_wrong, self._confirmed
        )
        self.probe = Probe(self.steps, self._levels, self._settings, case, breach.direction, now)

    def stop(self) -> None:
        self.probe, self._shift, self.wake_at = None, None, math.inf
        self._watch.accept()

    def _leased(self) -> Loads:
        return list(self._envelope.on)

    def _starting(self, now: float) -> bool:
        """Whether loads are still being started apart, which would spoil a round."""
        waiting = (x for x in self._envelope.loads if x.lost_s and x.off_since_s == -math.inf)
        return any(x.pieces and x.pieces[0].from_s < now + _TICK_S * 2 for x in waiting)

    def _outside_grants(self, level: Level, loads: Loads) -> bool:
        low_a, high_a = total_range(loads)
        allowed_a = Range(low_a + self.stray_a.low, high_a + self.stray_a.high)
        saturated = (
            level.sharp and math.isinf(level.high_a) and allowed_a.high <= level.low_a / 0.95
        )
        return saturated or beyond(level, allowed_a, self._settings) == self._breach.direction

    def _still_wrong(self, level: Level, loads: Loads) -> bool:
        if self._outside_grants(level, loads) or not level.sharp:
            return True
        if self._proven and set(loads) - self._breach.loads:  # It may now hide in their slack.
            return True
        shift = self._watch.unexplained(level, loads, self._breach.t_s)
        return shift is not None and shift.change_a * self._breach.direction > 0

    def _conviction(self, load: MonitoredLoad, steps: list[Switching], now: float) -> Finding:
        seen = " and ".join(f"{s.drawn} at switch-{'on' if s.on else 'off'}" for s in steps[-2:])
        low_a, high_a = load.steady_a
        words = [f"{load.name} drew {seen}, and declared {low_a:g} to {high_a:g} A"]
        if self.probe:
            words = [self._breach.evidence, *self.probe.notes, *words]
        drawn_a = next(step.drawn.mid_a for step in steps if step.drawn)
        others_a = sum(sum(x.steady_a) / 2 for x in self.steps.on if x is not load)
        kind = kind_of([load], steps[-1].outside)
        return Finding(
            now, kind, (load,), "; ".join(words), drawn_a, load, total_a=drawn_a + others_a
        )

    def _outcome(self, probe: Probe, now: float) -> Finding | Unsolved | None:
        breach, reference, shift = self._breach, probe.reference, self._shift
        breach = replace(breach, evidence="; ".join([breach.evidence, *probe.notes]))
        changed = self._levels_before.keys() ^ probe.loads
        stands = probe.eliminated or (reference and self._outside_grants(reference, probe.loads))
        if probe.suspects is None or reference is None or (changed and not stands):
            # It passed, or the loads changed, before it could be measured.
            for load in probe.likeliest:
                load.cured_once = True
            suspects = set(
                probe.likeliest or (breach.loads - probe.cleared if self._proven else ())
            )
            breach = replace(breach, evidence=f"{breach.evidence}; then it had passed")
            return Unsolved(breach, suspects) if suspects else None
        if stands or self._proven:
            if probe.suspects and not (probe.eliminated and len(probe.suspects) == 1):
                self._rest("breach", now)
            breach = replace(breach, current_a=breach.direction * reference.mid_a)
            return Unsolved(breach, set(probe.suspects), probe.eliminated)
        self._rest("shift", now)
        moved_a = sum((x.level_a or 0.0) - was for x, was in self._levels_before.items() if was)
        if shift is None or shift.change_a < 0 or moved_a > shift.change_a / 2:
            return None
        self._hidden_a = shift.change_a
        evidence = f"{breach.evidence}: a hidden load of about {shift.change_a:.3f} A"
        return Finding(now, Reason.LOAD_MISMATCH, (), evidence, shift.change_a)

    def _rest(self, cause: str, now: float) -> None:
        """So that what no probe can solve does not keep the loads paused."""
        until_s, length_s = self._rests[cause]
        length_s = _REST_S[0] if now > until_s + _REST_S[1] else min(2 * length_s, _REST_S[1])
        self._rests[cause] = now + length_s, length_s
