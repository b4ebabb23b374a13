"""What every place that makes runs offers, on this machine or on a cluster."""

from collections.abc import Iterator
from typing import Protocol

from amplease.host.search.campaign.runner import Rows
from amplease.host.search.models.model import Outcome

Results = Iterator[tuple[int, Outcome]]  # A row's index and its outcome, as each arrives.


class Pool(Protocol):
    width: int  # How many runs go side by side.

    def open(self) -> str:
        """Load the model, or raise why not. Returns a digest of the other files that it uses."""

    def run(self, rows: Rows) -> Results: ...

    def close(self) -> None: ...


class ParcelSizer:
    """Sizes the parcels of rows: many if runs are quick, and one if they are slow."""

    def __init__(self, parcel_s: float) -> None:
        self._parcel_s, self._each_s = parcel_s, parcel_s

    def size(self, left: int, width: int) -> int:
        return max(1, min(int(self._parcel_s / self._each_s), -(-left // width)))

    def note(self, count: int, took_s: float) -> None:
        self._each_s = max(took_s / count, self._each_s / 4, 1e-6)
