"""Real recordings that a preset can be tried on, with nothing but the nominal figures."""

from typing import NamedTuple

import numpy as np

from amplease.cell.chemistry import scaled_preset
from amplease.host.data import ReadOptions, read_recording
from amplease.sim.cell import CellModel


class Log(NamedTuple):
    chemistry: str
    voltage_v: float
    capacity_ah: float
    soc0: float
    path: str
    options: ReadOptions = ReadOptions()


LOGS = {
    "A123 drive cycle, 25 °C": Log("lfp", 3.2, 2.05, 1, "lfp/a123_26650_drive_25c.csv"),
    "A123 charge": Log("lfp", 3.2, 2.05, 0, "lfp/a123_26650_charge_25c.csv"),
    "1.2 Ah LFP on its plateau": Log("lfp", 3.2, 1.2, 0.199, "lfp/plateau_25c.csv"),
    "A123 18650, slow charge": Log("lfp", 3.2, 1.04, 0, "lfp/a123_18650_slow_charge_20c.csv"),
    "LG M50 at 1C": Log(
        "nmc", 3.6, 5, 1, "lg_m50/rate_tests.mat", ReadOptions(sheet="T25.cRate_1C")
    ),
    "Panasonic NCA, US06": Log("nmc", 3.6, 2.9, 1, "panasonic_18650pf/25c_us06.mat"),
    "Lead-acid at 3 A": Log("lead-acid", 12, 20, 1, "lead_acid/discharge_3a.csv"),
    "Lead-acid at 0.5 A, days later": Log("lead-acid", 12, 20, 1, "lead_acid/discharge_0_5a.csv"),
}


def rms_error_v(log, folder):
    """Between 15 and 93 % of charge."""
    test = read_recording(folder / log.path, log.options)
    model = CellModel(scaled_preset(log.chemistry, log.voltage_v, log.capacity_ah))
    start = model.rested(log.soc0, 25, (log.soc0 == 1) - (log.soc0 == 0))
    run = model.run(test.time_s, test.current_a, start, temperature_c=test.temperature_c)
    within = (run.soc > 0.15) & (run.soc < 0.93)
    return float(np.sqrt(np.mean((run.voltage_v - test.voltage_v)[within] ** 2)))
