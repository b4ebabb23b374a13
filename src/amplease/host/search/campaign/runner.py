"""Runs a model in a worker process, and starts another whenever that one hangs or dies."""

import os
import pickle
import queue
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from amplease.base.errors import AmpleaseError, InputError
from amplease.host.search.models.model import Model, Outcome, broken

Rows = list[list[float]]

ATTEMPTS = 3  # Before a death is put down to the run, and not to chance.
_LOADING_S = 300.0
_FIRST_RUN_S = 60.0
_LEAST_S = 10.0
_TIMES_THE_SLOWEST = 20


class _Worker:
    def __init__(self) -> None:
        self._scratch = tempfile.mkdtemp(prefix="amplease-")
        self._process = subprocess.Popen(
            [
                sys.executable,
                "-P",
                "-u",
                "-m",
                "amplease.host.search.campaign.worker",
                self._scratch,
            ],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is the campaign's to handle.
        )
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def send(self, message: object) -> None:
        assert self._process.stdin
        with suppress(OSError, ValueError):  # Its death shows when the answer is awaited.
            pickle.dump(message, self._process.stdin)
            self._process.stdin.flush()

    def receive(self, timeout_s: float) -> Any:
        """None if it has died. Raises `queue.Empty` if it is late."""
        return self._answers.get(timeout=timeout_s)

    def stop(self) -> int:
        if self._process.returncode is None and hasattr(os, "killpg"):
            with suppress(OSError):  # Whatever the model started goes with it.
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        code = self._process.wait()
        assert self._process.stdin
        with suppress(OSError):
            self._process.stdin.close()
        shutil.rmtree(self._scratch, ignore_errors=True)
        return code

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as pipe, suppress(EOFError, OSError, pickle.UnpicklingError):
            while True:
                self._answers.put(pickle.load(pipe))
        self._answers.put(None)


class Runner:
    """For one thread at a time, though any may `close` it."""

    def __init__(self, model: Model, timeout_s: float | None) -> None:
        self._model, self._timeout_s = model, timeout_s
        self._worker: _Worker | None = None
        self._lock, self._closed = threading.Lock(), False
        self._version = ""
        self._slowest_s, self._first_run_s = 0.0, _FIRST_RUN_S

    def open(self) -> str:
        """Load the model, or raise why not. Returns a digest of the other files that it uses."""
        self._ready()
        return self._version

    def run(self, rows: Rows) -> Iterator[Outcome]:
        done = deaths = 0
        while done < len(rows):
            worker = self._ready()
            worker.send(rows[done:])
            while done < len(rows) and self._worker is worker:
                outcome = self._await(worker)
                deaths = deaths + 1 if outcome.status == "crashed" else 0
                if deaths in (0, ATTEMPTS):
                    done, deaths = done + 1, 0
                    yield outcome

    def close(self) -> None:
        with self._lock:
            self._closed = True
        self._discard()

    def _await(self, worker: _Worker) -> Outcome:
        limit_s, began_s = self._limit_s(), time.monotonic()
        try:
            answer = worker.receive(limit_s)
        except queue.Empty:
            self._discard()
            self._first_run_s *= 4  # The model may only be slow.
            return broken("timeout", f"no answer in {limit_s:.3g} s; timeout_s sets the limit")
        if answer is None:
            return broken("crashed", f"the model's process ended with code {self._discard()}")
        self._slowest_s = max(self._slowest_s, time.monotonic() - began_s, 1e-9)
        return Outcome(*answer)

    def _limit_s(self) -> float:
        if self._timeout_s:
            return self._timeout_s
        if not self._slowest_s:
            return self._first_run_s
        return max(_LEAST_S, _TIMES_THE_SLOWEST * self._slowest_s)

    def _ready(self) -> _Worker:
        if worker := self._worker:
            return worker
        for _ in range(ATTEMPTS):
            with self._lock:
                if self._closed:
                    raise AmpleaseError("the campaign was stopped")
                worker = self._worker = _Worker()
            worker.send(self._model)
            try:
                answer = worker.receive(_LOADING_S)
            except queue.Empty:
                answer = InputError(f"{self._model.path}: did not load in {_LOADING_S:g} s")
            if isinstance(answer, str):
                self._version = answer
                return worker
            code = self._discard()
            if answer is not None:
                raise answer
        raise InputError(f"{self._model.path}: ended its process while loading, with code {code}")

    def _discard(self) -> int | None:
        with self._lock:
            worker, self._worker = self._worker, None
        return worker.stop() if worker else None
