"""`amplease demo`."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from amplease.host.console.options import AsJson, Report, Seed, check_outputs

Folder = Annotated[Path, typer.Option("--out", "-o", metavar="DIR", help="Where the report goes.")]


class Link(StrEnum):
    UDP = "udp"
    CAN = "can"


Transport = Annotated[
    Link,
    typer.Option(case_sensitive=False, help="UDP on loopback, or CAN on simulated adapters."),
]


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: amplease demo --transport can --out /tmp/demo")(demo)


def demo(
    out: Folder = Path("amplease-demo"),
    transport: Transport = Link.UDP,
    report: Report = None,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Run both daemons on simulated pins, with honest and cheating loads."""
    from amplease.host.console.terminal import say
    from amplease.host.simulate.demo import run_demo
    from amplease.host.simulate.summary import show_result

    report = report or out / "report.html"
    check_outputs([report], [])
    seven, stall = run_demo(seed, stderr=as_json, over_can=transport is Link.CAN)
    if not as_json:
        show_result(stall, "", None, as_json=False)
        say("")
    title = "Demo: two daemons and seven loads"
    show_result(seven, title, report, as_json=as_json, stall=stall.to_json())
