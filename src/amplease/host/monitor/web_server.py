"""Serves the page, its data and the metrics. It has no route that changes anything."""

import asyncio
import gzip
import hashlib
import math
import re
import socket
from base64 import b64encode
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from functools import cache, partial
from pathlib import Path
from urllib.parse import urlsplit

import uvicorn
from starlette.applications import Starlette
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import JSONResponse, PlainTextResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from amplease.base.endpoint import Endpoint
from amplease.base.errors import AmpleaseError
from amplease.base.json_form import Json, to_json
from amplease.base.text import describe, printable
from amplease.host.monitor import wording
from amplease.host.monitor.live_state import LiveState
from amplease.host.monitor.metrics import CONTENT_TYPE, metrics_text
from amplease.host.monitor.snapshot import Contact, Snapshot
from amplease.host.report import page
from amplease.node_runtime.link.settings import is_loopback

MOST_CONNECTIONS = 200
MOST_ROWS = 50
_POINTS = 1000
_LATEST_TIME_S = 1e11

_PAGE = Path(__file__).parent / "page"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
# Plotly adds an empty <style>, and then fills it by script.
_EMPTY_STYLE = f"'sha256-{b64encode(hashlib.sha256().digest()).decode()}'"
_HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; "
        "connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; "
        "frame-ancestors 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-cache",
}


def listen(endpoint: Endpoint) -> socket.socket:
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    try:
        return socket.create_server((endpoint.host, endpoint.port), family=family)
    except OSError as error:
        cause = describe(error).partition(" (while")[0]
        raise AmpleaseError(
            f"cannot listen on {endpoint}: {cause}; --listen takes another address"
        ) from None


async def serve(live: LiveState, listener: socket.socket) -> None:
    """Serve until cancelled."""
    config = uvicorn.Config(
        build_app(live, local=is_loopback(listener.getsockname()[0])),
        log_config=None,
        log_level="error",
        interface="asgi3",
        lifespan="off",
        ws="none",
        server_header=False,
        proxy_headers=False,
        limit_concurrency=MOST_CONNECTIONS,
        timeout_graceful_shutdown=1,
    )
    server = _Server(config)
    serving = asyncio.create_task(server.serve([listener]))
    try:
        await asyncio.shield(serving)
    finally:
        server.should_exit = True
        await serving


class _Server(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # The command handles them.


def build_app(live: LiveState, *, local: bool) -> ASGIApp:
    async def snapshot(_: Request) -> Response:
        return JSONResponse(to_json(live.snapshot()))

    async def words(_: Request) -> Response:
        return JSONResponse(_in_words(live.snapshot()))

    async def history(request: Request) -> Response:
        try:
            from_s, to_s = (float(request.query_params[key]) for key in ("from_s", "to_s"))
        except (KeyError, ValueError):
            from_s = to_s = math.nan
        if not -_LATEST_TIME_S < from_s < to_s < _LATEST_TIME_S:
            return PlainTextResponse("from_s and to_s must be rising Unix times\n", 400)
        return JSONResponse(for_plotting(live, from_s, to_s))

    async def metrics(_: Request) -> Response:
        return Response(metrics_text(live), media_type=CONTENT_TYPE)

    files = {
        "/": _PAGE / "index.html",
        "/style.css": Path(page.__file__).with_name("style.css"),
        "/plotly.js": page.plotly_script(),
        **{f"/{name}": _PAGE / name for name in ("monitor.css", "monitor.js", "plots.js")},
    }
    routes: dict[str, Callable[[Request], Awaitable[Response]]] = {
        "/snapshot.json": snapshot,
        "/words.json": words,
        "/history.json": history,
        "/metrics": metrics,
        **{route: partial(_file, path) for route, path in files.items()},
    }
    app = Starlette(routes=[Route(*route, methods=["GET"]) for route in routes.items()])
    return partial(_guarded, app, local)


async def _guarded(app: ASGIApp, local: bool, scope: Scope, receive: Receive, send: Send) -> None:
    """On loopback, another Host means that a foreign page has pointed its name at this machine."""

    async def send_with_headers(message: Message) -> None:
        if message["type"] == "http.response.start":
            MutableHeaders(scope=message).update(_HEADERS)
        await send(message)

    if local and not _names_loopback(Headers(scope=scope).get("host", "")):
        app = PlainTextResponse("This monitor answers only as localhost or 127.0.0.1.\n", 421)
    await app(scope, receive, send_with_headers)


def _names_loopback(host: str) -> bool:
    try:
        return "@" not in host and is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        return False


async def _file(path: Path, request: Request) -> Response:
    packed, tag = await asyncio.to_thread(_packed, path)
    headers = {"ETag": tag, "Vary": "Accept-Encoding"}
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers=headers)
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, 200, headers | {"Content-Encoding": "gzip"}, _TYPES[path.suffix])
    return Response(gzip.decompress(packed), 200, headers, _TYPES[path.suffix])


@cache
def _packed(path: Path) -> tuple[bytes, str]:
    data = path.read_bytes()
    if path.suffix == ".html":
        # Unless its id is taken, Plotly adds a style for its maps, which the policy forbids.
        ids = re.findall(rb'getElementById\("([0-9a-f]{64})"\)', page.plotly_script().read_bytes())
        taken = b"".join(b'<template id="%s"></template>' % each for each in ids)
        data = data.replace(b"<!-- unused styles -->", taken)
    return gzip.compress(data, 1), f'W/"{hashlib.sha256(data).hexdigest()[:16]}"'


def _in_words(now: Contact) -> Json:
    words: Json = {
        "time_s": now.time_s,
        "stale": now.stale,
        "status": asdict(wording.status(now)),
        "lead": wording.lead(now),
        "notices": [asdict(notice) for notice in wording.notices(now)],
    }
    if isinstance(now, Snapshot):
        words |= {
            "soc": now.soc,
            "figures": [asdict(figure) for figure in wording.figures(now)],
            "leases": [asdict(row) for row in wording.lease_rows(now, MOST_ROWS)],
            "lease_count": len(now.leases),
            "anomalies": [asdict(row) for row in wording.anomaly_rows(now, MOST_ROWS)],
            "events": [{**vars(event), "text": printable(event.text)} for event in now.events],
        }
    return words


def for_plotting(live: LiveState, from_s: float, to_s: float) -> Json:
    """Names are escaped here, because Plotly reads some HTML in its labels."""
    now, past = live.snapshot(), live.history.between(from_s, to_s, _POINTS)
    leases, anomalies = (now.leases, now.anomalies) if isinstance(now, Snapshot) else ([], [])
    planned: list[Json] = [
        {"name": lease.name, "from_s": lease.start_s, "to_s": lease.end_s}
        for lease in leases
        if lease.state != "revoking" and lease.start_s <= to_s and lease.end_s >= from_s
    ]
    for span in (*past["spans"], *planned):
        span["name"] = page.label(span["name"])
    marks = [
        {
            "time_s": anomaly.time_s,
            "text": page.label(" ".join([anomaly.kind, *anomaly.loads])),
        }
        for anomaly in anomalies
        if from_s <= anomaly.time_s <= to_s
    ]
    heard_s = now.time_s - (now.age_s or 0.0)
    return {**past, "planned": planned, "anomalies": marks, "heard_s": heard_s}
