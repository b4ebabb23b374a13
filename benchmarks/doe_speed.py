"""TD3's updates, side by side with Stable-Baselines3's.

Usage: python -m benchmarks.doe_speed

The same layers, batch and policy delay, in turns, in CPU seconds on one core. Ours have dropout
too, and the peer's do not.
"""

import os
import subprocess
import time
from pathlib import Path

import numpy as np

from benchmarks.peers import peers_python
from benchmarks.turns import ratio_in_words

HERE = Path(__file__).parent
OURS, THEIRS, TURNS = 1000, 300, 3  # Updates in a turn: ours as in a round of training.


def peer():
    words = [peers_python("doe"), "-P", HERE / "doe_peers.py", str(THEIRS)]
    return subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


def main():
    if hasattr(os, "sched_setaffinity"):  # Before JAX counts the cores.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    import jax

    from amplease.host.doe.learning import td3

    rng = np.random.default_rng(0)
    learner, replay = td3.new_learner(rng, 43), rng.random((4000, 89), dtype=np.float32)
    rates = []
    with peer() as theirs:
        for _ in range(TURNS + 1):  # The first turn compiles, and is not counted.
            started = time.process_time()
            learner = jax.block_until_ready(td3.learn(learner, replay, len(replay), OURS, rng))
            ours_s = time.process_time() - started
            print(file=theirs.stdin, flush=True)
            rates.append((OURS / ours_s, THEIRS / float(theirs.stdout.readline())))
    ours, theirs = np.array(rates[1:]).T
    print(
        f"Stable-Baselines3: {np.median(theirs):.0f} updates/s, ours {np.median(ours):.0f}: "
        f"{ratio_in_words(ours, theirs, 2.3)}"
    )
    print(f"load average {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
