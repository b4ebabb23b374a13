"""Both nodes on the kernel's vcan, with its own ISO-TP, packet loss and gateway."""

import asyncio
import json
import secrets
import socket
import time

import pytest
from services import ETC, append, edit, log_of, request, sh, start, status

from amplease.base import toml_file
from amplease.bms_node.config import BmsConfig
from amplease.node_runtime.link import bms_client
from amplease.protocol.messages import Welcome
from amplease.protocol.session import Session

TRIES = 25


@pytest.fixture(autouse=True)
def bus():
    # With echo, a frame passes through the interface's queue, where netem can drop it.
    sh("modprobe vcan echo=1 && ip link add can0 type vcan && ip link set can0 up")
    edit("bms", 'listen = "0.0.0.0:5219"', "")
    edit("lms", 'bms = "localhost:5219"', "")
    for node in ("bms", "lms"):
        append(node, "[link.can]")
    yield toml_file.load(BmsConfig, ETC / "bms.toml").link
    sh("ip link delete can0")


def test_the_kernels_isotp_is_understood(bus):
    start("bms")
    session = Session(5, bus.key(), secrets.randbits)
    with socket.socket(socket.AF_CAN, socket.SOCK_DGRAM, socket.CAN_ISOTP) as lms:
        lms.bind(("can0", 0x14EF0500 | socket.CAN_EFF_FLAG, 0x18EF0005 | socket.CAN_EFF_FLAG))
        lms.settimeout(10)
        time.sleep(1)
        lms.send(session.hello(time.monotonic()))
        assert isinstance(session.unseal(lms.recv(1500), time.monotonic()).message, Welcome)


def test_status_and_leases_outlast_a_loss_of_3_percent(bus, figure):
    async def answered():
        try:
            async with bms_client.connect(bus.from_outside()) as bms:
                return (await bms.state()).lease_s == 3
        except bms_client.NoAnswerError:
            return False

    sh("tc qdisc add dev can0 root netem loss 3%")
    start("bms", "lms")
    assert json.loads(request().communicate()[0])["outcome"] == "completed"
    answers = sum(asyncio.run(answered()) for _ in range(TRIES))
    (queue,) = json.loads(sh("tc -s -j qdisc show dev can0"))
    figure(f"status: {answers} of {TRIES}, with {queue['drops']} of {queue['packets']} frames lost")
    assert queue["drops"] > 0.02 * queue["packets"]
    assert answers == TRIES


def test_an_echo_of_its_own_frames_is_no_other_node():
    sh("modprobe can-gw && cangw -A -s can0 -d can0 -e -i")
    start("bms", "lms")
    assert status()["lease_s"] == 3
    assert "handled" in (rule := sh("cangw -L", check=False))
    assert " 0 handled" not in rule
    assert "another node" not in log_of("bms") + log_of("lms")
