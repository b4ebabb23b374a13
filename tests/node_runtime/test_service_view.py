"""`check` holds a config against what the installed unit allows."""

import os
import shutil
from pathlib import Path

import pytest

from amplease.bms_node.commands.check_hooks import check_hooks
from amplease.bms_node.hooks import Hook
from amplease.node_runtime.checks import service
from amplease.node_runtime.checks.service import Service, check_paths, service_for
from tests.support.manual import ROOT, blocks

CONFIG = Path("/etc/amplease/bms.toml")
RUN, WRITE = os.R_OK | os.X_OK, os.W_OK | os.X_OK


@pytest.fixture
def installed(tmp_path, monkeypatch):
    monkeypatch.setattr(service, "UNITS", tmp_path)
    shutil.copy(ROOT / "systemd/amplease-bms.service", tmp_path)

    def with_edit(text=""):
        (tmp_path / "amplease-bms.service.d").mkdir(exist_ok=True)
        (tmp_path / "amplease-bms.service.d/override.conf").write_text(f"[Service]\n{text}")
        return service_for("bms", CONFIG)

    return with_edit


@pytest.mark.parametrize(
    ("edit", "path", "mode", "obstacle"),
    [
        ("", "/home/pi/notify.sh", RUN, "cannot see /home"),
        ("", "/etc/../root/notify.sh", RUN, "cannot see /root"),
        ("", "/var/tmp/notify.sh", RUN, "cannot see /var/tmp"),
        ("", "/homework/notify.sh", RUN, None),
        ("", "/bin/sh", RUN, None),
        ("ProtectHome=read-only", "/home/absent/notify.sh", RUN, None),
        ('BindReadOnlyPaths="/home/a b"', "/home/a b/notify.sh", RUN, None),
        ("", "/var/lib/amplease/more", WRITE, None),
        ("", "/srv/absent", WRITE, "as read-only"),
        ("ReadWritePaths=-/srv/absent", "/srv/absent", WRITE, None),
        ("ReadWritePaths=/srv/absent\nReadWritePaths=", "/srv/absent", WRITE, "as read-only"),
        ("ReadWritePaths=/usr", "/usr", WRITE, "amplease, may not write to /usr"),
    ],
)
def test_the_units_sandbox_and_its_edits(installed, edit, path, mode, obstacle):
    found = installed(edit).obstacle(Path(path), mode)
    assert obstacle in found if obstacle else found is None


def test_a_history_that_the_service_cannot_write_is_an_error(installed):
    (found,) = check_paths(installed(), [CONFIG], [Path("/srv/absent")])
    assert (found.level, "/var/lib/amplease" in found.fix) == ("error", True)


def test_a_closed_folder_hides_what_is_in_it(installed, tmp_path):
    tmp_path.chmod(0o700)
    view = installed("PrivateTmp=no\nProtectHome=no")
    assert "may not enter" in view.obstacle(tmp_path / "hook", RUN)


def test_other_configs_are_held_against_the_unit_unless_they_are_in_a_home(installed):
    assert service_for("bms", Path("/srv/draft.toml")) == Service()
    assert service_for("bms", Path("/home/pi/bms.toml")) is None


@pytest.mark.parametrize(
    ("text", "mode", "complaint"),
    [
        ("#!/bin/sh\necho sudo mail # | mail x\n", 0o755, None),
        (blocks(ROOT / "docs/history.md", "python")[-1][1], 0o755, None),
        ("#!/bin/sh\n", 0o700, "amplease, may not run"),
        ("#!/home/pi/venv/bin/python\n", 0o755, "cannot see /home"),
        ('#!/bin/sh\necho "$AMPLEASE_TEXT" | mail -s battery me\n', 0o755, "uses mail"),
        ("#!/bin/sh\n  /usr/bin/sudo poweroff\n", 0o755, "uses sudo"),
    ],
)
def test_hooks_that_work_for_root_and_not_for_the_service(tmp_path, text, mode, complaint):
    (tmp_path / "hook").write_text(text)
    (tmp_path / "hook").chmod(mode)
    found = [result.text for result in check_hooks([Hook(tmp_path / "hook")], Service())]
    assert [complaint in each for each in found] == [True] * bool(complaint)
