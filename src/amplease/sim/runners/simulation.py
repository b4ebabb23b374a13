"""A scenario in virtual time."""

import random
from collections import Counter
from collections.abc import Callable

from amplease.sim.hardware.lossy_link import LossyLink
from amplease.sim.hardware.plant import Plant
from amplease.sim.runners.result import Recorder, Result
from amplease.sim.runners.timeline_entries import injection_event
from amplease.sim.runners.virtual_nodes import VirtualBms, VirtualLms
from amplease.sim.runners.virtual_time import VirtualLoop
from amplease.sim.scenario.file import InjectedFault, Scenario

_PROGRESS_STEP_S = 200.0


class Simulation:
    """Both nodes are up and connected by time zero."""

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        link_rng, plant_rng, node_rng = (
            random.Random(f"{seed} {use}") for use in ("link", "plant", "nodes")
        )
        self.scenario = scenario
        self.loop = loop = VirtualLoop(-scenario.lease_s - 1 - 8 * scenario.network.delay_s.high)
        self.recorder = recorder = Recorder(scenario)
        self.link = LossyLink(loop, scenario.network, link_rng)
        self.plant = plant = Plant(scenario, scenario.pins, loop, plant_rng)
        plant.paused = recorder.paused
        plant.on_switch.append(lambda load, on: recorder.switched(load.name, on, loop.time()))
        plant.on_current.append(
            lambda current_a: recorder.result.true_a.append((loop.time(), current_a))
        )
        plant.start(0.0)
        self.bms = VirtualBms(scenario, loop, self.link, plant, node_rng, recorder.bms_event)
        self.lms = {
            name: VirtualLms(name, scenario, loop, self.link, plant, node_rng, recorder.lms_event)
            for name in scenario.nodes
        }
        self._crashes: Counter[VirtualBms | VirtualLms] = Counter()
        for injected in scenario.fault:
            self.inject(injected)
        self.bms.start()
        for lms in self.lms.values():
            lms.start()

    def inject(self, injected: InjectedFault) -> None:
        self.loop.call_at(injected.at_s, self._apply_fault, injected, True)
        self.loop.call_at(injected.at_s + injected.for_s, self._apply_fault, injected, False)

    def run_until(self, t_s: float) -> Result:
        self.loop.run_until(t_s)
        self.plant.settle()
        result = self.recorder.up_to(t_s)
        result.gauge = self.bms.service.core.gauge.summary() if self.bms.service else result.gauge
        return result

    def _apply_fault(self, injected: InjectedFault, begins: bool) -> None:
        self.recorder.note(injection_event(injected, begins, self.loop.time()))
        change = 1 if begins else -1
        nodes: list[VirtualBms | VirtualLms] = []
        if injected.kind == "link_down":
            self.link.outages[injected.node] += change
        elif injected.kind == "bms_crash":
            nodes = [self.bms]
        elif injected.kind == "lms_crash":
            nodes = [lms for name, lms in self.lms.items() if injected.node in (None, name)]
        else:
            self.plant.apply_fault(injected, begins)
        for node in nodes:  # Counted, as crashes may overlap.
            self._crashes[node] += change
            if begins and self._crashes[node] == 1:
                node.kill()
            elif not self._crashes[node]:
                node.start()


def simulate(
    scenario: Scenario, seed: int = 0, progress: Callable[[float], None] | None = None
) -> Result:
    """Run a whole scenario. `progress` is told the simulated time now and then."""
    simulation = Simulation(scenario, seed)
    t_s = 0.0
    while progress and (t_s := t_s + _PROGRESS_STEP_S) < scenario.duration_s:
        simulation.loop.run_until(t_s)
        progress(t_s)
    return simulation.run_until(scenario.duration_s)
