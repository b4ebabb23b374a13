"""A cell's recording in SI units, from any file that holds one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from amplease.base.errors import InputError
from amplease.host.data.charge_counter import net_charge
from amplease.host.data.columns.headings import squash
from amplease.host.data.columns.vocabulary import (
    AMBIENT,
    BOOT,
    CHARGED,
    COUNTER,
    CURRENT,
    CYCLE,
    DISCHARGED,
    FAHRENHEIT,
    KELVIN,
    MODE,
    SOC,
    STAMP,
    STEP,
    TEMPERATURE,
    TIME,
    VOLTAGE,
)
from amplease.host.data.current_sign import settle_direction
from amplease.host.data.cycles.boundaries import Starts
from amplease.host.data.cycles.selection import keep_cycles
from amplease.host.data.options import DEFAULTS, ReadOptions
from amplease.host.data.sources.source import Floats
from amplease.host.data.stale_voltage import mend_stale_voltage
from amplease.host.data.table import Table, read_table
from amplease.host.data.timeline import settle_time

_MEASURED = [column.key for column in (TIME, CURRENT, VOLTAGE, TEMPERATURE, AMBIENT)]
_HIGHEST_PACK_V = 1600
_MOST_UNSTATED_A = 1000
_COLDEST_C, _HOTTEST_C = -100, 1000  # Beyond these is a logger's code for a missing sensor.


@dataclass(frozen=True)
class Recording:
    time_s: Floats  # From 0, never falling.
    current_a: Floats  # Positive charges.
    voltage_v: Floats | None = None
    temperature_c: Floats | None = None  # The cell's.
    ambient_c: Floats | None = None
    net_ah: Floats | None = None  # The cycler's own counter: cumulative, signed, from 0.
    source: str = ""
    assumptions: tuple[str, ...] = ()
    headings: Mapping[str, str] = field(default_factory=dict)  # By their `--read` keys.
    soc: Floats | None = None  # As the logger gauged it, from 0 to 1. NaN where it did not know.
    restarts: tuple[int, ...] = ()  # Rows before which the logger was off, by its count of boots.
    cycles: Starts = ()  # Only found when the options choose some, or `all`.


def read_recording(
    path: str | Path,
    options: ReadOptions = DEFAULTS,
    *,
    need_voltage: bool = True,
    progress: Callable[[float], None] | None = None,
) -> Recording:
    """Read a cycler's export or a plain table. `progress` is given the fraction done."""
    path = Path(path)
    recording = read_log(path, options, progress, is_profile=not need_voltage)
    if need_voltage and recording.voltage_v is None:
        raise InputError(f"{path}: its voltage column is empty")
    return recording


def read_log(
    path: Path,
    options: ReadOptions,
    progress: Callable[[float], None] | None,
    *,
    is_profile: bool = False,
) -> Recording:
    """All but a profile must have a voltage column, which a BMS with no shunt leaves empty."""
    voltage = replace(VOLTAGE, required=False) if is_profile else VOLTAGE
    temperature = replace(TEMPERATURE, gaps="keep") if is_profile else TEMPERATURE
    thermometers = [replace(column, own_rows=True) for column in (temperature, AMBIENT)]
    columns = [TIME, CURRENT, voltage, *thermometers, MODE, STEP, STAMP, SOC, BOOT]
    if options.counter is None:
        columns += [CHARGED, DISCHARGED]
    if options.cycles:
        columns.append(CYCLE)
    report = progress or (lambda _: None)
    table = read_table(path, [*columns, COUNTER], options, lambda done: report(0.9 * done))
    if not is_profile:
        _drop_rows_without_voltage(table)
    _carry_steps_over_lone_rows(table)
    settle_time(table, options)
    _to_celsius(table, TEMPERATURE.key, options.temperature)
    _to_celsius(table, AMBIENT.key, options.ambient)
    _merge_lone_rows(table)
    _fill_gaps(table)
    _to_volts_and_amperes(table)
    if not options.stale_voltage:
        mend_stale_voltage(table)
    settle_direction(table, options.positive)
    report(0.95)
    guessed = [key for key in (CURRENT.key, TIME.key) if not table.found[key].unit]
    net_ah = net_charge(table, [key for key in guessed if key not in table.clocks])
    values = table.values
    values.pop(COUNTER.key, None)
    if net_ah is not None:
        values[COUNTER.key] = net_ah
    cycles = keep_cycles(table, options.cycles) if options.cycles else ()
    report(1.0)
    return Recording(
        values[TIME.key],
        values[CURRENT.key],
        values.get(VOLTAGE.key),
        values.get(TEMPERATURE.key),
        values.get(AMBIENT.key),
        values.get(COUNTER.key),
        str(path),
        tuple(table.notes),
        {key: table.found[key].heading for key in _MEASURED if key in values},
        _logged_soc(table),
        table.changes(BOOT.key),
        cycles,
    )


def _logged_soc(table: Table) -> Floats | None:
    values = table.values.get(SOC.key)
    if values is None or np.isnan(values).all() or np.nanmin(values) == np.nanmax(values) == 0:
        return None
    found = table.found[SOC.key]
    soc = values * (0.01 if not found.unit and np.nanmax(values) > 2 else found.size)
    return np.where((soc > -0.5) & (soc < 1.5), soc, np.nan)


def _drop_rows_without_voltage(table: Table) -> None:
    lacking = np.isnan(table.values[VOLTAGE.key])
    empty = lacking & ~np.isnan(table.values[CURRENT.key])
    if empty.any() and not lacking.all():
        first = table.place(int(table.rows[empty.argmax()]))
        table.notes.append(f"Left out {empty.sum():,} of the rows for no voltage, from {first}.")
        table.keep(np.flatnonzero(~empty))


def _carry_steps_over_lone_rows(table: Table) -> None:
    """A row with a temperature alone has no step or mode, and must not look like a new one."""
    lone = np.isnan(table.values[CURRENT.key])
    if lone.all():
        raise InputError(f"{table.name}: has no values under {table.heading(CURRENT.key)}")
    if lone.any():
        last = np.maximum.accumulate(np.where(lone, lone.argmin(), np.arange(len(lone))))
        for key in table.values.keys() & {STEP.key, MODE.key}:
            table.values[key] = table.values[key][last]


def _merge_lone_rows(table: Table) -> None:
    """Temperatures on rows of their own go to the rows that have a current."""
    lone, time = np.isnan(table.values[CURRENT.key]), table.values[TIME.key]
    if not lone.any():
        return
    for key in (TEMPERATURE.key, AMBIENT.key):
        if key in table.values and (known := ~np.isnan(table.values[key]))[lone].any():
            table.values[key][~known] = np.interp(
                time[~known], time[known], table.values[key][known]
            )
            table.notes.append(
                f"Interpolated {table.heading(key)} between its {known.sum():,} readings, "
                f"of which {known[lone].sum():,} have a row of their own."
            )
    table.keep(np.flatnonzero(~lone))
    table.values[TIME.key] -= table.values[TIME.key][0]


def _to_celsius(table: Table, key: str, chosen: str | None) -> None:
    if key not in table.values:
        return
    values, found, heading = table.values[key], table.found[key], table.heading(key)
    if found.rivals and found.column.gaps == "ignore":
        table.notes.append(f"Took {heading} of several for the {key} (--read {key}=COLUMN).")
    if found.unit in map(squash, FAHRENHEIT):
        values = (values - 32) * found.size
    elif found.unit in map(squash, KELVIN):
        values = values - 273.15
    elif not found.unit and np.count_nonzero(values > 200) > len(values) / 2:
        table.notes.append(f"{heading} has no unit: took kelvin, as it is above 200.")
        values = values - 273.15
    elif not values.any() and not chosen and squash(found.heading) != f"{key}c":
        table.notes.append(
            f"Left out {heading}: it is always 0, as with no sensor (--read {key}=COLUMN keeps it)."
        )
        del table.values[key]
        return
    table.values[key] = np.where((values > _COLDEST_C) & (values < _HOTTEST_C), values, np.nan)


def _fill_gaps(table: Table) -> None:
    time = table.values[TIME.key]
    for column in (VOLTAGE, TEMPERATURE, AMBIENT, COUNTER, CHARGED, DISCHARGED):
        values = table.values.get(column.key)
        if values is None or not (empty := np.isnan(values)).any():
            continue
        if empty.all():
            del table.values[column.key]
            continue
        values[empty] = np.interp(time[empty], time[~empty], values[~empty])
        table.notes.append(
            f"Interpolated {table.heading(column.key)} for {empty.sum():,} of the rows, "
            "where it has no usable value."
        )


def _to_volts_and_amperes(table: Table) -> None:
    in_millivolts = False
    if VOLTAGE.key in table.values:
        voltage, found = table.values[VOLTAGE.key], table.found[VOLTAGE.key]
        voltage *= found.size
        heading = table.heading(VOLTAGE.key)
        high_v = float(np.percentile(np.abs(voltage[:: len(voltage) // 10_000 + 1]), 90))
        if high_v > _HIGHEST_PACK_V and found.size == 1 and not found.unit_is_users:
            in_millivolts = True
            voltage /= 1000
            table.notes.append(
                f"Read {heading} in millivolts, as it reaches {high_v:.0f} (--read voltage_unit=V)."
            )
        elif not found.unit and high_v > 1000:
            raise InputError(
                f"{table.name}: {heading} has no unit and reaches {high_v:.0f}; say which it is "
                "with --read voltage_unit=mV or --read voltage_unit=V"
            )
        elif not found.unit:
            table.notes.append(f"{heading} has no unit: took volts (--read voltage_unit=UNIT).")
    current, found = table.values[CURRENT.key], table.found[CURRENT.key]
    current *= found.size
    if not found.unit:
        heading, peak = table.heading(CURRENT.key), max(current.max(), -current.min())
        if peak >= _MOST_UNSTATED_A or (in_millivolts and peak):
            raise InputError(
                f"{table.name}: {heading} has no unit and reaches {peak:g}; say which it is "
                "with --read current_unit=mA or --read current_unit=A"
            )
        table.notes.append(f"{heading} has no unit: took amperes (--read current_unit=UNIT).")
