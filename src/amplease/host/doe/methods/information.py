"""The Fisher information that a profile gives on a 2-RC cell whose tables `cell fit` would find."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amplease.cell.compiling import Floats
from amplease.cell.equations import Equations
from amplease.cell.file import Cell, Pair, Resistor
from amplease.cell.model import ARRAYS
from amplease.host.fit.estimation.unknowns import KNOTS
from amplease.sim.cell import CellModel, State

NOISE_V = 1e-3
_NUDGE = 1e-3  # Of a logarithm.
_TABLES = [(0, "ohm"), (1, "ohm"), (2, "ohm"), (1, "tau_s"), (2, "tau_s")]  # By part: 0 is R0.
_CONSTANTS = [(part, key) for key in ("bend_v", "charge_factor") for part in range(3)]
_OCV_SPREAD = 0.02  # Of the nominal voltage.
_USUAL_TAUS_S = (10.0, 200.0)

Places = NDArray[np.intp]


class Information:
    """Of a test so far. Its unknowns are logarithms, each known beforehand to about 1.

    The slopes come from running the cell model beside copies with one parameter nudged. Those
    of a table, and of the OCV, are shared between the knots around the present charge.
    """

    def __init__(self, cell: Cell, ambient_c: float, row_s: float, candidates: int) -> None:
        base = two_pair_cell(cell, ambient_c)
        cells = [base, *(_nudged(base, part, key) for part, key in (*_TABLES, *_CONSTANTS))]
        self._row_s, self._ocv_spread_v = row_s, _OCV_SPREAD * cell.voltage_v
        self._one, self._many = CellModel(cells), CellModel(cells * candidates)
        self._state = self._one.rested(1.0, ambient_c)
        self.matrix = np.eye((len(_TABLES) + 1) * len(KNOTS) + len(_CONSTANTS))
        self._covariance: Floats = self.matrix.copy()

    def gains(self, current_a: Floats) -> Floats:
        """In the log-determinant, from each candidate: a row of currents that each last `row_s`."""
        gained, unknowns, _ = self._gained(self._many, current_a)
        covariance = self._covariance[np.ix_(unknowns, unknowns)]
        gains: Floats = np.linalg.slogdet(np.eye(len(unknowns)) + covariance @ gained)[1]
        return gains

    def add(self, current_a: Floats) -> None:
        gained, unknowns, self._state = self._gained(self._one, current_a[None])
        self.matrix[np.ix_(unknowns, unknowns)] += gained[0]
        self._covariance = np.linalg.inv(self.matrix).astype(float)

    def _gained(self, model: CellModel, current_a: Floats) -> tuple[Floats, Places, State]:
        """Only the knots that the candidates come near gain anything, so only theirs are given."""
        (count, rows), each = current_a.shape, len(self._state.values)
        demand = np.pad(current_a, ((0, 0), (0, 1))).repeat(each, axis=0)
        start = State(np.tile(self._state.values, (count, 1)))
        run = model.run(np.arange(rows + 1) * self._row_s, demand, start, between="hold")
        volts = run.voltage_v[:, :-1].reshape(count, each, rows)
        slopes = (volts[:, 1:] - volts[:, :1]) / _NUDGE
        tables = np.concatenate(
            [slopes[:, : len(_TABLES)], np.full((count, 1, rows), self._ocv_spread_v)], axis=1
        )
        place = np.interp(run.soc[::each, :-1], KNOTS, np.arange(len(KNOTS)))
        knots = np.arange(math.floor(place.min()), math.ceil(place.max()) + 1)
        shares = (1 - abs(place[:, None] - knots[:, None])).clip(0)
        by_knot = (shares[:, :, None] * tables[:, None]).reshape(count, -1, rows)
        jacobian = np.concatenate([slopes[:, len(_TABLES) :], by_knot], axis=1) / NOISE_V
        first = len(_CONSTANTS) + knots[0] * tables.shape[1]
        unknowns = np.r_[: len(_CONSTANTS), first : first + by_knot.shape[1]]
        return jacobian @ jacobian.swapaxes(1, 2), unknowns, run.end


def two_pair_cell(cell: Cell, celsius: float) -> Cell:
    """The cell at half charge, with its pairs gathered into a fast one and a slow one."""
    equations = Equations(cell, ARRAYS)
    r0_ohm = float(equations.ohm(cell.r0, 0.5, celsius))
    known = sorted(
        (float(equations.tau_s(pair, 0.5, celsius)), float(equations.ohm(pair, 0.5, celsius)))
        for pair in cell.rc
    )
    if len(known) < 2:
        known = sorted([*known, *((tau_s, r0_ohm / 2) for tau_s in _USUAL_TAUS_S[len(known) :])])
    bend_v = cell.voltage_v / 5
    pairs = [
        Pair(
            ohm=(float(group[:, 1].sum()),),
            tau_s=(math.exp(np.average(np.log(group[:, 0]), weights=group[:, 1])),),
            bend_v=bend_v,
        )
        for group in np.array_split(np.array(known), 2)
    ]
    return replace(cell, thermal=None, r0=Resistor(ohm=(r0_ohm,), bend_v=bend_v), rc=tuple(pairs))


def _nudged(cell: Cell, part: int, key: str) -> Cell:
    parts: list[Resistor] = [cell.r0, *cell.rc]
    value, factor = getattr(parts[part], key), math.exp(_NUDGE)
    nudged: Any = (value[0] * factor,) if isinstance(value, tuple) else value * factor
    parts[part] = replace(parts[part], **{key: nudged})
    return replace(cell, r0=parts[0], rc=tuple(p for p in parts if isinstance(p, Pair)))
