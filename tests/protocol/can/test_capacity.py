"""The real cores on a model of the wire, which has a bitrate and arbitration, in virtual time."""

import random

import pytest

from amplease.base.schema import structure
from amplease.protocol.can.isotp_connections import IsoTpConnections
from amplease.sim.hardware.lossy_link import BMS
from amplease.sim.runners import simulation, virtual_nodes
from amplease.sim.runners.virtual_time import VirtualLoop
from amplease.sim.scenario.file import Scenario


class TimedWire:
    def __init__(self, loop, bitrate, loss):
        self._loss = loss
        self._rng = random.Random(0)
        self.loop = loop
        self.ports = []
        self.frames = 0
        self._frame_s = 140 / bitrate
        self._timer = None
        self._carrying = False

    def wake(self):
        if not self._carrying:
            self._arbitrate()

    def _arbitrate(self):
        if self._timer:
            self._timer.cancel()
        now = self.loop.time()
        wake_s = min(port.connections.advance(now) for port in self.ports)
        for port in self.ports:
            port.offer = port.offer or port.connections.pop(now)
        winner = min((p for p in self.ports if p.offer), key=lambda p: p.offer, default=None)
        self._carrying = winner is not None
        if winner:
            self.loop.call_at(now + self._frame_s, self._carry, winner)
        else:
            self._timer = self.loop.call_at(wake_s, self._arbitrate)

    def _carry(self, sender):
        frame, sender.offer = sender.offer, None
        self.frames += 1
        for port in self.ports:
            if self._rng.random() < self._loss:
                continue
            if whole := port.connections.take(frame, self.loop.time()):
                port.receiver(*whole)
        self._arbitrate()


class WirePort:
    def __init__(self, wire, name):
        self.connections = IsoTpConnections(0 if name == BMS else int(name))
        self.offer = None
        self._wire = wire
        wire.ports.append(self)

    def start(self, receiver):
        self.receiver = receiver

    def send(self, data, to=None, *, urgent=False):
        self.connections.put(data, to or 0, self._wire.loop.time(), urgent=urgent)
        self._wire.wake()


def run(monkeypatch, bitrate, nodes, loads_each, loss=0.0):
    monkeypatch.setattr(simulation, "LossyLink", lambda loop, *_: TimedWire(loop, bitrate, loss))
    monkeypatch.setattr(virtual_nodes, "Port", WirePort)
    load = {"voltage_v": [0, 6], "current_a": [0.01, 0.03], "release_s": 8, "duration_s": 8}
    table = {
        "duration_s": 20,
        "battery": {"voltage_v": 4.8, "capacity_mah": 12_000, "max_current_a": 12},
        "load": [
            {**load, "name": f"{node}-{index}", "node": str(node)}
            for node in range(1, nodes + 1)
            for index in range(loads_each)
        ],
    }
    bench = simulation.Simulation(structure(Scenario, table))
    return bench.run_until(20), bench.link.frames


def test_loads_that_start_together_keep_their_leases_on_a_slow_bus(monkeypatch):
    """If every repeat of a renewal is sent, 14,000 CAN frames pass and half the leases lapse."""
    result, frames = run(monkeypatch, 125_000, nodes=3, loads_each=4)
    assert [load.outcome for load in result.loads.values()] == ["completed"] * 12
    assert all(load.on == [pytest.approx([8, 16], abs=0.15)] for load in result.loads.values())
    assert not result.anomalies
    assert frames < 8000


def test_loads_keep_their_leases_when_3_percent_of_can_frames_are_lost(monkeypatch):
    result, _ = run(monkeypatch, 500_000, nodes=2, loads_each=3, loss=0.03)
    assert [load.outcome for load in result.loads.values()] == ["completed"] * 6
    assert not result.anomalies


@pytest.mark.parametrize("loss", [0.03, 0.1])
def test_a_long_frame_arrives_whole_unless_its_first_can_frame_is_lost(loss):
    """Plain ISO-TP needs all of its 200 or so, which at 3 % happens once in 500 times."""
    loop, rng, arrived = VirtualLoop(), random.Random(1), []
    wire = TimedWire(loop, 500_000, loss)
    bms, tool = WirePort(wire, BMS), WirePort(wire, 200)
    tool.start(lambda data, sender: arrived.append(data))
    sent = [rng.randbytes(rng.randint(1200, 1472)) for _ in range(150)]
    for data in sent:
        bms.send(data, 200)
        loop.run_until(loop.time() + 3)
    assert set(arrived) <= set(sent)
    assert len(arrived) / len(sent) == pytest.approx(1 - loss, abs=2.5 * (loss / len(sent)) ** 0.5)
    assert wire.frames < (1 + 3 * loss) * sum(len(data) / 7 * 33 / 32 + 1 for data in sent)
