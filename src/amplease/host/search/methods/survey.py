"""The runs so far, and the hunt for separate hills among them."""

from collections.abc import Generator

import numpy as np

from amplease.host.numerics.distributions import Floats
from amplease.host.search.methods.ask_tell import Steps
from amplease.host.search.methods.climbing import Peak, climb
from amplease.host.search.methods.niches import niche_of, on_its_own_hill, promising_runs
from amplease.host.search.methods.scatter import Scatter


class Survey:
    def __init__(self, dimensions: int, room: int, threshold: float, rng: np.random.Generator):
        self.threshold, self.dimensions, self.count = threshold, dimensions, 0
        self._rng = rng
        self._points, self._values = np.empty((room, dimensions)), np.empty(room)
        self._scatter = Scatter(dimensions, room // 2, rng)
        self._scattered: list[int] = []
        self._tried: set[int] = set()
        self.peaks: list[Peak] = []
        self._retried: list[Peak] = []

    @property
    def points(self) -> Floats:
        return self._points[: self.count]

    @property
    def values(self) -> Floats:
        return self._values[: self.count]

    @property
    def found(self) -> bool:
        return bool((self.values >= self.threshold).any())

    def run(self, points: Floats) -> Generator[Floats, Floats, Floats]:
        values = np.fmax((yield points), -np.inf)
        rows = slice(self.count, self.count + len(points))
        self._points[rows], self._values[rows], self.count = points, values, rows.stop
        return values

    def scatter(self, points: Floats) -> Steps:
        self._scattered += range(self.count, self.count + len(points))
        yield from self.run(points)

    def explore(self, count: int) -> Steps:
        seen = self.points[self._scattered], self.values[self._scattered]
        yield from self.scatter(self._scatter.where_hills_can_hide(count, *seen, self.threshold))

    def hunt(self, until: int, most: int, climbers: int) -> Steps:
        """Try the `most` likeliest niches side by side, and climb those that are separate hills."""
        scattered = np.array(self._scattered)
        runs = promising_runs(self.points, self.values, scattered, self._tried, most)
        known = self.values[scattered][np.isfinite(self.values[scattered])]
        usual = float(np.median(known)) if len(known) else 0.0
        spacing = len(scattered) ** (-1 / self.dimensions)
        waiting = [self._try(run, stands_out, spacing, usual) for run, stands_out in runs]
        waiting += [self._retry(peak, spacing, usual) for peak in self._near_misses(climbers // 4)]
        yield from self._side_by_side(waiting[::-1], until, climbers)

    def _side_by_side(self, waiting: list[Steps], until: int, climbers: int) -> Steps:
        active: dict[Steps, Floats] = {}
        while self.count < until and (waiting or active):
            while waiting and len(active) < climbers:
                steps = waiting.pop()
                if (asked := next(steps, None)) is not None:
                    active[steps] = asked
            if not active:
                return
            batch = np.vstack(list(active.values()))
            if len(batch) % 2:  # So that the second of two workers is never idle.
                self._scattered.append(self.count + len(batch))
                batch = np.vstack([batch, self._scatter.evenly(1)])
            if len(batch) > until - self.count:
                self._scattered = [run for run in self._scattered if run < self.count]
                yield from self.run(batch[: until - self.count])
                return
            values = yield from self.run(batch)
            for steps, asked in list(active.items()):
                told, values = values[: len(asked)], values[len(asked) :]
                try:
                    active[steps] = steps.send(told)
                except StopIteration:
                    del active[steps]

    def _try(self, run: int, stands_out: bool, spacing: float, usual: float) -> Steps:
        self._tried.add(run)
        niche = niche_of(run, self.points, self.values)
        if niche.start.value >= self.threshold:
            return
        start = yield from on_its_own_hill(niche)
        if start is None and stands_out and niche.room > 0.5 * spacing:
            start = niche.start
        if start:
            size = min(0.3 * spacing, 0.5 * niche.room)
            peak = yield from climb(start, size, self.threshold, usual, self._rng, self._is_known)
            if not self._is_known(peak, size):
                self.peaks.append(peak)

    def _near_misses(self, most: int) -> list[Peak]:
        """The highest tops that are not yet confirmed: a simplex can stall on a ridge or a step."""
        fresh = [
            peak
            for peak in self.peaks
            if peak.value < self.threshold and not any(peak is done for done in self._retried)
        ]
        return sorted(fresh, key=lambda peak: -peak.value)[: max(1, most)]

    def _retry(self, peak: Peak, spacing: float, usual: float) -> Steps:
        self._retried.append(peak)
        size = spacing * float(np.exp(self._rng.uniform(-3, -1)))
        higher = yield from climb(peak, size, self.threshold, usual, self._rng, lambda *_: False)
        if higher.value - peak.value > 0.1 * (self.threshold - peak.value):
            self.peaks.append(higher)

    def _is_known(self, here: Peak, width: float) -> bool:
        spacing = len(self._scattered) ** (-1 / self.dimensions)
        return any(
            peak.value >= here.value
            and np.abs(peak.point - here.point).max() < min(width, 0.15 * spacing)
            for peak in self.peaks
        )
