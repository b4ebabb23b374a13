"""Where runs happen on this machine: in this process, or in several workers."""

import queue
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from amplease.host.search.campaign.pool import ParcelSizer, Results
from amplease.host.search.campaign.runner import Rows, Runner
from amplease.host.search.campaign.worker import digest
from amplease.host.search.models.model import Model, Outcome, open_model, run_once


class InProcess:
    """For our own compiled model, which always ends and is quicker than a trip through a pipe."""

    width = 1

    def __init__(self, model: Model) -> None:
        self._model = model

    def open(self) -> str:
        self._function, files = open_model(self._model)
        return digest(files)

    def run(self, rows: Rows) -> Results:
        return enumerate(run_once(self._model, self._function, row) for row in rows)

    def close(self) -> None:
        """There is nothing to stop."""


class Workers:
    def __init__(self, model: Model, timeout_s: float | None, width: int) -> None:
        self.width = width
        self._runners = [Runner(model, timeout_s) for _ in range(width)]
        self._threads = ThreadPoolExecutor(width)
        self._sizer = ParcelSizer(0.05)

    def open(self) -> str:
        return list(self._threads.map(Runner.open, self._runners)).pop()

    def run(self, rows: Rows) -> Results:
        if self.width == 1:
            yield from enumerate(self._runners[0].run(rows))
            return
        arrived: queue.SimpleQueue[tuple[int, Outcome] | Exception] = queue.SimpleQueue()
        lock, taken = threading.Lock(), 0

        def take() -> range:
            nonlocal taken
            with lock:
                first = taken
                taken = min(len(rows), first + self._sizer.size(len(rows) - first, self.width))
                return range(first, taken)

        def work(runner: Runner) -> None:
            try:
                while parcel := take():
                    began_s = time.monotonic()
                    outcomes = runner.run(rows[parcel.start : parcel.stop])
                    for result in enumerate(outcomes, parcel.start):
                        arrived.put(result)
                    self._sizer.note(len(parcel), time.monotonic() - began_s)
            except Exception as error:
                arrived.put(error)

        jobs = [self._threads.submit(work, runner) for runner in self._runners[: len(rows)]]
        for _ in rows:
            result = arrived.get()
            if isinstance(result, Exception):
                raise result
            yield result
        for job in jobs:
            job.result()

    def close(self) -> None:
        for runner in self._runners:
            runner.close()
        self._threads.shutdown()
