"""A Pi 5's header on the kernel's gpio-sim, with a fan and an LTC4150 wired to it."""

import subprocess
import threading
import time
from pathlib import Path

INT, POL, FAN, CUTOFF = 6, 13, 17, 22
FAN_A, PULSE_C = 0.4, 0.614439
LOOK_S = 0.02


def make_chip(name, label):
    device = Path("/sys/kernel/config/gpio-sim", name)
    (device / "bank").mkdir(parents=True)
    (device / "bank/label").write_text(label)
    (device / "bank/num_lines").write_text("54")
    (device / "live").write_text("1")
    parts = ((device / each).read_text().strip() for each in ("dev_name", "bank/chip_name"))
    return Path("/sys/devices/platform", *parts)


class Header:
    def __init__(self):
        subprocess.run(["modprobe", "-a", "configfs", "gpio-sim"], check=True)
        subprocess.run(["systemctl", "start", "sys-kernel-config.mount"], check=True)
        make_chip("other", "gpio-brcmstb@107d508500")  # So that the header's is not the first.
        self._folder = make_chip("header", "pinctrl-rp1")
        subprocess.run(["udevadm", "settle"], check=True)
        threading.Thread(target=self._count_the_fan, daemon=True).start()

    def keep_levels(self, keep):
        """Whether an output stays as it is when its process dies."""
        Path("/sys/module/gpio_sim/parameters/keep_level").write_text("NY"[keep])

    def level(self, pin):
        return (self._folder / f"sim_gpio{pin}/value").read_bytes() == b"1\n"

    def pull(self, pin, level):
        (self._folder / f"sim_gpio{pin}/pull").write_text("pull-up" if level else "pull-down")

    def pulse(self):
        """Of discharge, as with CLR tied to INT."""
        self.pull(POL, False)
        self.pull(INT, False)
        self.pull(INT, True)

    def _count_the_fan(self):
        charge_c, before_s = 0.0, time.monotonic()
        while True:
            time.sleep(LOOK_S)
            now = time.monotonic()
            charge_c += FAN_A * (now - before_s) * self.level(FAN)
            before_s = now
            if charge_c >= PULSE_C:
                charge_c -= PULSE_C
                self.pulse()
