"""Lays a cell file out as the arrays that the compiled equations read."""

import math
from collections.abc import Sequence

import numpy as np

from amplease.cell import kernel
from amplease.cell.compiling import Floats
from amplease.cell.equations import extended_ocv
from amplease.cell.file import Cell, Charging, Ocv, Pair, Resistor

_SOC_SLACK = 1e-9  # Rounding must not stop a run that ends exactly full or empty.
_NO_PAIR = Pair(ohm=(0.0,), tau_s=(1.0,))

UNBOUNDED = np.array([-math.inf, math.inf] * 4)


def lay_out(cells: Sequence[Cell]) -> tuple[Floats, Floats, Floats]:
    """The tables, constants and limits of several cells, padded to one shape."""
    pairs = max(len(cell.rc) for cell in cells)
    parts = [(cell.r0, *cell.rc, *[_NO_PAIR] * (pairs - len(cell.rc))) for cell in cells]
    knots = [_knots(cell) for cell in cells]
    rows = max(map(len, knots))
    knots = [np.concatenate([soc, soc[-1] + 1 + np.arange(rows - len(soc))]) for soc in knots]
    points = max(len(cell.capacity.factor) if cell.capacity else 1 for cell in cells)
    return (
        np.array([_table(c.ocv, p, soc) for c, p, soc in zip(cells, parts, knots, strict=True)]),
        np.array([_constants(cell, p, points) for cell, p in zip(cells, parts, strict=True)]),
        np.array([_bounds(cell) for cell in cells]),
    )


def _knots(cell: Cell) -> Floats:
    every = set(extended_ocv(cell.ocv)[0]).union(cell.r0.soc, *(pair.soc for pair in cell.rc))
    return np.array(sorted(every), dtype=float)


def _table(ocv: Ocv, parts: Sequence[Resistor], soc: Floats) -> Floats:
    curves = [extended_ocv(ocv), (ocv.soc, ocv.v_per_c), (ocv.soc, ocv.hysteresis_v)]
    for part in parts:
        tau_s = part.tau_s if isinstance(part, Pair) else (1.0,)
        curves += [(part.soc, values) for values in (part.ohm, part.per_c, tau_s)]
    table = np.zeros((len(soc), 1 + 2 * len(curves)))
    table[:, kernel.KNOT], levels = soc, table[:, 1::2]
    for column, (knots, values) in enumerate(curves):
        levels[:, column] = np.interp(soc, knots, values) if len(values) > 1 else values[0]
    table[:-1, 2::2] = (levels[1:] - levels[:-1]) / (soc[1:] - soc[:-1])[:, None]
    return table


def _constants(cell: Cell, parts: Sequence[Resistor], points: int) -> list[float]:
    thermal, charging = cell.thermal, cell.charging or Charging()
    constants = [
        cell.capacity_ah * 3600,
        cell.reference_c,
        cell.temperature_law == "arrhenius",
        1 / thermal.heat_capacity_j_per_k if thermal else 0.0,
        thermal.cooling_w_per_k if thermal else 0.0,
        bool(thermal and thermal.heat == "all"),
        cell.ocv.hysteresis_rate if any(cell.ocv.hysteresis_v) else 0.0,
        cell.ocv.hysteresis_taper or 0.0,
        any(pair.bend_v or pair.charge_factor != 1 or pair.charge_only for pair in cell.rc),
        any(pair.soc_per_v for pair in cell.rc),
        cell.ocv.at_surface,
        charging.efficiency,
        charging.taper_soc or 0.0,
    ]
    for part in parts:
        pair = part if isinstance(part, Pair) else _NO_PAIR
        constants += [part.bend_v or 0.0, part.charge_factor, not pair.charge_only]
        constants += [pair.tau_per_c, pair.soc_per_v]
    by_c = cell.capacity
    celsius, factors = (by_c.temperature_c, by_c.factor) if by_c else ((0.0,), (1.0,))
    for index in range(points):
        kept = min(index, len(factors) - 1)
        constants += [celsius[kept] + index - kept, factors[kept]]
    return [float(value) for value in constants]


def _bounds(cell: Cell) -> list[float]:
    limits = cell.limits
    soc = (-_SOC_SLACK, 1 + _SOC_SLACK)
    return [*limits.voltage_v, *soc, *limits.temperature_c, *limits.charge_temperature_c]
