"""Disconnects the battery when revoking leases has not cured a trip, and connects it again."""

import math

from amplease.bms_node.fault_table import Directions
from amplease.bms_node.journal import Journal
from amplease.bms_node.safety.fault_levels import FaultLevels, FaultState, Level
from amplease.node_runtime.effects import Effect, SetSwitch
from amplease.protocol.events import Anomaly, CutOffMoved

REVOKING_S = 1.5  # For the loads to go off, and for the sensors to show it.
_OPEN_S = (60.0, 3600.0)  # At least this long, doubling each time that it has to open again soon.


class CutOff:
    def __init__(self, pin: int, faults: FaultLevels, journal: Journal, out: list[Effect]) -> None:
        self._pin, self._journal, self._out = pin, journal, out
        self._watched = [state for state in faults.states.values() if state.fault.cut_off]
        self._causes = [state for state in self._watched if state.level is Level.TRIPPED]
        self._due_s: dict[str, float] = {}
        self._closes_s = self._closed_s = -math.inf
        self._open_s = _OPEN_S[0]
        self.open = bool(self._causes)
        out.append(SetSwitch(pin, not self.open))

    def note_trip(self, state: FaultState, due_s: float) -> None:
        self._due_s[state.fault.name] = due_s

    def objection(self, directions: Directions) -> str | None:
        if not self.open or (directions is Directions.CHARGE and _only_empty(self._causes)):
            return None
        names = ", ".join(state.fault.name for state in self._causes)
        return f"the cut-off is open{f', for {names}' if names else ''}"

    def reset(self) -> None:
        """An operator need not wait."""
        self._closes_s, self._open_s = -math.inf, _OPEN_S[0] / 2

    def review(self, now: float, *, charging: bool) -> bool:
        """Whether it has just opened. A charger's lease connects a battery that is only empty."""
        uncured = [
            state
            for state in self._watched
            if state.level is Level.TRIPPED and state.trip_since_s is not None
            if now >= self._due_s.get(state.fault.name, now)
        ]
        # A cause holds until even its warning has cleared, which keeps the cut-off from chattering.
        causes = [x for x in self._watched if x in uncured or (x in self._causes and x.level)]
        if charging and _only_empty(causes):
            causes, self._closes_s = [], now
        self._causes = causes
        if causes and not self.open:
            soon = now - self._closed_s < _OPEN_S[1]
            self._open_s = min(2 * self._open_s, _OPEN_S[1]) if soon else _OPEN_S[0]
            self._closes_s = now + self._open_s
            words = f"the cut-off is open, for {causes[0].fault.name}: {causes[0].evidence}"
            self._move(True, words, now)
            if causes[0].fault.name != "cut_off":  # That trip is an anomaly of this name already.
                self._journal.note(Anomaly.of(now, "cut_off", [], words))
            return True
        if self.open and not causes and now >= self._closes_s:
            self._closed_s = now
            self._move(False, "the cut-off is closed" + " for a charger" * charging, now)
        return False

    def _move(self, to_open: bool, words: str, now: float) -> None:
        self.open = to_open
        self._out.append(SetSwitch(self._pin, not to_open))
        self._journal.note(CutOffMoved(now, words, to_open))


def _only_empty(causes: list[FaultState]) -> bool:
    return all(x.fault.stops is Directions.DISCHARGE and not x.fault.latch for x in causes)
