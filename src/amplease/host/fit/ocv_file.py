"""The OCV from whatever `--ocv` names."""

from dataclasses import replace
from pathlib import Path

from amplease.base.errors import InputError
from amplease.cell.file import BUILTIN, load_cell
from amplease.host.console.inputs import read_test
from amplease.host.data import ReadOptions, read_columns
from amplease.host.data.cycle_choice import only_by_name
from amplease.host.fit.ocv import OcvCurve, ocv_from_slow_cycle, ocv_from_table


def read_ocv(path: Path, options: ReadOptions) -> tuple[OcvCurve, tuple[str, ...]]:
    """As a recording first, since a cycler's export may have a column of soc as well."""
    if path.name.lower().startswith(BUILTIN) or path.suffix.lower() == ".toml":
        like = load_cell(path).pack
        curve = ocv_from_table(like.ocv.soc, like.ocv.voltage_v, str(path))
        return replace(curve, voltage_range_v=like.limits.voltage_v), ()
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
