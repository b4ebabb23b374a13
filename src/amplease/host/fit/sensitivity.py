"""How a test's modelled voltage moves with each unknown.

These are the derivatives of one model step for each row. The model itself may take finer steps,
and they leave out how a shift of soc moves the resistances. That only bends the solver's path a
little: its errors always come from the model.
"""

from functools import cache

import numpy as np

from amplease.bms_node.cell_file import Cell, Pair, Resistor
from amplease.host.fit.lag import Rows, lag, lag_by_knot, ramp_weights
from amplease.host.fit.trial import Trial, start_hysteresis
from amplease.host.fit.unknowns import BEND_SHARE, Kind, Unknowns
from amplease.sim.cell.kernel import KELVIN
from amplease.sim.cell.tables import extended_ocv
from amplease.sim.compiling import Floats

_SLOPE_SOC = 0.002


class Sensitivity:
    def __init__(self, unknowns: Unknowns, cell: Cell, trial: Trial, soc0: float) -> None:
        self._unknowns, self._cell, self._trial, self._soc0 = unknowns, cell, trial, soc0
        self._soc = soc0 + trial.charge_ah / cell.capacity_ah
        self._knots = {(block.kind, block.owner): block.knots for block in unknowns.blocks}
        self._between_knots = cache(self._locate)
        self._warmer = trial.temperature_c - cell.reference_c
        self._arrhenius = (
            self._warmer * (cell.reference_c + KELVIN) / (trial.temperature_c + KELVIN)
        )
        self._matrix = np.zeros((len(trial.rows), len(unknowns.first_guess)))

    def matrix(self, test: int) -> Floats:
        """A row for each compared row, and a column for each unknown."""
        self._ocv(test)
        if ("hysteresis_v", 0) in self._knots:
            self._hysteresis()
        rows = self._trial.rows
        _, slopes = self._drop(self._cell.r0, 0, self._trial.experiment.current_a[rows], rows)
        for kind, slope in slopes.items():
            self._at_once(kind, 0, slope)
        self._by_logarithm("ohm", 0, self._cell.r0.ohm)
        for owner, pair in enumerate(self._cell.rc, start=1):
            self._pair(pair, owner)
        return self._matrix

    def _ocv(self, test: int) -> None:
        rows = self._trial.rows
        self._at_once("offset_v", 0, np.ones(len(rows)))
        self._at_once("v_per_c", 0, self._warmer[rows])
        if self._knots.keys() & {("soc0", test), ("capacity", 0)}:
            soc, table = self._soc[rows], extended_ocv(self._cell.ocv)
            rise_v = np.interp(soc + _SLOPE_SOC, *table) - np.interp(soc - _SLOPE_SOC, *table)
            self._at_once("soc0", test, rise_v / (2 * _SLOPE_SOC))
            self._at_once("capacity", 0, rise_v / (2 * _SLOPE_SOC) * (self._soc0 - soc))

    def _hysteresis(self) -> None:
        ocv, rows = self._cell.ocv, self._trial.rows
        moved = np.diff(self._soc)
        spans = ocv.hysteresis_rate * abs(moved)
        kept = np.exp(-spans)
        state = lag(kept, (1 - kept) * np.sign(moved), start_hysteresis(self._soc0))
        self._at_once("hysteresis_v", 0, state[rows])
        by_rate = lag(kept, spans * kept * (np.sign(moved) - state[:-1]), 0.0)
        gap_v = self._curve(ocv.soc, ocv.hysteresis_v, rows)
        self._at_once("hysteresis_rate", 0, gap_v * by_rate[rows])

    def _pair(self, pair: Pair, owner: int) -> None:
        profile, every = self._trial.experiment, slice(None)
        table_s = self._curve(pair.soc, pair.tau_s, every) * np.ones(len(self._soc))
        tau_s = table_s * np.exp(pair.tau_per_c * self._arrhenius) if pair.tau_per_c else table_s
        twice_tau_s = tau_s[:-1] + tau_s[1:]
        spans = 2 * np.diff(profile.time_s) / twice_tau_s
        kept, early, late = ramp_weights(spans)
        drop_v, slopes = self._drop(pair, owner, profile.current_a, every)
        end_v, end_slopes = drop_v[1:], {kind: slope[1:] for kind, slope in slopes.items()}
        if profile.between == "hold":
            end_v, end_slopes = self._drop(pair, owner, profile.current_a[:-1], slice(1, None))
        for kind, slope in slopes.items():
            self._lagged(kind, owner, kept, (early * slope[:-1], late * end_slopes[kind]))
        self._by_logarithm("ohm", owner, pair.ohm)

        pair_v = lag(kept, early * drop_v[:-1] + late * end_v, 0.0)
        by_tau = spans * kept * (pair_v[:-1] - drop_v[:-1]) + early * (drop_v[:-1] - end_v)
        ends = (by_tau * tau_s[:-1] / twice_tau_s, by_tau * tau_s[1:] / twice_tau_s)
        self._lagged("tau_s", owner, kept, (ends[0] / table_s[:-1], ends[1] / table_s[1:]))
        self._by_logarithm("tau_s", owner, pair.tau_s)
        if ("tau_per_c", owner) in self._knots:
            warm = self._arrhenius
            self._lagged("tau_per_c", owner, kept, (ends[0] * warm[:-1], ends[1] * warm[1:]))

    def _drop(
        self, part: Resistor, owner: int, current_a: Floats, rows: Rows | slice
    ) -> tuple[Floats, dict[Kind, Floats]]:
        """A part's settled voltage, and its slope with each of the part's unknowns."""
        table_ohm = self._curve(part.soc, part.ohm, rows)
        linear_v = table_ohm * current_a
        if any(part.per_c):
            linear_v *= np.exp(self._curve(part.soc, part.per_c, rows) * self._arrhenius[rows])
        if part.charge_factor != 1:
            linear_v[current_a > 0] *= part.charge_factor
        drop_v = by_log = linear_v
        if part.bend_v:
            bent = linear_v / part.bend_v
            root = np.sqrt(1 + bent * bent)
            drop_v = np.copysign(part.bend_v * np.log(abs(bent) + root), bent)
            by_log = linear_v / root
        slopes: dict[Kind, Floats] = {"ohm": by_log / table_ohm}
        if ("per_c", owner) in self._knots:
            slopes["per_c"] = by_log * self._arrhenius[rows]
        if ("charge_factor", owner) in self._knots:
            slopes["charge_factor"] = by_log * (current_a > 0)
        if ("bend", owner) in self._knots:
            unit_v = BEND_SHARE * self._cell.voltage_v
            slopes["bend"] = (
                (by_log - drop_v) * (part.bend_v / unit_v) ** 2 / 2
                if part.bend_v
                else linear_v * linear_v * linear_v / (-6 * unit_v**2)
            )
        return drop_v, slopes

    def _curve(
        self, knots: tuple[float, ...], values: tuple[float, ...], rows: Rows | slice
    ) -> Floats | float:
        return np.interp(self._soc[rows], knots, values) if len(values) > 1 else values[0]

    def _locate(self, knots: tuple[float, ...]) -> tuple[Rows, Floats]:
        position = np.interp(self._soc, knots, np.arange(len(knots)))
        below = position.astype(np.intp)
        return below, position - below

    def _at_once(self, kind: Kind, owner: int, slope: Floats) -> None:
        if (knots := self._knots.get((kind, owner))) is None:
            return
        columns = self._matrix[:, self._unknowns.places[kind, owner]]
        if len(knots) == 1:
            columns[:, 0] = slope
            return
        below, up = self._between_knots(tuple(knots))
        below, up = below[self._trial.rows], up[self._trial.rows]
        every = np.arange(len(slope))
        columns[every, np.minimum(below + 1, len(knots) - 1)] = slope * up
        columns[every, below] = slope * (1 - up)

    def _lagged(self, kind: Kind, owner: int, kept: Floats, added: tuple[Floats, Floats]) -> None:
        columns = self._matrix[:, self._unknowns.places[kind, owner]]
        if columns.shape[1] == 1:
            columns[:, 0] = lag(kept, added[0] + added[1], 0.0)[self._trial.rows]
        else:
            below, up = self._between_knots(tuple(self._knots[kind, owner]))
            lag_by_knot(kept, added, below, up, self._trial.rows, columns)

    def _by_logarithm(self, kind: Kind, owner: int, values: tuple[float, ...]) -> None:
        self._matrix[:, self._unknowns.places[kind, owner]] *= values
