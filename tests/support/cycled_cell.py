"""A log of whole cycles, whose every figure has a closed form."""

import numpy as np

from amplease.host.data import write_csv

OHM = 0.05


def cycled(path, capacities_ah=(2.0, 1.9, 1.8, 1.7), **more):
    """Rest, 1 A out, rest, 2 A in. The OCV is a straight line from 4 V down to 3 V."""
    rows, now_s = [], 0.0
    for number, capacity_ah in enumerate(capacities_ah):
        for amps, begin, end in (0, 1, 1), (-1, 1, 0), (0, 0, 0), (2, 0, 1):
            span_s = 3600 * capacity_ah / abs(amps) if amps else 600
            for share in np.linspace(0, 1, 41):
                volts = 3 + begin + (end - begin) * share + OHM * amps
                rows.append((now_s + share * span_s, amps, volts, number))
            now_s += span_s
    time_s, current_a, voltage_v, numbers = np.transpose(rows)
    columns = {"time_s": time_s, "current_a": current_a, "voltage_v": voltage_v}
    write_csv(path, columns | {key: make(numbers) for key, make in more.items()})
    return path
