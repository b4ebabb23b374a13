"""Runs the benchmarks one after another, so that none disturbs another's timing."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

PANASONIC, M50, UDDS = "{data}/panasonic_18650pf", "{data}/lg_m50", "{data}/drive_cycles/udds.csv"
# In the order of docs/benchmarks.md, with the arguments that gave its figures.
BENCHMARKS = {
    "detection": [],
    "sensors": [],
    "core": [],
    "scaling": [],
    "soak": [],
    "daemons": [],
    "start_up": [],
    "can_link": [],
    "monitor": [],
    "characterize": [],
    "appliances": ["{data}"],
    "readers": [],
    "cell": [],
    "cell_accuracy": [PANASONIC, "us06", "climates", "coverage"],
    "cell_chemistries": ["{data}"],
    "cell_m50": [M50, "{scratch}/lg-m50.toml"],
    "presets": ["{data}"],
    "subset": [],
    "narx": [PANASONIC, "us06", "table", "camel"],
    "search": [],
    "probability": [],
    "search_speed": [],
    "plan": [],
    "plan_fits": ["{data}/lfp"],
    "doe": ["--udds", UDDS],
    "doe_speed": [],
    "commands": [],
}


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
    parser.add_argument("--data", type=Path, default=Path(__file__).parents[2] / "shared/data")
    options = parser.parse_args()
    if unknown := set(options.names) - BENCHMARKS.keys():
        parser.error(f"unknown: {', '.join(sorted(unknown))}")
    trouble = []
    for name in options.names or BENCHMARKS:
        print(f"\n== {name} (load average {os.getloadavg()[0]:.1f})", flush=True)
        if any("{data}" in word for word in BENCHMARKS[name]) and not options.data.is_dir():
            trouble.append(f"{name} was left out: it needs the data sets, in --data or DATA=")
            continue
        with tempfile.TemporaryDirectory() as scratch:
            words = [word.format(data=options.data, scratch=scratch) for word in BENCHMARKS[name]]
            command = [sys.executable, "-m", f"benchmarks.{name}", *words]
            if subprocess.run(command, env={"OPENBLAS_NUM_THREADS": "1", **os.environ}).returncode:
                trouble.append(f"{name} failed, or missed a target")
    sys.exit("\n".join(trouble) or 0)


if __name__ == "__main__":
    main()
