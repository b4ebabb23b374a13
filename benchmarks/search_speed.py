"""The methods' overhead beside PyXAB's and OpenTURNS's, and the speed of whole campaigns."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy import stats

from amplease.host.console.terminal import say
from amplease.host.numerics.subset_simulation import subset_simulation
from amplease.host.search.methods.ask_tell import run_search
from amplease.host.search.methods.by_name import Method, start_search
from benchmarks.peers import peers_python
from benchmarks.turns import TURNS, ratio_in_words

HERE = Path(__file__).parent
CHARGING = HERE.parent / "examples" / "search" / "charging.toml"
SLOW_SPEC = """model = "bar.py:hottest"
threshold = 60
parameters = { watts = [1, 10], cooling = [0.1, 1] }
"""
SLOW_MODEL = """def hottest(watts, cooling):
    "The peak temperature of a heated bar, by finite differences."
    bar = [20.0] * 200
    for _ in range(8000):
        bar[1:-1] = [
            here + 0.4 * (left + right - 2 * here) + 0.001 * (watts - cooling * (here - 20))
            for left, here, right in zip(bar, bar[1:], bar[2:])
        ]
    return max(bar)
"""
SLOW_RUNS = 160


def peer(*job):
    words = [peers_python("search"), "-P", HERE / "search_peers.py", *map(str, job)]
    return json.loads(subprocess.run(words, check=True, stdout=subprocess.PIPE).stdout)


def trivial(points):
    return np.array([1 - (x - 0.3) ** 2 - (y - 0.6) ** 2 for x, y in points.tolist()])


def overhead_s(method, count):
    began_s = time.process_time()
    run_search(start_search(method, 2, [count], 2.0), trivial)
    return time.process_time() - began_s


def methods():
    for name, rho, target in (("hoo", 0.5, 30), ("doo", 0.5, 30), ("poo", 0.9, 10), ("soo", 0, 10)):
        method = Method(name, rho)
        ours_s, longer_s = (min(overhead_s(method, n) for _ in range(4)) for n in (4000, 16_000))
        theirs_s, growth = peer("pyxab", name, 4000), longer_s / ours_s
        say(
            f"{name}: {ours_s * 1e3:.0f} ms, PyXAB {theirs_s:.2f} s: {theirs_s / ours_s:.0f} times "
            f"({target}); 4 times the runs take {growth:.1f} times as long"
        )


def our_subset(dimensions, threshold, per_level, repeats):
    """The seconds for one estimate, and every estimate."""
    normal, began_s = np.full(dimensions, dimensions**-0.5), time.process_time()
    estimates = [
        subset_simulation(
            normal.__rmatmul__, dimensions, threshold, rng, per_level=per_level
        ).probability
        for rng in np.random.default_rng(0).spawn(repeats)
    ]
    return (time.process_time() - began_s) / repeats, estimates


def subset(repeats=600, per_level=2000):
    """Cost is time × variance, which is the ratio of the times at equal scatter."""
    subset_simulation(lambda z: z[:, 0], 2, 3, np.random.default_rng(0))  # Loads compiled code.
    for dimensions in (2, 10):
        job = dimensions, stats.norm.isf(1e-6), per_level, repeats
        turns = [(our_subset(*job), peer("openturns", *job)) for _ in range(TURNS)]
        seconds = np.array([[spent_s for spent_s, _ in turn] for turn in turns])
        scatter = np.array([[np.std(found) * 1e6 for _, found in turn] for turn in turns])
        ours, theirs = (
            f"{1e3 * np.median(seconds[:, side]):.1f} ms at c.o.v. {scatter[:, side].mean():.2f}"
            for side in (0, 1)
        )
        our_cost, their_cost = (seconds * scatter**2).T
        say(
            f"subset simulation, {dimensions}-D: {ours}, OpenTURNS {theirs}: "
            f"{ratio_in_words(their_cost, our_cost, 4)} at equal scatter"
        )


def command_s(folder, *words):
    began_s = time.monotonic()
    command = [sys.executable, "-m", "amplease.host", "search", *words, "--restart"]
    subprocess.run(command, check=True, capture_output=True, cwd=folder)
    return time.monotonic() - began_s


def charging():
    with tempfile.TemporaryDirectory() as folder:
        command_s(folder, CHARGING, "--method", "hoo", "--budget", "4")  # Compiles, once.
        for name in ("cover", "hoo", "doo"):
            before_s = sum(os.times()[2:4])
            wall_s = command_s(folder, CHARGING, "--method", name)
            cpu_s = sum(os.times()[2:4]) - before_s
            say(f"charging, {name}: {wall_s:.1f} s, of which {cpu_s:.1f} s on a core (5)")


def bare_s(folder, count):
    """The same number of runs, shared out beforehand among plain processes."""
    code = f"import bar\nfor _ in range({SLOW_RUNS // count}): bar.hottest(5, 0.5)"
    began_s = time.monotonic()
    started = [subprocess.Popen([sys.executable, "-c", code], cwd=folder) for _ in range(count)]
    if {process.wait() for process in started} != {0}:
        raise RuntimeError("the bare model failed")
    return time.monotonic() - began_s


def workers():
    """The whole command, start-up and all. Shared cores slow each other, as bare runs show."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "bar.py").write_text(SLOW_MODEL)
        Path(folder, "bar.toml").write_text(SLOW_SPEC)
        words = folder, "bar.toml", f"--budget={SLOW_RUNS}"
        turns = [
            [(command_s(*words, f"--workers={count}"), bare_s(folder, count)) for count in (1, 2)]
            for _ in range(3)
        ]
    for name, (one_s, two_s) in zip(("amplease", "bare"), np.transpose(turns), strict=True):
        say(
            f"{SLOW_RUNS} runs of a heat equation, {name}: {np.median(one_s):.1f} s, with two "
            f"workers {np.median(two_s):.1f} s: {ratio_in_words(one_s, two_s, 1.7)}"
        )


def main() -> None:
    parts = {part.__name__: part for part in (methods, subset, charging, workers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for part in [parts[only]] if only else parts.values():
        part()


if __name__ == "__main__":
    main()
