"""How well `cell fit` predicts LFP, lead-acid and worn cells on data that it never saw.

Usage: python -m benchmarks.cell_chemistries FOLDER [charge] [climates] [halves] [lead_acid] [worn]
[memory], where FOLDER holds the data sets.
"""

import os
import subprocess
import sys
import tempfile
from itertools import islice
from pathlib import Path

import numpy as np

from amplease.host.data import ReadOptions, read_recording
from amplease.host.fit import fit_cell, predict
from amplease.host.fit.ocv_file import ocv_among, read_ocv
from amplease.host.fit.prepared_test import excerpt

SLOW = "lfp/a123_26650_slow_25c.csv"
DRIVE = "lfp/a123_26650_drive_{}c.csv"


def fitted(folder, tests, ocv):
    return fit_cell(tests, read_ocv(folder / ocv, ReadOptions())[0]).cell


def mv(errors_v):
    return f"{1e3 * np.sqrt(np.mean(errors_v**2)):.1f}"


def by_charge(name, found, first=0):
    soc, error_v = found.soc[first:], found.error_v[first:]
    above = ", ".join(f"above {low:.0%} {mv(error_v[soc > low])}" for low in (0.2, 0.1))
    print(f"{name}: {above}, all {mv(error_v)} mV (target 12)", flush=True)


def charge(folder):
    cell = fitted(folder, [read_recording(folder / DRIVE.format(25))], SLOW)
    found = predict(cell, read_recording(folder / "lfp/a123_26650_charge_25c.csv"), 0.0)
    print(
        f"the charge, 5 to 93 %: {mv(found.error_v[(found.soc > 0.05) & (found.soc < 0.93)])} mV "
        f"(target 40), peaking at {found.voltage_v.max():.2f} V; the slow cycle: "
        f"{mv(predict(cell, read_recording(folder / SLOW)).error_v)} mV"
    )


def climates(folder):
    drives = {c: read_recording(folder / DRIVE.format(c)) for c in ("minus15", 5, 25, 45)}
    for celsius in (5, 25, 45):
        cell = fitted(folder, [drive for c, drive in drives.items() if c != celsius], SLOW)
        by_charge(
            f"the drive at {celsius} °C, from the other three", predict(cell, drives[celsius])
        )


def halves(folder):
    for name, ocv, soc0 in (
        *((DRIVE.format(celsius), SLOW, 1.0) for celsius in (5, 25, 45)),
        ("lfp/a123_18650_dst_20c.csv", "lfp/a123_18650_slow_charge_20c.csv", 1.0),
        ("lfp/plateau_25c.csv", "lfp/plateau_ocv.csv", 0.199),
    ):
        log = read_recording(folder / name)
        half = len(log.time_s) // 2
        cell = fitted(folder, [excerpt(log, slice(half))], ocv)
        by_charge(f"the second half of {name}", predict(cell, log, soc0), half)


def lead_acid(folder):
    logs = [read_recording(path) for path in sorted(folder.glob("lead_acid/discharge_*.csv"))]
    for unseen in logs:
        others = [log for log in logs if log is not unseen]
        error_v = predict(fit_cell(others, ocv_among(others)[0]).cell, unseen).error_v
        print(f"{Path(unseen.source).name}: {mv(error_v[unseen.voltage_v > 11.3])} mV (target 80)")
    days = [read_recording(folder / "lead_acid/ten_days.csv")]
    print(f"the ten days, as fitted: {1e3 * fit_cell(days, ocv_among(days)[0]).rmse_v:.0f} mV")


def worn(folder):
    cell = fitted(folder, [read_recording(folder / "aged_cell/worn.xlsx")], "aged_cell/new.xlsx")
    print(f"the worn cell: {cell.capacity_ah:.3f} Ah, where its cycles deliver 0.606 to 0.491")


def memory(folder):
    with tempfile.TemporaryDirectory() as scratch, (folder / "lfp/plateau_25c.csv").open() as lines:
        Path(scratch, "log.csv").write_text("".join(islice(lines, 54_001)))
        words = "cell", "fit", "log.csv", "--ocv", folder / "lfp/plateau_ocv.csv", "-o", "cell.toml"
        command = [Path(sys.executable).with_name("amplease"), *words]
        child = subprocess.Popen(command, cwd=scratch, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
    print(f"54,000 rows: {usage.ru_maxrss * 1024 / 1e6:.0f} MB (target 600), exit status {status}")


if __name__ == "__main__":
    # Memory comes first, since a child's peak counts what it was forked from.
    parts = {p.__name__: p for p in (memory, charge, climates, halves, lead_acid, worn)}
    for part in sys.argv[2:] or parts:
        parts[part](Path(sys.argv[1]).resolve())
