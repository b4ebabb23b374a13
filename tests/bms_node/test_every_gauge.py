"""One suite for every gauge. A new one adds a row."""

import pytest

from amplease.bms_node.battery import Battery
from amplease.bms_node.sensing.coulomb_gauge import CoulombGauge
from amplease.bms_node.sensing.gauge import GaugeState

BATTERY = Battery(4.8, 1000, 1.2)
GAUGES = {
    "counting steps": lambda state: CoulombGauge(BATTERY, 0.6, state, 0.0),
    "counting means": lambda state: CoulombGauge(BATTERY, 0.0, state, 0.0),
}
every_gauge = pytest.mark.parametrize("make", GAUGES.values(), ids=GAUGES)


def drain(gauge, current_a, seconds):
    for second in range(1, seconds + 1):
        gauge.count(current_a, current_a * 4.8)
        gauge.review(second)


@every_gauge
@pytest.mark.parametrize("current_a", [0.6, -0.6])
def test_charge_is_conserved_and_the_range_holds_the_truth(make, current_a):
    gauge = make(GaugeState(0.5))
    drain(gauge, current_a, 600)
    true_soc, (low, high) = 0.5 - current_a * 600 / 3600, gauge.soc_range()
    assert low - 1e-9 <= true_soc <= high + 1e-9
    assert gauge.available_c() == pytest.approx(3600 * true_soc, rel=0.01)
    summary = gauge.summary()
    assert summary.discharged_mah - summary.charged_mah == pytest.approx(current_a * 600 / 3.6)
    assert summary.time_to_empty_s == (pytest.approx(2400, rel=0.01) if current_a > 0 else None)


@every_gauge
def test_an_unknown_charge_offers_nothing_until_it_is_stated(make):
    gauge = make(GaugeState(None))
    drain(gauge, 0.6, 10)
    assert (gauge.soc_range(), gauge.available_c(), gauge.summary().soc) == (None, None, None)
    gauge.set_soc(0.25)
    assert gauge.available_c() == pytest.approx(900, rel=0.01)


@every_gauge
@pytest.mark.parametrize(("current_a", "end"), [(6.0, 0.0), (-6.0, 1.0)])
def test_it_stops_at_empty_and_full_and_a_new_one_carries_on_from_its_state(make, current_a, end):
    gauge = make(GaugeState(0.5))
    drain(gauge, current_a, 600)
    assert make(gauge.state).summary().soc == end
