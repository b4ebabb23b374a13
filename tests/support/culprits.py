"""Random trials in which one of several loads goes wrong, and what each cost the others."""

import random
from dataclasses import dataclass

from amplease.sim.runners.simulation import simulate
from tests.support.scenarios import HUGE_BATTERY, data_sheet_errors, load, on_time_s, scenario


@dataclass(frozen=True)
class Trial:
    off_after_s: float  # From going wrong. Infinite if it was never revoked.
    honest_revoked: list
    most_lost_s: float  # By any honest load.
    named: set  # In the anomalies.


def one_goes_wrong(seed, *, shunt, more=None, **tables):
    """Two to eight loads, or four without a shunt, declared at ±10 or ±20 %, or from zero."""
    rng = random.Random(seed)
    count = rng.randint(2, 8 if shunt else 4)
    gap_s = rng.choice([0, rng.uniform(0.5, 3) if shunt else rng.uniform(1, 12)])
    length_s = (12 if shunt else 110) + count * gap_s
    loads = []
    for index in range(count):
        draws_a, margin = rng.uniform(0.05, 0.3), rng.choice([0.1, 0.2])
        declared_a = (draws_a * rng.choice([1 - margin, 1 - margin, 0]), draws_a * (1 + margin))
        release_s = 2 + index * gap_s
        keys = {"priority": rng.randint(0, 2), **(more(rng, draws_a) if more else {})}
        loads.append(
            load(f"load-{index}", declared_a, release_s, length_s - release_s, draws_a, **keys)
        )
    culprit = rng.choice(loads)
    draws_a, low_a = culprit["actual"]["current_a"], culprit["current_a"][0]
    wrong_a = rng.choice(
        [draws_a + 0.4, draws_a + 0.4, max(3 * draws_a, 0.4), 0 if low_a and shunt else 1]
    )
    settled_s = 2 + count * gap_s - culprit["release_s"] + 2
    after_s = rng.choice(
        [0, rng.uniform(0.1, settled_s), settled_s + rng.uniform(0, 5 if shunt else 30)]
    )
    culprit["actual"]["then"] = [{"after_s": after_s, "current_a": wrong_a}]
    most_a = sum(each["current_a"][1] for each in loads) * rng.choice([1.02, 1.5, 3]) + 0.3
    hardware = data_sheet_errors(rng, glitches=True) | {"shunt_noise_a": 0.002}
    battery = {**HUGE_BATTERY, "max_current_a": most_a}
    sensors = {"shunt": shunt, "counter": not shunt or rng.random() < 0.5}
    world = scenario(
        length_s + 2, *loads, battery=battery, hardware=hardware, sensors=sensors, **tables
    )
    return world, culprit["name"], after_s


def trial(seed, **options):
    world, culprit, after_s = one_goes_wrong(seed, **options)
    result = simulate(world, seed)
    honest = [each for each in world.load if each.name != culprit]
    guilty = result.loads[culprit]
    caught = guilty.outcome == "revoked" and guilty.reason in ("over_current", "under_current")
    return Trial(
        guilty.on[-1][1] - guilty.on[0][0] - after_s if caught else float("inf"),
        [each.name for each in honest if result.loads[each.name].outcome != "completed"],
        max(each.duration_s - on_time_s(result.loads[each.name]) for each in honest),
        {name for anomaly in result.anomalies for name in anomaly.loads} - {culprit},
    )
