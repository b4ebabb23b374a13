"""`amplease monitor`."""

from typing import TYPE_CHECKING, Annotated

import typer

from amplease.base.errors import InputError
from amplease.host.console.link_options import BmsAddress, Config, KeyFile, choose_link
from amplease.host.console.options import AsJson, Seed

if TYPE_CHECKING:
    from amplease.host.monitor.running import View

_DEFAULT_LISTEN = "127.0.0.1:8219"

Web = Annotated[bool, typer.Option("--web", help="Serve a page, and Prometheus metrics.")]
Listen = Annotated[
    str | None,
    typer.Option(metavar="HOST:PORT", help=f"Where to serve it. Default: {_DEFAULT_LISTEN}."),
]
Demo = Annotated[bool, typer.Option("--demo", help="Watch a simulated system.")]


def register(app: typer.Typer) -> None:
    app.command(epilog="Example: amplease monitor --demo --web")(monitor)


def monitor(
    config: Config = None,
    bms: BmsAddress = None,
    key_file: KeyFile = None,
    web: Web = False,
    listen: Listen = None,
    demo: Demo = False,
    seed: Seed = 0,
    as_json: AsJson = False,
) -> None:
    """Watch a running BMS: its gauge, leases, current and anomalies."""
    import asyncio

    from amplease.host.monitor import running, terminal_view
    from amplease.node_runtime.command_line import print_json
    from amplease.node_runtime.link.bms_client import connect

    web = web or listen is not None
    if web and as_json:
        raise InputError("--json prints one snapshot and ends, so it cannot go with --web")
    if demo and (config or bms or key_file):
        raise InputError("--demo brings its own BMS: leave out --config, --bms and --key-file")
    if demo:
        from amplease.host.monitor.demo import WHERE, running_demo

        source, where = running_demo(seed), WHERE
    else:
        link = choose_link(config, bms, key_file)
        link.key()  # A bad key is refused before anything is announced.
        source, where = connect(link), str(link)
    if as_json:
        print_json(asyncio.run(running.snapshot(source, where)))
    else:
        view = _page(listen or _DEFAULT_LISTEN) if web else terminal_view.show
        asyncio.run(running.watch(source, where, view))


def _page(listen: str) -> "View":
    from amplease.base.endpoint import Endpoint
    from amplease.base.schema import BadValueError, structure
    from amplease.host.console.terminal import say
    from amplease.host.monitor import web_server
    from amplease.node_runtime.link.settings import is_loopback

    try:
        listener = web_server.listen(structure(Endpoint, listen))
    except BadValueError as error:
        raise InputError(f"--listen: {error.cause.replace('5219', '8219', 1)}") from None
    bound = Endpoint(*listener.getsockname()[:2])
    say(f"The page is at http://{bound}/ and the metrics at /metrics. Ctrl-C stops it.")
    if not is_loopback(bound.host):
        say(("Anyone who can reach this address can read them.", "yellow"), stderr=True)
    return lambda live: web_server.serve(live, listener)
