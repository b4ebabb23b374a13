"""A running BMS's state, in words."""

from collections.abc import Iterator

from amplease.base.text import printable
from amplease.protocol.state import (
    BmsState,
    GaugeSummary,
    GrantState,
    Offender,
    PeerState,
    RaisedFault,
)

_BAR = 20
_REMEDIES = {
    "battery_over_voltage": "stop charging, and check battery.voltage_v and voltage_limits_v",
    "battery_under_voltage": "charge the battery",
    "battery_over_current": "look for a short circuit, or a load that draws without a lease",
    "charge_over_current": "lower the charger's current",
    "over_temperature": "let the battery cool",
    "under_temperature": "warm the battery",
    "charge_over_temperature": "let the battery cool before charging",
    "charge_under_temperature": "warm the battery before charging",
    "low_charge": "charge the battery, or correct the gauge with `amplease-bms reset --soc`",
    "full_charge": "stop charging",
    "shunt_fault": "check the shunt's wiring",
    "thermometer_fault": "check the thermometer's wiring",
    "counter_fault": "check the wires to INT and CLR, and that the counter has power",
    "sensor_disagreement": "check sense_ohm, shunt_ohm and which way round each board is wired",
    "cut_off": "repair the switch of the load that stayed on",
    "counter_silent": "check the counter's wiring and power, and that the loads are connected",
    "sensor_saturated": "fit a smaller sense resistor, or lower battery.max_current_a",
    "unresolved_anomaly": "look for what draws without a lease, or let the suspects be paused",
}


def remedy(fault: RaisedFault) -> str:
    advice = _REMEDIES.get(fault.fault, "remove its cause")
    return f"{advice}, then run `amplease-bms reset`" if fault.latched else advice


def describe_state(state: BmsState, where: str) -> str:
    rows = [
        ("BMS", [f"{where}, up {_span(state.uptime_s)}"]),
        ("charge", [_charge(state)]),
        ("current", [_current(state)]),
        *_sensors(state),
        ("used", [_use(state.gauge)]),
        ("faults", list(fault_lines(state.faults)) or ["none"]),
        (
            "cut-off",
            ["open" if state.cut_off_open else "closed"] * (state.cut_off_open is not None),
        ),
        ("refused", [_offender(x) for x in state.offenders or () if x.locked_out or x.wait_s]),
        ("anomalies", [f"{state.anomalies} since the start"]),
        ("grants", [_grant(grant, state.t_s) for grant in state.all_grants] or ["none"]),
        ("nodes", [_peer(peer) for peer in state.link.peers] or ["none"]),
        ("history", [state.history.trouble] if state.history and state.history.trouble else []),
    ]
    return "\n".join(
        f"{'' if index else label:<13}{printable(line)}"
        for label, lines in rows
        for index, line in enumerate(lines)
    )


def fault_lines(faults: list[RaisedFault]) -> Iterator[str]:
    for fault in faults:
        level = "latched" if fault.latched else fault.level
        yield f"{fault.fault} ({level}): {fault.evidence}"
        yield f"  fix: {remedy(fault)}"


def _charge(state: BmsState) -> str:
    soc, left_s = state.soc, state.gauge.time_to_empty_s
    if soc is None:
        return "unknown; state it with `amplease-bms reset --soc`"
    bar = "#" * round(soc * _BAR)
    text = f"[{bar:.<{_BAR}}] {soc:.1%} of {state.battery.capacity_mah:g} mAh"
    return text if left_s is None else f"{text}, empty in {_span(left_s)}"


def _current(state: BmsState) -> str:
    low_a, high_a = state.granted_a
    granted = f"{low_a:.3g} to {high_a:.3g} A" if low_a or high_a else "none"
    charging = " (charging)" if state.current_a < 0 else ""
    return f"{state.current_a:.3f} A{charging}; granted: {granted}"


def _sensors(state: BmsState) -> Iterator[tuple[str, list[str]]]:
    fitted = state.settings.get("sensors", {})
    for keys, label, value, form in (
        (("shunt", "vedirect"), "voltage", state.voltage_v, "{:.2f} V"),
        (("thermometer",), "temperature", state.temperature_c, "{:.1f} °C"),
    ):
        if value is not None or any(map(fitted.get, keys)):
            yield label, ["no fresh reading" if value is None else form.format(value)]


def _use(gauge: GaugeSummary) -> str:
    return (
        f"{gauge.discharged_mah:.1f} mAh out, {gauge.charged_mah:.1f} mAh in, "
        f"{gauge.cycles:.2f} cycles"
    )


def _grant(grant: GrantState, now: float) -> str:
    low_a, high_a = grant.current_a
    parts = [f"{grant.name} on {grant.node}: {grant.state}", f"{low_a:g} to {high_a:g} A"]
    if grant.duty < 1:
        parts.append(f"{grant.duty:.0%} duty")
    edge, edge_s = ("start", grant.start_s) if grant.start_s > now else ("end", grant.end_s)
    parts.append(f"{edge}s in {_span(edge_s - now)}")
    if grant.lease_until_s is not None:
        parts.append(f"leased for {_span(grant.lease_until_s - now)}")
    return ", ".join(parts)


def _offender(offender: Offender) -> str:
    locked = "locked out until `amplease-bms reset`"
    until = locked if offender.locked_out else f"for another {_span(offender.wait_s)}"
    return (
        f"{offender.name} on {offender.node}: {until}, for {offender.reason}: {offender.evidence}"
    )


def _peer(peer: PeerState) -> str:
    return f"{peer.node} at {peer.address}, heard {_span(peer.silent_s)} ago, {peer.loss:.0%} loss"


def _span(seconds: float) -> str:
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.1f} {unit}"
    return f"{max(seconds, 0.0):.1f} s"
