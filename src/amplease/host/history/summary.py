"""What a period of the history comes to."""

from collections import deque
from dataclasses import dataclass

from amplease.base.json_form import Json
from amplease.host.history.archive import Archive, Moment
from amplease.host.history.period import utc
from amplease.protocol.events import Anomaly

MOST_ANOMALIES = 10_000


@dataclass(frozen=True)
class Summary:
    start: Moment | None
    end: Moment | None
    boots: int
    samples: int
    events: int
    counted_c: float  # Discharge is positive.
    anomaly_count: int
    anomalies: list[tuple[Moment, Anomaly]]  # The latest.

    def to_json(self) -> Json:
        return {
            "from": self.start and utc(self.start.wall_s),
            "to": self.end and utc(self.end.wall_s),
            "duration_s": round(self.end.time_s, 3) if self.end else 0.0,
            "boots": self.boots,
            "samples": self.samples,
            "events": self.events,
            "counted_mah": 0.0 - self.counted_c / 3.6,
            "anomaly_count": self.anomaly_count,
            "anomalies": [
                {
                    "t_s": round(at.time_s, 3),
                    "utc": utc(at.wall_s),
                    "boot": at.boot,
                    **anomaly.facts(),
                }
                for at, anomaly in self.anomalies
            ],
        }


def summarise(archive: Archive) -> Summary:
    ends: dict[str, Moment] = {}
    boots: set[int] = set()
    anomalies: deque[tuple[Moment, Anomaly]] = deque(maxlen=MOST_ANOMALIES)
    samples = events = anomaly_count = 0
    counted_c = 0.0
    for at, sample in archive.samples():
        samples += 1
        counted_c += sample.counted_c
        boots.add(at.boot)
        ends["samples"] = at
    for at, event, _ in archive.events():
        events += 1
        boots.add(at.boot)
        ends["events"] = at
        if isinstance(event, Anomaly):
            anomaly_count += 1
            anomalies.append((at, event))
    end = max(ends.values(), default=None)
    return Summary(
        archive.start, end, len(boots), samples, events, counted_c, anomaly_count, list(anomalies)
    )
