"""Joins a BMS, real or simulated, to one of the views."""

import asyncio
import signal
from collections.abc import Callable, Coroutine
from contextlib import AbstractAsyncContextManager
from typing import Any

from amplease.base.json_form import Json, to_json
from amplease.host.monitor.live_state import LiveState, keep_up, take_one
from amplease.node_runtime.link.bms_client import BmsClient

Source = AbstractAsyncContextManager[BmsClient]
View = Callable[[LiveState], Coroutine[Any, Any, None]]


def stop_on_signals() -> asyncio.Event:
    """An event that Ctrl-C, a service manager or a closed terminal sets."""
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) is not signal.SIG_IGN or number != signal.SIGHUP:  # nohup
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    return stop


async def snapshot(source: Source, where: str) -> Json:
    live = LiveState(where)
    async with source as client:
        await take_one(client, live)
    document: Json = to_json(live.snapshot())
    return document


async def watch(source: Source, where: str, view: View) -> None:
    """Until a signal ends it."""
    live, stop = LiveState(where), stop_on_signals()
    async with source as client:
        await first_of(stop.wait(), keep_up(client, live), view(live))


async def first_of(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run the jobs until one of them ends. Its error, if any, is raised as it is."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
