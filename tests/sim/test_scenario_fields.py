import copy
import tomllib

import pytest

from amplease.base.errors import InputError
from amplease.base.schema import structure
from amplease.sim.scenario.fields import with_values
from amplease.sim.scenario.file import Scenario

TABLE = tomllib.loads("""
duration_s = 30
Battery = { Voltage_V = 4.8, capacity_mah = 1200, max_current_a = 1.2 }
parasite = [{ current_a = 0.1 }, { current_a = 0.2 }]
load = [
  { name = "fan", voltage_v = [0, 6], current_a = [0.1, 0.5], release_s = 1, duration_s = 5 },
  { NAME = "fan.2", voltage_v = [0, 6], current_a = [0, 0.2], release_s = 1, duration_s = 5 },
]
""")


def test_every_way_to_name_a_field():
    before = copy.deepcopy(TABLE)
    values = {
        "duration_s": 40,
        "battery.voltage_v": 5,
        "load.fan.actual.current_a": 0.4,
        "load.fan.2.Current_A.high": 0.3,
        "load.fan.current_a.low": 0.2,
        "load.fan.priority": 2.0,
        "parasite.2.from_s": 7,
        "network.delay_s.high": 0.5,
        "sensors.shunt": 1,
        "protection.fault.over_temperature.trip": 50,
    }
    scenario = structure(Scenario, with_values(TABLE, values))
    fan, second = scenario.load
    assert (scenario.duration_s, scenario.battery.voltage_v) == (40, 5)
    assert (fan.actual.current_a, fan.current_a, fan.priority) == (0.4, (0.2, 0.5), 2)
    assert second.current_a == (0, 0.3)
    assert [parasite.from_s for parasite in scenario.parasite] == [0, 7]
    assert scenario.network.delay_s == (0.001, 0.5)
    assert scenario.sensors.shunt is True
    assert scenario.protection.fault["over_temperature"].trip == 50
    assert before == TABLE


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("load.pump.priority", 'no load is named "pump"; known: fan, fan.2'),
        ("load.fan.actual.curent_a", "did you mean current_a?"),
        ("load.fan.current_a", "must end in .low or .high"),
        ("load.fan.name", "is not a number"),
        ("load.fan", "is a table"),
        ("parasite.0.current_a", "from 1 to 2"),
        ("parasite.3.current_a", "from 1 to 2"),
        ("fault.1.at_s", "no such list"),
        ("duration_s.high", "is a single value"),
        ("battery.voltage_limits_v.low", "other end"),
        ("sensors.shunt", "takes 0 or 1"),
    ],
)
def test_a_wrong_name_gets_its_cause(name, cause):
    with pytest.raises(InputError) as error:
        with_values(TABLE, {name: 0.5})
    assert str(error.value).startswith(f"{name}: ")
    assert cause in str(error.value)
