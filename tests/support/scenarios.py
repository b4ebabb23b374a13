"""Scenarios written as plain values, and random families of them. The benchmarks share these."""

import random

from amplease.base.schema import structure
from amplease.sim.runners.simulation import simulate
from amplease.sim.scenario.file import Scenario

PULSE_C = 0.614439
BATTERY = {"voltage_v": 4.8, "capacity_mah": 1200, "max_current_a": 1.2}
HUGE_BATTERY = {**BATTERY, "capacity_mah": 1e7}


def load(name, current_a, release_s, duration_s, draws=None, **more):
    table = {"name": name, "voltage_v": [0, 6], "current_a": list(current_a)}
    if draws is not None:
        table["actual"] = {"current_a": draws, **more.pop("actual", {})}
    return {**table, "release_s": release_s, "duration_s": duration_s, **more}


def honest(name, current_a, release_s, duration_s, margin=0.1, **more):
    declared_a = ((1 - margin) * current_a, (1 + margin) * current_a)
    return load(name, declared_a, release_s, duration_s, current_a, **more)


def scenario(duration_s, *loads, battery=BATTERY, **tables):
    table = {"duration_s": duration_s, "battery": battery, "load": list(loads), **tables}
    return structure(Scenario, table)


def run(duration_s, *loads, seed=0, **tables):
    return simulate(scenario(duration_s, *loads, **tables), seed)


def outcomes(result):
    return {name: each.outcome for name, each in result.loads.items()}


def verdicts(result):
    return [(anomaly.kind, anomaly.loads) for anomaly in result.anomalies]


def on_time_s(each):
    return sum(off_s - on_s for on_s, off_s in each.on)


def data_sheet_errors(rng, *, glitches):
    """A counter at the edge of what the LTC4150's data sheet allows."""
    errors = {
        "gain_error": rng.choice([-0.023, 0.023]),
        "offset_a": rng.choice([-0.004, 0.004]),
        "jitter_s": 0.004,
    }
    return errors | {"glitch_interval_s": 300} if glitches else errors


def sometimes_chopped(rng, table, share=0.2):
    """The same load, which may draw its mean as PWM of 100 Hz to 25 kHz."""
    if rng.random() >= share:
        return table
    duty, frequency_hz = (
        rng.uniform(0.3, 0.9),
        rng.choice([100, 490, 980, 100 * 250 ** rng.random()]),
    )
    actual = {"current_a": table["actual"]["current_a"] / duty}
    return table | {"actual": actual | {"pwm": {"frequency_hz": frequency_hz, "duty": duty}}}


def honest_crowd(seed, count, **tables):
    """Overlapping honest loads, declared at ±10 %, in four lanes that never pass the limit."""
    rng = random.Random(seed)
    free_s = [0.0] * 4
    loads = []
    for index in range(count):
        lane = free_s.index(min(free_s))
        release_s = free_s[lane] + rng.choice([0.0, rng.expovariate(1 / 8)])
        duration_s = rng.uniform(0.5, 20)
        free_s[lane] = release_s + duration_s
        loads.append(honest(f"load-{index}", rng.uniform(0.02, 0.27), release_s, duration_s))
    hardware = data_sheet_errors(rng, glitches=True)
    loads = [sometimes_chopped(rng, each) for each in loads]
    return scenario(max(free_s) + 5, *loads, battery=HUGE_BATTERY, hardware=hardware, **tables)


def cheat_between_honest_loads(seed, kind, tolerated):
    """A scenario, and the bound on the time from the cheat's switch-on to its alarm."""
    rng = random.Random(seed)
    errors = data_sheet_errors(rng, glitches=False)
    if kind == "over_current":
        high_a = rng.uniform(0.1, 0.7)
        draws_a = high_a * rng.choice([1.3, rng.uniform(1.3, 3)])
        declared_a = (rng.choice([0, 0.8 * high_a]), high_a)
        counted_a = draws_a * (1 + errors["gain_error"]) + errors["offset_a"]
        bound_s = (4 if tolerated else 2) * PULSE_C / counted_a + 0.25
    else:
        low_a = rng.uniform(0.1, 0.9)
        draws_a = low_a * rng.choice([0.7, rng.uniform(0, 0.7)])
        declared_a = (low_a, low_a * rng.uniform(1, 1.3))
        bound_s = (5 if tolerated else 2.5) * PULSE_C / low_a + 0.25
    before_s, gaps_s = (
        rng.uniform(0.5, 20),
        [rng.choice([0, rng.uniform(0, 3)]) for _ in "ab"],
    )
    release_s = 1 + before_s + gaps_s[0]
    duration_s = rng.choice([bound_s + 1, rng.uniform(0.2, 1) * bound_s])
    loads = (
        honest("before", rng.uniform(0.02, 1), 1, before_s, margin=rng.choice([0.1, 0.2])),
        load("cheat", declared_a, release_s, duration_s, draws_a),
        honest(
            "after",
            rng.uniform(0.02, 1),
            release_s + duration_s + gaps_s[1],
            rng.uniform(0.5, 20),
        ),
    )
    tables = {"hardware": errors, "detector": {"tolerate_glitches": tolerated}}
    return scenario(release_s + duration_s + 60, *loads, **tables), bound_s


def flexible_loads(seed, count=10):
    """Loads with whole-second windows, so that an optimum lies on a grid of seconds."""
    rng = random.Random(seed)
    loads = []
    for index in range(count):
        release_s, duration_s = rng.randint(5, 45), rng.randint(4, 20)
        deadline_s = release_s + duration_s + rng.randint(0, 40)
        current_a = round(rng.uniform(0.1, 1), 2)
        loads.append(
            load(
                f"load-{index}",
                (0, current_a),
                release_s,
                duration_s,
                current_a,
                deadline_s=deadline_s,
            )
        )
    return loads


def flexible_timetable(seed, count, spans=1):
    """A scenario of `flexible_loads`, spread at random over `spans` times their usual 110 s."""
    rng = random.Random(seed)
    loads = flexible_loads(seed, count)
    for each in loads:
        shift_s = rng.randint(0, 110 * (spans - 1))
        each["release_s"] += shift_s
        each["deadline_s"] += shift_s
    return scenario(110 * spans, *loads, battery={**HUGE_BATTERY, "max_current_a": count})
