"""Speed traces, and the current that a cell gives to drive one."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats
from amplease.host.data import Column, ReadOptions, read_columns

MAX_CYCLE_S = 200 * 3600
_LEAST_CYCLE_S = 10
_TOP_SPEED_MPS = 150.0

# A mid-sized car on a level road.
_MASS_KG = 1600.0
_ROLLING_N = 0.01 * 9.81 * _MASS_KG
_DRAG_N_S2_PER_M2 = 0.4
_DRIVE_EFFICIENCY = 0.9
_BRAKING_RECOVERED = 0.6

_SPEED_UNITS = {
    **dict.fromkeys(("m/s", "mps", "meters per second", "metres per second"), 1.0),
    **dict.fromkeys(("km/h", "kph", "kmph", "km/hr"), 1 / 3.6),
    **dict.fromkeys(("mph", "mi/h", "miles per hour"), 0.44704),
}
_SPEED_NAMES = ("speed", "target speed", "vehicle speed", "velocity", "geschwindigkeit", "cyc", "v")
# Only with a unit: 50 could be any of the three, and the wrong one gives other currents.
_SPEED = Column("speed_mps", (*(f"{name} ()" for name in _SPEED_NAMES), "()"), _SPEED_UNITS)
_AS_FOUND = ReadOptions()


@dataclass(frozen=True)
class DriveCycle:
    speed_mps: Floats  # One for each second.
    name: str = "a drive cycle"
    assumptions: tuple[str, ...] = ()

    def current_a(self, range_a: tuple[float, float]) -> Floats:
        """For each second. The hardest pull takes the most discharge, and braking is clipped."""
        speed = (self.speed_mps[1:] + self.speed_mps[:-1]) / 2
        force_n = _MASS_KG * np.diff(self.speed_mps) + _ROLLING_N + _DRAG_N_S2_PER_M2 * speed**2
        power_w = force_n * speed * np.where(force_n > 0, 1 / _DRIVE_EFFICIENCY, _BRAKING_RECOVERED)
        if power_w.sum() <= 0:
            raise InputError(f"{self.name}: takes no energy to drive, so it never empties a cell")
        current_a: Floats = (range_a[0] * power_w / power_w.max()).clip(*range_a)
        return current_a


def cycle_from_speeds(
    time_s: ArrayLike, speed_mps: ArrayLike, name: str = "the cycle"
) -> DriveCycle:
    """The speed is a straight line between the times given."""
    times, speeds = np.asarray(time_s, dtype=float), np.asarray(speed_mps, dtype=float)
    if times.ndim != 1 or times.shape != speeds.shape or not np.isfinite([times, speeds]).all():
        raise InputError(f"{name}: needs a finite speed for each time")
    if (falls := np.flatnonzero(np.diff(times) < 0)).size:
        raise InputError(f"{name}: its time falls after {times[falls[0]]:g} s")
    span_s = times[-1] - times[0] if len(times) else 0.0
    if not _LEAST_CYCLE_S <= span_s <= MAX_CYCLE_S:
        raise InputError(
            f"{name}: must last from {_LEAST_CYCLE_S} s to {MAX_CYCLE_S // 3600} h, "
            f"and lasts {span_s:g} s"
        )
    if (wrong := np.flatnonzero((speeds < 0) | (speeds > _TOP_SPEED_MPS))).size:
        raise InputError(
            f"{name}: at {times[wrong[0]]:g} s the speed is {speeds[wrong[0]]:g} m/s, outside 0 to "
            f"{_TOP_SPEED_MPS:g}; check its unit"
        )
    return DriveCycle(np.interp(times[0] + np.arange(int(span_s + 1e-3) + 1), times, speeds), name)


def read_drive_cycle(path: Path, options: ReadOptions = _AS_FOUND) -> DriveCycle:
    """A table of time and speed, whose heading names m/s, km/h or mph."""
    try:
        table = read_columns(path, ["time_s", _SPEED], options)
    except InputError:
        read_columns(path, ["time_s", replace(_SPEED, names=_SPEED_NAMES)], options)
        raise InputError(
            f"{path}: the speed has no unit; head it speed_mps, speed (km/h) or speed (mph)"
        ) from None
    cycle = cycle_from_speeds(table.values["time_s"], table.values["speed_mps"], str(path))
    return replace(cycle, assumptions=table.assumptions)


def synthetic_cycle(rng: np.random.Generator, cruise_mps: tuple[float, float]) -> DriveCycle:
    """Half an hour of trips. Each pulls away, wanders about a speed in that range, and stops."""
    speeds = [0.0]
    while len(speeds) < 1800:
        speeds += [0.0] * int(rng.integers(5, 40))
        cruise, pull, wander = np.exp(rng.uniform(*np.log(cruise_mps))), rng.uniform(0.9, 1.6), 0.0
        for _ in range(int(cruise * rng.uniform(3, 10))):
            wander = 0.85 * wander + rng.normal(0, 0.1)
            most = min(pull, 0.8 * speeds[-1] + 0.4, 20 * pull / (speeds[-1] + 1))
            change = min(most, 0.12 * (cruise - speeds[-1]) + wander)
            speeds.append(max(0.0, speeds[-1] + change))
        braking = rng.uniform(0.7, 1.4)
        speeds += np.arange(speeds[-1] - braking, 0, -braking).tolist()
    return DriveCycle(np.array([*speeds, 0.0]), "a synthetic drive cycle")
