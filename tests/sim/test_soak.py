"""A short run of the soak, and proof that its checks can fail."""

import pytest

from amplease.bms_node.leasing.lease_ledger import LeaseLedger
from amplease.bms_node.scheduling.ledger import Ledger
from amplease.bms_node.sensing.coulomb_gauge import CoulombGauge
from amplease.bms_node.settings import DetectorSettings
from amplease.protocol.clock_bounds import ClockBounds
from amplease.sim.hardware.lossy_link import BMS
from amplease.sim.runners.simulation import Simulation
from tests.support.scenarios import load, on_time_s, scenario
from tests.support.soak import SoakError, soak


@pytest.mark.parametrize("seed", range(6))
def test_the_whole_system_keeps_its_promises(seed):
    assert soak(seed, 900)["completed"] > 20


def count_discharge_twice(self, charge_c, energy_j, count=CoulombGauge.count):
    for _ in range(2):
        count(self, charge_c, energy_j)


def lease_without_checking(self, lease, *arguments, extend=LeaseLedger.extend):
    self._ledger = Ledger()
    return extend(self, type(lease)(), *arguments)


@pytest.mark.parametrize(
    ("owner", "name", "bug", "complaint"),
    [
        (ClockBounds, "surely_before", ClockBounds.surely_after, "had no lease"),
        (LeaseLedger, "extend", lease_without_checking, "A flows"),
        (DetectorSettings, "widen", lambda self, current_a: current_a, "_current|load_mismatch"),
        (CoulombGauge, "count", count_discharge_twice, "C counted of"),
    ],
)
def test_a_planted_bug_is_caught_and_its_seed_named(monkeypatch, owner, name, bug, complaint):
    monkeypatch.setattr(owner, name, bug)
    with pytest.raises(SoakError, match=rf"seed \d+, .*({complaint})"):
        [soak(seed, 900, busy_s=5) for seed in range(20)]


def test_a_lease_that_went_unused_teaches_no_usual_draw():
    simulation = Simulation(
        scenario(60, load("fan", (0, 0.7), 10, 8, 0.6, deadline_s=50), sensors={"shunt": True})
    )
    carry, loop = simulation.link.carry, simulation.loop
    simulation.link.carry = lambda data, sender, to: (
        (sender == BMS and 8 < loop.time() < 14) or carry(data, sender, to)
    )
    result = simulation.run_until(60)
    assert (result.loads["fan"].outcome, result.anomalies) == ("completed", [])
    assert on_time_s(result.loads["fan"]) == pytest.approx(8, abs=0.1)
