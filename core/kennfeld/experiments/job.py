"""A trial's own process. One for each run, so that a crash, a leak or a stray import harms no other run."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from kennfeld.store.atomic import write_text

OUTCOME = "outcome.json"
LOG = "log.txt"
BENCH_TIME = "bench time [h]"
"""The name of the figure that every outcome has."""
_POLL_S = 0.05
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@attrs.frozen(kw_only=True)
class Job:
    """What the process is told, as JSON values.

    Attributes:
        score: ``file.py:function``, or None.
        scored_by: A digest of the score's file. The outcome holds it, and is taken again when that changes.
    """

    study: str
    overrides: Mapping[str, Any]
    score: str | None
    scored_by: str
    arm: bool = False


def launch(job: Job, folder: Path, stop: threading.Event) -> None:
    """Carry out a job in ``folder``, and leave its outcome there, unless ``stop`` is set first."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / OUTCOME).unlink(missing_ok=True)
    command = [sys.executable, "-P", "-m", "kennfeld.experiments.worker", str(folder)]
    # In a process group of its own, it hears of Ctrl-C from this process and not from the terminal too.
    apart: dict[str, Any] = {
        "env": {**os.environ, **ONE_THREAD, "PYTHONIOENCODING": "utf-8"},
        "start_new_session": True,  # Windows ignores this, and takes the flag below.
        "creationflags": getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    }
    with (
        (folder / LOG).open("ab") as log,
        subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log, text=True, **apart) as process,
    ):
        # Leaving this block, or dying, closes the pipe. The worker takes that as the order to stop.
        order = json.dumps(attrs.asdict(job), default=str)
        print(order, file=process.stdin, flush=True)
        while process.poll() is None and not stop.wait(_POLL_S):
            pass
    if not (folder / OUTCOME).exists() and not stop.is_set():
        fail(folder, f"its process ended with status {process.returncode}; see {LOG} in its folder")


def fail(folder: Path, error: str) -> None:
    """Leave a failure as the outcome."""
    write_text(folder / OUTCOME, json.dumps({"status": "failed", "error": error}))


def outcome_in(folder: Path) -> dict[str, Any]:
    """The outcome that a job has left, if any."""
    try:
        text = (folder / OUTCOME).read_text(encoding="utf-8")
        return dict(json.loads(text))
    except (OSError, ValueError):
        return {"status": "pending"}
