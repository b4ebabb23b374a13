"""Sets the live BMS's anomalies beside those of a replay, and says why any differ."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from amplease.protocol.events import Anomaly

_BY_PULSES = ("over_current", "under_current", "load_mismatch")
_REACH_S = 30.0
_PROBED = "the BMS paused loads to measure each, and replay judges only their sum"


@dataclass(frozen=True)
class Verdict:
    """One anomaly, and when each side raised it."""

    kind: str
    loads: list[str]
    live_s: float | None
    replay_s: float | None
    why: str | None = None  # The likely cause, if only one side did.


def compare(
    live: Sequence[Anomaly],
    replayed: Sequence[Anomaly],
    doubts_s: Sequence[float],
    probes_s: Sequence[float],
    *,
    shunt: bool,
) -> list[Verdict]:
    unmatched: dict[tuple[str, tuple[str, ...]], list[float]] = defaultdict(list)
    for anomaly in replayed:
        unmatched[anomaly.kind, tuple(sorted(anomaly.loads))].append(anomaly.t_s)
    verdicts = []
    for anomaly in live:
        times_s = unmatched[anomaly.kind, tuple(sorted(anomaly.loads))]
        replay_s = _pop_nearest(times_s, anomaly.t_s)
        why = _why_only_live(anomaly, probes_s, shunt) if replay_s is None else None
        verdicts.append(Verdict(anomaly.kind, anomaly.loads, anomaly.t_s, replay_s, why))
    verdicts += [
        Verdict(kind, list(loads), None, t_s, _why_only_replayed(t_s, doubts_s, probes_s, shunt))
        for (kind, loads), times_s in unmatched.items()
        for t_s in times_s
    ]
    return sorted(verdicts, key=lambda v: v.replay_s or 0.0 if v.live_s is None else v.live_s)


def _pop_nearest(times_s: list[float], t_s: float) -> float | None:
    after = bisect_left(times_s, t_s)
    near = [index for index in (after - 1, after) if 0 <= index < len(times_s)]
    return times_s.pop(min(near, key=lambda i: abs(times_s[i] - t_s))) if near else None


def _any_near(times_s: Sequence[float], t_s: float, ahead_s: float) -> bool:
    return bisect_left(times_s, t_s - _REACH_S) < bisect_left(times_s, t_s + ahead_s)


def _why_only_live(anomaly: Anomaly, probes_s: Sequence[float], shunt: bool) -> str:
    if anomaly.kind not in _BY_PULSES:
        return "replay judges only current and energy"
    if _any_near(probes_s, anomaly.t_s, 1):
        return _PROBED
    if shunt:
        return "the BMS has a shunt, and replay has only the pulses"
    return "the BMS may have had evidence from before the recording"


def _why_only_replayed(
    t_s: float, doubts_s: Sequence[float], probes_s: Sequence[float], shunt: bool
) -> str:
    if _any_near(doubts_s, t_s, 1):
        return "the BMS had read its counter late, and distrusted that count"
    if _any_near(probes_s, t_s, _REACH_S):
        return _PROBED
    if shunt:
        return "the BMS went by its shunt, and replay has only the pulses"
    return "the BMS may have reported it before the recording, or not yet"
