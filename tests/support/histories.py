"""Histories made in virtual time, by the daemon's own recorder and store."""

from concurrent.futures import Future
from dataclasses import replace

from amplease.base.schema import structure
from amplease.bms_node.history.layout import Batch, encode_state
from amplease.bms_node.history.recorder import HistoryRecorder
from amplease.bms_node.history.store import Store
from amplease.bms_node.saved import Saved
from amplease.bms_node.sensing.gauge import GaugeState
from amplease.protocol.events import Anomaly
from amplease.sim.runners.simulation import Simulation
from amplease.sim.scenario.file import Scenario

NOON_S = 1_772_366_400.0  # 2026-03-01 12:00 UTC.


def batch(soc=0.5, now_s=100.0, wall_s=NOON_S, latched=(), **rows):
    return Batch(encode_state(Saved(GaugeState(soc), latched)), now_s, wall_s, rows)


def anomaly(t_s, load="fan", kind="over_current"):
    return Anomaly.of(t_s, kind, [load], "too much", 0.5)


def record_scenario(folder, table, sample_s=10):
    """Returns the simulation's own result. The scenario's time zero is `NOON_S`."""
    scenario = structure(Scenario, table)
    simulation = Simulation(scenario)
    loop, core = simulation.bms.loop, simulation.bms.service.core
    store = Store(folder, 64 * 2**20, loop.time())

    batches = []

    def commit(each):
        batches.append(each)
        future = Future()
        future.set_result(True)
        return future

    recorder = HistoryRecorder(
        loop,
        commit,
        core.saved,
        lambda event: simulation.recorder.bms_event(event, loop.world(event.t_s)),
        sample_s=sample_s,
        wall_clock=lambda: NOON_S + simulation.loop.time(),
    )
    simulation.bms.service._on_event = recorder.write
    result = simulation.run_until(scenario.duration_s)
    recorder.close()
    # As one transaction, or a day would wait for the disk thousands of times.
    rows = {table: [r for each in batches for r in each.rows[table]] for table in batches[0].rows}
    store.commit(replace(batches[-1], rows=rows))
    store.close()
    return result
