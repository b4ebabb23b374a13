"""The process in which a model runs, so that it can hang or crash without ending the campaign.

It reads a model and then lists of rows, as pickles, and answers each row with an outcome.
"""

import hashlib
import os
import pickle
import queue
import shutil
import sys
import tempfile
import threading
from pathlib import Path
from typing import Any, BinaryIO

from amplease.base.errors import AmpleaseError
from amplease.base.extras import missing_extra_as_error
from amplease.host.search.models.model import open_model, run_once


def digest(files: list[Path]) -> str:
    each = (hashlib.sha256(file.read_bytes()).digest() for file in set(files) if file.is_file())
    return hashlib.sha256(b"".join(sorted(each))).hexdigest()


def _listen(orders: BinaryIO, heard: "queue.SimpleQueue[Any]", scratch: str) -> None:
    """On a thread, so that a hung model does not outlive a campaign that was killed."""
    try:
        while True:
            heard.put(pickle.load(orders))
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


def main() -> None:
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # The model's own reading and printing must stay out of the pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    tempfile.tempdir = scratch = sys.argv[1]
    heard: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(orders, heard, scratch), daemon=True).start()

    def answer(message: object) -> None:
        try:
            pickle.dump(message, answers)
            answers.flush()
        except OSError:
            os._exit(0)

    model = heard.get()
    try:
        with missing_extra_as_error():
            function, files = open_model(model)
    except AmpleaseError as error:
        answer(error)
        return
    answer(digest(files))
    while True:
        for row in heard.get():
            answer(tuple(run_once(model, function, row)))


if __name__ == "__main__":
    main()
