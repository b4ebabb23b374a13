"""Acts on anomalies and faults: reports, pauses, revokes, sheds and cuts off."""

import math

from amplease.bms_node.detection.detector import Detector
from amplease.bms_node.detection.envelope import MonitoredLoad
from amplease.bms_node.detection.findings import Finding
from amplease.bms_node.fault_table import Directions
from amplease.bms_node.journal import Journal
from amplease.bms_node.leasing.active_grant import directions_of
from amplease.bms_node.leasing.grants import Grants
from amplease.bms_node.leasing.offenders import Offenders
from amplease.bms_node.safety.cut_off import REVOKING_S, CutOff
from amplease.bms_node.safety.fault_levels import FaultLevels, FaultState, Level
from amplease.bms_node.sensor import CHARGE, DISCHARGE
from amplease.bms_node.settings import Settings
from amplease.node_runtime.effects import Effect
from amplease.protocol.events import Anomaly, FaultChanged
from amplease.protocol.messages import Reason

_ODD_VOLTAGES = 3  # In a row, as a switch-on makes the voltage dip.
_SHED_INTERVAL_S = 0.9
_SATURATED_S = 1.5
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
        offenders: Offenders,
        journal: Journal,
        out: list[Effect],
    ) -> None:
        pin = settings.protection.cutoff_pin
        self.cut_off = None if pin is None else CutOff(pin, faults, journal, out)
        self._grants = grants
        self._detector = detector
        self._faults = faults
        self._offenders = offenders
        self._journal = journal
        self._battery = settings.battery
        self._overloads = [(faults.states[name], way) for name, way in _OVERLOADS.items()]
        self._paused: frozenset[MonitoredLoad] = frozenset()
        self._shed_s = -math.inf

    @property
    def charging(self) -> bool:
        leased = self._grants.leased
        return any(x.charges and not x.revoke for x in leased)

    def follow_detector(self, now: float) -> None:
        detector = self._detector
        while detector.findings:
            self._act_on(detector.findings.pop(0), now)
        if detector.inquiry.probe or self._paused:
            self._follow_probe(now)
        for load in detector.needs_confirming():
            if active := self._grants.by_monitored.get(load):
                self._grants.ask_to_report(active, now)
        if self.cut_off and self.cut_off.open:  # A charger must not wait for the next review.
            self.review_cut_off(now)

    def review(self, now: float) -> None:
        """Once a second: the alarms that stand for as long as their cause does."""
        detector, observe = self._detector, self._faults.observe
        unresolved, watch = detector.unresolved(), detector.counter_watch
        observe("unresolved", float(bool(unresolved)), now, unresolved)
        observe("saturated", float(now - detector.saturated_s < _SATURATED_S), now)
        words = (
            f"the counter has counted nothing in {watch.leased_s:.0f} s under a lease"
            if watch.silent
            else ""
        )
        observe("counter_silent", float(watch.silent), now, words)
        self.shed_overload(now)
        self.review_cut_off(now)

    def review_cut_off(self, now: float) -> None:
        if self.cut_off and self.cut_off.review(now, charging=self.charging):
            for active in list(self._grants.leased):
                self._grants.revoke(active, Reason.BATTERY_FAULT, "the cut-off is open", now)

    def fault_changed(self, state: FaultState, now: float) -> None:
        fault, level, words = state.fault, state.level.word, state.evidence
        text = f"{fault.name}: {level}" + (f": {words}" if state.level else "")
        self._journal.note(FaultChanged(now, text, fault.name, level))
        if state.level is not Level.TRIPPED:
            return
        self._journal.note(Anomaly.of(now, fault.name, [], words))
        stopped = [x for x in self._grants.leased if directions_of(x.request) & fault.stops]
        curable = fault.name != "cut_off" and any(active.on for active in stopped)
        for active in stopped:
            self._grants.revoke(active, fault.reason, f"{fault.name}: {words}", now)
        if self.cut_off:
            self.cut_off.note_trip(state, now + REVOKING_S * curable)
            self.review_cut_off(now)

    def shed_overload(self, now: float) -> bool:
        """While the battery is overloaded, look for a guilty load, or else drop one at a time."""
        overloaded = False
        for state, directions in self._overloads:
            if state.warn_since_s is not None and state.overdue(now):
                overloaded = True
                if now - self._shed_s >= _SHED_INTERVAL_S and now > state.patient_until_s:
                    self._relieve(state, directions, now)
        return overloaded

    def _relieve(self, state: FaultState, directions: Directions, now: float) -> None:
        discharging = directions is Directions.DISCHARGE
        limit_a = self._battery.max_current_a if discharging else self._battery.charge_limit_a
        current_a = (state.value or 0.0) * limit_a
        self._detector.probe_overload(
            DISCHARGE if discharging else CHARGE, current_a, state.evidence, now
        )
        running = [
            active
            for active in self._grants.leased
            if active.on and active.revocable and directions_of(active.request) & directions
        ]
        if running and not self._detector.inquiry.probe:
            self._shed_s, suspects = now, self._detector.suspects
            victim = min(
                running,
                key=lambda x: (
                    x.monitored not in suspects,
                    x.request.priority,
                    -x.booking.plan.start_s,
                ),
            )
            self._grants.revoke(victim, Reason.OVER_CURRENT, state.evidence, now, preempted=True)

    def _follow_probe(self, now: float) -> None:
        probe = self._detector.inquiry.probe
        before, self._paused = self._paused, probe.paused if probe else frozenset()
        for state, _ in self._overloads:
            state.patient_until_s = now + REVOKING_S
        for active in list(self._grants.leased) if before != self._paused else ():
            if active.monitored in self._paused and not (active.paused or active.revoke):
                self._grants.pause(active, now)
            elif active.paused and active.monitored not in self._paused:
                self._grants.resume(active, now)

    def check_voltage(self, voltage_v: float, now: float) -> None:
        for active in list(self._grants.leased):
            low_v, high_v = active.request.voltage_v
            odd = not low_v <= voltage_v <= high_v and active.on and not active.revoke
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
        if guilty := finding.guilty:
            if active := self._grants.by_monitored.get(guilty):
                self._grants.revoke(active, finding.kind, finding.evidence, now)
            self._offenders.record(
                guilty.owner, guilty.node_name, finding.kind, finding.evidence, now
            )
            self._shed_s = now + REVOKING_S - _SHED_INTERVAL_S  # That may cure an overload.
        if finding.stuck and self.cut_off:
            self._faults.observe("stuck_load", 1.0, now)
            self._faults.observe("stuck_load", 0.0, now)  # Cut off, it draws no more.
