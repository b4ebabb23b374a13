"""Walks each row of the fault table between normal, warning and tripped."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum

from amplease.bms_node.fault_table import Directions, Fault, evidence
from amplease.protocol.state import FaultLevel, RaisedFault


class Level(IntEnum):
    NORMAL = 0
    WARNING = 1
    TRIPPED = 2

    @property
    def word(self) -> FaultLevel:
        return ("normal", "warning", "tripped")[self]


@dataclass
class FaultState:
    fault: Fault
    level: Level = Level.NORMAL
    value: float | None = None
    warn_since_s: float | None = None
    trip_since_s: float | None = None
    words: str = ""  # In place of the table's.
    patient_until_s: float = -math.inf

    def observe(self, value: float, now: float) -> Level:
        """The level that the fault should now have."""
        fault = self.fault
        self.value = value
        past_warn, past_trip = fault.sign * (value - fault.warn), fault.sign * (value - fault.trip)
        self.warn_since_s = _since(self.warn_since_s, past_warn >= 0, now)
        self.trip_since_s = _since(self.trip_since_s, past_trip >= 0, now)
        # While a probe looks for the cause, a moderate excess is given longer.
        patient = now < self.patient_until_s and abs(value) < 2 * abs(fault.trip)
        if self._lasted(self.trip_since_s, now - 2 * fault.delay_s * patient):
            return Level.TRIPPED
        if self.level is Level.TRIPPED and (fault.latch or past_trip > -fault.hysteresis):
            return Level.TRIPPED
        if self._lasted(self.warn_since_s, now) or (self.level and past_warn > -fault.hysteresis):
            return Level.WARNING
        return Level.NORMAL

    def warns_at(self, value: float) -> bool:
        return self.fault.sign * (value - self.fault.warn) >= 0

    def summary(self) -> RaisedFault:
        latched = self.fault.latch and self.level is Level.TRIPPED
        return RaisedFault(self.fault.name, self.level.word, latched, self.evidence)

    @property
    def evidence(self) -> str:
        if self.value is None:
            return "latched before the last start"
        return self.words or evidence(self.fault, self.value)

    def overdue(self, now: float) -> bool:
        """Whether it has been past its warning level for half the delay, and still is."""
        return (
            self.warn_since_s is not None
            and now - self.warn_since_s >= self.fault.delay_s / 2 - 0.01
        )

    def _lasted(self, since_s: float | None, now: float) -> bool:
        return since_s is not None and now - since_s >= self.fault.delay_s


class FaultLevels:
    def __init__(
        self,
        table: list[Fault],
        latched: Iterable[str],
        on_change: Callable[[FaultState, float], None],
    ) -> None:
        self.states = {fault.name: FaultState(fault) for fault in table}
        self._on_change = on_change
        self._watching: dict[str, list[FaultState]] = defaultdict(list)
        for state in self.states.values():
            self._watching[state.fault.quantity].append(state)
        for name in set(latched) & self.states.keys():
            self.states[name].level = Level.TRIPPED
        self._list_tripped()

    def observe(self, quantity: str, value: float, now: float, words: str = "") -> None:
        for state in self._watching[quantity]:
            if state.warn_since_s is None and not state.level and not state.warns_at(value):
                state.value = value  # All is well, and stays so.
                continue
            state.words = words
            self._change(state, state.observe(value, now), now)

    def raised(self, quantity: str) -> bool:
        return any(state.level for state in self._watching[quantity])

    def stopping(self, directions: Directions) -> Fault | None:
        """A tripped fault that forbids this direction of current."""
        return next((fault for fault in self._tripped if fault.stops & directions), None)

    def latched(self) -> list[str]:
        return [fault.name for fault in self._tripped if fault.latch]

    def reset(self, now: float) -> None:
        """Clear each latched fault whose cause has gone."""
        for name in self.latched():
            if self.states[name].trip_since_s is None:
                self._change(self.states[name], Level.NORMAL, now)

    def _change(self, state: FaultState, level: Level, now: float) -> None:
        if level is not state.level:
            state.level = level
            self._list_tripped()
            self._on_change(state, now)

    def _list_tripped(self) -> None:
        self._tripped = [s.fault for s in self.states.values() if s.level is Level.TRIPPED]


def _since(since_s: float | None, holds: bool, now: float) -> float | None:
    if not holds:
        return None
    return now if since_s is None else since_s
