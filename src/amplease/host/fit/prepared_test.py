"""A recording made ready for the model: its gaps bridged, and its charge counted."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from amplease.cell.compiling import Floats
from amplease.cell.model import Between
from amplease.host.data import Recording

_GAP_S = 20.0  # Over a shorter interval, a coarse counter errs more than the current does.
_GAP_SOC = 2e-4
_DOUBTFUL_SOC = 0.01


@dataclass(frozen=True)
class Experiment:
    """The profile that the model follows. `rows` says where the recording's own rows lie in it."""

    recording: Recording
    time_s: Floats
    current_a: Floats
    rows: NDArray[np.intp]
    between: Between
    notes: tuple[str, ...]

    def spread(self, values: Floats) -> Floats:
        """A column of the recording, with a value for the rows that bridge its gaps too."""
        if len(self.rows) == len(self.time_s):
            return values
        filled: Floats = np.interp(self.time_s, self.recording.time_s, values)
        filled[self.rows] = values
        return filled

    def charge_ah(self) -> Floats:
        steps_ah = _steps_ah(self.time_s, self.current_a, self.between)
        return np.concatenate([[0.0], np.cumsum(steps_ah)])

    def charged_ah(self) -> Floats:
        """What flows in over each interval, leaving aside what flows out."""
        ends_a = (
            self.current_a[:-1],
            self.current_a[:-1] if self.between == "hold" else self.current_a[1:],
        )
        low_a, high_a = np.minimum(*ends_a), np.maximum(*ends_a).clip(0)
        crosses = low_a < 0
        mean_a = np.divide(high_a**2, high_a - low_a, out=low_a + high_a, where=crosses) / 2
        charged_ah: Floats = mean_a * np.diff(self.time_s) / 3600
        return charged_ah


def file_name(source: str) -> str:
    """As a cell file can hold it."""
    return Path(source).name.encode(errors="replace").decode()[:1000]


def excerpt(recording: Recording, rows: slice) -> Recording:
    columns = {field.name: getattr(recording, field.name) for field in fields(recording)}
    kept: dict[str, Any] = {
        name: each[rows] for name, each in columns.items() if isinstance(each, np.ndarray)
    }
    return Recording(source=recording.source, **kept)


def prepare(recording: Recording, capacity_ah: float, between: Between = "linear") -> Experiment:
    """Where the cycler's counter and the logged current disagree over a gap, trust the counter."""
    time_s, current_a = recording.time_s, recording.current_a
    rows = np.arange(len(time_s))
    if recording.net_ah is None:
        return Experiment(recording, time_s, current_a, rows, between, ())
    spans_s, counted_ah = np.diff(time_s), np.diff(recording.net_ah)
    missed_ah = counted_ah - _steps_ah(time_s, current_a, between)
    gaps = np.flatnonzero((spans_s > _GAP_S) & (abs(missed_ah) > _GAP_SOC * capacity_ah))
    if not len(gaps):
        return Experiment(recording, time_s, current_a, rows, between, ())

    # Each gap becomes one current, then that of the row after it. The first is the row before's,
    # if a step at some instant explains the counter. Otherwise it is a pulse of at least 1C.
    before_a, after_a = current_a[gaps], current_a[gaps + 1]
    excess_a = counted_ah[gaps] * 3600 / spans_s[gaps] - after_a
    stepped = (excess_a * (before_a - after_a) >= 0) & (abs(excess_a) <= abs(before_a - after_a))
    pulse_a = np.copysign(np.maximum(capacity_ah, abs(excess_a)), excess_a)
    above_a = np.where(stepped & (before_a != after_a), before_a - after_a, pulse_a)
    switch_s = np.minimum(time_s[gaps] + spans_s[gaps] * excess_a / above_a, time_s[gaps + 1])
    places = np.repeat(gaps + 1, 3)
    added_s = np.column_stack([time_s[gaps], switch_s, switch_s]).ravel()
    added_a = np.column_stack([after_a + above_a, after_a + above_a, after_a]).ravel()
    note = (
        f"{recording.source}: across {len(gaps):,} gaps in the log, the cycler's counter gave "
        f"{missed_ah[gaps].sum():+.4g} Ah that the logged current does not show"
    )
    return Experiment(
        recording,
        np.insert(time_s, places, added_s),
        np.insert(current_a, places, added_a),
        rows + 3 * np.searchsorted(gaps, rows),
        between,
        (note,),
    )


def doubtful_gap(experiment: Experiment, capacity_ah: float) -> str | None:
    """A warning, if much charge hangs on what the current did between two rows."""
    recording = experiment.recording
    spans_s = np.diff(recording.time_s)
    if recording.net_ah is not None or recording.voltage_v is None or not len(spans_s):
        return None
    doubt = abs(np.diff(recording.current_a)) * spans_s / 7200 > _DOUBTFUL_SOC * capacity_ah
    doubt &= experiment.between == "linear"
    jumped = abs(np.diff(recording.voltage_v)) > 0.01 * recording.voltage_v[1:]
    doubt |= jumped & (spans_s > max(600.0, 50 * float(np.median(spans_s))))
    if not doubt.any():
        return None
    row = int(doubt.argmax())
    return (
        f"{recording.source}: nothing is logged for {spans_s[row]:.0f} s after "
        f"{recording.time_s[row]:.0f} s, and there is no charge counter, so the state of charge "
        "may be wrong from there on; if each row's current held until the next, use --between hold"
    )


def _steps_ah(time_s: Floats, current_a: Floats, between: Between) -> Floats:
    mean_a = current_a[:-1] if between == "hold" else (current_a[:-1] + current_a[1:]) / 2
    return mean_a * np.diff(time_s) / 3600
