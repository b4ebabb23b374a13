"""Adds up the excess of a load whose runs are each too short to convict it."""

from amplease.bms_node.detection.charge_balance import GLITCH_MEMORY_S, Violation
from amplease.bms_node.detection.envelope import Envelope, MonitoredLoad, Owner
from amplease.bms_node.detection.findings import Finding, counted_breach
from amplease.bms_node.sensor import DISCHARGE
from amplease.protocol.messages import Reason

Strikes = dict[Owner, list[float]]  # When each was last a whole step of the counter over.


class BriefRuns:
    def __init__(self, envelope: Envelope, step_c: float, tolerated: int) -> None:
        self.strikes: Strikes = {}
        self._envelope = envelope
        self._step_c = step_c
        self._tolerated = tolerated
        self._struck: MonitoredLoad | None = None

    def take(self, violation: Violation, now: float) -> Finding | None:
        """It counts only if every step in it came while that load, and no other, was on."""
        owners, on = {load.owner for load in violation.loads}, list(self._envelope.on)
        at_rest = violation.end.at_rest_c > violation.start.at_rest_c
        if len(owners) > 1 or len(on) != 1 or at_rest or (owner := on[0].owner) is None:
            return None
        recent = (
            (x, [t for t in times if now - t < GLITCH_MEMORY_S])
            for x, times in self.strikes.items()
        )
        self.strikes = {each: times_s for each, times_s in recent if times_s}
        times_s = self.strikes.setdefault(owner, [])
        times_s.append(max(violation.start.t_s, now - GLITCH_MEMORY_S / 2))
        one_run = len(violation.loads) == 1 and (len(times_s) == 1 or self._struck is on[0])
        self._struck = on[0]
        if len(times_s) <= self._tolerated or one_run:  # One run is judged as a whole elsewhere.
            return None
        breach = counted_breach(DISCHARGE, [violation], self._step_c)
        again = f"; it had also drawn too much {now - times_s[0]:.0f} s before" * (len(times_s) > 1)
        evidence = f"over its last runs, {breach.evidence}{again}"
        return Finding(
            now, Reason.OVER_CURRENT, (on[0],), evidence, None, on[0], total_a=on[0].steady_a.high
        )
