"""The speed of the bench and the BMS's core, and peak shaving: `python -m benchmarks.core`."""

import gc
import random
import statistics
import time
from pathlib import Path

from amplease.base import toml_file
from amplease.base.ranges import Range
from amplease.bms_node.sensor import Measurement
from amplease.protocol.messages import Grant, Reason, Release, Renew, Request
from amplease.sim.runners.simulation import simulate
from amplease.sim.scenario.file import Scenario
from tests.support.optimum import optimal_peak_a
from tests.support.peer import Bms, Peer
from tests.support.scenarios import HUGE_BATTERY, PULSE_C, flexible_loads, honest, run, scenario

PAPER = Path(__file__).parents[1] / "examples" / "paper.toml"


def seconds(work, *arguments):
    """CPU time, so that other programs on the machine count for little."""
    began = time.thread_time()
    work(*arguments)
    return time.thread_time() - began


def spread_ms(times_s):
    times_ms = [time_s * 1e3 for time_s in times_s]
    cuts = statistics.quantiles(times_ms, n=100)
    return f"median {cuts[49]:.2f} ms, 99 % {cuts[98]:.2f} ms, most {max(times_ms):.2f} ms"


def bench_speed():
    paper = toml_file.load(Scenario, PAPER)
    took_s = statistics.median(seconds(simulate, paper, seed) for seed in range(21))
    print(f"the paper's scenario: {paper.duration_s / took_s:,.0f} times real time (target 1,000)")


def bench_with_a_shunt(rate_hz, duration_s, target):
    """A load that stays on and one that comes and goes, on an INA228 alone and with a counter."""
    loads = honest("router", 0.3, 1, duration_s - 2), honest("pump", 0.2, 5, 30, period_s=120)
    for counter in (False, True):
        sensors = {"shunt": True, "shunt_chip": "ina228", "rate_hz": rate_hz, "counter": counter}
        world = scenario(duration_s, *loads, battery=HUGE_BATTERY, lease_s=30, sensors=sensors)
        took_s = statistics.median(seconds(simulate, world, seed) for seed in range(5))
        print(
            f"a shunt at {rate_hz} Hz{' and a counter' * counter}: "
            f"{duration_s / took_s:,.0f} times real time (target {target:,})"
        )


def pulse_cost(pulses=200_000):
    bms = Bms(battery=HUGE_BATTERY, lease_s=60)
    peer = Peer(bms)
    request = Request(1, 1, Range(0, 6), Range(0.9, 1.1), bms.now, 1e6, bms.now + 1e6)
    peer.ask(request)

    def one_pulse():
        bms.core.measured(Measurement(bms.now, PULSE_C), bms.now)
        return bms.core.drain(), bms.core.wake_at

    times_s = []
    for count in range(pulses):
        if count % 30 == 0:
            peer.ask(Renew(1, 1, True, True, request.release_s, bms.now, 0))
            bms.events.clear()
        bms.advance(PULSE_C)
        times_s.append(seconds(one_pulse))
    assert bms.core.state(bms.now).grants[0].state == "on"
    first, last = (statistics.mean(part) * 1e6 for part in (times_s[:10_000], times_s[-10_000:]))
    print(f"a pulse: {first:.0f} µs at first, {last:.0f} µs after {pulses:,} (target 50)")


def with_100_grants():
    gc.freeze()  # As the daemon does.
    rng = random.Random(0)
    bms = Bms(battery={**HUGE_BATTERY, "max_current_a": 5})
    peer = Peer(bms)
    granted, answers_s, slices_s, refused = [], [], [], 0
    for serial in range(700):
        times = rng.uniform(600, 900), rng.uniform(5, 40), rng.choice([0, 30, 300])
        request = peer.request(serial, rng.uniform(0.1, 1), *times, priority=rng.randrange(3))
        data = peer.session.seal(request, bms.now)
        took_s = seconds(bms.core.receive, data, "peer", bms.now)
        answer = peer.session.unseal(bms.collect()[-1], bms.now).message
        granted += [serial] * isinstance(answer, Grant)
        if len(bms.core.grants.schedule.bookings) > 99:
            answers_s.append(took_s)
            refused += not isinstance(answer, Grant)
            for _ in range(10):
                bms.now = max(bms.now, bms.core.wake_at)
                slices_s.append(seconds(bms.core.tick, bms.now))
                bms.collect()
        while len(bms.core.grants.schedule.bookings) > 100:
            peer.ask(Release(granted.pop(rng.randrange(len(granted))), Reason.NONE, False, 0))
        for active in list(bms.core.grants.outstanding.values()):
            if active.behind:
                peer.ask(Renew(active.request.serial, active.revision, False, False, 0, bms.now, 0))
        bms.now += 0.05
    print(
        f"with 100 grants, {len(answers_s)} requests ({refused} refused): "
        f"{spread_ms(answers_s)} (target 5 ms)"
    )
    print(f"with 100 grants, a slice: {spread_ms(slices_s)} (target 2 ms)")


def peak_shaving(sets=40):
    ratios = []
    for seed in range(sets):
        loads = flexible_loads(seed)
        result = run(110, *loads, battery={**HUGE_BATTERY, "max_current_a": 20}, seed=seed)
        ratios.append(max(current_a for _, current_a in result.true_a) / optimal_peak_a(loads))
    print(
        f"peak over the optimum, {sets} sets: mean {statistics.mean(ratios):.4f} (target 1.03), "
        f"worst {max(ratios):.3f} (target 1.12)"
    )


if __name__ == "__main__":
    bench_speed()
    bench_with_a_shunt(1, 6000, 10_000)
    bench_with_a_shunt(40, 900, 1500)
    pulse_cost()
    with_100_grants()
    peak_shaving()
