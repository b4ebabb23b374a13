"""A chemistry's preset cell, scaled to a battery's nominal figures."""

from dataclasses import replace
from typing import Literal

from amplease.base.schema import BadValueError
from amplease.cell.file import BUILTIN, Cell, load_cell

Chemistry = Literal["lfp", "nmc", "lead-acid", "nimh"]

_NOMINAL_SLACK = 0.08  # Four LFP cells are sold as 12 V.
_MOST_SERIES = 1000


def scaled_preset(
    chemistry: Chemistry, voltage_v: float, capacity_ah: float, series: int | None = None
) -> Cell:
    """As one large cell. Currents go with the capacity, and resistances inversely."""
    cell = load_cell(BUILTIN + chemistry)
    cells = voltage_v / cell.voltage_v
    count = series or min(max(round(cells), 1), _MOST_SERIES)
    if series is None and abs(count / cells - 1) > _NOMINAL_SLACK:
        raise BadValueError(
            "voltage_v",
            f"{voltage_v:g} V is {cells:.1f} {chemistry} cells of {cell.voltage_v:g} V; "
            "give the battery's nominal voltage, or the number of cells as series",
        )
    return replace(cell.wired(count, capacity_ah / cell.capacity_ah), capacity_ah=capacity_ah)
