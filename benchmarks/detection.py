"""False alarms, time to the alarm, and hidden loads: `python -m benchmarks.detection`."""

import math
import random
from collections import Counter

from amplease.sim.runners.simulation import simulate
from tests.support.culprits import trial
from tests.support.scenarios import (
    HUGE_BATTERY,
    cheat_between_honest_loads,
    data_sheet_errors,
    honest_crowd,
    load,
    outcomes,
    run,
)


def honest_loads(seeds, network, sensors):
    alarms, pauses, hours, ends = 0, 0, 0.0, Counter()
    for seed in range(seeds):
        result = simulate(honest_crowd(seed, 250, network=network, sensors=sensors), seed)
        alarms, hours = alarms + len(result.anomalies), hours + result.duration_s / 3600
        pauses += sum(len(each.on) > 1 for each in result.loads.values())
        ends.update(outcomes(result).values())
    print(
        f"honest loads, link {network or 'clean'}, {sensors or 'counter'}: {dict(ends)} in "
        f"{hours:.1f} h, {alarms} alarms and {pauses} pauses (target 0)"
    )


def one_of_several(*, shunt, within_s, most_lost_s):
    trials = [trial(seed, shunt=shunt) for seed in range(1000)]
    off_s = sorted(each.off_after_s for each in trials if each.off_after_s < math.inf)
    print(
        f"one of several goes wrong, {'shunt' if shunt else 'counter'}, 1,000 trials: "
        f"{1000 - len(off_s)} missed and {sum(each > within_s for each in off_s)} late; off after "
        f"{off_s[500]:.2f} s, at most {off_s[-1]:.2f} s (target {within_s}); others lost at "
        f"most {max(each.most_lost_s for each in trials):.2f} s (target {most_lost_s}), and was "
        f"revoked or named in {sum(bool(x.honest_revoked or x.named) for x in trials)} (target 0)"
    )


def cheats(kind, tolerated):
    shares, missed, blamed = [], 0, 0
    for seed in range(500):
        scenario, bound_s = cheat_between_honest_loads(seed, kind, tolerated)
        result = simulate(scenario, seed)
        blamed += any(name != "cheat" for anomaly in result.anomalies for name in anomaly.loads)
        if scenario.load[1].duration_s > bound_s:
            cheat = result.loads["cheat"]
            missed += cheat.reason != kind
            shares += [(each.t_s - cheat.on[0][0]) / bound_s for each in result.anomalies[:1]]
    print(
        f"{kind}, tolerate_glitches = {tolerated}: of {len(shares)} long cheats {missed} "
        f"missed, the slowest at {max(shares):.0%} of its bound; "
        f"a neighbour named in {blamed} of 500 runs (target 0)"
    )


def hidden_loads():
    for parasite_a in (0.02, 0.03, 0.05, 0.1):
        delays_s = []
        for seed in range(50):
            rng = random.Random(seed)
            from_s = rng.uniform(20, 30)
            parasite = [{"current_a": parasite_a, "from_s": from_s, "to_s": 80}]
            hardware = data_sheet_errors(rng, glitches=False)
            result = run(
                80,
                load("motor", (0, 0.9), 1, 79, 0.5),
                parasite=parasite,
                hardware=hardware,
                seed=seed,
            )
            delays_s += [anomaly.t_s - from_s for anomaly in result.anomalies[:1]]
        print(
            f"{parasite_a} A beside 0.5 A: found in {len(delays_s)} of 50, "
            f"within {max(delays_s, default=0):.1f} s"
        )
    alarms = 0
    for seed in range(24):
        rng = random.Random(seed)
        motor = load("motor", (0, 1.0), 1, 590, rng.uniform(0.05, 0.95), period_s=600)
        hardware = data_sheet_errors(rng, glitches=True)
        alarms += len(
            run(3600, motor, battery=HUGE_BATTERY, hardware=hardware, seed=seed).anomalies
        )
    print(f"steady loads under wide grants, with glitches: {alarms} false alarms in 24 h")


def shunt():
    times_s = []
    for seed in range(200):
        release_s = random.Random(seed).uniform(1, 2)
        result = run(
            3, load("cheat", (0, 0.3), release_s, 1, 0.9), sensors={"shunt": True}, seed=seed
        )
        times_s += [off_s - on_s for on_s, off_s in result.loads["cheat"].on]
    print(f"with a shunt, three times the maximum is off within {max(times_s):.3f} s (target 0.25)")


if __name__ == "__main__":
    honest_loads(40, {}, {})
    honest_loads(8, {"loss": 0.2, "duplicate": 0.3}, {})
    honest_loads(8, {}, {"shunt": True})
    one_of_several(shunt=True, within_s=2, most_lost_s=1.5)
    one_of_several(shunt=False, within_s=40, most_lost_s=25)
    for each in ("over_current", "under_current"):
        cheats(each, 0)
        cheats(each, 1)
    hidden_loads()
    shunt()
