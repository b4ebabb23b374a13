"""Declarations learned from real weeks: `python -m benchmarks.appliances DATA [rule] [bench]`."""

import sys
import tempfile
from itertools import combinations
from pathlib import Path

import numpy as np

from amplease.bms_node.settings import DetectorSettings
from amplease.host.characterize.from_log.summary import Learned, load_table
from tests.support.appliances import (
    FAULT_S,
    FRIDGES,
    GAIN_ERROR,
    MADE_UP,
    OTHERS,
    TARGETS_S,
    as_log,
    fault_currents,
    learned_from,
    made_up,
    passed_at_s,
    real_week,
    simulated,
    starts_s,
    with_fault,
)

LEAD_IN_S = 2 * 3600


def fault_moments(rng, days_a, fault, count):
    """Twice the current begins with a run, as nothing flows between runs. Others, at any time."""
    moments_s = np.arange(days_a.size)
    if fault == "twice the current":
        moments_s = starts_s(days_a.ravel(), fault_currents(days_a)["never stops"])
    return rng.choice(
        moments_s[(moments_s > LEAD_IN_S) & (moments_s < days_a.size - FAULT_S)], count
    )


def faulty_stretches(rng, days_a, count):
    currents_a = fault_currents(days_a)
    for fault in TARGETS_S:
        for at_s in fault_moments(rng, days_a, fault, count):
            yield (
                fault,
                with_fault(days_a.ravel()[at_s - LEAD_IN_S :], LEAD_IN_S, fault, currents_a),
            )


def delay_s(stretch_a, off_s):
    """From the fault until the load is off: by the clock, and in seconds for which it ran."""
    if off_s is None or off_s < LEAD_IN_S:
        return np.inf, np.inf
    running = stretch_a[LEAD_IN_S : int(off_s) + 1] > stretch_a[LEAD_IN_S] / 50
    return off_s - LEAD_IN_S, min(off_s - LEAD_IN_S, running.sum())


def in_words(delays_s):
    """Also whether a target was missed."""
    words, missed = "", False
    for fault, delays in delays_s.items():
        clock_s, running_s = np.transpose(delays)
        late = (clock_s > TARGETS_S[fault]).sum()
        words += (
            f"\n  {fault}: off within {running_s.max():.0f} s of running ({TARGETS_S[fault]}); "
        )
        words += f"later than that target by the clock in {late} of {len(delays)}"
        missed |= running_s.max() > TARGETS_S[fault]
    return words, missed


def rule(data):
    """Every choice of three days, judged by sums over every window."""
    rng, missed = np.random.default_rng(0), False
    for name in FRIDGES + OTHERS:
        week_a, revoked, reported, delays_s = real_week(data, name), 0, 0, {}
        for days in combinations(range(7), 3):
            declaration, others_a = learned_from(week_a[list(days)]), np.delete(week_a, days, 0)
            revoked += passed_at_s(declaration, others_a) is not None
            reported += passed_at_s(declaration, others_a, revoking=False) is not None
            for fault, stretch_a in faulty_stretches(rng, others_a, 20) if name in FRIDGES else ():
                caught_s = passed_at_s(declaration, stretch_a, gain=1 - GAIN_ERROR)
                delays_s.setdefault(fault, []).append(delay_s(stretch_a, caught_s))
        words, late = in_words(delays_s)
        print(f"{name}, 35 choices: revoked in {revoked} (0), reported in {reported}{words}")
        missed |= late or bool(revoked)
    weeks_a = (made_up(name, seed, 10) for name in MADE_UP for seed in range(10))
    revoked = sum(passed_at_s(learned_from(a[:3]), a[3:]) is not None for a in weeks_a)
    print(f"{10 * len(MADE_UP)} made-up appliances, a week each: {revoked} revoked (0)")
    return missed or bool(revoked)


def bench(data):
    """Through both nodes: learned from the first three days, run on the hardest of the others."""
    rng, missed = np.random.default_rng(0), False
    for name in FRIDGES + OTHERS:
        week_a, delays_s = real_week(data, name), {}
        declaration = learned_from(week_a[:3])
        learned = Learned(name, {}, as_log(week_a[:3]), declaration, DetectorSettings(), ())
        table = load_table(learned)
        hardest_a = max(week_a[3:], key=lambda day_a: nearness(declaration, day_a))
        with tempfile.TemporaryDirectory() as folder:
            honest = simulated(table, hardest_a, Path(folder))
            for fault, stretch_a in faulty_stretches(rng, week_a[3:], 2) if name in FRIDGES else ():
                load = simulated(table, stretch_a, Path(folder)).loads[name]
                off_s = load.on[-1][1] if load.outcome == "revoked" else None
                delays_s.setdefault(fault, []).append(delay_s(stretch_a, off_s))
        load, (words, late) = honest.loads[name], in_words(delays_s)
        print(f"{name}, simulated: a day {load.outcome}, {len(honest.anomalies)} anomalies{words}")
        missed |= late or load.outcome != "completed" or len(load.on) != 1
    return missed


def nearness(declaration, day_a):
    log, revoking = as_log(day_a), [limit for limit in declaration.limits if limit.revokes]
    shares = [log.highest_means_a(limit.window_s).max() / limit.mean_a for limit in revoking]
    return max([day_a.max() / declaration.most_a, *shares])


if __name__ == "__main__":
    parts = [part for part in (rule, bench) if part.__name__ in (sys.argv[2:] or [part.__name__])]
    sys.exit(int(sum(part(Path(sys.argv[1])) for part in parts)))
