"""Plays a steady charge and discharge on a cell, and says what no real cell would do."""

from collections.abc import Iterator

import numpy as np

from amplease.cell.equations import Equations
from amplease.cell.file import Cell
from amplease.cell.model import ARRAYS, CellModel
from amplease.host.fit.estimation.trial import start_state

_RATE = 0.5  # Capacities an hour, or less if the cell's limits are lower.
_LEAST_RATE = 0.05
_ROWS = 201
_ENDS_SOC = 0.05  # So near full or empty, a real cell does odd things too.
_REVERSAL = 0.01  # Of the nominal voltage, as is the next.
_MOST_DROP = 0.2
_LEAST_MOVED = 0.5


def unphysical(cell: Cell) -> list[str]:
    pack = cell.pack
    ratings_a = ((1, pack.limits.max_charge_current_a), (-1, pack.limits.max_current_a))
    return [
        finding
        for sign, rated_a in ratings_a
        for finding in _play(pack, sign, np.clip(rated_a / pack.capacity_ah, _LEAST_RATE, _RATE))
    ]


def _play(pack: Cell, sign: int, rate: float) -> Iterator[str]:
    model, celsius, moved = CellModel(pack), pack.reference_c, np.linspace(0, 1, _ROWS)
    run = model.run(
        moved * 3600 / rate,
        np.full(_ROWS, sign * rate * pack.capacity_ah),
        start_state(model, float(sign < 0), celsius),
        temperature_c=np.full(_ROWS, celsius),
    )
    played = (
        f"in a steady {'charge' if sign > 0 else 'discharge'} at {rate * pack.capacity_ah:.2g} A"
    )
    inner = (run.soc > _ENDS_SOC) & (run.soc < 1 - _ENDS_SOC)
    soc, volts = run.soc[inner], run.voltage_v[inner]
    back_v = np.maximum.accumulate(sign * volts) - sign * volts
    if back_v.max(initial=0.0) > _REVERSAL * pack.voltage_v:
        yield (
            f"{played}, the voltage turns back by {1e3 * back_v.max():.0f} mV at "
            f"{soc[back_v.argmax()]:.0%} of charge"
        )
    drop_v = abs(volts - Equations(pack, ARRAYS).ocv_v(soc, celsius))
    if drop_v.max(initial=0.0) > _MOST_DROP * pack.voltage_v:
        yield (
            f"{played}, the voltage is {drop_v.max():.2g} V from the OCV at "
            f"{soc[drop_v.argmax()]:.0%} of charge"
        )
    limit_v = pack.limits.voltage_v[sign > 0]
    if (early := (sign * (run.voltage_v - limit_v) > 0) & (moved < _LEAST_MOVED)).any():
        yield (
            f"{played}, the voltage passes its limit of {limit_v:.3g} V after only "
            f"{moved[early.argmax()]:.0%} of the capacity"
        )
