"""Designs keep to the maker's ratings and to what was tested."""

from dataclasses import replace

import numpy as np
import pytest

from amplease.base.errors import InputError
from amplease.cell.file import save_cell
from amplease.host.doe import DesignOptions, design
from amplease.host.doe.limit_guard import Guard
from tests.support.rated_cells import RATED, TESTED


def highest_means_a(made, seconds):
    """Of discharge and of charge, from a sample of each second."""
    current_a = made.steps.current_a.repeat(made.steps.duration_s.astype(int))
    means_a = np.convolve(current_a, np.ones(seconds) / seconds, "valid")
    return -means_a.min(), means_a.max()


@pytest.mark.parametrize("method", ["agent", "optimal", "random", "traditional"])
def test_no_mean_current_passes_what_the_tests_held(method):
    made = design(TESTED, DesignOptions(method, hours=0.3))
    for seconds in (1, 2, 7, 30, 258, 1000):
        out_a, in_a = highest_means_a(made, seconds)
        assert out_a <= 1.05 * max(8 / seconds, 2)
        assert in_a <= 1.05 * max(8 / seconds, 1)
    assert highest_means_a(made, 258)[0] > 1
    assert "--beyond-tested" in " ".join(made.warnings)


def test_a_rested_cell_may_take_the_tests_peak_for_as_long_as_they_did():
    guard = Guard([TESTED], 3600, 25.0, 0.5)
    allowed_a = [guard.allowed_a(-20, seconds)[0] for seconds in (1, 2, 258)]
    assert allowed_a == pytest.approx([-8, -4, -2], rel=0.01)


def test_an_untested_temperature_takes_the_option_and_keeps_the_rating(amplease, tmp_path):
    with pytest.raises(InputError, match=r"is 5 °C.*15 to 35 °C; --beyond-tested"):
        design(TESTED, DesignOptions("random", hours=0.3, ambient_c=5))
    save_cell(tmp_path / "cell.toml", TESTED)
    words = "--cell", tmp_path / "cell.toml", "-o", tmp_path / "out.csv", "--method", "random"
    more = "--hours", 1, "--ambient-c", 5, "--beyond-tested", "--json"
    low_a, high_a = amplease("doe", "design", *words, *more).json["current_a"]
    assert (low_a < -5, high_a) == (True, 0.5)


def test_a_design_stops_near_the_lowest_charge_that_was_tested():
    cell = replace(TESTED, tested=replace(TESTED.tested, soc=TESTED.tested.soc._replace(low=0.6)))
    lowest = [
        design(each, DesignOptions("random", hours=1.5)).expected.soc_range[0]
        for each in (cell, RATED)
    ]
    assert lowest == pytest.approx([0.57, 0.06], abs=0.02)
