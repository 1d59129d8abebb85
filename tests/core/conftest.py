import contextlib
import os
import sqlite3
from pathlib import Path

import numpy as np
import pytest

from tests.core import probes
from tests.helpers import small_study


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    (info := folder / "probes-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: probes\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(probes.ENTRY_POINTS)
    return folder


@pytest.fixture(autouse=True)
def _probes_installed(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(site), str(Path(__file__).parents[2])]))


@pytest.fixture
def study(tmp_path):
    """Writes the small study, with the probes' preset."""

    def write(**tables):
        return small_study(
            tmp_path / "study", **tables | {"strategy": {"preset": "simple"} | tables.get("strategy", {})}
        )

    return write


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def scripts():
    probes.SCRIPTS.clear()
    return probes.SCRIPTS


@pytest.fixture
def rig():
    probes.RIG[0] = probes.Rig()
    return probes.RIG[0]


@pytest.fixture
def raw():
    """Reads a store with plain SQL: activities, doubts, settings, measurands."""

    def read(folder):
        with contextlib.closing(sqlite3.connect(folder / "run.sqlite")) as store:
            assert store.execute("PRAGMA integrity_check").fetchone() == ("ok",)
            rows = store.execute("SELECT id, activity, doubt, c0, c1, c2, c3, c4, c5, c6 FROM samples").fetchall()
        assert [row[0] for row in rows] == list(range(1, len(rows) + 1))
        values = np.array([row[3:] for row in rows], float).reshape(-1, 7)
        return np.array([row[1] for row in rows]), [row[2] for row in rows], values[:, :3], values[:, 3:]

    return read
