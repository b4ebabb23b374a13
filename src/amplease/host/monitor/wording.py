"""A snapshot in words, the same for the terminal and the page."""

from dataclasses import dataclass

from amplease.base.text import printable
from amplease.host.monitor.snapshot import Contact, Snapshot
from amplease.protocol.state import GrantState

_STATE_TONES = {"on": "good", "scheduled": "quiet", "paused": "warn", "revoking": "bad"}
_RECENT_S = 10.0


@dataclass(frozen=True)
class StyledText:
    """`tone` is good, warn, bad or quiet."""

    text: str
    tone: str


@dataclass(frozen=True)
class Figure:
    label: str
    value: str
    note: str


@dataclass(frozen=True)
class LeaseRow:
    load: str
    node: str
    state: StyledText
    declared: str
    when: str


@dataclass(frozen=True)
class AnomalyRow:
    time_s: float
    kind: str
    suspects: str
    evidence: str
    recent: bool


def span_in_words(seconds: float) -> str:
    whole = max(0, round(seconds))
    for size, unit, part, small in ((86400, "d", 3600, "h"), (3600, "h", 60, "min")):
        if whole >= size:
            return f"{whole // size} {unit} {whole % size // part} {small}"
    return f"{whole // 60} min {whole % 60} s" if whole >= 120 else f"{whole} s"


def range_in_words(low_a: float, high_a: float) -> str:
    if high_a <= 0 > low_a:
        return f"{abs(high_a):.3g} to {-low_a:.3g} A in"
    return f"{low_a:.3g} to {high_a:.3g} A"


def status(now: Contact) -> StyledText:
    if not isinstance(now, Snapshot):
        return StyledText("No answer", "bad") if now.problem else StyledText("Connecting", "quiet")
    return StyledText("Stale", "bad") if now.stale else StyledText("Live", "good")


def lead(now: Contact) -> str:
    if not isinstance(now, Snapshot):
        return printable(now.bms)
    battery = now.battery
    return (
        f"{printable(now.bms)} · {battery.voltage_v:g} V, {battery.capacity_mah:g} mAh"
        f" · up {span_in_words(now.uptime_s)}"
    )


def notices(now: Contact) -> list[StyledText]:
    if not isinstance(now, Snapshot):
        return [StyledText(printable(f"There is {now.problem}."), "bad")] if now.problem else []
    found = []
    if now.stale:
        text = f"The BMS has been silent for {span_in_words(now.age_s)}. These values are old."
        found.append(StyledText(text, "bad"))
    for fault in now.faults:
        latched = " It is latched until `amplease-bms reset`." if fault.latched else ""
        text = f"{fault.fault} ({fault.level}): {fault.evidence}.{latched}"
        found.append(StyledText(printable(text), "bad" if fault.level == "tripped" else "warn"))
    found += [
        StyledText(f"The LMS {printable(node.node)} has fallen silent.", "warn")
        for node in now.nodes
        if node.silent
    ]
    return found


def figures(now: Snapshot) -> list[Figure]:
    soc, left_s = now.soc, now.gauge.time_to_empty_s
    if soc is None:
        charge = Figure("Charge", "unknown", "until `amplease-bms reset --soc`")
    elif left_s:
        charge = Figure("Charge", f"{soc:.1%}", f"empty in {span_in_words(left_s)}")
    else:
        charge = Figure("Charge", f"{soc:.1%}", f"{soc * now.battery.capacity_mah:.0f} mAh")
    current_a = round(now.current_a, 3)
    granted = range_in_words(*now.granted_a) if any(now.granted_a) else "nothing"
    current = f"{abs(current_a):.3f} A{' in' if current_a < 0 else ''}"
    found = [charge, Figure("Current", current, f"granted {granted}")]
    for key, label, unit, digits in (
        ("voltage_v", "Voltage", "V", 2),
        ("temperature_c", "Temperature", "°C", 1),
    ):
        if (value := getattr(now, key)) is not None:
            low, high = now.gauge.extremes.get(key, (value, value))
            seen = f"seen {low:.{digits}f} to {high:.{digits}f}"
            found.append(Figure(label, f"{value:.{digits}f} {unit}", seen))
    on = sum(lease.state == "on" for lease in now.leases)
    waiting = sum(lease.state in ("scheduled", "paused") for lease in now.leases)
    return [*found, Figure("Loads on", str(on), f"{waiting} waiting")]


def lease_rows(now: Snapshot, most: int) -> list[LeaseRow]:
    at_s = now.time_s - now.age_s  # A countdown must stop when the data does.
    return [
        LeaseRow(
            printable(lease.name),
            printable(lease.node),
            StyledText(lease.state, _STATE_TONES.get(lease.state, "quiet")),
            range_in_words(*lease.current_a),
            _when(lease, at_s),
        )
        for lease in now.leases[:most]
    ]


def anomaly_rows(now: Snapshot, most: int) -> list[AnomalyRow]:
    """The newest first."""
    return [
        AnomalyRow(
            anomaly.time_s,
            printable(anomaly.kind),
            printable(", ".join(anomaly.loads)),
            printable(anomaly.evidence),
            now.time_s - anomaly.time_s < _RECENT_S,
        )
        for anomaly in now.anomalies[::-1][:most]
    ]


def _when(lease: GrantState, at_s: float) -> str:
    duty = f", at {lease.duty:.0%} duty" if lease.duty < 1 else ""
    if lease.state == "scheduled":
        length = span_in_words(lease.end_s - lease.start_s)
        return f"in {span_in_words(lease.start_s - at_s)}, for {length}{duty}"
    if lease.state == "revoking":
        return "being switched off"
    return f"{span_in_words(lease.end_s - at_s)} left{duty}"
