"""A real Dask scheduler and two workers on loopback."""

import contextlib
import json
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from kennfeld import compare, open_run
from kennfeld.store.folder import is_running
from tests.experiments.common import experiment

pytest.importorskip("distributed")

# The first run to get this far names its worker and stalls, so that the test can kill that worker midway.
STALLING = """
import contextlib, os, pathlib, time
import engine

def measure(u):
    with contextlib.suppress(FileExistsError), open(os.environ["STALLED"], "x") as file:
        print(os.getppid(), pathlib.Path(__file__), sep="\\n", file=file, flush=True)
        for _ in range(6000):
            time.sleep(0.1)
    return engine.measure(u)
"""
SCORE = """
import pathlib

def score(run):
    return {"extra": float(pathlib.Path(__file__).with_name("extra.txt").read_text())}
"""


def until(condition):
    deadline = time.monotonic() + 200
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return value


@contextlib.contextmanager
def started(program, folder, *arguments):
    folder.mkdir()
    command = [sys.executable, "-m", f"distributed.cli.dask_{program}", "--host=127.0.0.1", "--no-dashboard"]
    variables = {**os.environ, "STALLED": str(folder.parent / "stalled"), "TMPDIR": str(folder)}
    with subprocess.Popen(
        [*command, "--dashboard-address=127.0.0.1:0", *arguments], cwd=folder, env=variables
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def text_of(path):
    return path.read_text(encoding="utf-8") if path.exists() else ""


def test_a_cluster_finishes_the_experiment_although_a_worker_is_killed(tmp_path):
    home, elsewhere = tmp_path / "home", tmp_path / "elsewhere"
    text = 'seeds = [1, 2]\nscore = "score.py:score"\nfiles = ["extra.txt"]'
    cycles = [{"name": "trace", "file": (elsewhere / "trace.csv").as_posix(), "distance_km": 0.1}]
    path = experiment(home, text, oracle={"target": "stalling.py:measure"}, cycles=cycles)
    elsewhere.mkdir()
    (elsewhere / "trace.csv").write_text("time_s,n,tq\n0,1300,50\n1,1900,110\n2,1300,110\n", encoding="utf-8")
    for name, content in {"stalling.py": STALLING, "score.py": SCORE, "extra.txt": "42"}.items():
        (home / name).write_text(content, encoding="utf-8")

    with ThreadPoolExecutor(1) as thread, contextlib.ExitStack() as stack:
        contact = tmp_path / "scheduler.json"
        stack.enter_context(started("scheduler", tmp_path / "scheduler", "--port=0", f"--scheduler-file={contact}"))
        address = json.loads(until(lambda: text_of(contact).strip().endswith("}") and text_of(contact)))["address"]
        workers = [
            stack.enter_context(started("worker", tmp_path / name, address, "--nthreads=1", "--no-nanny"))
            for name in ("one", "two")
        ]
        comparing = thread.submit(compare, path, tmp_path / "out", scheduler=address)
        until(lambda: text_of(tmp_path / "stalled").count("\n") == 2 or (comparing.done() and comparing.result()))
        pid, engine_file = text_of(tmp_path / "stalled").splitlines()
        # The workers share no disk with us: from here on, the study's files exist only inside the tasks.
        for folder in (home, elsewhere):
            folder.rename(folder.with_suffix(".gone"))
        (victim,) = [worker for worker in workers if worker.pid == int(pid)]
        (abandoned,) = (tmp_path / ("one", "two")[workers.index(victim)]).glob("kennfeld-*/run")
        victim.kill()
        comparison = comparing.result(timeout=600)
        until(lambda: not is_running(abandoned))  # The dead worker's run has stopped by itself.

    assert [(outcome.status, outcome.figures.get("extra")) for outcome in comparison.outcomes] == [
        ("compliant", 42)
    ] * 2
    assert not engine_file.startswith(str(home))
    for outcome in comparison.outcomes:
        run = open_run(tmp_path / "out" / outcome.folder)
        assert (run.finished, run.study.seed, run.study.path) == (True, outcome.seed, home / "study.toml")
        assert (run.folder / "report.html").is_file()
