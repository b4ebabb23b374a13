"""Instructions until a daemon is ready, and for `off`, over those of `python -c pass`."""

import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from amplease.sim.runners.real_processes import free_port
from tests.support.manual import ROOT

PROGRAMS = Path(sys.executable).parent


def instructions(folder, *words):
    """Until the process ends, or says that it is ready."""
    counter = "valgrind", "--tool=cachegrind", "--cache-sim=no", "--cachegrind-out-file=/dev/null"
    variables = {"NOTIFY_SOCKET": f"{folder}/notify", "RUNTIME_DIRECTORY": str(folder)}
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notices:
        notices.bind(variables["NOTIFY_SOCKET"])
        notices.settimeout(1)
        process = subprocess.Popen(
            [*counter, *words],
            env=os.environ | variables | {"GPIOZERO_PIN_FACTORY": "mock"},
            stderr=subprocess.PIPE,
            text=True,
        )
        while "run" in words and process.poll() is None:
            with suppress(TimeoutError):
                notices.recv(100)
                process.send_signal(signal.SIGUSR1)  # Ends it at once, and valgrind still reports.
        report = process.communicate()[1]
    (folder / "notify").unlink()
    if process.returncode not in (0, -signal.SIGUSR1):
        sys.exit(report)
    return int(re.search(r"I\s+refs:\s+([\d,]+)", report)[1].replace(",", ""))


def starter_config(folder, node):
    text = (ROOT / f"systemd/{node}.toml").read_text()
    text = re.sub(r"/var/lib/amplease|/run/amplease", str(folder), text)
    text = re.sub(r'"[\w.]+:5219"', f'"127.0.0.1:{free_port()}"', text)
    (folder / "link.key").write_text("ab" * 32)
    (folder / f"{node}.toml").write_text(text)
    return folder / f"{node}.toml"


def main():
    if not shutil.which("valgrind"):
        sys.exit("this needs valgrind")
    subprocess.run([sys.executable, "-m", "compileall", "-q", ROOT / "src"], check=True)
    met = True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        bare = instructions(folder, sys.executable, "-c", "pass")
        print(f"python -c pass: {bare / 1e6:.0f} million instructions")
        for node in ("bms", "lms"):
            program, config = PROGRAMS / f"amplease-{node}", starter_config(folder, node)
            for command, target in (("run", 12), ("off", 2)):
                ratio = instructions(folder, program, command, "--config", config) / bare
                met &= ratio <= target
                print(f"{program.name} {command}: {ratio:.2f} times that (target {target})")
    sys.exit(not met)


if __name__ == "__main__":
    main()
