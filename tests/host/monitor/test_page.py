"""The served page, in a browser, against the real daemons."""

import http.client
import json
import signal
from urllib.parse import urlsplit

import pytest

from amplease.base.text import printable
from tests.support.live_system import rig_in_thread, set_stray_draw, web_monitor
from tests.support.virtual_tools import load
from tests.support.watching import HOSTILE

pytestmark = pytest.mark.processes
X_RANGE = "document.getElementById('current').layout.xaxis.range"


def opened(browser, address, width):
    """The page, and a list that gathers whatever should never happen."""
    page, wrongs = browser.new_page(viewport={"width": width, "height": 900}), []
    page.set_default_timeout(60_000)
    page.on("pageerror", wrongs.append)
    page.on("console", lambda m: "Security Policy" in m.text and wrongs.append(m.text))
    page.on("request", lambda r: r.url.startswith(address) or wrongs.append(r.url))
    page.goto(address)
    page.wait_for_selector("#battery .main-svg")
    return page, wrongs


def redrawn(page):
    for _ in range(2):
        with page.expect_response("**/history.json*"):
            pass


def test_the_page_follows_a_live_system(browser):
    loads = [load(name, [0, 0.05], 0, 1000, interruptible=False) for name in HOSTILE]
    loads.append(load("tomorrow", [0, 0.1], 86_400 + 1800, 60))
    with (
        rig_in_thread(load=loads, counter={"sense_ohm": 0.2}, lease_s=3) as (rig, run),
        web_monitor("--config", rig.bms.config) as (monitor, address),
    ):
        page, wrongs = opened(browser, address, 1200)
        page.wait_for_selector("#leases tr:nth-child(3) .good")
        names = sorted(map(printable, HOSTILE))
        assert sorted(page.locator("#leases b").all_text_contents()) == sorted([*names, "tomorrow"])
        assert "in 1 d 0 h, for 60 s" in page.inner_text("#leases")
        page.wait_for_selector("#current .y2tick >> nth=2")
        assert "</script><b>=1+1%\u2060{x}" in page.locator(".y2tick").all_text_contents()

        box = page.locator("#current .nsewdrag").first.bounding_box()
        following = page.evaluate(X_RANGE)
        page.mouse.move(box["x"] + 0.5 * box["width"], box["y"] + 50)
        page.mouse.down()
        page.mouse.move(box["x"] + 0.8 * box["width"], box["y"] + 50, steps=3)
        page.mouse.up()
        page.wait_for_selector("#hint:has-text('Zoomed')")
        zoomed = page.evaluate(X_RANGE)
        assert following[0] < zoomed[0] < zoomed[1] < following[1]

        run(set_stray_draw(rig, 0.7))
        page.wait_for_selector("#anomalies li:has-text('over_current')")
        run(set_stray_draw(rig, 0))
        assert page.locator("#anomalies b").last.text_content() == printable(
            ", ".join(sorted(HOSTILE))
        )
        redrawn(page)
        assert page.evaluate(X_RANGE) == zoomed
        page.click("#reach >> text=20 s")
        page.wait_for_selector("#hint:has-text('Drag')")
        assert page.evaluate(X_RANGE)[0] > zoomed[0]

        page.set_viewport_size({"width": 390, "height": 800})
        redrawn(page)
        assert page.evaluate("document.documentElement.scrollWidth") <= 390

        run(rig.bms.stop(kill=True))
        page.wait_for_selector(".stale #notices :has-text('The BMS has been silent')")
        run(rig.bms.start())
        page.wait_for_selector("body:not(.stale) #events :text('the BMS has restarted')")
        assert page.inner_text("#status") == "Live"

        monitor.send_signal(signal.SIGINT)
        page.wait_for_selector(".stale #notices :has-text('The monitor has been silent')")
        assert (monitor.wait(60), monitor.stderr.read()) == (0, "")
        assert page.evaluate("[window.hit, document.images.length]") == [None, 0]
        assert wrongs == []


def test_the_server_only_reads_and_only_for_loopback_names():
    with web_monitor("--demo") as (_, address):

        def ask(path, method="GET", **headers):
            connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            body = response.read()
            connection.close()
            return response.status, response.headers, body

        status, headers, _ = ask("/")
        assert status == 200
        assert "default-src 'none'" in headers["Content-Security-Policy"]
        assert "unsafe" not in headers["Content-Security-Policy"]
        assert ask("/", **{"If-None-Match": headers["ETag"]})[0] == 304
        assert json.loads(ask("/snapshot.json")[2])["bms"] == "a simulated BMS"
        assert b"\namplease_up " in ask("/metrics")[2]
        for host in ("localhost:80", "LOCALHOST", "[::1]:8219", "127.0.0.2"):
            assert ask("/metrics", Host=host)[0] == 200
        for host in ("other.test", "localhost.other.test", "a@localhost", "[", ""):
            assert ask("/metrics", Host=host)[0] == 421
        assert ask("/snapshot.json", "POST")[0] == 405
        assert ask("/../server.py")[0] == 404
        for query in ("", "from_s=2&to_s=1", "from_s=nan&to_s=1", "from_s=0&to_s=inf", "from_s=x"):
            assert ask(f"/history.json?{query}")[0] == 400
        assert ask("/history.json?from_s=0&to_s=9e10")[0] == 200
