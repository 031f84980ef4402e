import os

import pytest

from fairlane import rundir
from fairlane.model.errors import FairlaneError


def test_is_created_for_its_owner_only(tmp_path, monkeypatch):
    monkeypatch.setenv("FAIRLANE_RUN_DIR", str(tmp_path / "a" / "b"))
    assert rundir.store_path() == tmp_path / "a" / "b" / "intent.db"
    assert (tmp_path / "a" / "b").stat().st_mode & 0o777 == 0o700


def test_an_open_directory_is_closed(tmp_path):
    tmp_path.chmod(0o755)
    assert rundir.run_dir(tmp_path).stat().st_mode & 0o777 == 0o700


def test_a_shared_directory_is_refused_and_left_open(tmp_path):
    tmp_path.chmod(0o1777)
    with pytest.raises(FairlaneError, match="shared"):
        rundir.run_dir(tmp_path)
    assert tmp_path.stat().st_mode & 0o777 == 0o777


def test_another_users_directory_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    with pytest.raises(FairlaneError, match="another user"):
        rundir.run_dir(tmp_path)


def test_sudo_is_looked_through(monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setenv("SUDO_UID", "1000")
    monkeypatch.setenv("SUDO_GID", "1001")
    assert rundir.invoking_user() == (1000, 1001)


def test_a_path_too_long_for_a_socket_is_refused(tmp_path):
    with pytest.raises(FairlaneError, match="too long"):
        rundir.control_socket(tmp_path / ("x" * 100))
