"""What one load is known to have drawn: by a sensor of its own, or as the total less all others."""

from dataclasses import dataclass

from amplease.bms_node.detection.envelope import Envelope, MonitoredLoad
from amplease.bms_node.detection.findings import Finding, kind_of
from amplease.bms_node.detection.mean_limits import MeanLimits
from amplease.bms_node.detection.probing.levels import Level
from amplease.bms_node.detection.probing.load_steps import beyond
from amplease.bms_node.sensor import Measurement
from amplease.bms_node.settings import DetectorSettings
from amplease.protocol.messages import Reason

_IN_A_ROW = 3
_FEED_S = 0.99
_REMEMBERED_LOADS = 256


@dataclass
class _Account:
    from_s: float
    measured_c: float = 0.0
    others_c: float = 0.0  # The most that all else can have drawn.


class MeanWatch:
    """Holds each load that has limits on its mean to them, across its runs."""

    def __init__(self, envelope: Envelope, settings: DetectorSettings) -> None:
        self.accounts: dict[MonitoredLoad, _Account] = {}
        self._envelope = envelope
        self._settings = settings
        self._limits: dict[object, MeanLimits] = {}

    def refresh(self, dropped_c: float, now: float) -> None:
        """`dropped_c` is what readings may still hold of loads that have just gone off."""
        on = [load for load in self._envelope.on if load.mean_limits]
        self.accounts = {load: self.accounts.get(load) or _Account(now) for load in on}
        for load, account in self.accounts.items():
            account.others_c += dropped_c if load.channel_a is None else 0.0

    def flow(self, elapsed_s: float, background_a: float) -> None:
        high_a = self._envelope.total_a.high + background_a
        for load, account in self.accounts.items():
            others_a = high_a - self._envelope.on[load].high if load.channel_a is None else 0.0
            account.others_c += self._settings.widen(others_a) * elapsed_s

    def take(self, charge_c: float, of: MonitoredLoad | None = None) -> None:
        for load, account in self.accounts.items():
            if load is of or (of is None and load.channel_a is None):
                account.measured_c += charge_c

    def review(self, unseen_c: float, now: float) -> list[Finding]:
        """`unseen_c` is how far a counter's total may be ahead, or zero with means."""
        found = []
        for load, account in self.accounts.items():
            if now - account.from_s < _FEED_S or load.caught_at_a is not None:
                continue
            own_c = (account.measured_c - account.others_c) / (1 + self._settings.gain_error)
            limits = self._limits_of(load)
            excesses = limits.add(
                account.from_s, now, own_c if unseen_c else max(0, own_c), unseen_c
            )
            self.accounts[load] = _Account(now)
            for excess in sorted(excesses, key=lambda each: not each.limit.revokes)[:1]:
                guilty = load if excess.limit.revokes else None
                evidence = excess.evidence()
                found.append(
                    Finding(now, Reason.OVER_CURRENT, (load,), evidence, excess.mean_a, guilty)
                )
                if guilty:
                    limits.forget()
        return found

    def _limits_of(self, load: MonitoredLoad) -> MeanLimits:
        key = load.identity, load.mean_limits
        self._limits[key] = limits = self._limits.pop(key, None) or MeanLimits(load.mean_limits)
        if len(self._limits) > _REMEMBERED_LOADS:
            del self._limits[next(iter(self._limits))]
        return limits


class ChannelWatch:
    """Judges the loads that have a sensor to themselves. They need no inference and no pause."""

    def __init__(self, envelope: Envelope, settings: DetectorSettings) -> None:
        self.unconfirmed: list[MonitoredLoad] = []
        self.outside: dict[MonitoredLoad, list[float]] = {}  # The times of readings in a row.
        self._envelope = envelope
        self._settings = settings

    def load_of(self, reading: Measurement) -> MonitoredLoad | None:
        """Two nodes may each have a load of that name, and then it could be either."""
        named = [load for load in self._envelope.on if load.name == reading.load]
        return (
            max(named, key=lambda x: x.switched_on)
            if len({x.identity for x in named}) == 1
            else None
        )

    def take(self, load: MonitoredLoad, reading: Measurement, now: float) -> Finding | None:
        assert reading.current_a is not None
        current_a, range_a = reading.current_a, self._envelope.on[load]
        load.channel_a, load.channel_s, self.unconfirmed = current_a, now, []
        direction = beyond(Level(current_a, current_a, True), range_a, self._settings)
        if reading.clipped:
            direction = 1 if range_a.high <= 1.02 * current_a else 0
        self.outside = {x: times for x, times in self.outside.items() if x in self._envelope.on}
        if not direction:
            self.outside.pop(load, None)
            return None
        times_s = self.outside.setdefault(load, [])
        times_s[_IN_A_ROW:] = [now]
        if len(times_s) < _IN_A_ROW or now - times_s[0] < reading.lag_s:
            return None
        kind = kind_of([load], direction)
        if kind is Reason.UNDER_CURRENT and load.confirmed_s < times_s[_IN_A_ROW - 1]:
            self.unconfirmed = [load]
            return None
        del self.outside[load]
        shown = f"{'at least ' * reading.clipped}{current_a:.3f} A"
        evidence = (
            f"its own sensor read {shown}, and it declared {range_a.low:g} to {range_a.high:g} A"
        )
        total_a = current_a + sum(sum(x.steady_a) / 2 for x in self._envelope.on if x is not load)
        return Finding(now, kind, (load,), evidence, current_a, load, total_a=total_a)
