"""The real LMS daemon, its pins and its clients, on a simulated plant."""

import asyncio
import json
import sys

import pytest

from amplease.base.errors import InputError
from amplease.lms_node import PowerLostError, PowerRefusedError, power
from amplease.sim.runners.real_processes import running_rig
from tests.support.scenarios import honest, load, scenario

pytestmark = pytest.mark.processes

NEVER_S = 1e6  # Their own turns do not come, so only clients switch these.
LOADS = (
    honest("fan", 0.3, NEVER_S, 60, pin=17, request_s=NEVER_S),
    honest("relay", 0.2, NEVER_S, 60, pin=27, request_s=NEVER_S, active_high=False),
    honest("big", 1.0, NEVER_S, 60, pin=22, request_s=NEVER_S),
    load("cheat", (0, 0.1), NEVER_S, 60, 0.8, pin=23, request_s=NEVER_S),
)


def with_daemons(steps):
    async def main():
        async with running_rig(scenario(100, *LOADS, protection={"back_off_s": 0})) as rig:
            await asyncio.wait_for(steps(rig), 90)

    asyncio.run(main())


def pins_on(rig):
    return {pin for _, pin in rig.plant.switched_on}


async def until(condition):
    while not condition():
        await asyncio.sleep(0.01)


async def request(rig, *words):
    command = (
        sys.executable,
        "-m",
        "amplease.lms_node",
        "request",
        "--json",
        "--config",
        rig.lms["lms"].config,
    )
    return await asyncio.create_subprocess_exec(
        *command, *words, stdout=asyncio.subprocess.PIPE, stderr=asyncio.subprocess.DEVNULL
    )


async def ending(process):
    output, _ = await process.communicate()
    result = json.loads(output)
    return process.returncode, result["outcome"], result["reason"]


def test_programs_get_power_and_learn_of_its_loss():
    def program(rig):
        config = rig.lms["lms"].config
        with power("fan", config=config) as fan:
            assert (pins_on(rig), fan.wait(0.1)) == ({17}, False)
            with pytest.raises(PowerRefusedError) as refused, power("big", config=config):
                pass
            assert (refused.value.reason, refused.value.offer_delay_s) == (
                "over_current",
                pytest.approx(57, abs=3.5),
            )
            with pytest.raises(PowerRefusedError, match="pin_busy"), power("fan", config=config):
                pass
        assert pins_on(rig) == set()
        with power("relay", config=config, duration_s=0.5) as relay:
            assert relay.wait() is True
        with (
            pytest.raises(PowerLostError, match="revoked: over_current"),
            power("cheat", config=config) as cheat,
        ):
            cheat.wait()
        with (
            pytest.raises(InputError, match='no load is named "oven"'),
            power("oven", config=config),
        ):
            pass

    async def steps(rig):
        await asyncio.to_thread(program, rig)
        assert await ending(await request(rig, "fan", "--", "sh", "-c", "echo noise; exit 7")) == (
            7,
            "completed",
            None,
        )
        assert await ending(await request(rig, "cheat", "--", "sleep", "60")) == (
            1,
            "revoked",
            "over_current",
        )
        caller = await request(rig, "fan")
        await until(lambda: pins_on(rig) == {17})
        caller.kill()
        await caller.wait()
        await asyncio.wait_for(until(lambda: not pins_on(rig)), 10)

    with_daemons(steps)


def test_pins_go_off_at_start_at_exit_and_by_the_stop_command():
    async def switch_both_on(rig):
        callers = [await request(rig, name, "--wait-s", "30") for name in ("fan", "relay")]
        await until(lambda: pins_on(rig) == {17, 27})
        return callers

    async def steps(rig):
        lms, levels = rig.lms["lms"], rig.plant.lms_boards["lms"].driven
        assert levels == {17: False, 27: True, 22: False, 23: False}
        callers = await switch_both_on(rig)
        await lms.stop(kill=True)
        assert pins_on(rig) == {17, 27}
        assert [await ending(caller) for caller in callers] == [(1, "expired", "shutdown")] * 2
        assert await (await lms.command("off")).wait() == 0
        assert pins_on(rig) == set()

        rig.plant.lms_boards["lms"].drive(22, True)
        await lms.start()
        await until(lambda: not pins_on(rig))
        callers = await switch_both_on(rig)
        process = lms.process
        await lms.stop()
        assert (process.returncode, pins_on(rig)) == (0, set())
        assert [await ending(caller) for caller in callers] == [(1, "revoked", "shutdown")] * 2

    with_daemons(steps)
