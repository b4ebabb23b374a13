"""Plays a design on a simulated cell, fits a model to the log, and scores that on a drive cycle."""

from dataclasses import dataclass

import numpy as np

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats
from amplease.host.data import Recording
from amplease.host.doe.designs import Design
from amplease.host.doe.drive_cycle import MAX_CYCLE_S, DriveCycle
from amplease.host.fit import FitOptions, fit_cell, ocv_from_table
from amplease.host.fit.estimation.trial import start_state
from amplease.sim.cell import Cell, CellModel, Conditions, Run

FROM_SOC, TO_SOC = 0.95, 0.10
_THERMOMETER_C = 0.1  # Its noise.
_LOG_S = 1.0


@dataclass(frozen=True)
class Subject:
    """A simulated cell, and what it truly does on the validation cycle."""

    cell: Cell
    ambient_c: float
    driven: Run


def subject_of(
    cell: Cell, ambient_c: float, cycle: DriveCycle, range_a: tuple[float, float]
) -> Subject:
    """The cycle is repeated from 95 % down to 10 % charge."""
    once_a, model = cycle.current_a(range_a), CellModel(cell)
    laps = np.ceil(-3600 * cell.capacity_ah / once_a.sum())
    if not 0 < (laps - 1) * len(once_a) + 1 <= 5 * MAX_CYCLE_S:
        raise InputError(f"{cycle.name}: would take over 1,000 hours to empty this cell")
    current_a = np.tile(once_a, int(laps))
    time_s, start = np.arange(float(len(current_a))), model.rested(FROM_SOC, ambient_c)
    rows = (
        np.argmax(model.run(time_s, current_a, start, Conditions(ambient_c)).soc < TO_SOC) or None
    )
    driven = model.run(time_s[:rows], current_a[:rows], start, Conditions(ambient_c))
    return Subject(cell, ambient_c, driven)


def played(design: Design, cell: Cell) -> Run:
    """With a row each second, and on both sides of each step, as a cycler logs it."""
    model, ambient_c = CellModel(cell), design.ambient_c
    time_s, current_a = design.steps.rows(_LOG_S)
    return model.run(time_s, current_a, start_state(model, 1.0, ambient_c), Conditions(ambient_c))


def fitted(run: Run, known: Cell, noise_v: float, rng: np.random.Generator) -> Cell:
    """From the noisy log and the OCV table of `known`. The capacity is found too."""
    voltage_v = run.voltage_v + rng.normal(0, noise_v, len(run.time_s))
    celsius = run.temperature_c + rng.normal(0, _THERMOMETER_C, len(run.time_s))
    log = Recording(run.time_s, run.current_a, voltage_v, celsius, source="the simulated test")
    ocv = ocv_from_table(known.ocv.soc, known.ocv.voltage_v)
    hysteresis = any(known.ocv.hysteresis_v)
    return fit_cell(
        [log], ocv, FitOptions(soc0=1.0, pairs=2, hysteresis=hysteresis, check=False)
    ).cell


def error_v(fit: Cell, subject: Subject) -> Floats:
    """Modelled less true. Both start with the same charge drawn, and at each row's temperature."""
    model, driven = CellModel(fit), subject.driven
    soc = 1 - (1 - FROM_SOC) * subject.cell.capacity_ah / fit.capacity_ah
    start = model.rested(soc, subject.ambient_c)
    run = model.run(driven.time_s, driven.current_a, start, temperature_c=driven.temperature_c)
    return run.voltage_v - driven.voltage_v


def limits_left(cell: Cell, run: Run) -> list[str]:
    """Which of the cell's limits a run passed, between its rows too."""
    limits, current_a = cell.pack.limits, run.current_a
    charging_c = run.temperature_c[current_a > 0]
    return [
        name
        for name, values, (low, high) in (
            ("voltage", run.voltage_range_v, limits.voltage_v),
            ("current", current_a, (-limits.max_current_a, limits.max_charge_current_a)),
            ("state of charge", run.soc_range, (0.0, 1.0)),
            ("temperature", run.temperature_range_c, limits.temperature_c),
            ("charging temperature", charging_c, limits.charge_temperature_c),
        )
        if ((values < low) | (values > high)).any()
    ]
