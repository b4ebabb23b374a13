"""The example of a driver package, with folders that stand in for the kernel's."""

import tomllib

from tests.support.manual import ROOT

EXAMPLE = ROOT / "examples" / "plugin"


def install_example(folder, monkeypatch):
    """As pip would, for this process and its children."""
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    info = folder / "amplease_sysfs-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text(f"Name: {project['name']}\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(
        "".join(
            f"[{group}]\n" + "".join(f"{name} = {to}\n" for name, to in points.items())
            for group, points in project["entry-points"].items()
        )
    )
    for path in (folder, EXAMPLE):
        monkeypatch.syspath_prepend(path)
        monkeypatch.setenv("PYTHONPATH", str(path), prepend=":")


def set_hwmon(folder, current_a, voltage_v=4.8):
    for name, value in (("curr1_input", current_a), ("in1_input", voltage_v)):
        (folder / "next").write_text(f"{round(value * 1000)}\n")
        (folder / "next").replace(folder / name)
