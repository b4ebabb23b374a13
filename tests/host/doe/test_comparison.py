from dataclasses import replace

import numpy as np
import pytest

from amplease.base.errors import InputError
from amplease.cell.file import Ocv, Pair, Resistor
from amplease.host.doe import DesignOptions, compare, cycle_from_speeds, design, scoring
from amplease.host.doe.drive_cycle import read_drive_cycle, synthetic_cycle
from amplease.host.doe.population import sibling
from amplease.host.doe.random_streams import Stream, generator
from amplease.sim.cell import load_cell
from tests.support.designs import ftp75

M50 = load_cell("builtin:lg-m50")
TWO_PAIRS = replace(
    M50,
    thermal=None,
    ocv=Ocv(M50.ocv.soc, M50.ocv.voltage_v),
    r0=Resistor(ohm=(0.022,)),
    rc=(Pair(ohm=(0.008,), tau_s=(10.0,)), Pair(ohm=(0.012,), tau_s=(150.0,))),
)
TOWN = synthetic_cycle(np.random.default_rng(0), (5, 20))


def test_the_agents_day_meets_the_papers_error_on_ftp75(real_data):
    cycle = ftp75(real_data / "drive_cycles/udds.csv")
    assert len(cycle.speed_mps) == 1874 + 600 + 1
    assert cycle.speed_mps.sum() == pytest.approx(17_770, rel=1e-3)  # The EPA's 11.04 miles.
    (score,) = compare(M50, [DesignOptions("agent")], cells=1, cycle=cycle, seed=5).scores
    assert score.example.hours <= 8.5
    assert score.mean_error_v.max() <= 2.8e-3
    assert score.warnings == ()


def test_a_cell_that_the_model_can_be_is_scored_as_nearly_exact():
    smaller = replace(TWO_PAIRS, capacity_ah=4.85)
    subject = scoring.subject_of(smaller, 25, TOWN, (-7.5, 3.5))
    assert subject.driven.soc[[0, -1]] == pytest.approx([0.95, 0.1], abs=1e-3)
    run = scoring.played(design(TWO_PAIRS, DesignOptions("random", 2, 2)), smaller)
    fit = scoring.fitted(run, TWO_PAIRS, 1e-4, np.random.default_rng(0))
    assert fit.capacity_ah == pytest.approx(4.85, rel=2e-3)
    assert abs(scoring.error_v(fit, subject)).mean() < 3e-4


def test_the_error_of_a_wrong_resistance_is_ohms_law():
    subject = scoring.subject_of(TWO_PAIRS, 25, TOWN, (-7.5, 3.5))
    error_v = scoring.error_v(replace(TWO_PAIRS, r0=Resistor(ohm=(0.025,))), subject)
    assert error_v == pytest.approx(0.003 * subject.driven.current_a, abs=1e-9)


def test_the_current_follows_the_power_at_the_wheels():
    current_a = cycle_from_speeds([0, 10, 20, 25], [0, 20, 20, 0]).current_a((-7.5, 1.0))
    hardest_w, cruising_w = (3200 + 157 + 0.4 * 19**2) * 19, (157 + 0.4 * 20**2) * 20
    assert current_a[[9, 15, 20]] == pytest.approx([-7.5, -7.5 * cruising_w / hardest_w, 1], 1e-3)


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time_s,speed_mps\n0,0\n10,22.352\n20,0\n", "utf-8"),
        ("Trip\n\nTime (s);Speed (km/h)\n0;0\n10;80,4672\n\n20;0\n", "utf-16"),
        ("FTP\nTest Time, secs\tTarget Speed, mph\n0\t0\n10\t50\n20\t0\n", "cp1252"),
    ],
)
def test_a_speed_trace_reads_in_any_unit(tmp_path, text, encoding):
    (path := tmp_path / "trace.txt").write_text(text, encoding=encoding)
    assert read_drive_cycle(path).speed_mps[[5, 10, 20]] == pytest.approx([11.176, 22.352, 0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,speed\n0,0\n10,50\n20,0\n", "unit"),
        ("time_s,speed_mps\n0,0\n10,-3\n20,0\n", "at 10 s the speed is -3"),
        ("time_s,speed_mps\n0,0\n30,3\n20,0\n", "falls after 30 s"),
        ("time_s,speed_mps\n0,0\n1e8,3\n", "must last from"),
        ("time_s,speed_mps\n0,0\n60,0\n", "takes no energy"),
    ],
)
def test_a_bad_speed_trace_is_refused(tmp_path, text, cause):
    (path := tmp_path / "trace.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        compare(M50, cycle=read_drive_cycle(path))


def test_resistance_that_climbs_near_empty_is_not_taken_for_lost_capacity():
    cell = sibling(M50, generator(1, Stream.HELD_OUT, 5))
    run = scoring.played(design(M50, DesignOptions("agent", seed=5)), cell)
    fit = scoring.fitted(run, M50, 1e-3, generator(1, Stream.NOISE, 5))
    assert fit.capacity_ah == pytest.approx(cell.capacity_ah, rel=0.003)
