"""The options that `search` and `probability` share, and their limits."""

from pathlib import Path
from typing import Annotated

import typer

from amplease.base.errors import InputError

MAX_BUDGET = 2_000_000
MAX_COVER_BUDGET = 200_000
MAX_PARAMETERS = 50
MAX_WORKERS = 256

SpecFile = Annotated[Path, typer.Argument(metavar="SPEC.toml", show_default=False)]
Budget = Annotated[int, typer.Option(metavar="N", min=1, max=MAX_BUDGET, help="How many runs.")]
Workers = Annotated[
    int,
    typer.Option(metavar="N", min=1, max=MAX_WORKERS, help="Runs side by side, on this machine."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster instead.")
]
Restart = Annotated[bool, typer.Option("--restart", help="Discard saved runs, and start afresh.")]


def check_place(workers: int, scheduler: str | None) -> None:
    if scheduler is not None and not scheduler.strip():
        raise InputError("--scheduler: needs an address, such as tcp://127.0.0.1:8786")
    if scheduler and workers > 1:
        raise InputError("--workers: does not go with --scheduler, whose cluster has its own")
