"""The codec, against the specification's vectors and against itself."""

import dataclasses
import hashlib
import hmac
import re
import struct
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from amplease.base.ranges import LARGEST, Range
from amplease.protocol import messages as m
from amplease.protocol.frames import MAX_FRAME_BYTES, ForgedError, Frame, decode, encode
from amplease.protocol.messages import MAX_MEAN_LIMITS, MAX_STEPS, MeanLimit, Request, Step
from amplease.protocol.wire import MalformedError
from tests.support.frames import frames, tagged
from tests.support.peer import KEY

SPECIFICATION = (Path(__file__).parents[2] / "docs" / "protocol.md").read_text(encoding="utf-8")
STEP = m.Step(0.25, Range(0.0, 1.0))
REQUEST = m.Request(
    1, 0x217, Range(0, 6), Range(0.25, 0.5), 110, 10, 140, name="fan", steps=(STEP,)
)
GOLDEN = {
    "Hello": m.Hello(0x1122334455667788),
    "Ping": m.Ping("pi3"),
    "Request": REQUEST,
    "Renew": m.Renew(1, 2, True, True, 110, 111, 0.0078125),
    "Release": m.Release(1, m.Reason.NONE, True, 120),
    "Query": m.Query(m.Topic.EVENTS, 4096),
    "Reset": m.Reset(0.5),
    "Welcome": m.Welcome(0x1122334455667788, 3, 63),
    "Pong": m.Pong(),
    "Grant": m.Grant(
        1, 2, 110, 120, 1, 4.75, m.Reason.NONE, False, False, 0.125, 112, (Range(110, 112),)
    ),
    "Refusal": m.Refusal(1, m.Reason.OVER_CURRENT, 15, 0.5, "full"),
    "Released": m.Released(1),
    "Status": m.Status(m.Topic.EVENTS, 4096, 4096, 4099, "{}\n"),
    "Revoke": m.Revoke(1, m.Reason.UNDER_CURRENT, False, "idle"),
    "NoSession": m.NoSession(m.Reason.UNKNOWN),
}


def golden_frame(message):
    return Frame(0x0A0B0C0D, 0x0102030405060708, 5, 100.5, 42.25, message)


@pytest.mark.parametrize("kind", m.KINDS.values(), ids=lambda kind: kind.__name__)
def test_the_specifications_vectors(kind):
    (digits,) = re.findall(rf"^{kind.__name__}\n((?:  [0-9a-f]+\n)+)", SPECIFICATION, re.MULTILINE)
    frame = golden_frame(GOLDEN[kind.__name__])
    assert encode(frame, KEY) == bytes.fromhex(digits)
    assert decode(bytes.fromhex(digits), KEY) == frame


def test_a_request_packed_by_hand_from_the_specification():
    header = b"AL\x01\x03" + struct.pack("<IQQdd", 0x0A0B0C0D, 0x0102030405060708, 5, 100.5, 42.25)
    body = struct.pack("<II7d", 1, 0x217, 0, 6, 0.25, 0.5, 110, 10, 140)
    body += struct.pack("<6dh5dBB", 0, 1e12, 0, 1e12, -273, 1000, 0, 0, 0, 1, 0, 0, 1, 0)
    body += b"\x03\x00fan" + struct.pack("<H3d", 1, 0.25, 0, 1)
    tag = hmac.new(KEY, header + body, hashlib.sha256).digest()[:16]
    assert encode(golden_frame(REQUEST), KEY) == header + body + tag


def test_the_specification_lists_every_field_in_order_and_every_reason():
    for code, kind in m.KINDS.items():
        (row,) = re.findall(
            rf"^\| 0x{code:02X} \| {kind.__name__} \|([^|]*)\|", SPECIFICATION, re.MULTILINE
        )
        assert re.findall(r"`(\w+)`", row) == [
            field.name for field in dataclasses.fields(kind) if not field.kw_only
        ]
    for reason in list(m.Reason)[1:]:
        assert f"| {reason.value} | `{reason.word}` |" in SPECIFICATION


@settings(max_examples=400)
@given(frames())
def test_decoding_inverts_encoding(frame):
    assert decode(encode(frame, KEY), KEY) == frame


def test_the_largest_messages_fit_a_frame():
    request = dataclasses.replace(REQUEST, name="n" * m.MAX_NAME_BYTES, steps=(STEP,) * m.MAX_STEPS)
    status = m.Status(m.Topic.STATE, 0, 0, 0, "x" * m.MAX_STATUS_BYTES)
    assert (
        max(len(encode(golden_frame(each), KEY)) for each in (request, status)) <= MAX_FRAME_BYTES
    )


def test_long_prose_is_shortened_at_a_whole_letter():
    frame = decode(
        encode(golden_frame(m.Revoke(1, m.Reason.BUSY, False, "x" + "é" * 400)), KEY), KEY
    )
    assert frame.message.detail == "x" + "é" * 199


def test_every_bit_is_authenticated():
    data = encode(golden_frame(REQUEST), KEY)
    with pytest.raises(ForgedError):
        decode(data, b"another key")
    for bit in range(8 * len(data)):
        with pytest.raises(MalformedError):
            decode((int.from_bytes(data) ^ 1 << bit).to_bytes(len(data)), KEY)


@settings(max_examples=400)
@given(frames(), st.integers(3, 300), st.binary(max_size=8), st.integers(0, 8))
def test_whatever_decodes_is_canonical(frame, at, inserted, removed):
    signed = encode(frame, KEY)[:-16]
    data = tagged(signed[:at] + inserted + signed[at + removed :])
    try:
        decoded = decode(data, KEY)
    except MalformedError:
        return
    assert encode(decoded, KEY) == data


@pytest.mark.parametrize("value", [float("nan"), float("inf"), 2 * LARGEST])
def test_numbers_must_be_finite(value):
    with pytest.raises(MalformedError):
        decode(encode(golden_frame(m.Reset(value)), KEY), KEY)


def test_the_largest_extended_request_fits_a_frame_and_begins_as_a_plain_one():
    step, limit = Step(1.0, Range(0, 1)), MeanLimit(60.0, 0.5, True)
    for limits in (0, 1, MAX_MEAN_LIMITS):
        more = {"name": "n" * 64, "steps": (step,) * (MAX_STEPS - limits), "extended": True}
        request = Request(
            1, 2, Range(0, 6), Range(0, 1), 0, 1, 1, mean_limits=(limit,) * limits, **more
        )
        data, plain = (encode(Frame(1, 2, 3, 4, 5, x), b"") for x in (request, request.basic()))
        assert decode(data, b"").message == request
        assert (data[3], plain[3], data[4 : len(plain) - 16]) == (0x08, 0x03, plain[4:-16])
