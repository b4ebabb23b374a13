"""Plans 20 to 80 % from three fits of one LFP cell, and says how far they differ.

Usage: python -m benchmarks.plan_fits FOLDER, where FOLDER holds G. Plett's A123 26650 tests.
"""

import sys
import tempfile
from pathlib import Path

from amplease.base.schema import structure
from amplease.cell.file import save_cell
from amplease.host.data import read_recording
from amplease.host.fit import FitOptions, fit_cell, ocv_from_slow_cycle
from amplease.host.plan import Problem, plan_charge

FITS = [
    (["25c"], FitOptions()),
    (["25c"], FitOptions(pairs=2)),
    (["5c", "25c", "45c"], FitOptions()),
]
CASES = {
    "as tested": (False, {}),
    "beyond the tests": (True, {}),
    "up to 4.1 A": (True, {"max_current_a": 4.1}),
    "up to 10 A": (True, {"max_current_a": 10}),
}


def minutes(cell, beyond_tested, phase):
    table = {"cell": cell, "reliability": 0.9999, "ambient_c": 25, "start": {"soc": 0.2}}
    table |= {"phase": [{"to_soc": 0.8, **phase}], "beyond_tested": beyond_tested}
    return plan_charge(structure(Problem, table)).duration_s / 60


def main(data, scratch):
    ocv = ocv_from_slow_cycle(read_recording(data / "a123_26650_slow_25c.csv"))
    cells = [scratch / f"{number}.toml" for number in range(len(FITS))]
    for path, (names, options) in zip(cells, FITS, strict=True):
        tests = [read_recording(data / f"a123_26650_drive_{name}.csv") for name in names]
        save_cell(path, fit_cell(tests, ocv, options).cell)
    for name, case in CASES.items():
        found = [minutes(cell, *case) for cell in cells]
        shown = ", ".join(f"{each:.1f}" for each in found)
        print(f"{name:18} {shown} min; the longest is {max(found) / min(found) - 1:.1%} longer")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(sys.argv[1]), Path(folder))
