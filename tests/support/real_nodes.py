"""Stands in for two Pis: a BMS process, and a header for a tool to use in the LMS's place."""

import os
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass

from amplease.node_runtime.loop_thread import LoopThread, loop_thread
from amplease.sim.hardware import remote_pins
from amplease.sim.runners.real_processes import Rig, running_rig


@dataclass
class RealNodes:
    rig: Rig
    thread: LoopThread

    @property
    def config(self):
        return self.rig.lms["lms"].config

    def stop_lms(self):
        self.thread.wait(self.rig.lms["lms"].stop())

    def start(self, *words, **more):
        environment = os.environ | remote_pins.environment(self.config.with_suffix(".board"))
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        return subprocess.Popen(list(map(str, words)), env=environment, text=True, **pipes, **more)


@contextmanager
def real_nodes(scenario, links=None):
    with loop_thread() as thread:
        yield RealNodes(thread.enter(running_rig(scenario, links=links)), thread)
