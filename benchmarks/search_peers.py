"""Runs in the peers' environment: `python search_peers.py JOB...` prints one JSON value."""

import json
import sys
import time
from contextlib import suppress


def pyxab(name, count):
    """The seconds for `count` evaluations of a trivial function."""
    from PyXAB.algos.DOO import DOO
    from PyXAB.algos.HOO import T_HOO
    from PyXAB.algos.POO import POO
    from PyXAB.algos.SOO import SOO

    count, domain = int(count), [[0, 1], [0, 1]]
    began_s = time.process_time()
    search = {
        "hoo": lambda: T_HOO(rho=0.5, rounds=count, domain=domain),
        "poo": lambda: POO(rhomax=0.9, rounds=count, domain=domain, algo=T_HOO),
        "doo": lambda: DOO(n=count, domain=domain),
        "soo": lambda: SOO(n=count, domain=domain),
    }[name]()
    for turn in range(1, count + 1):
        x, y = search.pull(turn)
        search.receive_reward(turn, 1 - (x - 0.3) ** 2 - (y - 0.6) ** 2)
    return time.process_time() - began_s


def openturns(dimensions, threshold, per_level, repeats):
    """The seconds for one estimate, and every estimate."""
    import openturns as ot

    ot.TBB.Disable()
    names = [f"x{index}" for index in range(int(dimensions))]
    plane = ot.SymbolicFunction(names, [f"({'+'.join(names)})/sqrt({dimensions})"])
    output = ot.CompositeRandomVector(plane, ot.RandomVector(ot.Normal(len(names))))
    event = ot.ThresholdEvent(output, ot.Greater(), float(threshold))
    estimates, spent_s = [], 0.0
    for _ in range(int(repeats)):
        began_s = time.process_time()
        subset = ot.SubsetSampling(event)
        subset.setBlockSize(250)
        subset.setMaximumOuterSampling(int(per_level) // 250)
        with suppress(TypeError):  # It now and then refuses its own variance. That is not counted.
            subset.run()
            estimates.append(subset.getResult().getProbabilityEstimate())
            spent_s += time.process_time() - began_s
    return spent_s / len(estimates), estimates


if __name__ == "__main__":
    print(json.dumps({"pyxab": pyxab, "openturns": openturns}[sys.argv[1]](*sys.argv[2:])))
