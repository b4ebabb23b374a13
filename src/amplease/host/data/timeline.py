"""Makes one rising time in seconds from test time, step time, clock readings or dates."""

import numpy as np

from amplease.base.errors import InputError
from amplease.host.data.clocks import days_of
from amplease.host.data.columns.headings import squash
from amplease.host.data.columns.vocabulary import (
    CLOCK_UNITS,
    MODE,
    STAMP,
    STAMPS,
    STEP,
    STEP_TIMES,
    TEST_TIMES,
    TIME,
)
from amplease.host.data.options import ReadOptions
from amplease.host.data.records import DATES
from amplease.host.data.sources.source import Flags, Floats
from amplease.host.data.table import Table

_DAY_S = 86400.0
_JITTER_S = 0.002
_MOST_DISORDER_S = 5.0
_UNITS = {"milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": _DAY_S}
# A date kept as one number shows its unit by its size.
_EPOCHS = (
    (1e17, 1e19, 1e-9, "nanoseconds since 1970"),
    (1e14, 1e16, 1e-6, "microseconds since 1970"),
    (1e11, 1e13, 1e-3, "milliseconds since 1970"),
    (1e8, 1e10, 1.0, "seconds since 1970"),
    (7.2e5, 7.7e5, _DAY_S, "MATLAB's days"),
    (3e4, 7e4, _DAY_S, "a spreadsheet's days"),
)
_CLOCK_UNITS = set(map(squash, CLOCK_UNITS))


def settle_time(table: Table, options: ReadOptions) -> None:
    """Leave the table's time in seconds from 0, never falling."""
    stamps = _stamps(table, options)
    time = seconds_of(table, TIME.key, options, stamps)
    if stamps is not None and _is_date_alone(table, time, stamps):
        time, stamps = time + stamps, None
    table.values[TIME.key] = time
    rises = np.diff(time)
    if (rises < 0).any() or table.found[TIME.key].name in STEP_TIMES:
        _mend(table, rises, stamps, options.backward_time)
    table.values.pop(STEP.key, None)
    table.values[TIME.key] = table.values[TIME.key] - table.values[TIME.key][0]


def seconds_of(
    table: Table, key: str, options: ReadOptions, stamps: Floats | None = None
) -> Floats:
    values, found = table.values.pop(key), table.found[key]
    if (dates := table.values.pop(DATES.format(key), None)) is not None:
        return _dated(table, key, values, dates, options.dates)
    if key in table.clocks:
        return values
    heading, stated = table.heading(key), found.unit and found.unit not in _CLOCK_UNITS
    if found.unit_is_users:
        return values * found.size
    if stamps is not None and (unit := _unit_by_stamps(values, stamps)):
        if not stated or _UNITS[unit] != found.size:
            table.notes.append(f"Read {heading} in {unit}, as {table.heading(STAMP.key)} shows.")
        return values * _UNITS[unit]
    if stated:
        return values * found.size
    size, unit = _epoch(values) or (1.0, "seconds")
    if size == _DAY_S and found.name not in STAMPS:
        size, unit = 1.0, "seconds"
        if np.ptp(values) < 0.005 * len(values):
            size = 0.0
    if size == 0.0 or found.unit:
        raise InputError(
            f"{table.where(0)}: {values[0]:.10g} under {heading} could count seconds, or days as "
            "spreadsheets do; say which with --read time_unit=s or --read time_unit=d"
        )
    table.notes.append(f"{heading} has no unit: took {unit} (--read time_unit=UNIT).")
    return (values - values[0]) * size if size != 1 else values


def _epoch(values: Floats) -> tuple[float, str] | None:
    lowest, highest = values.min(), values.max()
    for low, high, size, unit in _EPOCHS:
        # Rows a tenth of a day apart or more are a late clock's seconds, and not days.
        if low < lowest <= highest < high and (
            size < _DAY_S or highest - lowest < len(values) / 11
        ):
            return size, unit
    return None


def _dated(table: Table, key: str, clock: Floats, dates: Floats, given: str | None) -> Floats:
    """Day and month are in the order that makes every date real and the log continuous."""
    readings: dict[str, Floats] = {}
    unreal = 0
    for order in [given] if given else ["dmy", "mdy", "ymd"]:
        days = days_of(dates, order)
        if np.isnan(days).any():
            unreal = max(unreal, int(np.isnan(days).argmax()))
            continue
        time = (days - days[0]) * _DAY_S + clock
        if not any(np.array_equal(time, other) for other in readings.values()):
            readings[order] = time
    if not readings:
        raise InputError(f"{table.where(unreal)}: {table.heading(key)} holds no real date")
    if len(readings) > 1:
        steady = [order for order, time in readings.items() if np.abs(np.diff(time)).max() < _DAY_S]
        if len(steady) != 1:
            at = int(np.flatnonzero(dates != dates[0])[0])
            raise InputError(
                f"{table.where(at)}: the date under {table.heading(key)} could start with the day "
                "or the month; say which with --read dates=dmy or --read dates=mdy"
            )
        readings = {steady[0]: readings[steady[0]]}
        if key != STAMP.key:
            table.notes.append(f"Read dates as {steady[0]}, the order that leaves no long gap.")
    return next(iter(readings.values()))


def _stamps(table: Table, options: ReadOptions) -> Floats | None:
    """The wall clock, if there is a sound one beside the time. It only serves as a check."""
    values = table.values.pop(STAMP.key, None)
    dates = table.values.pop(DATES.format(STAMP.key), None)
    if values is None or np.isnan(values).any():
        return None
    if dates is not None:
        try:
            return _dated(table, STAMP.key, values, dates, options.dates)
        except InputError:
            if TIME.key in table.clocks and not values.any():
                raise  # The time of day is in another column, and needs these dates.
            return None
    epoch = None if STAMP.key in table.clocks else _epoch(values)
    return (values - values[0]) * epoch[0] if epoch else None


def _is_date_alone(table: Table, time: Floats, stamps: Floats) -> bool:
    of_day = TIME.key in table.clocks and time.max() < _DAY_S
    named = table.found[TIME.key].name in (*TEST_TIMES, *STEP_TIMES)
    return bool(of_day and not named and STAMP.key in table.clocks and not (stamps % _DAY_S).any())


def _tick_s(stamps: Floats) -> float:
    """How far the difference of two stamps can be out, as they may lack seconds or fractions."""
    sample = np.round(stamps[:: len(stamps) // 1000 + 1] - stamps[0], 3)
    return next((tick for tick in (_DAY_S, 60.0) if not (sample % tick).any()), 1.0) + 1


def _unit_by_stamps(values: Floats, stamps: Floats) -> str | None:
    """The unit that most stretches of the log agree on, so that a pause does not mislead."""
    for stretches in (64, 8, 1):
        ends = np.unique(np.linspace(0, len(values) - 1, stretches + 1).astype(int))
        counted, passed_s = np.diff(values[ends]), np.diff(stamps[ends])
        for unit, size in _UNITS.items():
            agree = (passed_s >= 10) & (np.abs(counted * size - passed_s) < 0.15 * passed_s)
            if 2 * agree.sum() > len(agree):
                return unit
    return None


def _mend(table: Table, rises: Floats, stamps: Floats | None, remedy: str | None) -> None:
    time, heading = table.values[TIME.key], table.heading(TIME.key)
    falls = rises < 0
    if remedy in ("sort", "drop"):
        ahead = np.flatnonzero(time >= np.maximum.accumulate(time))
        table.keep(np.argsort(time, kind="stable") if remedy == "sort" else ahead)
        verb = "Sorted" if remedy == "sort" else "Left out"
        table.notes.append(f"{verb} the {len(time) - len(ahead):,} rows whose time goes back.")
        return
    restarts = _restarts(table, falls)
    usual_s = float(np.median(rises[rises > 0])) if (rises > 0).any() else 0.0
    if restarts is None and len(time) > 2 and _disorder_s(-time) is not None:
        table.keep(len(time) - 1 - np.argsort(time[::-1], kind="stable"))
        table.notes.append("The newest row came first, so the rows were reversed.")
        return
    if restarts is None and rises.min() > -min(_JITTER_S, usual_s / 2):
        table.values[TIME.key] = np.maximum.accumulate(time)
        table.notes.append(f"Held {heading} still where it goes back by under 2 ms.")
        return
    by_step = table.found[TIME.key].name in STEP_TIMES
    if not (remedy or by_step) and (late_s := _disorder_s(time)):
        table.keep(np.argsort(time, kind="stable"))
        table.notes.append(
            f"Put the rows in order of {heading}, which goes back {falls.sum():,} "
            f"time{'s' * bool(falls.sum() > 1)}, by at most {late_s:.2g} s."
        )
        return
    if restarts is None and (period_s := _unwrap(table, rises, stamps, usual_s)):
        table.notes.append(f"{heading} wraps round every {period_s / 3600:g} h: counted on.")
    elif restarts is not None or remedy or (stamps is not None and (np.diff(stamps) >= 0).all()):
        _join(table, rises, restarts, stamps, usual_s)
    else:
        at = int(falls.argmax()) + 1
        sheets = ", or pick one sheet with --read sheet=NAME" * ("sheet" in table.place(1))
        raise InputError(
            f"{table.where(at)}: {heading} goes back, from {time[at - 1]:.10g} s to "
            f"{time[at]:.10g} s; --read backward_time=join counts on from there, =sort puts the "
            f"rows in order, and =drop leaves such rows out{sheets}"
        )
    table.values[TIME.key] = np.concatenate([[0.0], np.cumsum(rises)])


def _disorder_s(time: Floats) -> float | None:
    """How late the latest row is, if that is little beside the usual wait between rows.

    Loggers that stamp a reading when it is made and write it afterwards do this.
    """
    late_s = float((np.maximum.accumulate(time) - time).max())
    rises = np.diff(time)
    usual_s = float(np.median(rises[rises > 0])) if (rises > 0).any() else 0.0
    return late_s if late_s < min(_MOST_DISORDER_S, usual_s / 2) else None


def _restarts(table: Table, falls: Flags) -> Flags | None:
    """Where each step begins, if the time is a step's own."""
    name = table.found[TIME.key].name
    steps, changes = np.zeros_like(falls), np.zeros_like(falls)
    if table.is_nested:
        changes |= np.diff(table.rows) > 1
    for key, changed in ((STEP.key, steps), (MODE.key, changes)):
        if key in table.values:
            changed |= np.diff(np.nan_to_num(table.values[key], nan=-9)) != 0
    if name not in STEP_TIMES and (name in TEST_TIMES or (falls & ~steps & ~changes).any()):
        return None
    # After a very short step, the next one's first time can be the larger.
    by_step = name in STEP_TIMES or 2 * (falls & steps).sum() > steps.sum()
    return falls | steps if by_step else falls


def _unwrap(table: Table, rises: Floats, stamps: Floats | None, usual_s: float) -> float | None:
    """Mend a time of day, or a spreadsheet's mm:ss.0, in `rises`. Return the period, if any."""
    for period_s in (3600.0, _DAY_S) if TIME.key in table.clocks else ():
        if table.values[TIME.key].max() > period_s:
            continue
        if stamps is None:
            turns = (rises < 0).astype(float)
            longest_s = min(max(rises.max(), 2 * usual_s), period_s / 4)
            fits = (rises[rises < 0] + period_s).max() <= 1.01 * longest_s
        else:
            lost_s = np.diff(stamps) - rises
            turns = np.round(lost_s / period_s)
            fits = np.abs(lost_s - turns * period_s).max() <= _tick_s(stamps)
        if fits and (rises + turns * period_s).min() >= 0:
            rises += turns * period_s
            return period_s
    return None


def _join(
    table: Table, rises: Floats, restarts: Flags | None, stamps: Floats | None, usual_s: float
) -> None:
    time = table.values[TIME.key]
    at = np.flatnonzero(rises < 0 if restarts is None else restarts)
    rises[at] = np.maximum(time[at + 1], 0)
    if restarts is None:  # A clock that was set back need not have gone to zero.
        rises[at] = np.where(rises[at] <= 2 * usual_s, rises[at], usual_s)
    note = f"{table.heading(TIME.key)} starts again: joined its {len(at) + 1:,} parts end to end"
    if stamps is not None:
        near = np.union1d(at, np.minimum(at + 1, len(rises) - 1))
        passed_s = stamps[near + 1] - stamps[near]
        off = (passed_s >= 0) & (np.abs(passed_s - rises[near]) > _tick_s(stamps))
        rises[near[off]] = passed_s[off]
        note += f", with the pauses that {table.heading(STAMP.key)} shows" * bool(off.any())
    if at.size:
        table.notes.append(f"{note}.")
