"""A cell with a maker's ratings, and tests that covered less than those."""

from dataclasses import replace

from amplease.base.ranges import Range
from amplease.cell.limits.ratings import ChargeByTemperature, Pulse
from amplease.cell.limits.tested import HeldCurrents, TestedRange
from tests.support.plans import SIMPLE

RATED = replace(
    SIMPLE,
    thermal=None,
    limits=replace(
        SIMPLE.limits,
        pulse=Pulse(20.0, 10.0),
        charge_by_temperature=ChargeByTemperature((0.0, 10.0, 45.0), (0.5, 10.0, 2.0)),
    ),
)

# At 25 °C: 8 A for a second each way, 2 A out and 1 A in for the whole 2 Ah.
TESTED = replace(
    RATED,
    tested=TestedRange(
        Range(0.0, 1.0),
        Range(2.5, 4.2),
        Range(25.0, 25.0),
        discharge=(HeldCurrents(25.0, (1.0, 4.0, 3600.0), (8.0, 2.0, 2.0)),),
        charge=(HeldCurrents(25.0, (1.0, 8.0, 7200.0), (8.0, 1.0, 1.0)),),
    ),
)
