"""Loads whose true current is known only to the simulation. The benchmark shares these."""

import random
import tomllib
from dataclasses import dataclass

from amplease.host.characterize.load_table import load_block, load_table
from amplease.host.characterize.measure import Measurement, MeasureOptions, measure
from amplease.host.characterize.stand import SimulatedStand
from tests.support.scenarios import HUGE_BATTERY, load, run, scenario

FAMILIES = ("plain", "glitches", "shunt", "parasite", "neighbours", "lossy")


def stand_for(current_a, *others, seed=0, actual=None, **tables):
    unknown = load("unknown", (0, 0), 0, 1, current_a, actual=actual or {})
    whole = scenario(1, unknown, *others, **{"battery": HUGE_BATTERY, **tables})
    return SimulatedStand(whole, whole.load[0], seed)


def measured(current_a, *others, options=None, **more):
    return measure(
        stand_for(current_a, *others, **more), MeasureOptions("unknown", **options or {})
    )


def run_with_its_block(found, current_a, *, actual=None, seed=0, **tables):
    """Paste the printed text into a scenario, and run it."""
    (table,) = tomllib.loads(load_block(load_table(found, {"release_s": 1})))["load"]
    table["actual"] = {"current_a": current_a, **(actual or {})}
    return run(table["duration_s"] + 5, table, seed=seed, **tables)


@dataclass(frozen=True)
class Trial:
    true_a: float
    found: Measurement
    clean: bool  # Run with its block, it completed and raised no alarm.

    @property
    def covered(self):
        low_a, high_a = self.found.estimate.interval_a
        return low_a <= self.true_a <= high_a


def trial(seed, family, true_a=None):
    """A load of 20 mA to 0.9 A, on a counter anywhere within what the BMS allows for."""
    rng = random.Random(f"{seed} {family}")
    true_a = true_a or 0.02 * 45 ** rng.random()
    hardware = {
        "gain_error": rng.uniform(-0.05, 0.05),
        "offset_a": rng.uniform(-0.005, 0.005),
        "jitter_s": 0.004,
    }
    own, others, tables, actual = {"hardware": hardware}, [], {}, None
    if family == "glitches":
        hardware["glitch_interval_s"] = 300
    elif family == "shunt":
        hardware["shunt_noise_a"] = rng.uniform(0, 0.002)
        own["sensors"] = {"shunt": True}
        surge_a = rng.uniform(true_a, 1.1)
        actual = {"inrush": {"current_a": surge_a, "duration_s": rng.uniform(0.03, 1)}}
    elif family == "parasite":
        from_s = rng.choice([0, rng.uniform(0, 20 / true_a)])
        to_s = from_s + rng.choice([1e6, rng.uniform(0.1, 10 / true_a)])
        stray_a = rng.uniform(0.005, 0.2)
        tables["parasite"] = [{"current_a": stray_a, "from_s": from_s, "to_s": to_s}]
    elif family == "neighbours":
        others = [
            load(f"other-{n}", (0, 0.09), at_s, rng.uniform(1, 30), request_s=at_s - 1)
            for n in range(3)
            for at_s in [rng.uniform(1, 20 / true_a)]
        ]
    elif family == "lossy":
        tables["network"] = {"loss": 0.2, "duplicate": 0.1, "delay_s": [0.001, 0.05]}
    found = measured(true_a, *others, seed=seed, actual=actual, **own, **tables)
    again = run_with_its_block(found, true_a, actual=actual, seed=seed + 1, **own)
    clean = not again.anomalies and again.loads["unknown"].outcome == "completed"
    return Trial(true_a, found, clean)
