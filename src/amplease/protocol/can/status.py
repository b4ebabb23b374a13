"""The BMS's vital signs as three CAN frames. `amplease.dbc` describes them to other tools."""

import math
import struct

from amplease.protocol.can.identifiers import STATUS_IDENTIFIERS, CanFrame
from amplease.protocol.state import Vitals


def status_frames(vitals: Vitals, count: int) -> list[CanFrame]:
    """`count` rises with each call, so that a reader can tell live values from stale ones."""
    flags = (
        vitals.may_charge | vitals.may_discharge << 1 | vitals.fault_level << 2 | count % 16 << 4
    )
    payloads = (
        _scaled(vitals.current_a, 1000, 4) + _scaled(vitals.voltage_v, 1000, 4),
        b"".join(_scaled(bound_a, 1000, 4) for bound_a in vitals.granted_a),
        _scaled(vitals.soc, 10_000, 2)
        + _scaled(vitals.temperature_c, 10, 2)
        + struct.pack("<HBB", vitals.leases, vitals.anomalies % 256, flags),
    )
    return list(map(CanFrame, STATUS_IDENTIFIERS, payloads))


def _scaled(value: float | None, steps_per_unit: int, size: int) -> bytes:
    """Too large a value sticks at the end of the range. The most negative code means unknown."""
    largest = (1 << 8 * size - 1) - 1
    if value is None or math.isnan(value):
        code = -largest - 1
    else:
        code = round(max(-largest, min(largest, value * steps_per_unit)))
    return code.to_bytes(size, "little", signed=True)
