"""How soon each command's help appears, beside an interpreter that does nothing."""

import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from tests.support.command_lines import host_commands

NODES = ("amplease-bms", "amplease-bms run", "amplease-lms", "amplease-lms request")


def seconds(words):
    times_s = []
    for _ in range(5):
        began_s = time.perf_counter()
        subprocess.run(words, check=True, stdout=subprocess.DEVNULL)
        times_s.append(time.perf_counter() - began_s)
    return median(times_s)


def main():
    folder, times_s = Path(sys.executable).parent, {}
    for name in (*host_commands(), *NODES):
        program, *words = name.split()
        times_s[name] = seconds([folder / program, *words, "--help"])
    slowest = max(times_s, key=times_s.get)
    print(
        f"--help of {len(times_s)} commands: median {median(times_s.values()):.2f} s; the slowest, "
        f"{slowest}, {times_s[slowest]:.2f} s (target 0.3); "
        f"a bare interpreter {seconds([sys.executable, '-c', '']):.2f} s"
    )


if __name__ == "__main__":
    main()
