"""A cell's voltage for a profile, a row for each row given."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from amplease.base.errors import InputError
from amplease.cell.compiling import Floats
from amplease.cell.file import Cell
from amplease.cell.model import Between
from amplease.host.data import Recording
from amplease.host.fit.estimation.trial import start_state
from amplease.host.fit.prepared_test import Experiment, prepare
from amplease.sim.cell import CellModel, Conditions, Run

_SOC_SLACK = 0.005
_BEYOND_SOC = 0.05
_BEYOND_C = 5.0


@dataclass(frozen=True)
class Prediction:
    recording: Recording
    voltage_v: Floats
    soc: Floats
    temperature_c: Floats
    warnings: tuple[str, ...] = ()

    @property
    def error_v(self) -> Floats | None:
        """Modelled less measured, if the profile has a measured voltage."""
        measured_v = self.recording.voltage_v
        return None if measured_v is None else self.voltage_v - measured_v

    @property
    def rmse_v(self) -> float | None:
        error_v = self.error_v
        return None if error_v is None else float(np.sqrt(np.mean(error_v**2)))


def predict(
    cell: Cell,
    profile: Recording,
    soc0: float = 1.0,
    *,
    ambient_c: float | None = None,
    between: Between = "linear",
) -> Prediction:
    """Without a measured temperature, the thermal model runs from the ambient one."""
    if not 0 <= soc0 <= 1:
        raise InputError(f"--soc0: must be from 0 to 1, not {soc0:g}")
    if ambient_c is None:
        logged_c = profile.ambient_c
        ambient_c = cell.reference_c if logged_c is None else float(np.median(logged_c))
    if not -100 <= ambient_c <= 300:
        raise InputError(f"--ambient-c: must be from -100 to 300, not {ambient_c:g}")
    pack, model = cell.pack, CellModel(cell)
    experiment = prepare(profile, pack.capacity_ah, between)
    measured_c = None if profile.temperature_c is None else experiment.spread(profile.temperature_c)
    try:
        run = model.run(
            experiment.time_s,
            experiment.current_a,
            start_state(model, soc0, ambient_c),
            Conditions(ambient_c),
            between=between,
            temperature_c=measured_c,
        )
    except InputError as error:
        raise InputError(f"{profile.source}: {error}") from None
    if not (np.isfinite(run.voltage_v).all() and np.isfinite(run.soc).all()):
        raise InputError(f"{profile.source}: is far beyond this cell; check the current's unit")
    warnings = (*experiment.notes, *_past_limits(pack, run), *_past_the_data(cell, run))
    return replace(at_rows(experiment, run), warnings=warnings)


def at_rows(experiment: Experiment, run: Run) -> Prediction:
    rows = experiment.rows
    return Prediction(
        experiment.recording, run.voltage_v[rows], run.soc[rows], run.temperature_c[rows]
    )


def _past_limits(pack: Cell, run: Run) -> Iterator[str]:
    limits = pack.limits
    for what, values, (low, high), unit in (
        ("state of charge", run.soc, (0, 1), ""),
        ("voltage", run.voltage_v, limits.voltage_v, " V"),
        ("current", run.current_a, (-limits.max_current_a, limits.max_charge_current_a), " A"),
        ("temperature", run.temperature_c, limits.temperature_c, " °C"),
    ):
        slack = _SOC_SLACK * (high - low)
        if (outside := (values < low - slack) | (values > high + slack)).any():
            yield (
                f"the {what} leaves the cell's limits, {low:.4g} to {high:.4g}{unit}, first at "
                f"{run.time_s[outside.argmax()]:.6g} s"
            )


def _past_the_data(cell: Cell, run: Run) -> Iterator[str]:
    source = cell.source
    for what, seen, (low, high), slack in (
        ("state of charge", source.soc, run.soc_range, _BEYOND_SOC),
        ("temperature", source.temperature_c, run.temperature_range_c, _BEYOND_C),
    ):
        if seen and (low < seen.low - slack or high > seen.high + slack):
            yield (
                f"the {what} runs from {low:.3g} to {high:.3g}, and the cell was fitted from "
                f"{seen.low:.3g} to {seen.high:.3g}"
            )
