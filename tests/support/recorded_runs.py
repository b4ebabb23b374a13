"""Records a simulated run as `amplease record` would, and makes random runs to record."""

import asyncio
import random
from dataclasses import dataclass
from pathlib import Path

from amplease.base import toml_file
from amplease.host.recording import saving
from amplease.host.recording.capture import Capture, record
from amplease.sim.runners.replay import read_pulses, replay
from amplease.sim.runners.result import Result
from amplease.sim.scenario.file import Scenario
from tests.support.virtual_tools import connected, load, run_virtually, simulation_of


@dataclass
class Recorded:
    """`truth` is the bench's own account, which never passed through the link or the files."""

    capture: Capture
    scenario_path: Path
    pulses_path: Path
    scenario: Scenario
    replayed: Result
    truth: Result
    from_s: float

    @property
    def live_verdicts(self):
        to_s = self.from_s + self.scenario.duration_s
        return [(a.kind, a.loads) for a in self.truth.anomalies if self.from_s <= a.t_s <= to_s]

    @property
    def replayed_verdicts(self):
        return [(a.kind, a.loads) for a in self.replayed.anomalies]


def record_run(simulation, folder, duration_s, from_s=-0.5, stop_after_s=None):
    async def job():
        stop = asyncio.Event()
        if stop_after_s:
            asyncio.get_running_loop().call_later(stop_after_s, stop.set)
        return await record(connected(simulation)[0], duration_s, stop)

    simulation.run_until(from_s)
    bms_clock = simulation.bms.loop
    capture = run_virtually(job(), simulation.loop)
    paths = folder / "run.toml", folder / "pulses.csv"
    saving.save(capture, *paths)
    scenario = toml_file.load(Scenario, paths[0])
    replayed = replay(scenario, read_pulses(paths[1], scenario.duration_s))
    truth = simulation.run_until(simulation.loop.time())
    return Recorded(capture, *paths, scenario, replayed, truth, bms_clock.world(capture.window.low))


def random_simulation(seed, loss=0.0):
    """Six loads of every sort in 150 s. A third of them cheat, and none may be paused."""
    rng, loads = random.Random(seed), []
    for index in range(6):
        mid_a, length_s = rng.uniform(0.15, 0.4), rng.uniform(8, 35)
        release_s = rng.uniform(0, 110)
        more = rng.choice(
            [
                {},
                {"deadline_s": release_s + length_s + 20},
                {"inrush": {"current_a": 0.7, "duration_s": 0.5}},
                {"shape": [{"current_a": [0.05, 0.1], "duration_s": 4}]},
                {"duty": {"period_s": 4, "on_s": 2.5}},
                {"period_s": length_s + 25},
                {"charger": True},
                {"energy_j": [0, 4.8 * mid_a * length_s * rng.choice([0.5, 1.1])]},
            ]
        )
        scale = rng.choice([1, 1, 1, 1, 0.3, 1.8])
        declared_a = [0.85 * mid_a, 1.15 * mid_a]
        more["interruptible"] = False
        loads.append(
            load(f"load {index}", declared_a, release_s, length_s, actual={"scale": scale}, **more)
        )
    battery = {"voltage_v": 4.8, "capacity_mah": 1200, "max_current_a": 1.0, "soc": 0.6}
    return simulation_of("", seed, load=loads, battery=battery, network={"loss": loss})
