"""How a simulation's time grows with its flexible loads: `python -m benchmarks.scaling`."""

import sys
import time

from amplease.sim.runners.simulation import simulate
from benchmarks.turns import ratio_in_words
from tests.support.scenarios import flexible_timetable, outcomes

FEW, MANY, TARGET = 20, 200, 15


def cpu_s(seed, count, spans):
    scenario = flexible_timetable(seed, count, spans)
    began = time.thread_time()
    result = simulate(scenario, seed)
    took_s = time.thread_time() - began
    assert set(outcomes(result).values()) == {"completed"}
    return took_s


def main(seeds=3):
    missed = False
    for words, spans in (("in the same 110 s", 1), ("over ten times as long", MANY // FEW)):
        turns = [(cpu_s(seed, FEW, 1), cpu_s(seed, MANY, spans)) for seed in range(seeds)]
        few_s, many_s = zip(*turns, strict=True)
        print(
            f"{MANY} flexible loads {words} cost {sum(many_s) / seeds:.1f} s, against "
            f"{sum(few_s) / seeds:.2f} s for {FEW}: {ratio_in_words(many_s, few_s, TARGET)}"
        )
        missed |= sum(many_s) > TARGET * sum(few_s)
    sys.exit(missed)


if __name__ == "__main__":
    main()
