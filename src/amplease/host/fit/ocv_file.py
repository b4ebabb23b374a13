"""The OCV from whatever `--ocv` names, or from the tests themselves."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from amplease.base.errors import InputError
from amplease.cell.file import BUILTIN, Cell, load_cell
from amplease.host.console.inputs import read_test
from amplease.host.data import ReadOptions, Recording, read_columns
from amplease.host.data.cycle_choice import only_by_name
from amplease.host.fit.ocv import OcvCurve, SlowCycle, ocv_from_slow_cycle, ocv_from_table

_MOST_RATE = 0.35  # Capacities an hour.
_STEADY = 0.8  # Of the charge, which must flow within a tenth of one current.
_NEARLY_AS_DEEP = 0.85
_SLACK = 0.05  # Of a voltage limit.


def read_ocv(path: Path, options: ReadOptions) -> tuple[OcvCurve, tuple[str, ...]]:
    """As a recording first, since a cycler's export may have a column of soc as well."""
    if path.name.lower().startswith(BUILTIN) or path.suffix.lower() == ".toml":
        return _ocv_like(load_cell(path).pack, str(path)), ()
    try:
        recording = read_test(path, replace(options, cycles=only_by_name(options.cycles)))
    except InputError as as_recording:
        try:
            for_any_table = ReadOptions(decimal=options.decimal, bad_rows=options.bad_rows)
            table = read_columns(path, ("soc", "voltage_v"), for_any_table)
        except InputError as as_table:
            if str(as_table) == str(as_recording):
                raise
            raise InputError(
                f"--ocv is no recording ({as_recording}) and no table of soc,voltage_v ({as_table})"
            ) from None
        curve = ocv_from_table(table.values["soc"], table.values["voltage_v"], str(path))
        return curve, table.assumptions
    return ocv_from_slow_cycle(recording), recording.assumptions


def in_series(curve: OcvCurve, tests: Sequence[Recording]) -> tuple[OcvCurve, tuple[str, ...]]:
    """A like cell's OCV, for as many of them in series as the tests' voltage shows."""
    measured = [test.voltage_v for test in tests if test.voltage_v is not None]
    if curve.like is None or not measured:
        return curve, ()
    low_v, usual_v, high_v = np.percentile(np.concatenate(measured), (1, 50, 99))
    count, limits_v = round(usual_v / curve.like.voltage_v), curve.like.limits.voltage_v
    fitting = [
        n
        for n in (count - 1, count, count + 1)
        if n * limits_v.low * (1 - _SLACK) <= low_v and high_v <= n * limits_v.high * (1 + _SLACK)
    ]
    if count < 2 or not fitting:
        return curve, ()
    count = min(fitting, key=lambda n: abs(n - count))
    scaled = _ocv_like(curve.like.wired(count, 1), curve.source)
    if len(fitting) > 1:
        doubt = (
            f"{curve.source}: the tests could be of {' or '.join(map(str, fitting))} such cells in "
            f"series; if not {count}, give a cell file with the right `series`"
        )
        scaled = replace(scaled, warnings=(doubt,))
    return scaled, (f"Took the battery to be {count} of these in series, by its voltage.",)


def ocv_among(tests: Sequence[Recording]) -> tuple[OcvCurve, tuple[str, ...]]:
    """From the slowest steady discharge that is about as deep as any."""
    found: list[tuple[float, float, OcvCurve]] = []
    for test in tests:
        with suppress(InputError):
            curve = ocv_from_slow_cycle(test)
            if curve.slow and curve.capacity_ah and _is_steady(curve.slow):
                found.append((curve.slow.current_a, curve.capacity_ah, curve))
    deepest_ah = max((capacity_ah for _, capacity_ah, _ in found), default=0.0)
    deep = [each for each in found if each[1] >= _NEARLY_AS_DEEP * deepest_ah]
    if not (slow := [each for each in deep if each[0] <= _MOST_RATE * each[1]]):
        raise InputError(
            "no test holds a slow, steady discharge to take the OCV from; give --ocv a slow cycle, "
            "a table soc,voltage_v, or a like cell such as builtin:lfp"
        )
    current_a, _, curve = min(slow, key=lambda each: each[0])
    note = (
        f"Took the OCV and the capacity from its discharge at {current_a:.2g} A, as running from "
        "full to empty (--ocv FILE)."
    )
    return curve, (note,)


def _is_steady(slow: SlowCycle) -> bool:
    """Its discharge, or its charge if it has none."""
    current_a = slow.recording.current_a
    coulombs = abs(current_a[1:]) * np.diff(slow.recording.time_s)
    main = current_a[1:] < 0 if (current_a < -slow.current_a / 2).any() else current_a[1:] > 0
    near = abs(abs(current_a[1:]) / slow.current_a - 1) < 0.1
    return bool(coulombs[main & near].sum() >= _STEADY * coulombs[main].sum())


def _ocv_like(cell: Cell, source: str) -> OcvCurve:
    curve = ocv_from_table(cell.ocv.soc, cell.ocv.voltage_v, source)
    return replace(curve, voltage_range_v=cell.limits.voltage_v, like=cell)
