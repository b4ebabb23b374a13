"""How a test's modelled voltage moves with each unknown.

These are the derivatives of one model step for each row. The model itself may take finer steps.
That only bends the solver's path a little: its errors always come from the model.
"""

from dataclasses import dataclass

import numpy as np

from amplease.cell.compiling import Floats
from amplease.cell.conditions import KELVIN
from amplease.cell.equations import extended_ocv
from amplease.cell.file import Pair, Resistor
from amplease.host.fit.estimation.counting import Setting, counted_soc, hysteresis_state
from amplease.host.fit.estimation.lag import Rows, lag, lag_by_knot, lag_shifts, ramp_weights
from amplease.host.fit.estimation.unknowns import BEND_SHARE, Kind, Unknowns

_SLOPE_SOC = 0.002
_EVERY = slice(None)

Ends = tuple[Floats, Floats]  # What each interval adds to a lag, for its start and for its end.


@dataclass(frozen=True)
class _Place:
    """Where each row's soc lies in a table: `up` of the way from the knot `below` to the next."""

    below: Rows
    up: Floats


class Sensitivity:
    def __init__(self, unknowns: Unknowns, setting: Setting) -> None:
        self._unknowns, self._setting = unknowns, setting
        self._cell, self._trial = cell, trial = setting.cell, setting.trial
        self._knots = {(b.kind, b.owner): tuple(b.knots.tolist()) for b in unknowns.blocks}
        self._warmer = trial.temperature_c - cell.reference_c
        self._arrhenius = (
            self._warmer * (cell.reference_c + KELVIN) / (trial.temperature_c + KELVIN)
        )
        self._matrix = np.zeros((len(trial.rows), len(unknowns.first_guess)))
        # The shifts are the unknowns that move the surface's soc, and by how much at each row.
        self._soc, self._shifts = counted_soc(unknowns, setting)
        self._surface = self._soc
        self._located: dict[tuple[float, ...], _Place] = {}

    def matrix(self) -> Floats:
        """A row for each compared row, and a column for each unknown."""
        if ("hysteresis_v", 0) in self._knots:
            self._hysteresis()
        pairs = list(enumerate(self._cell.rc, start=1))
        for owner, pair in pairs:
            if pair.soc_per_v:
                self._diffusion(pair, owner)
        self._ocv()
        shifts = np.column_stack(list(self._shifts.values())) if self._shifts else None
        by_shift = self._r0(shifts)
        for owner, pair in pairs:
            if not pair.soc_per_v:
                by_shift += self._pair(pair, owner, shifts)
        columns = [self._unknowns.places[key].start for key in self._shifts]
        self._matrix[:, columns] += by_shift
        return self._matrix

    def _ocv(self) -> None:
        ocv, rows = self._cell.ocv, self._trial.rows
        self._at_once("v_per_c", self._warmer[rows], self._soc[rows])
        surface = self._surface[rows]
        if ("offset_v", 0) in self._knots:
            self._offset(surface)
        if self._shifts:
            rise_v = _slope(surface, *extended_ocv(ocv))
            for key, shift in self._shifts.items():
                self._matrix[:, self._unknowns.places[key].start] += rise_v * shift[rows]

    def _offset(self, surface: Floats) -> None:
        """Where the table is held level so as not to fall, the start of that stretch sets it."""
        soc, volts = np.array(self._cell.ocv.soc), np.array(self._cell.ocv.voltage_v)
        set_at = np.interp(surface, soc, soc[np.searchsorted(volts, volts)])
        self._at_once("offset_v", np.ones(len(surface)), set_at)
        knots = self._knots["offset_v", 0]
        columns = self._matrix[:, self._unknowns.places["offset_v", 0]]
        for end, inner in ((0, 1), (-1, -2)):  # Past its ends the table keeps its slope.
            beyond = np.maximum(0.0, (surface - knots[end]) / (knots[end] - knots[inner]))
            columns[:, end] += beyond
            columns[:, inner] -= beyond

    def _hysteresis(self) -> None:
        ocv, rows = self._cell.ocv, self._trial.rows
        state, slopes = hysteresis_state(ocv, self._soc, self._setting)
        soc = self._soc[rows]
        base_v, gap_v = (
            np.interp(soc, ocv.soc, np.broadcast_to(each.hysteresis_v, len(ocv.soc)))
            for each in (self._unknowns.base.ocv, ocv)
        )
        self._at_once("hysteresis_v", base_v * state[rows], soc)
        for key, slope in slopes.items():
            if key in self._knots:
                self._matrix[:, self._unknowns.places[key].start] = gap_v * slope[rows]

    def _diffusion(self, pair: Pair, owner: int) -> None:
        """Its unknowns move the surface's soc as well as its own voltage."""
        pair_v, kept, added = self._lags(pair, owner)
        self._surface = self._surface + pair.soc_per_v * pair_v
        self._shifts["soc_per_v", owner] = pair.soc_per_v * pair_v
        for kind, (from_start, from_end) in added.items():
            slope = lag(kept, from_start + from_end, 0.0) * _unit(pair, kind)[0]
            self._shifts[kind, owner] = pair.soc_per_v * slope
            self._matrix[:, self._unknowns.places[kind, owner].start] = slope[self._trial.rows]

    def _r0(self, shifts: Floats | None) -> Floats:
        r0, rows = self._cell.r0, self._trial.rows
        _, slopes = self._drop(r0, 0, self._trial.experiment.current_a[rows], rows)
        for kind, slope in slopes.items():
            self._at_once(kind, slope, self._surface[rows])
        self._matrix[:, self._unknowns.places["ohm", 0]] *= r0.ohm
        if shifts is None:
            return np.zeros((len(rows), 0))
        by_soc = np.zeros(len(rows))
        for kind, rise in self._rises(r0).items():
            by_soc += slopes[kind] * rise[rows]
        return by_soc[:, None] * shifts[rows]

    def _pair(self, pair: Pair, owner: int, shifts: Floats | None) -> Floats:
        """Fills in the pair's own columns, and returns how each shift moves its voltage."""
        rows, (_, kept, added) = self._trial.rows, self._lags(pair, owner)
        for kind, ends in added.items():
            columns = self._matrix[:, self._unknowns.places[kind, owner]]
            if columns.shape[1] == 1:
                columns[:, 0] = lag(kept, ends[0] + ends[1], 0.0)[rows]
            else:
                place = self._on_surface(pair.soc)
                lag_by_knot(kept, ends, place.below, place.up, rows, columns)
            columns *= _unit(pair, kind)
        if shifts is None:
            return np.zeros((len(rows), 0))
        from_start, from_end = np.zeros((2, len(kept)))
        for kind, rise in self._rises(pair).items():
            from_start += added[kind][0] * rise[:-1]
            from_end += added[kind][1] * rise[1:]
        return lag_shifts(kept, (from_start, from_end), shifts, rows)

    def _lags(self, pair: Pair, owner: int) -> tuple[Floats, Floats, dict[Kind, Ends]]:
        """The pair's voltage, the share of it that each interval keeps, and its slopes' inputs."""
        profile, warm = self._trial.experiment, self._arrhenius
        table_s = self._curve(pair.soc, pair.tau_s, _EVERY) * np.ones(len(warm))
        tau_s = table_s * np.exp(pair.tau_per_c * warm) if pair.tau_per_c else table_s
        twice_tau_s = tau_s[:-1] + tau_s[1:]
        spans = 2 * np.diff(profile.time_s) / twice_tau_s
        kept, early, late = ramp_weights(spans)
        drop_v, slopes = self._drop(pair, owner, profile.current_a, _EVERY)
        end_v, end_slopes = drop_v[1:], {kind: slope[1:] for kind, slope in slopes.items()}
        if profile.between == "hold":
            end_v, end_slopes = self._drop(pair, owner, profile.current_a[:-1], slice(1, None))
        added = {kind: (early * slopes[kind][:-1], late * end_slopes[kind]) for kind in slopes}

        pair_v = lag(kept, early * drop_v[:-1] + late * end_v, 0.0)
        by_tau = spans * kept * (pair_v[:-1] - drop_v[:-1]) + early * (drop_v[:-1] - end_v)
        by_tau /= twice_tau_s
        from_start, from_end = by_tau * tau_s[:-1], by_tau * tau_s[1:]
        added["tau_s"] = from_start / table_s[:-1], from_end / table_s[1:]
        if ("tau_per_c", owner) in self._knots:
            added["tau_per_c"] = from_start * warm[:-1], from_end * warm[1:]
        return pair_v, kept, added

    def _drop(
        self, part: Resistor, owner: int, current_a: Floats, rows: Rows | slice
    ) -> tuple[Floats, dict[Kind, Floats]]:
        """A part's settled voltage, and its slope with each of the part's unknowns."""
        table_ohm = self._curve(part.soc, part.ohm, rows)
        linear_v = table_ohm * current_a
        if isinstance(part, Pair) and part.charge_only:
            linear_v = np.maximum(linear_v, 0.0)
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

    def _on_surface(self, knots: tuple[float, ...]) -> _Place:
        if knots not in self._located:
            self._located[knots] = _locate(self._surface, knots)
        return self._located[knots]

    def _curve(
        self, knots: tuple[float, ...], values: tuple[float, ...], rows: Rows | slice
    ) -> Floats | float:
        return np.interp(self._surface[rows], knots, values) if len(values) > 1 else values[0]

    def _rises(self, part: Resistor) -> dict[Kind, Floats]:
        """The slope of each of a part's tables with soc, at each row."""
        tables: dict[Kind, tuple[float, ...]] = {"ohm": part.ohm, "per_c": part.per_c}
        if isinstance(part, Pair):
            tables["tau_s"] = part.tau_s
        rises = {}
        for kind, values in tables.items():
            if len(values) > 1:
                slopes = np.append(np.diff(values) / np.diff(part.soc), 0.0)
                rises[kind] = slopes[self._on_surface(part.soc).below] * (self._surface > 0)
        return rises

    def _at_once(self, kind: Kind, slope: Floats, soc: Floats) -> None:
        """For an unknown of the OCV or of R0, which acts on the voltage with no lag."""
        if (knots := self._knots.get((kind, 0))) is None:
            return
        columns = self._matrix[:, self._unknowns.places[kind, 0]]
        if len(knots) == 1:
            columns[:, 0] = slope
            return
        place, every = _locate(soc, knots), np.arange(len(slope))
        columns[every, np.minimum(place.below + 1, len(knots) - 1)] = slope * place.up
        columns[every, place.below] = slope * (1 - place.up)


def _slope(soc: Floats, knots: list[float], volts: list[float]) -> Floats:
    above_v, below_v = (np.interp(soc + side * _SLOPE_SOC, knots, volts) for side in (1, -1))
    return (above_v - below_v) / (2 * _SLOPE_SOC)


def _locate(soc: Floats, knots: tuple[float, ...]) -> _Place:
    position = np.interp(soc, knots, np.arange(len(knots)))
    below = position.astype(np.intp)
    return _Place(below, position - below)


def _unit(pair: Pair, kind: Kind) -> tuple[float, ...]:
    """Turns a slope by a table's values into one by their logarithms, where those are fitted."""
    return pair.ohm if kind == "ohm" else pair.tau_s if kind == "tau_s" else (1.0,)
