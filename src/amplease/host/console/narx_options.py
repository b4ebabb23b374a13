"""The options of `amplease narx`. Kept out of its package, which is slow to import."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

EPOCHS, REFINE_EPOCHS = 50, 60


class Training(StrEnum):
    SOBOL = "sobol"
    LHS = "lhs"
    RANDOM = "random"
    ALL = "all"


Logs = Annotated[list[Path], typer.Argument(metavar="FILE...", show_default=False)]
ModelFile = Annotated[Path, typer.Argument(metavar="MODEL", show_default=False)]
Capacity = Annotated[float, typer.Option(metavar="X", help="The charge between full and empty.")]
Starts = Annotated[
    list[float] | None,
    typer.Option(
        metavar="X",
        help="How full the logs start, 0 to 1: once, or once for each. "
        "Default: a log's soc column, or else 1.",
    ),
]
Start = Annotated[
    float | None,
    typer.Option(
        metavar="X", help="How full the cell starts, 0 to 1. Default: the soc column, or else 1."
    ),
]
Subset = Annotated[
    Training, typer.Option(case_sensitive=False, help="The steps to train on, one step ahead.")
]
Subsets = Annotated[
    list[Training] | None,
    typer.Option(case_sensitive=False, help="Can be repeated. Default: all four."),
]
Fraction = Annotated[
    float | None,
    typer.Option(metavar="F", help="The subset's size. Default: 0.01, and 2,000 steps at least."),
]
Epochs = Annotated[int, typer.Option(metavar="N", help="The most epochs one step ahead.")]
RefineEpochs = Annotated[
    int, typer.Option(metavar="N", help="The most epochs running free. 0 is the paper's method.")
]
Rate = Annotated[
    float | None, typer.Option(metavar="X", help="Default: 10, or the logs' own if that is slower.")
]
Gap = Annotated[
    float | None,
    typer.Option(metavar="X", help="Rows further apart are a gap. Default: ten missed rows."),
]
Rest = Annotated[
    float | None, typer.Option(metavar="X", help="The cell rests in a gap longer than this.")
]
Nominal = Annotated[
    float | None,
    typer.Option(metavar="X", help="What NRMSE divides by. Default: the mean voltage."),
]
Validation = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE", help="A log to score on. Can be repeated. Default: the last FILE."
    ),
]
Seeds = Annotated[int, typer.Option(metavar="N", help="How many nets to train on each subset.")]
Ocv = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="For the circuit, as in cell fit. Default: from the logs."),
]
