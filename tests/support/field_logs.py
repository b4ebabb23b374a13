"""Logs of a known cell, and clouds of points that are dense near rest, as field data are."""

import numpy as np
from scipy.signal import lfilter

from amplease.host.data import Recording

CAPACITY_AH = 0.5
R0_OHM, R1_OHM, TAU_S = 0.05, 0.03, 20.0


def ocv_v(soc):
    return 3.3 + 0.8 * soc - 0.2 * np.exp(-8 * soc)


def field_log(seed, rows=3000, step_s=1.0, soc0=1.0, source="log"):
    """A cell with one RC pair, solved exactly for a current that holds between rows."""
    rng = np.random.default_rng(seed)
    mean_a = -0.85 * soc0 * CAPACITY_AH * 3600 / (rows * step_s)
    swings_a = np.repeat(rng.uniform(-1, 1, rows // 10 + 1), 10)[:rows]
    current_a = mean_a + swings_a - swings_a.mean()
    current_a[:5] = 0
    soc = soc0 + np.r_[0, np.cumsum(current_a[1:] + current_a[:-1])] * step_s / 7200 / CAPACITY_AH
    kept = np.exp(-step_s / TAU_S)
    pair_v = lfilter([0, R1_OHM * (1 - kept)], [1, -kept], current_a)
    voltage_v = ocv_v(soc) + R0_OHM * current_a + pair_v + rng.normal(0, 2e-4, rows)
    return Recording(step_s * np.arange(rows), current_a, voltage_v, source=source)


def driving_points(count, seed=0):
    """The seven regressors of bursts of driving at 10 Hz, with charge and weather drifting."""
    rng, steps = np.random.default_rng(seed), np.arange(count + 2)
    bursts = np.repeat(rng.exponential(size=count // 500 + 2), 500)[: count + 2]
    amperes = lfilter([0.2], [1, -0.98], rng.normal(size=count + 2)) * bursts
    soc = 0.5 + 0.4 * np.sin(steps / 30_011)
    celsius = 25 + 10 * np.sin(steps / 70_003) + rng.normal(0, 0.1, count + 2)
    volts = ocv_v(soc) + 0.02 * amperes + lfilter([1e-4], [1, -0.995], amperes)
    volts += rng.normal(0, 1e-3, count + 2)
    lagged = (amperes[2:], amperes[1:-1], amperes[:-2], celsius[1:-1], soc[1:-1])
    return np.column_stack([*lagged, volts[1:-1], volts[:-2]])
