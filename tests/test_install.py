"""The base install runs the daemons and the bench elsewhere, with no numpy, compiler or network."""

import json
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from importlib.metadata import distribution
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from amplease.sim.runners.real_processes import free_port
from tests.support.node_commands import BATTERY, FAN, daemon

pytest.importorskip("hatchling", reason="building without the network needs hatchling installed")
pytestmark = [pytest.mark.processes, pytest.mark.skipif(not shutil.which("git"), reason="no git")]

CHECKOUT = Path(__file__).parents[1]
PIP = [sys.executable, "-m", "pip"]


def repack(name, wheels):
    """Make wheels again of an installed library and of all that it needs."""
    installed = distribution(name)
    assert "none-any" in installed.read_text("WHEEL"), f"{name} would need a compiler on ARMv6"
    stem = f"{installed.name.replace('-', '_')}-{installed.version}"
    with zipfile.ZipFile(wheels / f"{stem}-py3-none-any.whl", "w") as wheel:
        for file in installed.files:
            if file.suffix != ".pyc" and ".." not in file.parts:
                wheel.write(file.locate(), file)
    for need in map(Requirement, installed.requires or ()):
        if not need.marker or need.marker.evaluate({"extra": ""}):
            repack(need.name, wheels)


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A repository, the only wheels on offer, and an environment whose one tool is git."""
    folder = tmp_path_factory.mktemp("world")
    for name in ("bin", "wheels", "repository"):
        (folder / name).mkdir()
    (folder / "bin/git").symlink_to(shutil.which("git"))
    environment = {
        "PATH": str(folder / "bin"),
        "HOME": str(folder),
        "PIP_CONFIG_FILE": "/dev/null",
        "PIP_NO_INDEX": "1",
        "PIP_FIND_LINKS": str(folder / "wheels"),
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    }
    for name in ("hatchling", "gpiozero", "tomli-w", "pytest"):
        repack(name, folder / "wheels")
    repository = folder / "repository"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(CHECKOUT / "src", repository / "src", ignore=ignored)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(CHECKOUT / name, repository)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in (["init"], ["add", "."], ["commit", "-m", "Everything"]):
        subprocess.run([*git, *words], cwd=repository, env=environment, check=True)
    return repository, environment


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_base_install_runs_both_daemons(world, source, tmp_path):
    repository, environment = world
    programs = tmp_path / "venv/bin"

    def run(*words, check=True):
        env = environment | {"GPIOZERO_PIN_FACTORY": "mock"}
        ran = subprocess.run(words, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert (ran.returncode == 0) == check, ran.stdout + ran.stderr
        return ran.stdout if check else ran.stderr

    target = f"git+{repository.as_uri()}"
    if source == "wheel":
        build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
        subprocess.run(build, cwd=repository, check=True)
        (target,) = tmp_path.glob("amplease-*-py3-none-any.whl")
    venv.create(programs.parent, symlinks=True)
    run(*PIP, "--python", programs / "python", "install", "--no-compile", target)
    assert "No module named 'numpy'" in run(programs / "python", "-c", "import numpy", check=False)
    assert 'pip install ".[host]"' in run(programs / "amplease", "demo", check=False)
    if source == "wheel":
        run(*PIP, "--python", programs / "python", "install", "--no-compile", "pytest")
        manual = (CHECKOUT / "docs/bench.md").read_text(encoding="utf-8")
        (tmp_path / "test_fan.py").write_text(re.findall(r"(?s)```python\n(.*?)```", manual)[0])
        assert "1 passed" in run(programs / "pytest", "test_fan.py")

    bms, lms = tmp_path / "bms.toml", tmp_path / "lms.toml"
    link = f'= "127.0.0.1:{free_port()}"\nkey_file = "link.key"\n'
    bms.write_text(f'state_dir = "state"\n{BATTERY}[link]\nlisten {link}')
    lms.write_text(f"[link]\nbms {link}{FAN}")
    run(programs / "amplease-bms", "keygen", "-o", "link.key")
    with (
        daemon([programs / "amplease-bms"], bms, environment),
        daemon([programs / "amplease-lms"], lms, environment),
    ):
        words = [
            "request",
            "fan",
            "--duration-s",
            "0.5",
            "--wait-s",
            "60",
            "--config",
            lms,
            "--json",
        ]
        assert json.loads(run(programs / "amplease-lms", *words))["outcome"] == "completed"
