"""A learned declaration as a `[[load]]` table, in words and as JSON."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from amplease.bms_node.scheduling.mean_bound import most_charge_c
from amplease.bms_node.settings import DetectorSettings
from amplease.host.characterize.from_log.declaration import Declaration, Purpose
from amplease.host.characterize.from_log.load_log import DAY_S, LoadLog
from amplease.host.characterize.load_table import load_block
from amplease.protocol.messages import MeanLimit

PURPOSES: dict[Purpose, str] = {
    "locked_rotor": "a lasting surge, as of a locked rotor",
    "overload": "twice its running current",
    "never_stops": "running without a stop",
    "daily_charge": "far more than its daily charge",
    "unusual": "more than usual",
}

_ANY_VOLTAGE = [0, 1000]
_SLOW_ROWS_S = 2.5
_LONE_PEAK = 3.0
_GAP_SHARE = 0.05


@dataclass(frozen=True)
class Learned:
    name: str
    placing: dict[str, Any]  # The keys that say which switch it is on.
    log: LoadLog
    declaration: Declaration
    detector: DetectorSettings
    notes: tuple[str, ...]

    @property
    def duration_s(self) -> int:
        return math.ceil(min(self.log.duration_s, DAY_S))

    @property
    def reserved_ah(self) -> float:
        limits = [MeanLimit(x.window_s, x.mean_a, x.revokes) for x in self.declaration.limits]
        return most_charge_c(limits, self.declaration.most_a, self.duration_s) / 3600


def load_table(learned: Learned) -> dict[str, Any]:
    declaration = learned.declaration
    table: dict[str, Any] = {
        "name": learned.name,
        **learned.placing,
        "voltage_v": _ANY_VOLTAGE,
        "current_a": [0, declaration.most_a],
        "release_s": 0,
        "duration_s": learned.duration_s,
        "steady": False,
        "interruptible": False,
        "resume": True,
    }
    if declaration.limits:
        table["mean_limit"] = [
            {
                "window_s": round(limit.window_s),
                "mean_a": limit.mean_a,
                "action": "revoke" if limit.revokes else "report",
            }
            for limit in declaration.limits
        ]
    return table


def block(learned: Learned) -> str:
    comments = {
        "voltage_v": "any; narrow it to the load's rating",
        "current_a": "the battery's max_current_a must cover it",
        "duration_s": f"set your own; for this long the BMS reserves {learned.reserved_ah:.3g} Ah",
        "interruptible": "never paused to find a guilty load",
        "resume": "on again after the link was down",
    }
    for index, limit in enumerate(learned.declaration.limits):
        comments[f"mean_limit.{index}"] = PURPOSES[limit.purpose]
    return load_block(load_table(learned), comments)


def faults(learned: Learned) -> dict[Purpose, tuple[float, float | None]]:
    """Each fault that such a load can have: its current, and how soon that is revoked."""
    declaration, cycles = learned.declaration, learned.declaration.cycles
    currents_a: dict[Purpose, float | None] = {
        "locked_rotor": declaration.surge_a,
        "overload": 2 * cycles.running_a,
        "never_stops": cycles.running_a if cycles.regular else None,
    }
    return {fault: (a, _revoked_after_s(learned, a)) for fault, a in currents_a.items() if a}


def _revoked_after_s(learned: Learned, current_a: float) -> float | None:
    proven_a = current_a * (1 - learned.detector.gain_error) - learned.detector.offset_a
    if proven_a > learned.declaration.most_a:
        return 0.0
    passed = [x for x in learned.declaration.limits if x.revokes and proven_a > x.mean_a]
    return min((limit.window_s * limit.mean_a / proven_a for limit in passed), default=None)


def findings(learned: Learned) -> list[tuple[str, str]]:
    log, declaration, cycles = learned.log, learned.declaration, learned.declaration.cycles
    pattern = (
        f"it cycles by itself: {cycles.starts:,} starts, {time_in_words(cycles.period_s)} apart"
        if cycles.regular
        else "no regular cycles, so no limit on how long it runs revokes it"
    )
    found = [
        ("Log", f"{time_in_words(log.duration_s)}, in {len(log.time_s):,} rows"),
        (
            "Current",
            f"{cycles.running_a:.3g} A while it runs, and {declaration.peak_a:.3g} A at most",
        ),
        ("Charge", f"{log.mean_a:.3g} A on average, which is {24 * log.mean_a:.3g} Ah a day"),
        ("Pattern", pattern),
    ]
    for fault, (current_a, after_s) in faults(learned).items():
        what = f"{PURPOSES[fault]} ({current_a:.3g} A)"
        if after_s is None:
            found.append(("Allows", what))
        else:
            when = f"after {time_in_words(after_s)}" if after_s else "at once"
            found.append(("Revokes", f"{what} {when}"))
    return found


def warnings(learned: Learned) -> list[str]:
    log, declaration = learned.log, learned.declaration
    said = []
    if log.duration_s < 0.95 * DAY_S:
        said.append(
            "The log covers less than a day, so the load may do much that it does not show."
        )
    steps_s = log.held_s[log.held_s > 0]
    if (row_s := float(np.quantile(steps_s, 0.05))) > _SLOW_ROWS_S:
        said.append(
            f"The rows are {time_in_words(row_s)} or more apart, so they can miss a surge. "
            "If the load has one, raise current_a to cover it."
        )
    gap = int(log.held_s.argmax())
    if log.held_s[gap] > max(_GAP_SHARE * log.duration_s, 100 * row_s) and (
        log.current_a[gap] > declaration.cycles.low_running_a / 2
    ):
        said.append(
            f"One row holds {log.current_a[gap]:.3g} A for {time_in_words(log.held_s[gap])}, from "
            f"{log.time_s[gap]:.0f} s. If the logger was off then, the limits are too wide."
        )
    if declaration.peak_a > _LONE_PEAK * float(np.median(log.peaks_a())):
        said.append(
            f"The peak, at {log.time_s[log.current_a.argmax()]:.0f} s, is far above the rest of "
            "the log. If it is a false reading, delete its row."
        )
    return said


def to_json(learned: Learned) -> dict[str, Any]:
    log, declaration, cycles = learned.log, learned.declaration, learned.declaration.cycles
    return {
        "name": learned.name,
        "rows": len(log.time_s),
        "duration_s": log.duration_s,
        "mean_a": log.mean_a,
        "running_a": cycles.running_a,
        "peak_a": declaration.peak_a,
        "cycles": {"starts": cycles.starts, "period_s": cycles.period_s}
        if cycles.regular
        else None,
        "limits": [asdict(limit) for limit in declaration.limits],
        "faults": {
            fault: {"current_a": current_a, "revoked_after_s": after_s}
            for fault, (current_a, after_s) in faults(learned).items()
        },
        "reserved_ah": learned.reserved_ah,
        "assumptions": list(learned.notes),
        "warnings": warnings(learned),
        "load": load_table(learned),
        "block": block(learned),
    }


def time_in_words(time_s: float) -> str:
    for unit, size_s in (("days", DAY_S), ("h", 3600), ("min", 60)):
        if time_s >= 1.5 * size_s:
            return f"{time_s / size_s:.3g} {unit}"
    return f"{time_s:.2g} s"
