"""How often an LMS asks again while the BMS is silent."""

import random
from itertools import pairwise

import pytest

from amplease.lms_node.session_keeper import Connection
from amplease.protocol.messages import Ping


@pytest.mark.parametrize(("pressing", "longest_s", "in_2_s"), [(False, 0.5, 10), (True, 0.25, 22)])
def test_the_gaps_grow_from_50_ms_to_a_limit(pressing, longest_s, in_2_s, mocker):
    connection = Connection("pi", 1, b"", random.Random(0).getrandbits, [], 100.0)
    mocker.patch.object(connection.session, "seal")
    times_s = [100.0]
    while (now := times_s[-1]) < 110:
        connection.send(Ping("pi"), now)
        times_s.append(now + connection.retry_s(now, pressing=pressing))
    gaps_s = [round(later - earlier, 6) for earlier, later in pairwise(times_s)]
    assert (gaps_s[0], gaps_s[-1], sorted(gaps_s)) == (0.05, longest_s, gaps_s)
    assert sum(t_s < 102 for t_s in times_s) == pytest.approx(in_2_s, abs=1)
