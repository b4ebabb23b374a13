"""Cells with known parameters, and recordings of them made without the product's model."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from amplease.base.ranges import Range
from amplease.cell.file import (
    CapacityByTemperature,
    Cell,
    CellLimits,
    Charging,
    Ocv,
    Pair,
    Resistor,
    Thermal,
)
from amplease.host.data import Recording

SOC = (0.0, 0.05, 0.2, 0.5, 0.8, 1.0)
OCV_V = (3.0, 3.3, 3.55, 3.7, 3.95, 4.2)
TRUTH = {"r0_ohm": 0.03, "r1_ohm": 0.015, "tau1_s": 8.0, "r2_ohm": 0.02, "tau2_s": 120.0}

PLAIN = Cell(
    voltage_v=3.7,
    capacity_ah=2.0,
    limits=CellLimits(Range(3.0, 4.25), 10.0, 5.0),
    r0=Resistor(ohm=(0.03,)),
    rc=(Pair(ohm=(0.015,), tau_s=(8.0,)), Pair(ohm=(0.02,), tau_s=(120.0,))),
    ocv=Ocv(SOC, OCV_V),
)

RICH = Cell(
    voltage_v=3.7,
    capacity_ah=2.0,
    limits=PLAIN.limits,
    thermal=Thermal(40.0, 0.08),
    capacity=CapacityByTemperature((0.0, 20.0, 40.0), (0.85, 1.0, 1.02)),
    r0=Resistor(soc=(0.1, 0.9), ohm=(0.04, 0.025), per_c=(-0.03, -0.015), bend_v=0.2),
    rc=(
        Pair(ohm=(0.015,), per_c=(-0.04,), tau_s=(3.0,), tau_per_c=-0.02, bend_v=0.06),
        Pair(soc=(0.2, 0.7), ohm=(0.03, 0.015), tau_s=(200.0, 90.0), charge_factor=1.3),
    ),
    ocv=Ocv(SOC, OCV_V, v_per_c=(3e-4,), hysteresis_v=(0.012,), hysteresis_rate=30.0),
)

DIFFUSING = replace(
    RICH,
    r0=replace(RICH.r0, soc=(0.0, 0.3, 0.9), ohm=(0.12, 0.035, 0.025), per_c=(-0.02,)),
    rc=(*RICH.rc, Pair(ohm=(0.004,), per_c=(-0.03,), tau_s=(60.0,), soc_per_v=5.0)),
)

GASSING = replace(
    DIFFUSING,
    charging=Charging(0.95, taper_soc=0.05),
    rc=(
        *DIFFUSING.rc,
        Pair(soc=(0.5, 1.0), ohm=(0.01, 0.2), tau_s=(50.0,), bend_v=0.06, charge_only=True),
    ),
    ocv=replace(RICH.ocv, hysteresis_taper=0.2, at_surface=True),
)


def pulses(seed, rows=3000, mean_a=-1.5):
    """Levels that last from 1 to 60 rows."""
    rng = np.random.default_rng(seed)
    lengths = rng.integers(1, 60, rows)
    current_a = np.repeat(rng.uniform(-4, 4, rows), lengths)[:rows]
    current_a += mean_a - current_a.mean()
    current_a[:5] = 0.0
    return current_a


def plain_voltage_v(current_a, soc0):
    """PLAIN as a textbook filter, each current held for a second."""
    soc = soc0 + np.r_[0, np.cumsum(current_a[:-1])] / 7200
    voltage_v = np.interp(soc, SOC, OCV_V) + 0.03 * current_a
    for ohm, tau_s in ((0.015, 8.0), (0.02, 120.0)):
        kept = np.exp(-1 / tau_s)
        voltage_v += lfilter([0, ohm * (1 - kept)], [1, -kept], current_a)
    return voltage_v


def plain_recording(seed, soc0=0.9, noise_v=1e-3, **shape):
    current_a = pulses(seed, **shape)
    noise = np.random.default_rng([seed, 1]).normal(0, noise_v, len(current_a))
    voltage_v = plain_voltage_v(current_a, soc0) + noise
    return Recording(np.arange(float(len(current_a))), current_a, voltage_v, source=f"{seed}.csv")
