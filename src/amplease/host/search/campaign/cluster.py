"""Runs on an existing Dask cluster. Each of its threads keeps a worker process for the model."""

import logging
import secrets
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

import distributed

from amplease.base.errors import AmpleaseError, InputError
from amplease.host.search.campaign.pool import ParcelSizer, Results
from amplease.host.search.campaign.runner import Rows, Runner
from amplease.host.search.models.model import Model, Outcome, broken

log = logging.getLogger(__name__)

_CONNECTING_S = 10
_FIRST_WORKER_S = 600
_IDLE_S = 300.0  # After which a campaign is taken to have been killed.

Job = tuple[str, Model, float | None]  # The campaign's name, its model and its timeout.

# On a Dask worker: each campaign's runners, and since when those that are free have been so.
_runners: dict[Runner, tuple[str, float | None]] = {}
_lock = threading.Lock()


@contextmanager
def _runner(job: Job) -> Iterator[Runner]:
    campaign, model, timeout_s = job
    with _lock:
        if not _runners:
            threading.Thread(target=_reap, daemon=True).start()
        free = (
            each for each, (owner, since_s) in _runners.items() if owner == campaign and since_s
        )
        runner = next(free, None) or Runner(model, timeout_s)
        _runners[runner] = (campaign, None)
    try:
        yield runner
    finally:
        with _lock:
            if runner in _runners:
                _runners[runner] = (campaign, time.monotonic())


def _reap() -> None:
    while _runners:
        time.sleep(_IDLE_S / 10)
        _release(None)


def _release(campaign: str | None) -> None:
    """Stop this campaign's runners, and any that have long been idle."""
    with _lock:
        for runner, (owner, since_s) in list(_runners.items()):
            if owner == campaign or (since_s and time.monotonic() - since_s > _IDLE_S):
                del _runners[runner]
                runner.close()


def _hold(job: Job) -> Job:
    """As a task, and not scattered data, so that the scheduler can remake it for a new worker."""
    return job


def _open(job: Job) -> str | AmpleaseError:
    try:
        with _runner(job) as runner:
            return runner.open()
    except AmpleaseError as error:
        return error


def _run(job: Job, rows: Rows) -> tuple[list[Outcome], float]:
    with _runner(job) as runner:
        runner.open()
        began_s = time.monotonic()
        return list(runner.run(rows)), time.monotonic() - began_s


class Cluster:
    def __init__(self, model: Model, timeout_s: float | None, address: str) -> None:
        self.width = 1
        self._address, self._name = address, secrets.token_hex(8)
        self._job = (self._name, model, timeout_s)
        self._sizer = ParcelSizer(0.2)
        self._client: Any = None

    def open(self) -> str:
        try:
            self._client = distributed.Client(
                self._address, timeout=_CONNECTING_S, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {self._address}: cannot be reached: {error}") from None
        with self._failures():
            if not self._client.nthreads():
                log.warning("%s has no workers yet, so this waits for one", self._address)
                self._client.wait_for_workers(1, timeout=_FIRST_WORKER_S)
            self.width = max(1, sum(self._client.nthreads().values()))
            self._held = self._client.submit(_hold, self._job, pure=False)
            opened: str | AmpleaseError = self._client.submit(
                _open, self._held, pure=False
            ).result()
        if isinstance(opened, AmpleaseError):
            raise opened
        return opened

    def run(self, rows: Rows) -> Results:
        with self._failures():
            yield from self._share_out(rows)

    def _share_out(self, rows: Rows) -> Results:
        width = max(1, sum(self._client.nthreads().values()))  # Workers come and go.
        waiting, arriving = (
            deque(range(len(rows))),
            distributed.as_completed(loop=self._client.loop),
        )
        parcels: dict[Any, list[int]] = {}
        alone: set[int] = set()
        while waiting or parcels:
            while waiting and len(parcels) < 2 * width:
                size = 1 if waiting[0] in alone else self._sizer.size(len(waiting), width)
                parcel = [waiting.popleft() for _ in range(size)]
                future = self._client.submit(
                    _run, self._held, [rows[i] for i in parcel], pure=False
                )
                parcels[future] = parcel
                arriving.add(future)
            future = next(arriving)
            parcel = parcels.pop(future)
            try:
                outcomes, took_s = future.result()
            except distributed.KilledWorker:  # Dask has already tried it on several workers.
                if parcel[0] in alone:
                    yield parcel[0], broken("crashed", "every Dask worker that ran it died")
                else:
                    alone.update(parcel)
                    waiting.extendleft(parcel)
                continue
            self._sizer.note(len(parcel), took_s)
            yield from zip(parcel, outcomes, strict=True)

    def close(self) -> None:
        if self._client:
            with suppress(Exception):  # The cluster may be gone, and it cleans up by itself.
                if self._client.status == "running":
                    self._client.run(_release, self._name, on_error="ignore")
            self._client.close()

    @contextmanager
    def _failures(self) -> Iterator[None]:
        try:
            yield
        except AmpleaseError:
            raise
        except (Exception, CancelledError) as error:
            raise AmpleaseError(
                f"the cluster at {self._address} failed: {type(error).__name__}: {error}. "
                "It needs this version of amplease; the same command resumes the campaign"
            ) from None
