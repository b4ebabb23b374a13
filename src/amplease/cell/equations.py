"""The model as differential equations, over any algebra: plain floats, numpy's or CasADi's.

The export to PyBaMM is generated from them, and the compiled kernels solve them.
Pass `cell.pack` for a pack.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from amplease.cell.conditions import FIRST_PAIR, HYSTERESIS, KELVIN, SOC, Conditions
from amplease.cell.file import Cell, Ocv, Pair, Resistor


def extended_ocv(ocv: Ocv) -> tuple[list[float], list[float]]:
    """Past its ends the table keeps its slope: down to 0 V at most, and for one more capacity."""
    soc, volts = ocv.soc, ocv.voltage_v
    low, high = ((volts[i + 1] - volts[i]) / (soc[i + 1] - soc[i]) for i in (0, -2))
    below = min(1.0, volts[0] / low) if low else 1.0
    return [soc[0] - below, *soc, soc[-1] + 1], [volts[0] - low * below, *volts, volts[-1] + high]


def approach(distance: float, travel: float, taper: float) -> float:
    """How far from an end a state is after moving towards it at 1 − exp(−distance / taper)."""
    if distance - travel > 36 * taper:
        return distance - travel
    return taper * math.log1p(math.exp((distance - travel) / taper) - math.exp(-travel / taper))


def _interpolate(x: float, knots: Sequence[float], values: Sequence[float]) -> float:
    upper = min(max(bisect_right(knots, x), 1), len(knots) - 1)
    share = min(max((x - knots[upper - 1]) / (knots[upper] - knots[upper - 1]), 0.0), 1.0)
    return values[upper - 1] + share * (values[upper] - values[upper - 1])


@dataclass(frozen=True)
class Algebra:
    exp: Callable[[Any], Any] = math.exp
    asinh: Callable[[Any], Any] = math.asinh
    positive_part: Callable[[Any], Any] = lambda x: max(x, 0.0)
    # (x, knots, values): straight between the knots, and level beyond them.
    interpolate: Callable[[Any, Sequence[float], Sequence[float]], Any] = _interpolate


@dataclass(frozen=True)
class Equations:
    """A state is a sequence in the order of `State.values`. `Conditions` may hold symbols."""

    cell: Cell
    algebra: Algebra = Algebra()

    def ocv_v(self, soc: Any, celsius: Any, hysteresis: Any = 0.0) -> Any:
        ocv = self.cell.ocv
        return (
            self._curve(soc, *extended_ocv(ocv))
            + self._curve(soc, ocv.soc, ocv.v_per_c) * (celsius - self.cell.reference_c)
            + self._curve(soc, ocv.soc, ocv.hysteresis_v) * hysteresis
        )

    def surface_soc(self, state: Sequence[Any]) -> Any:
        """Where resistances and time constants are read. Diffusion makes it run ahead of soc."""
        pairs = zip(self.cell.rc, state[FIRST_PAIR:], strict=False)
        return state[0] + sum(pair.soc_per_v * volts for pair, volts in pairs if pair.soc_per_v)

    def ohm(self, part: Resistor, soc: Any, celsius: Any) -> Any:
        """To a small discharge current."""
        slope = self._curve(soc, part.soc, part.per_c)
        return self._curve(soc, part.soc, part.ohm) * self._warmed(slope, celsius)

    def tau_s(self, pair: Pair, soc: Any, celsius: Any) -> Any:
        return self._curve(soc, pair.soc, pair.tau_s) * self._warmed(pair.tau_per_c, celsius)

    def drop_v(self, part: Resistor, soc: Any, celsius: Any, current_a: Any, scale: Any = 1) -> Any:
        """Across a part, once it has settled."""
        if isinstance(part, Pair) and part.charge_only:
            current_a = self.algebra.positive_part(current_a)
        if part.charge_factor != 1:
            current_a = current_a + (part.charge_factor - 1) * self.algebra.positive_part(current_a)
        drop_v = scale * self.ohm(part, soc, celsius) * current_a
        return part.bend_v * self.algebra.asinh(drop_v / part.bend_v) if part.bend_v else drop_v

    def voltage_v(self, state: Sequence[Any], current_a: Any, conditions: Conditions) -> Any:
        soc, celsius, hysteresis = state[:FIRST_PAIR]
        r0_v = self._r0_v(state, current_a, conditions)
        return self.ocv_v(soc, celsius, hysteresis) + r0_v + self._lagging_v(state)

    def rates(self, state: Sequence[Any], current_a: Any, conditions: Conditions) -> list[Any]:
        """How fast each entry of the state changes, per second."""
        surface, (soc, celsius, hysteresis) = self.surface_soc(state), state[:FIRST_PAIR]
        filling = self._offered(celsius, current_a, conditions)
        if (charging := self.cell.charging) and charging.taper_soc:
            gassing = self.algebra.exp((soc - 1) / charging.taper_soc)
            filling = filling - gassing * self.algebra.positive_part(filling)
        rates = [filling, self._warming(state, current_a, conditions)]
        rates.append(self._hysteresis_rate(hysteresis, filling))
        for pair, pair_v in zip(self.cell.rc, state[FIRST_PAIR:], strict=True):
            settled_v = self.drop_v(pair, surface, celsius, current_a, conditions.rc_scale)
            rates.append((settled_v - pair_v) / self.tau_s(pair, surface, celsius))
        return rates

    def step(
        self, state: Sequence[float], current_a: float, duration_s: float, conditions: Conditions
    ) -> list[float]:
        """Hold a current for a time in which the parameters move little. For plain floats."""
        rates, surface = self.rates(state, current_a, conditions), self.surface_soc(state)
        speeds = [0.0, 0.0, self.cell.ocv.hysteresis_rate * abs(rates[0])]
        speeds += [1 / self.tau_s(pair, surface, state[1]) for pair in self.cell.rc]
        stepped = [  # Each lag is solved exactly, so that a fast pair stays stable.
            value + rate * (-math.expm1(-speed * duration_s) / speed if speed else duration_s)
            for value, rate, speed in zip(state, rates, speeds, strict=True)
        ]
        charging, ocv = self.cell.charging, self.cell.ocv
        if charging and charging.taper_soc and current_a > 0:
            offered = self._offered(state[1], current_a, conditions) * duration_s
            stepped[SOC] = 1 - approach(1 - state[SOC], offered, charging.taper_soc)
        if ocv.hysteresis_taper and any(ocv.hysteresis_v):
            travel = ocv.hysteresis_rate * (stepped[SOC] - state[SOC])
            end = math.copysign(1.0, travel)
            left = approach(1 - end * state[HYSTERESIS], abs(travel), ocv.hysteresis_taper)
            stepped[HYSTERESIS] = end * (1 - left)
        return stepped

    def _offered(self, celsius: Any, current_a: Any, conditions: Conditions) -> Any:
        """The rate of the soc, before any taper near full."""
        cell, by_c = self.cell, self.cell.capacity
        if cell.charging:
            lost = 1 - cell.charging.efficiency
            current_a = current_a - lost * self.algebra.positive_part(current_a)
        factor: Any = self._curve(celsius, by_c.temperature_c, by_c.factor) if by_c else 1.0
        return current_a / (factor * conditions.capacity_scale * 3600 * cell.capacity_ah)

    def _hysteresis_rate(self, hysteresis: Any, filling: Any) -> Any:
        ocv, rising = self.cell.ocv, self.algebra.positive_part(filling)
        rate = ocv.hysteresis_rate if any(ocv.hysteresis_v) else 0.0
        if not (taper := ocv.hysteresis_taper):
            return rate * (filling - (2 * rising - filling) * hysteresis)
        up, down = (1 - self.algebra.exp((end * hysteresis - 1) / taper) for end in (1, -1))
        return rate * (rising * up + (filling - rising) * down)

    def _lagging_v(self, state: Sequence[Any]) -> Any:
        """The pairs' voltages, and the OCV at the surface less that of the whole cell."""
        pairs_v = sum(state[FIRST_PAIR:])
        if not self.cell.ocv.at_surface:
            return pairs_v
        table = extended_ocv(self.cell.ocv)
        return (
            pairs_v + self._curve(self.surface_soc(state), *table) - self._curve(state[0], *table)
        )

    def _r0_v(self, state: Sequence[Any], current_a: Any, conditions: Conditions) -> Any:
        surface = self.surface_soc(state)
        return self.drop_v(self.cell.r0, surface, state[1], current_a, conditions.r0_scale)

    def _warming(self, state: Sequence[Any], current_a: Any, conditions: Conditions) -> Any:
        thermal, celsius = self.cell.thermal, state[1]
        if thermal is None:
            return 0.0 * celsius
        loss_v = self._r0_v(state, current_a, conditions)
        if thermal.heat == "all":
            loss_v = loss_v + self._lagging_v(state)
        cooling_w = (celsius - conditions.ambient_c) * conditions.cooling_scale
        heat_w = current_a * loss_v - cooling_w * thermal.cooling_w_per_k
        return heat_w / thermal.heat_capacity_j_per_k

    def _warmed(self, per_c: Any, celsius: Any) -> Any:
        warmer = celsius - self.cell.reference_c
        if self.cell.temperature_law == "arrhenius":
            warmer = warmer * (self.cell.reference_c + KELVIN) / (celsius + KELVIN)
        return self.algebra.exp(per_c * warmer)

    def _curve(self, x: Any, knots: Sequence[float], values: Sequence[float]) -> Any:
        return self.algebra.interpolate(x, knots, values) if len(values) > 1 else values[0]
