"""A run's folder: locks, formats, and resuming."""

import contextlib
import shutil
import sqlite3

import numpy as np
import pytest

import kennfeld
from kennfeld.store import codec, formats
from tests.helpers import cli, quick

pytestmark = quick


def stop_at(kind):
    def stop(event):
        if event.kind == kind:
            raise KeyboardInterrupt

    return stop


def interrupted(path, out, kind="gaps"):
    with pytest.raises(KeyboardInterrupt):
        kennfeld.run(path, out, on_event=stop_at(kind))


def test_an_earlier_run_is_never_overwritten(study, out):
    kennfeld.run(study(), out)
    before = (out / "run.sqlite").read_bytes()
    refused = cli("run", study(), "--out", out)
    assert refused.returncode == 2 and "kennfeld resume" in refused.stderr
    assert (out / "run.sqlite").read_bytes() == before


def test_a_live_run_can_be_read_but_not_run_again(study, out):
    seen = []

    def look(event):
        if event.kind == "verdict" and not seen:
            seen.extend([kennfeld.open_run(out), cli("resume", out), cli("run", study(), "--out", out)])

    kennfeld.run(study(), out, on_event=look)
    live, *refused = seen
    assert not live.finished and not live.result.compliant and live.map.filled.any() and live.result.bench_hours > 0
    assert all(second.returncode == 2 and "another kennfeld process" in second.stderr for second in refused)


@pytest.mark.parametrize(
    ("name", "line", "named"),
    [("study.toml", "[solver]\ngap = 0.1\n", "solver.gap"), ("engine.py", "x = 1\n", "engine.py")],
)
def test_resume_notices_a_changed_study(study, out, name, line, named):
    interrupted(path := study(), out, "verdict")
    with path.with_name(name).open("a") as file:
        file.write(line)
    refused = cli("resume", out)
    assert refused.returncode == 2 and f"has changed since the run began ({named})" in refused.stderr
    assert cli("resume", out, "--ignore-changes").returncode == 0


def test_resume_notices_a_changed_file_in_the_home_folder(study, out, monkeypatch):
    path = study(oracle={"target": "~/engine.py:measure"})
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(path.parent))
    interrupted(path, out, "round")
    with path.with_name("engine.py").open("a") as file:
        file.write("x = 1\n")
    assert "has changed since the run began (~/engine.py)" in cli("resume", out).stderr


def test_resume_refuses_overrides_that_change_the_data(study, out):
    interrupted(study(), out, "round")
    assert "start_from" in cli("resume", out, "--set", "map.cells=4").stderr


def test_a_run_that_ran_out_of_hours_goes_on_with_a_higher_cap(study, out):
    assert not kennfeld.run(study(strategy={"max_bench_hours": 0.03}), out).result.compliant
    assert kennfeld.resume(out, overrides=["strategy.max_bench_hours=5"]).result.compliant


def test_a_run_resumes_after_its_project_was_moved(study, out, tmp_path):
    interrupted(study(), out, "round")
    (moved := tmp_path / "moved").mkdir()
    for name in ("study", "out"):
        (tmp_path / name).rename(moved / name)
    assert kennfeld.resume(moved / "out").result.compliant


def test_a_run_opens_without_its_studys_files(study, out):
    done = kennfeld.run(path := study(), out)
    shutil.rmtree(path.parent)
    assert kennfeld.open_run(out).result == done.result


def test_a_store_from_a_newer_release_is_refused(study, out):
    kennfeld.run(study(), out)
    with contextlib.closing(sqlite3.connect(out / "run.sqlite")) as store:
        store.execute(f"PRAGMA user_version = {formats.FORMAT + 1}")
    assert all("Upgrade kennfeld" in cli(command, out).stderr for command in ("resume", "report"))


@pytest.mark.parametrize("content", [b"", b"not a database" * 100])
def test_a_file_that_is_no_store_is_named(out, content):
    out.mkdir()
    (out / "run.sqlite").write_bytes(content)
    refused = cli("resume", out)
    assert refused.returncode == 2 and "run.sqlite" in refused.stderr


def test_migrations_run_in_order_and_a_failed_one_changes_nothing(study, out, monkeypatch):
    def add_table(connection):
        connection.execute("CREATE TABLE extra (x)")

    def fail(connection):
        connection.execute("DELETE FROM samples")
        connection.execute("this is no statement")

    def version():
        with contextlib.closing(sqlite3.connect(out / "run.sqlite")) as store:
            return store.execute("PRAGMA user_version").fetchone()[0]

    count, present = len(kennfeld.run(study(), out).samples()), formats.FORMAT
    monkeypatch.setattr(formats, "FORMAT", present + 2)
    monkeypatch.setattr(formats, "MIGRATIONS", steps := {present: add_table, present + 1: fail})
    assert cli("resume", out).returncode == 2 and version() == present + 1
    steps[present + 1] = lambda connection: connection.execute("INSERT INTO extra VALUES (1)")
    assert len(kennfeld.open_run(out).samples()) == count and version() == present + 1
    assert len(kennfeld.resume(out).samples()) == count and version() == present + 2


def test_snapshots_keep_arrays_and_refuse_objects():
    value = {"a": [np.arange(3), {"array": 1.5, 2: None}], "b": np.float32(0.5)}
    back = codec.decode(codec.encode(value))
    assert back["a"][0].tolist() == [0, 1, 2] and back["a"][1] == {"array": 1.5, 2: None} and back["b"] == 0.5
    with pytest.raises(TypeError, match="cannot be stored"):
        codec.encode({"model": object()})
