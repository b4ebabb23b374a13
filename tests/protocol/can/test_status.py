"""The status frames, as cantools reads them with the DBC file that is shipped."""

import asyncio
from importlib.resources import files

import cantools
import pytest

from amplease.base.schema import structure
from amplease.protocol.can.status import status_frames
from amplease.protocol.state import Vitals
from amplease.sim.hardware.slcan_bus import SerialBus
from amplease.sim.runners.simulation import Simulation
from amplease.sim.scenario.file import Scenario
from tests.support.wires import End, link_of, until

DBC = cantools.database.load_string((files("amplease.protocol") / "amplease.dbc").read_text())
VITALS = {
    "current_a": -1.234,
    "voltage_v": 4.812,
    "granted_a": [-2.0, 0.5],
    "soc": 0.8765,
    "temperature_c": -12.3,
    "may_charge": True,
    "may_discharge": False,
    "fault_level": 2,
    "leases": 512,
    "anomalies": 259,
}


def decoded(frames):
    signals = {}
    for identifier, data in frames:
        signals |= DBC.decode_message(identifier, data)
    return {name: getattr(value, "name", value) for name, value in signals.items()}


def test_every_signal_has_its_value():
    assert decoded(status_frames(Vitals(**VITALS), 21)) == pytest.approx(
        {
            "Current": -1.234,
            "Voltage": 4.812,
            "GrantedLow": -2.0,
            "GrantedHigh": 0.5,
            "StateOfCharge": 87.65,
            "Temperature": -12.3,
            "MayCharge": 1,
            "MayDischarge": 0,
            "FaultLevel": "tripped",
            "Leases": 512,
            "Anomalies": 3,
            "Counter": 5,
        }
    )
    assert {(each.is_extended_frame, each.cycle_time) for each in DBC.messages} == {(True, 1000)}


def test_what_is_not_known_is_not_a_number_and_what_is_too_large_does_not_wrap():
    changes = {"voltage_v": None, "soc": None, "temperature_c": float("nan"), "current_a": -1e12}
    signals = decoded(status_frames(Vitals(**VITALS | changes), 0))
    assert {signals[name] for name in ("Voltage", "StateOfCharge", "Temperature")} == {"unknown"}
    assert signals["Current"] == pytest.approx(-2147483.647)


def test_a_running_bms_is_read_off_the_bus():
    fan = {"name": "fan", "voltage_v": [0, 6], "current_a": [0.3, 0.5], "release_s": 0}
    table = {
        "duration_s": 60,
        "battery": {"voltage_v": 4.8, "capacity_mah": 1200, "max_current_a": 1.2, "soc": 0.5},
        "load": [{**fan, "duration_s": 60}],
    }
    simulation = Simulation(structure(Scenario, table))
    simulation.run_until(36)
    service, lines = simulation.bms.service, []

    async def main():
        bus = SerialBus(1, lambda _, line: lines.append(line.decode()))
        with bus, End(link_of(bus, 0)) as bms:
            bms.transport.publish(service.core.vitals(service.loop.time()))
            await until(lambda: len(lines) == 3)

    asyncio.run(main())
    signals = decoded((int(line[1:9], 16), bytes.fromhex(line[10:])) for line in lines)
    assert signals["Current"] == pytest.approx(0.4, abs=0.01)
    assert signals["StateOfCharge"] == pytest.approx(50 - 100 * 0.4 * 36 / 4320, abs=0.03)
    expected = {"GrantedLow": 0.3, "GrantedHigh": 0.5, "Leases": 1, "Voltage": "unknown"}
    assert {name: signals[name] for name in expected} == pytest.approx(expected)
