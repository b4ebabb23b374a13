"""For the tests and benchmarks of experiment design."""

from itertools import product

import numpy as np

from amplease.host.doe import cycle_from_speeds
from amplease.host.doe.drive_cycle import read_drive_cycle
from amplease.sim.cell import CellModel, Conditions


def ftp75(udds_path):
    """UDDS, a soak of 600 s, and the first 505 s of UDDS again."""
    udds = read_drive_cycle(udds_path).speed_mps
    speeds = np.concatenate([udds, np.zeros(599), udds[:506]])
    return cycle_from_speeds(np.arange(len(speeds)), speeds, "FTP-75")


def limits_left_when_off(cell, design, rng):
    """The limits passed with resistances up to 50 % off and capacity up to 5 %. Uses no guard."""
    off = np.array([(0, 0, 0), *product((-1, 1), repeat=3), *rng.uniform(-1, 1, (8, 3))])
    model, limits, ambient_c = CellModel(cell), cell.pack.limits, design.ambient_c
    conditions = Conditions(ambient_c, *(1 + off * (0.5, 0.5, 0.05)).T)
    run = model.run(design.time_s, design.current_a, model.rested(1, ambient_c, 1), conditions)
    return [
        name
        for name, values, (low, high) in (
            ("voltage", run.voltage_range_v, limits.voltage_v),
            ("current", run.current_a, (-limits.max_current_a, limits.max_charge_current_a)),
            ("soc", run.soc_range, (0, 1)),
            ("temperature", run.temperature_range_c, limits.temperature_c),
            ("charging", run.temperature_c[run.current_a > 0], limits.charge_temperature_c),
        )
        if not ((low <= values) & (values <= high)).all()
    ]
