"""What the BMS remembers of a load that drew too much, and must not hold against another."""

import pytest

from amplease.protocol.messages import Reset
from amplease.sim.runners.simulation import Simulation
from tests.support.scenarios import PULSE_C, honest, load, outcomes, run, scenario, verdicts

CRASH = {"kind": "bms_crash", "for_s": 1}


def repeating(draws_a, duration_s, period_s, name="radio", release_s=5):
    return load(name, (0.1, 0.3), release_s, duration_s, draws_a, period_s=period_s)


@pytest.mark.parametrize("shunt", [False, True])
def test_a_repeat_offender_backs_off_for_longer_each_time_and_is_then_locked_out(shunt):
    result = run(400, repeating(3.0, 1, 2), sensors={"shunt": shunt})
    first_s, second_s, third_s = (anomaly.t_s for anomaly in result.anomalies)
    assert 10 < second_s - first_s < 15
    assert 30 < third_s - second_s < 35
    assert result.loads["radio"].on[-1][1] < third_s + 0.1


def test_a_lock_out_shows_its_reason_outlasts_a_restart_and_ends_with_a_reset():
    simulation = Simulation(scenario(300, repeating(3.0, 1, 2), fault=[CRASH | {"at_s": 100}]))
    spans = len(simulation.run_until(200).loads["radio"].on)
    core = simulation.bms.service.core
    (offender,) = core.state(200).offenders
    assert (spans, offender.name, offender.locked_out) == (3, "radio", True)
    assert (offender.reason, "was granted" in offender.evidence) == ("over_current", True)
    core.reset(Reset(-1.0), 200)
    assert core.state(200).offenders == []
    assert len(simulation.run_until(210).loads["radio"].on) == 4


def test_the_memory_can_be_switched_off():
    protection = {"back_off_s": 0, "lock_out_after": 0}
    assert len(run(44, repeating(3.0, 1, 2), protection=protection).anomalies) == 20


def test_a_lock_out_bars_no_other_load():
    result = run(200, repeating(3.0, 1, 2), honest("lamp", 0.2, 150, 20))
    assert outcomes(result) == {"radio": "revoked", "lamp": "completed"}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("draws_a", "duration_s"), [(1.0, 0.5), (0.9, 0.8), (2.0, 0.25)])
def test_excess_adds_up_over_runs_that_are_each_too_short_to_prove_it(draws_a, duration_s, seed):
    assert draws_a * duration_s < 1.2 * PULSE_C
    result = run(100, repeating(draws_a, duration_s, 10), seed=seed)
    assert verdicts(result)[0] == ("over_current", ["radio"])


def test_excess_adds_up_across_restarts():
    crashes = [CRASH | {"at_s": at_s} for at_s in range(37, 280, 40)]
    assert verdicts(run(280, repeating(1.0, 0.5, 10), fault=crashes))[:1] == [
        ("over_current", ["radio"])
    ]


@pytest.mark.parametrize("seed", range(4))
def test_brief_honest_runs_add_up_to_nothing_even_on_a_glitching_counter(seed):
    loads = repeating(0.3, 0.5, 3), repeating(0.29, 0.2, 3, "beacon", 6.5)
    hardware = {"glitch_interval_s": 300, "gain_error": 0.023}
    assert run(1500, *loads, hardware=hardware, seed=seed).anomalies == []


@pytest.mark.parametrize("stray_s", [1, 2, 3, 4, 8])
@pytest.mark.parametrize("later_s", [20, 45, 200])
def test_stray_current_that_has_ended_convicts_no_later_load(stray_s, later_s):
    loads = honest("first", 0.4, 2, 8, 0.25), honest("later", 0.4, later_s, 10, 0.25)
    parasite = [{"current_a": 0.4, "from_s": 10, "to_s": 10 + stray_s}]
    result = run(later_s + 20, *loads, parasite=parasite)
    assert outcomes(result)["later"] == "completed"
    assert not any("later" in names for _, names in verdicts(result))
