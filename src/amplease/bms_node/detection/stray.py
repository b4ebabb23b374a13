"""Current that belongs to no lease, in one direction. Once reported, it is allowed for."""

from amplease.bms_node.detection.blame import Blame
from amplease.bms_node.detection.envelope import MonitoredLoad, bound_a
from amplease.bms_node.detection.findings import Breach, Finding, in_order
from amplease.protocol.messages import Reason


class Stray:
    def __init__(self, direction: int, blame: Blame) -> None:
        self.most_a = 0.0
        self.least_a = 0.0
        self._former_a = 0.0
        self._direction = direction
        self._blame = blame
        self._envelope = blame.envelope

    def shrink(self, now: float) -> bool:
        """Stop allowing for it once it has plainly fallen, and say if it has."""
        present = self._blame.intervals.present
        quiet_s = now - (present.from_s if present.last_pulse_s is None else present.last_pulse_s)
        total_a = 2 * self._blame.step_c / max(quiet_s, 1e-6)
        if (level_a := present.level_a()) is not None:
            total_a = min(total_a, self._direction * level_a)
        stray_a = total_a + bound_a(self._envelope.total_a, -self._direction)
        if stray_a >= self.most_a / 2:
            return False
        hidden_by_promise = total_a >= self.most_a / 2
        self._former_a = max(self._former_a, self.least_a) if hidden_by_promise else 0.0
        self.least_a = 0.0
        self.most_a = stray_a if stray_a > 2 * self._blame.settings.offset_a else 0.0
        return True

    def was_known(self, breach: Breach) -> bool:
        """A load that draws less than it promised makes a stray current seem to have gone."""
        same = abs(breach.current_a - self._former_a) < 0.15 * self._former_a
        return same and not self._envelope.on

    def allow(self, breach: Breach, stuck: set[MonitoredLoad], now: float) -> Finding | None:
        """So that no load is blamed for it from now on."""
        total_a, direction = self._envelope.total_a, self._direction
        most_a = breach.current_a + bound_a(total_a, -direction)
        stray_a = breach.current_a - direction * (total_a.low + total_a.high) / 2
        known = self.most_a > 0.85 * most_a or self.was_known(breach)
        self.most_a, self._former_a = max(self.most_a, 1.05 * most_a), 0.0
        self.least_a = max(0.0, breach.current_a - bound_a(total_a, direction))
        self._blame.intervals.begin(self._envelope.on, now)
        if known and not stuck:
            return None
        cause = "still flows after the switch-off" if stuck else "flows outside any lease"
        evidence = f"{breach.evidence}: about {stray_a:.3f} A {cause}"
        suspects, current_a = in_order(stuck), direction * stray_a
        return Finding(now, Reason.LOAD_MISMATCH, suspects, evidence, current_a, stuck=bool(stuck))
