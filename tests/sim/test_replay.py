import pytest

from amplease.base import toml_file
from amplease.base.errors import InputError
from amplease.sim.runners.replay import read_pulses, replay
from amplease.sim.scenario.file import Scenario
from tests.support.scenarios import PULSE_C, honest, load, outcomes, scenario, verdicts


def pulses_of(*draws):
    """Pulse times for (from, to, amps) stretches, from the running charge alone."""
    pulses, charge_c = [], 0.4 * PULSE_C
    for from_s, to_s, current_a in draws:
        t_s = from_s + (PULSE_C - charge_c) / current_a
        while t_s < to_s:
            pulses.append((t_s, -1))
            t_s += PULSE_C / current_a
        charge_c = PULSE_C - (t_s - to_s) * current_a
    return pulses


@pytest.mark.parametrize("tolerated", [0, 1])
def test_the_prototypes_real_pulses(real_data, tolerated):
    folder = real_data / "prototype"
    table = toml_file.read_toml(folder / "recording.toml") | {
        "detector": {"tolerate_glitches": tolerated}
    }
    recorded = toml_file.load(Scenario, folder / "recording.toml", table)
    result = replay(recorded, read_pulses(folder / "pulses.csv", 120))
    # Trusting every pulse, the spurious edge near 25 s does count against the fan.
    spurious = [("over_current", ["fan"])] * (not tolerated)
    assert verdicts(result) == [
        *spurious,
        ("under_current", ["fan-overstated"]),
        ("over_current", ["fan-understated"]),
    ]
    for anomaly in result.anomalies[-2:]:
        assert 0 < anomaly.t_s - result.loads[anomaly.loads[0]].on[0][0] < 8
    assert set(outcomes(result).values()) == {"completed"}


@pytest.mark.parametrize("gap_s", [0, 1, 10])
def test_a_cheat_that_stays_on_taints_neither_neighbour(gap_s):
    after_s = 50 + gap_s
    loads = (
        honest("before", 0.2, 5, 15),
        load("cheat", (0, 0.2), 20, 30),
        honest("after", 0.3, after_s, 20),
    )
    result = replay(
        scenario(100, *loads), pulses_of((5, 20, 0.2), (20, 50, 0.6), (after_s, after_s + 20, 0.3))
    )
    assert verdicts(result) == [("over_current", ["cheat"])]


def test_current_outside_every_window_has_no_suspects():
    result = replay(
        scenario(100, honest("fan", 0.3, 5, 15)), pulses_of((5, 20, 0.3), (50, 70, 0.2))
    )
    assert verdicts(result) == [("load_mismatch", [])]


def test_energy_and_duty_cycles_are_judged_too():
    heater = load("heater", (0.4, 0.6), 5, 40, duty={"period_s": 20, "on_s": 10})
    pulses = pulses_of((5, 15, 0.5), (25, 35, 0.5))
    assert verdicts(replay(scenario(60, heater), pulses)) == []
    assert verdicts(replay(scenario(60, heater | {"energy_j": [0, 30]}), pulses)) == [
        ("load_mismatch", ["heater"])
    ]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("1,0", "line 2, direction: must be -1 or 1"),
        ("2,1\n1,1", "line 3, time_s: 1 goes back from 2"),
        ("1556110186,1", "after the scenario's end"),
    ],
)
def test_bad_pulses_are_named(tmp_path, rows, complaint):
    (tmp_path / "pulses.csv").write_text("time_s,direction\n" + rows)
    with pytest.raises(InputError, match=complaint):
        read_pulses(tmp_path / "pulses.csv", 120)
