"""The terminal view and the metrics."""

import io

import pytest
from prometheus_client.parser import text_string_to_metric_families
from rich.cells import cell_len
from rich.console import Console

from amplease.base.text import printable
from amplease.host.monitor import terminal_view, wording
from amplease.host.monitor.live_state import LiveState
from amplease.host.monitor.metrics import metrics_text
from amplease.host.monitor.plot_history import History
from amplease.host.monitor.strip_chart import strip_chart
from tests.support.virtual_tools import load, simulation_of
from tests.support.watching import HOSTILE, Watching

SENSORS = "sensors = { shunt = true, thermometer = true }"


def drawn(live, width=160, height=50):
    console = Console(file=io.StringIO(), width=width, height=height, color_system=None)
    console.print(terminal_view.view(live, width, height))
    return console.file.getvalue()


def scraped(live):
    families = text_string_to_metric_families(metrics_text(live).decode())
    samples = [sample for family in families for sample in family.samples]
    found = {(s.name.removeprefix("amplease_"), *s.labels.values()): s.value for s in samples}
    assert len(found) == len(samples)  # Prometheus refuses a series that comes twice.
    return found


@pytest.fixture(scope="module")
def busy():
    """Each hostile name is on, has another run waiting, and the last has been caught once."""
    loads = [load(name, [0.1, 0.2], 1, 20, period_s=30, node=name) for name in HOSTILE]
    loads += [load(f"later {index}", [0, 0.01], 100 + index, 1) for index in range(40)]
    loads[2] |= {"release_s": 3, "actual": {"current_a": 0.6}}
    with Watching(simulation_of(SENSORS, load=loads)) as watching:
        watching.until(10)
    return watching.live


def test_names_stay_text_in_the_terminal(busy):
    text = drawn(busy)
    assert not {"\x1b", "\u202e"} & set(text)
    assert f"over_current {printable(HOSTILE[2])}: the shunt read" in text
    assert "</script><b>=1+1%{x}" in text


@pytest.mark.parametrize(("width", "height"), [(80, 24), (40, 14), (200, 60), (5, 14)])
def test_the_view_fits_and_keeps_the_anomaly_in_sight(busy, width, height):
    lines = drawn(busy, width, height).splitlines()
    assert len(lines) <= height
    assert max(map(cell_len, lines)) <= width
    assert width < 40 or "over_current" in lines[-1]


def test_the_chart_puts_the_current_inside_or_outside_its_band():
    history = History()
    history.series["granted_a"].hold(100, 104.99, 0.1, 0.3)
    for t_s, current_a in enumerate([0.2, 0.2, 0.4, 0.2, 0.0], start=100):
        history.series["current_a"].add(t_s + 0.5, current_a)
    *rows, _ = strip_chart(history, 104.9, 15, 5)
    assert [row.plain[10:] for row in rows] == ["  ●  ", "░░░░░", "●●░●░", "░░░░░", "    ●"]


def test_the_metrics_are_the_plants_values(busy):
    found = scraped(busy)
    assert found["up",] == 1
    assert found["current_amperes",] == pytest.approx(0.3, abs=0.001)
    assert [found["granted_amperes", end] for end in ("min", "max")] == pytest.approx([0.2, 0.4])
    assert found["state_of_charge_ratio",] == pytest.approx(1 - 0.3 * 9 / 4320, abs=1 / 4320)
    assert found["temperature_celsius",] == pytest.approx(20, abs=0.2)
    assert (found["leases", "on"], found["anomalies_total", "over_current"]) == (2, 1)
    assert [found["load_on", *[printable(name)] * 2] for name in HOSTILE] == [1, 1, 0]


def test_old_data_is_marked_in_the_terminal_and_left_out_of_the_metrics():
    crash = {"kind": "bms_crash", "at_s": 5}
    with Watching(simulation_of("", load=[load("fan", [0.3, 0.4], 1, 30)], fault=[crash])) as w:
        w.until(4)
        assert "LIVE" in drawn(w.live)
        assert ("voltage_volts",) not in scraped(w.live)
        w.until(15)
    text, found = drawn(w.live), scraped(w.live)
    assert "STALE" in text
    assert "silent for 10 s" in text
    assert "26 s left" in text
    assert (found["up",], ("current_amperes",) in found) == (0, False)


def test_a_fault_and_a_silent_lms_are_announced():
    faults = [{"kind": "heat", "at_s": 1, "temperature_c": 70}, {"kind": "lms_crash", "at_s": 1}]
    with Watching(simulation_of(SENSORS, fault=faults)) as watching:
        watching.until(25)
    text, found = drawn(watching.live), scraped(watching.live)
    assert "over_temperature (tripped): the battery is at 70.0 °C" in text
    assert "The LMS lms has fallen silent" in text
    assert (found["fault_level", "over_temperature"], found["permitted", "discharge"]) == (2, 0)


def test_before_any_answer():
    live = LiveState("127.0.0.1:9")
    assert "CONNECTING" in drawn(live)
    live.problem = "no answer from the BMS"
    assert "There is no answer from the BMS." in drawn(live)
    assert scraped(live)["up",] == 0


@pytest.mark.parametrize(
    ("seconds", "words"),
    [(-1, "0 s"), (119, "119 s"), (179.7, "3 min 0 s"), (3720, "1 h 2 min"), (93_600, "1 d 2 h")],
)
def test_spans_in_words(seconds, words):
    assert wording.span_in_words(seconds) == words
