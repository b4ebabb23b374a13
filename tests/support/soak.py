"""A whole system under random abuse, with checks that share no logic with the nodes."""

import math
import random
from collections import Counter, defaultdict

from amplease.protocol.frames import decode
from amplease.protocol.messages import Grant, Request
from amplease.sim.runners.simulation import Simulation
from amplease.sim.runners.virtual_nodes import KEY, STOP_COMMAND_S
from tests.support.scenarios import (
    HUGE_BATTERY,
    PULSE_C,
    data_sheet_errors,
    load,
    scenario,
    sometimes_chopped,
)

_ROUNDING_S = 1e-6


class SoakError(AssertionError):
    pass


def random_world(seed, duration_s, busy_s=12.0):
    """Honest loads that draw all they declare, one every `busy_s` on average, in bursts."""
    rng = random.Random(seed)
    nodes = [f"lms-{index}" for index in range(rng.randint(1, 3))]
    loads, t_s = [], 0.0
    while (t_s := t_s + rng.expovariate(1 / (3 * busy_s))) < duration_s - 60:
        for _ in range(rng.randint(1, 5)):
            loads.append(_random_load(rng, f"load-{len(loads)}", t_s, rng.choice(nodes)))
    faults, t_s = [], 0.0
    used = sorted({each["node"] for each in loads})
    while used and (t_s := t_s + rng.expovariate(1 / 150)) < duration_s - 60:
        kind = rng.choice(["link_down", "link_down", "bms_crash", "lms_crash"])
        faults.append({"kind": kind, "at_s": t_s, "for_s": rng.choice([0.2, 1, 2.5, 8, 40])})
        if kind != "bms_crash" and rng.random() < 0.7:
            faults[-1]["node"] = rng.choice(used)
    network = {
        "loss": rng.choice([0.05, 0.15, 0.3]),
        "duplicate": rng.choice([0, 0.1, 0.3]),
        "delay_s": [0.001, rng.choice([0.01, 0.01, 0.05, 0.3])],
        "replay": rng.choice([0, 0.05]),
    }
    hardware = data_sheet_errors(rng, glitches=True) | {"drift_ppm": rng.uniform(-500, 500)}
    tied, shunt = rng.random() < 0.5, rng.random() < 0.05
    return scenario(
        duration_s,
        *(each if "inrush" in each else sometimes_chopped(rng, each) for each in loads),
        battery=HUGE_BATTERY,
        fault=faults,
        network=network,
        hardware=hardware,
        counter={"clr_tied_to_int": tied},
        sensors={"shunt": shunt},
    )


def _random_load(rng, name, t_s, node):
    current_a = rng.uniform(0.05, 0.7)
    release_s, duration_s = t_s + rng.uniform(0, 8), rng.uniform(0.5, 12)
    more = {
        "node": node,
        "priority": rng.choice([0, 0, 1, 2]),
        "request_s": max(0.0, release_s - rng.choice([0, 0.5, 3, 20])),
        "deadline_s": release_s + duration_s + rng.choice([0, 0, 5, 20]),
    }
    extras = [
        {"inrush": {"current_a": min(1.2, 2 * current_a), "duration_s": 0.3}},
        {"duty": {"period_s": 3, "on_s": 1.5}},
        {"min_duty": 0.4},
        {"max_delay_s": 10},
        {"resume": True},
    ]
    for extra in extras:
        more |= extra if rng.random() < 0.15 else {}
    declared_a = (rng.choice([0, 0.9]) * current_a, current_a)
    return load(name, declared_a, release_s, duration_s, current_a, **more)


def soak(seed, duration_s, busy_s=12.0):
    """Run one world and return a count of what happened. Raises `SoakError`, naming the seed."""
    try:
        watch = _Watch(Simulation(random_world(seed, duration_s, busy_s), seed))
        return watch.run()
    except Exception as error:
        raise SoakError(f"seed {seed}, {duration_s} s: {error!r}") from error


class _Watch:
    def __init__(self, simulation):
        self.simulation = simulation
        self.names = {}
        self.leases = defaultdict(list)
        self.drawn_while_down_c = 0.0
        self.down_from_c = None
        self.down_s = 0.0
        self.overran_s = {}  # When a load of each killed LMS last ran past its lease.
        self.carry, simulation.link.carry = simulation.link.carry, self.tap
        simulation.plant.on_switch.append(self.check_switch)
        simulation.plant.on_current.append(self.check_limit)
        simulation.recorder.on_event = self.check_event

    def run(self):
        simulation, world = self.simulation, self.simulation.scenario
        result = simulation.run_until(world.duration_s)
        assert not simulation.plant.switched_on, "a load is on after every deadline"
        self.check_charge(result)
        tally = Counter(each.outcome for each in result.loads.values())
        return tally + Counter(injected.kind for injected in world.fault)

    def tap(self, data, sender, to):
        """Learn the leases from the wire alone."""
        if data[3] in (0x03, 0x08, 0x83):
            frame = decode(data, KEY)
            message, key = frame.message, (frame.node, frame.session, frame.message.serial)
            if isinstance(message, Request):
                self.names[key] = message.name
            elif isinstance(message, Grant):
                world, now = self.simulation.bms.loop.world, self.simulation.loop.time()
                for low, high in message.spans:
                    assert world(high) <= now + self.simulation.scenario.lease_s + _ROUNDING_S
                    self.leases[self.names[key]].append((max(world(low), now), world(high)))
        self.carry(data, sender, to)

    def check_switch(self, load, on):
        if on:
            return
        on_s, off_s = self.simulation.recorder.result.loads[load.name].on[-1]
        covered_s = on_s
        for low, high in sorted(self.leases[load.name]):
            if low <= covered_s + _ROUNDING_S:
                covered_s = max(covered_s, high)
        if off_s > covered_s + _ROUNDING_S:
            self.overran_s[load.node] = off_s
        off_s = min(off_s, self.killed_s(load.node))
        assert covered_s >= off_s - _ROUNDING_S, f"{load.name} had no lease at {covered_s:.3f} s"

    def killed_s(self, node):
        """A killed LMS drives its pins until the stop command has run."""
        now = self.simulation.loop.time()
        recent = (
            injected.at_s
            for injected in self.simulation.scenario.fault
            if injected.kind == "lms_crash" and injected.node in (None, node)
            if 0 <= now - injected.at_s <= STOP_COMMAND_S + _ROUNDING_S
        )
        return min(recent, default=math.inf)

    def check_limit(self, current_a):
        world, now = self.simulation.scenario, self.simulation.loop.time()
        if current_a > world.battery.max_current_a + 1e-5:
            excused = any(self.killed_s(node) < math.inf for node in world.nodes)
            assert excused, f"{current_a:.3f} A flows at {now:.3f} s"

    def check_event(self, event):
        if event.event in ("anomaly", "probed"):
            world, named = self.simulation.scenario, getattr(event, "loads", ())
            left_on = {node for node in world.nodes if self.killed_s(node) < math.inf}
            left_on |= {node for node, t_s in self.overran_s.items() if event.t_s < t_s + 10}
            excused = left_on and left_on >= {x.node for x in world.load if x.name in named}
            assert excused, f"at {event.t_s:.3f} s: {event.text}"
        if event.event == "injected" and event.kind == "bms_crash":
            self.simulation.loop.call_at(event.t_s, self.note_downtime)

    def note_downtime(self):
        plant, now = self.simulation.plant, self.simulation.loop.time()
        plant.settle()
        if self.simulation.bms.service is None:
            self.down_from_c = self.down_from_c or (plant.drawn_c, now)
        elif self.down_from_c:
            self.drawn_while_down_c += plant.drawn_c - self.down_from_c[0]
            self.down_s += now - self.down_from_c[1]
            self.down_from_c = None

    def check_charge(self, result):
        world = self.simulation.scenario
        seen_c = (self.simulation.plant.drawn_c - self.drawn_while_down_c) * (
            1 + world.hardware.gain_error
        )
        seen_c += world.hardware.offset_a * (world.duration_s - self.down_s)
        counted_c = (world.battery.soc - result.gauge.soc) * world.battery.capacity_c
        crashes = sum(injected.kind == "bms_crash" for injected in world.fault)
        # Each glitch is one pulse. Each restart loses part of one and may find a latched one.
        allowed_c = (2 + world.duration_s / 360 + 2 * crashes) * PULSE_C
        assert abs(counted_c - seen_c) <= allowed_c, f"{counted_c:.1f} C counted of {seen_c:.1f} C"
