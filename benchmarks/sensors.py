"""The error of readings of a PWM load: `python -m benchmarks.sensors`."""

import random
from statistics import fmean

from tests.support.shunts import CHIP_NAMES, Wired

BANDS_HZ = [(50, 100), (100, 400), (400, 1000), (1000, 25_000)]
LEVEL_A, DUTY, TRIALS = 0.7, 0.5, 200


def worst_errors(chip, inputs, band_hz):
    """Of one reading, and of the mean of two seconds."""
    rng, single, averaged = random.Random(0), 0.0, 0.0
    for trial in range(TRIALS):
        frequency_hz = rng.uniform(*band_hz)
        if trial % 2:  # Round frequencies lock to the rate of readings, which is the worst case.
            frequency_hz = 20 * round(frequency_hz / 20 + 0.49)
        wired = Wired(chip, inputs=inputs, clock_error=rng.uniform(-0.01, 0.01)).start_driver()
        wired.chop(LEVEL_A, frequency_hz, DUTY, 0.2)
        errors = [each.current_a / (LEVEL_A * DUTY) - 1 for each in wired.wait(2)]
        single, averaged = max(single, *map(abs, errors)), max(averaged, abs(fmean(errors)))
    return f"{100 * single:.1f} % ({100 * averaged:.1f} %)"


if __name__ == "__main__":
    print("| Chip |", " | ".join(f"{low:,} to {high:,} Hz" for low, high in BANDS_HZ), "|")
    print("|---" * (len(BANDS_HZ) + 1) + "|")
    for chip, inputs in [*((chip, 1) for chip in CHIP_NAMES), ("ina3221", 3)]:
        name = chip.upper() + (", three inputs" if inputs > 1 else "")
        print(f"| {name} |", " | ".join(worst_errors(chip, inputs, b) for b in BANDS_HZ), "|")
