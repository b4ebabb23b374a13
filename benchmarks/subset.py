"""How fast `amplease subset` picks 1 % of 7-D points, and how well.

Usage: python -m benchmarks.subset [driving] [normal]
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from tests.support.field_logs import driving_points

CLOUDS = {
    "driving": driving_points,
    "normal": lambda count: np.random.default_rng(0).normal(size=(count, 7)),
}


def run(folder, points):
    """The whole command: its result, seconds by the clock and of the processor, and peak GiB."""
    np.save(folder / "points.npy", points)
    words = ["subset", folder / "points.npy", "-o", folder / "rows.npy", "--json"]
    started_s = time.perf_counter()
    command = [sys.executable, "-m", "amplease.host", *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        found = json.load(child.stdout)
        _, _, used = os.wait4(child.pid, 0)
    cpu_s = used.ru_utime + used.ru_stime
    return found, time.perf_counter() - started_s, cpu_s, used.ru_maxrss / 2**20


def measure(folder, name):
    points = CLOUDS[name](8_300_000)
    _, _, tenth_s, _ = run(folder, points[:830_000])
    found, wall_s, cpu_s, peak_gib = run(folder, points)
    print(
        f"{name}: {found['selected']:,} of 8.3 million in {wall_s:.1f} s, {cpu_s:.1f} CPU seconds "
        f"(target 30), {peak_gib:.2f} GiB (3); {cpu_s / tenth_s:.1f} times a tenth's (15)\n"
        f"  widest gap {found['widest_gap'] / found['random']['widest_gap']:.2f} of a random "
        f"subset's (0.6); λ {found['coverage']:.2f} against {found['random']['coverage']:.2f}"
    )
    started_s = time.process_time()
    KDTree(points, balanced_tree=False, compact_nodes=False)
    print(f"  SciPy's k-d tree takes {time.process_time() - started_s:.1f} s only to build")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run(Path(scratch), CLOUDS["normal"](1000))  # Compiles.
        for cloud in sys.argv[1:] or CLOUDS:
            measure(Path(scratch), cloud)
