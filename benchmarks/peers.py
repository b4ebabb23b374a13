"""Each topic's peers have an environment of their own, as some need an older numpy."""

import subprocess
import venv
from pathlib import Path

HERE = Path(__file__).parent


def peers_python(topic):
    folder = HERE.parent / ".venv-peers" / topic
    python, installed = folder / "bin" / "python", folder / "installed"
    if not installed.exists():  # Not the folder, which a failed install leaves behind.
        venv.create(folder, with_pip=True)
        wanted = HERE / f"peers-{topic}.txt"
        subprocess.run([python, "-m", "pip", "install", "--quiet", "-r", wanted], check=True)
        installed.touch()
    return python
