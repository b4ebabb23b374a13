import json
from concurrent.futures import Future
from dataclasses import replace
from itertools import pairwise

import pytest

from amplease.bms_node.history.file import UnavailableError
from amplease.bms_node.history.recorder import MOST_HELD, HistoryRecorder
from amplease.bms_node.saved import Saved
from amplease.bms_node.sensing.gauge import GaugeState
from amplease.protocol.events import (
    Anchored,
    Ended,
    EnvelopeChanged,
    FaultChanged,
    Pulse,
    Refused,
    Sample,
)
from amplease.protocol.state import BatteryReading, LoadLabel
from amplease.sim.runners.virtual_time import VirtualLoop
from tests.support.histories import anomaly

FAN = LoadLabel("fan", 1, "pi")


class Bench:
    """A recorder on a disk that takes `delay_s` for each commit, or fails."""

    def __init__(self, delay_s):
        self.loop, self.delay_s, self.error = VirtualLoop(), delay_s, None
        self.gauge = GaugeState(1.0)
        self.committed, self.reported = [], []
        self.recorder = HistoryRecorder(
            self.loop,
            self._commit,
            lambda: Saved(self.gauge),
            lambda event: self.reported.append((self.loop.time(), event)),
            sample_s=10,
        )

    def play(self, events, until_s):
        for event in events:
            self.loop.call_at(event.t_s, self.recorder.write, event)
        self.loop.run_until(until_s)

    def rows(self, table):
        return [row for _, batch in self.committed for row in batch.rows[table]]

    def reports(self, kind):
        return [(t_s, event) for t_s, event in self.reported if event.event == kind]

    def _commit(self, batch):
        future = Future()
        if self.delay_s:
            self.loop.call_at(self.loop.time() + self.delay_s, self._land, batch, future)
        else:
            self._land(batch, future)
        return future

    def _land(self, batch, future):
        if self.error:
            future.set_exception(self.error)
        else:
            self.committed.append((self.loop.time(), batch))
            future.set_result(True)


def sample(t_s, current_a=0.0, voltage_v=None):
    return Sample(t_s, "", BatteryReading(current_a, (0, 0), voltage_v, None, 0.5))


def test_routine_writes_are_batched_and_never_30_s_old():
    bench = Bench(delay_s=9.0)
    bench.play([sample(t) for t in range(600)], 600)
    assert len(bench.committed) == 29
    assert max(landed - old.now_s for (_, old), (landed, _) in pairwise(bench.committed)) < 30
    assert [t_s for t_s, _ in bench.reported] == list(range(600))


def test_a_sample_holds_the_means_extremes_and_count_of_its_span():
    bench = Bench(delay_s=0.01)
    events = [sample(t, t / 10, 5.0 if t < 4 else None) for t in range(20)]
    events += [Pulse(t, "", charge_c) for t, charge_c in ((1, 0.5), (2, 0.5), (12, -0.5))]
    events += [EnvelopeChanged(t, "", (0, a)) for t, a in ((3, 0.7), (3.2, 0.2))]
    bench.play(events, 21)
    assert bench.rows("samples") == [
        pytest.approx((4.5, 10, 0.45, 0.0, 0.9, 0, 0.7, 5.0, None, 0.5, 1.0, 2, 1, 0.5)),
        pytest.approx((14.5, 10, 1.45, 1.0, 1.9, 0, 0.2, None, None, 0.5, -0.5, 12, 12, -0.5)),
    ]


@pytest.mark.parametrize(
    "urgent", [anomaly(0), FaultChanged(0, "hot", "heat", "tripped"), Anchored(0, "full", 1)]
)
def test_what_must_not_be_lost_is_committed_at_once_and_reported_after(urgent):
    bench = Bench(delay_s=0.3)
    events = [replace(urgent, t_s=1.0), Ended(1.1, "next", 1, FAN, None), replace(urgent, t_s=1.2)]
    bench.gauge.soc = 0.25
    bench.play(events, 5)
    assert [event for _, event in bench.reported] == events
    assert [t_s for t_s, _ in bench.reported] == pytest.approx([1.3, 1.3, 1.6])
    assert [t_s for t_s, _ in bench.committed] == pytest.approx([1.3, 1.6])
    assert json.loads(bench.committed[0][1].state)["gauge"]["soc"] == 0.25


def test_a_slow_disk_delays_one_report_by_2_s_and_loses_nothing():
    bench = Bench(delay_s=30.0)
    bench.play([anomaly(1.0), anomaly(10.0)], 100)
    reports = [(t_s, event.unsaved) for t_s, event in bench.reports("anomaly")]
    assert reports == [(3.0, True), (10.0, True)]
    assert "slow" in bench.reports("problem")[0][1].text
    assert [row.t_s for row in bench.rows("alarms")] == [1.0, 10.0]


def test_a_failing_disk_is_reported_once_and_gets_its_rows_when_it_recovers():
    bench = Bench(delay_s=0.01)
    bench.error = UnavailableError("database or disk is full")
    bench.play([anomaly(1.0), anomaly(50.0)], 90)
    assert [t_s for t_s, _ in bench.reports("anomaly")] == pytest.approx([1.01, 50.01])
    assert len(bench.reports("problem")) == 1
    bench.error = None
    bench.play([], 111)
    assert [row.t_s for row in bench.rows("alarms")] == [1.0, 50.0]
    assert bench.reported[-1][1].text == "the history is in order"


def test_a_flood_is_counted_and_hides_no_other_kind():
    bench = Bench(delay_s=0.01)
    refusals = [Refused(n / 1000, "no", FAN, "busy") for n in range(5000)]
    bench.play([*refusals, Ended(6, "yes", 1, FAN, None)], 21)
    kinds = [row.event for row in bench.rows("events")]
    assert kinds == ["refused"] * 600 + ["ended", "left_out"]
    assert json.loads(bench.rows("events")[-1].data) == {"count": 4400}


def test_a_storm_of_alarms_shares_commits():
    bench = Bench(delay_s=0.001)
    bench.play([anomaly(n / 1000) for n in range(1000)], 2)
    assert len(bench.committed) <= 12
    assert len(bench.rows("alarms")) == len(bench.reports("anomaly")) == 1000


def test_a_hung_disk_takes_bounded_memory_and_the_newest_alarms_are_kept():
    bench = Bench(delay_s=100.0)
    bench.play([anomaly(n / 1e5) for n in range(2 * MOST_HELD)], 1)
    assert len(bench.reports("anomaly")) >= MOST_HELD
    bench.play([], 250)
    alarms = bench.rows("alarms")
    assert sum(len(row.text) + len(row.data) for row in alarms) < 256 * 1024
    assert alarms[-1].t_s == (2 * MOST_HELD - 1) / 1e5


def test_closing_commits_the_rest():
    bench = Bench(delay_s=0.0)
    bench.play([sample(0), sample(1), Ended(2, "fan has ended", 1, FAN, None)], 3)
    bench.recorder.close()
    assert [row.span_s for row in bench.rows("samples")] == [2]
    assert [row.text for row in bench.rows("events")] == ["fan has ended"]
