"""One declared load, as a test sees it."""

from collections.abc import Callable

from amplease.sim.runners.expectation_checks import on_time_s
from amplease.sim.runners.result import LoadResult


class BenchLoad:
    """Every property tells how things stand at the moment it is read."""

    def __init__(
        self, name: str, result: Callable[[str], LoadResult], is_on: Callable[[str], bool]
    ) -> None:
        self.name = name
        self._result = result
        self._is_on = is_on
        self._seen = "not looked at yet"

    @property
    def is_on(self) -> bool:
        self._look()
        return self._is_on(self.name)

    @property
    def outcome(self) -> str:
        """`pending`, `completed`, `rejected`, `revoked`, `preempted` or `expired`."""
        return self._look().outcome

    @property
    def reason(self) -> str | None:
        return self._look().reason

    @property
    def on(self) -> list[tuple[float, float]]:
        """When its switch was on."""
        return [(on_s, off_s) for on_s, off_s in self._look().on]

    @property
    def on_s(self) -> float:
        """How long its switch has been on in all."""
        return on_time_s(self._look())

    @property
    def duty(self) -> float:
        """The share of its time that it was granted."""
        return self._look().duty

    def __repr__(self) -> str:
        return f"<load {self.name!r}: {self._seen}>"

    def _look(self) -> LoadResult:
        result = self._result(self.name)
        self._seen = result.outcome + (f" ({result.reason})" if result.reason else "")
        return result
