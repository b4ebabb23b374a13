"""Random pulses, shifted so that they sweep the cell from full to nearly empty."""

import numpy as np

from amplease.cell.compiling import Floats
from amplease.host.doe.limit_guard import LOWEST_SOC, Guard
from amplease.host.doe.methods.inputs import DesignInputs, Progress
from amplease.host.doe.steps import Steps, joined

_SWEEP_SHARE = 0.95  # Of the time. The rest is for what the guard holds back near empty.
_MOST_MEAN = 0.7  # Of the most discharge. A test too short to sweep the cell must still pulse.
_STEPS_A_BLOCK = 24
_SHIFTS = np.linspace(-1, 1, 41)


def random_pulses(terms: DesignInputs, rng: np.random.Generator, progress: Progress) -> Steps:
    guard, steps_s = terms.guard(), terms.draw_steps_s(rng)
    range_a = -float(guard.discharge_a[0]), float(guard.charge_a[0])
    played_a: list[float] = []
    until_s = 0.0
    for block_s in np.array_split(steps_s, max(1, len(steps_s) // _STEPS_A_BLOCK)):
        progress(until_s / terms.duration_s)
        until_s += block_s.sum()
        mean_a = owed_c(guard, until_s / terms.duration_s) / block_s.sum()
        wanted_a = shifted(rng.uniform(*range_a, len(block_s)), block_s, mean_a, range_a)
        played_a += play(guard, Steps(block_s, wanted_a))
    return joined(steps_s, played_a)


def owed_c(guard: Guard, elapsed: float) -> float:
    """The charge that puts the cell on an even sweep, once that share of the time is gone."""
    soc = 1 - (1 - LOWEST_SOC) * min(1.0, elapsed / _SWEEP_SHARE)
    return float((soc - guard.soc[0]) * guard.capacity_c[0])


def shifted(
    current_a: Floats, steps_s: Floats, mean_a: float, range_a: tuple[float, float]
) -> Floats:
    """Moved up or down, and clipped to the range, until it has about that mean."""
    shifts_a, mean_a = _SHIFTS * (range_a[1] - range_a[0]), max(mean_a, _MOST_MEAN * range_a[0])
    means_a = (current_a + shifts_a[:, None]).clip(*range_a) @ steps_s / steps_s.sum()
    moved_a: Floats = (current_a + np.interp(mean_a, means_a, shifts_a)).clip(*range_a)
    return moved_a


def play(guard: Guard, steps: Steps) -> list[float]:
    """The currents that the guard lets through."""
    pairs = zip(steps.current_a, steps.duration_s, strict=True)
    return [float(guard.hold(current_a, step_s)[0]) for current_a, step_s in pairs]
