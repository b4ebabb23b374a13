"""Acts on what the detector and the fault table find: reports, revokes, sheds and cuts off."""

import math

from amplease.bms_node.detection.detector import Detector
from amplease.bms_node.detection.findings import Finding
from amplease.bms_node.fault_table import Directions, evidence
from amplease.bms_node.journal import Journal
from amplease.bms_node.leasing.active_grant import directions_of
from amplease.bms_node.leasing.grants import Grants
from amplease.bms_node.safety.fault_levels import FaultLevels, FaultState, Level
from amplease.bms_node.settings import Settings
from amplease.node_runtime.effects import Effect, SetSwitch
from amplease.protocol.events import Anomaly, FaultChanged
from amplease.protocol.messages import Reason

_ODD_VOLTAGES = 3  # In a row, as a switch-on makes the voltage dip.
_SHED_INTERVAL_S = 0.9
_OVERLOADS = {
    "battery_over_current": Directions.DISCHARGE,
    "charge_over_current": Directions.CHARGE,
}


class Enforcement:
    def __init__(
        self,
        settings: Settings,
        grants: Grants,
        detector: Detector,
        faults: FaultLevels,
        journal: Journal,
        out: list[Effect],
    ) -> None:
        self._cutoff_pin = settings.protection.cutoff_pin
        self._grants = grants
        self._detector = detector
        self._faults = faults
        self._journal = journal
        self._out = out
        self._shed_s = -math.inf
        self._drive_cutoff()

    def follow_detector(self, now: float) -> None:
        findings = self._detector.findings
        while findings:
            self._act_on(findings.pop(0), now)
        for load in self._detector.needs_confirming():
            if active := self._grants.by_monitored.get(load):
                self._grants.ask_to_report(active, now)

    def fault_changed(self, state: FaultState, now: float) -> None:
        fault = state.fault
        words = evidence(fault, state.value or 0.0)
        level = state.level.word
        text = f"{fault.name}: {level}" + (f": {words}" if state.level else "")
        self._journal.note(FaultChanged(now, text, fault.name, level))
        if state.level is Level.TRIPPED:
            self._journal.note(Anomaly.of(now, fault.name, [], words))
            for active in list(self._grants.leased):
                if directions_of(active.request) & fault.stops:
                    self._grants.revoke(active, fault.reason, f"{fault.name}: {words}", now)
        if fault.name == "cut_off":
            self._drive_cutoff()

    def shed_overload(self, now: float) -> None:
        """While the battery is overloaded, drop one load at a time: lowest priority, newest."""
        for name, directions in _OVERLOADS.items():
            state = self._faults.states[name]
            if not state.overdue(now) or now - self._shed_s < _SHED_INTERVAL_S:
                continue
            running = [
                active
                for active in self._grants.leased
                if active.on and active.revocable and directions_of(active.request) & directions
            ]
            if running:
                self._shed_s = now
                victim = min(running, key=lambda x: (x.request.priority, -x.booking.plan.start_s))
                words = evidence(state.fault, state.value or 0.0)
                self._grants.revoke(victim, Reason.OVER_CURRENT, words, now, preempted=True)

    def check_voltage(self, voltage_v: float, now: float) -> None:
        for active in list(self._grants.leased):
            low_v, high_v = active.request.voltage_v
            odd = active.on and not active.revoke and not low_v <= voltage_v <= high_v
            active.odd_voltages = active.odd_voltages + 1 if odd else 0
            if active.odd_voltages == _ODD_VOLTAGES:
                kind = Reason.UNDER_VOLTAGE if voltage_v < low_v else Reason.OVER_VOLTAGE
                words = f"the supply is {voltage_v:.2f} V, and it needs {low_v:g} to {high_v:g} V"
                self._grants.convict(active, kind, words, now)

    def check_temperature(self, temperature_c: float, now: float) -> None:
        for active in list(self._grants.leased):
            low_c, high_c = active.request.temperature_c
            if not (active.revoke or low_c <= temperature_c <= high_c):
                words = f"{temperature_c:.1f} °C is outside its {low_c:g} to {high_c:g} °C"
                self._grants.convict(active, Reason.TEMPERATURE, words, now)

    def _act_on(self, finding: Finding, now: float) -> None:
        self._journal.note(finding.anomaly(now))
        if finding.guilty and (active := self._grants.by_monitored.get(finding.guilty)):
            self._grants.revoke(active, finding.kind, finding.evidence, now)
        if finding.stuck and self._cutoff_pin is not None:
            self._faults.observe("stuck_load", 1.0, now)
            self._faults.observe("stuck_load", 0.0, now)  # Cut off, it draws no more.

    def _drive_cutoff(self) -> None:
        if self._cutoff_pin is not None:
            tripped = self._faults.states["cut_off"].level is Level.TRIPPED
            self._out.append(SetSwitch(self._cutoff_pin, not tripped))
