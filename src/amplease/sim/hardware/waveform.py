"""The fast, periodic part of a current, in closed form, so that its edges need no events."""

import math
from typing import NamedTuple


class PwmWave(NamedTuple):
    """What a chopped current has above and below its mean. A period starts at `origin_s`."""

    level_a: float
    frequency_hz: float
    duty: float
    origin_s: float

    def charge_c(self, t_s: float) -> float:
        level_a, frequency_hz, duty, origin_s = self
        phase = (t_s - origin_s) * frequency_hz % 1.0
        return level_a * ((phase if phase < duty else duty) - duty * phase) / frequency_hz

    @property
    def swing_a(self) -> tuple[float, float]:
        on_a, off_a = self.level_a * (1 - self.duty), -self.level_a * self.duty
        return min(on_a, off_a), max(on_a, off_a)


class SineWave(NamedTuple):
    amplitude_a: float
    frequency_hz: float
    origin_s: float

    def charge_c(self, t_s: float) -> float:
        angular = math.tau * self.frequency_hz
        return self.amplitude_a * (1 - math.cos(angular * (t_s - self.origin_s))) / angular

    @property
    def swing_a(self) -> tuple[float, float]:
        return -self.amplitude_a, self.amplitude_a


Wave = PwmWave | SineWave  # `charge_c` is its integral from `origin_s`, and its mean is zero.
