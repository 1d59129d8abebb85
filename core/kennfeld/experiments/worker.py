"""The process that `kennfeld.experiments.job.launch` starts: make or resume one run, and take its figures."""

import json
import math
import os
import pkgutil
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from kennfeld.errors import InputError, KennfeldError
from kennfeld.experiments.job import OUTCOME, Job, fail
from kennfeld.store.atomic import write_text

if TYPE_CHECKING:
    from kennfeld.store.run import Run


def main(folder: Path) -> None:
    """Read the job from standard input, and leave its outcome in ``folder``."""
    # On Windows, a thread that waits on standard input itself blocks the loading of compiled modules.
    orders = os.fdopen(os.dup(0), "rb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    job = Job(**json.loads(orders.readline()))
    threading.Thread(target=_stop_with_parent, args=(orders, job.arm), daemon=True).start()
    try:
        score = _load_score(job.score) if job.score else None
        write_text(folder / OUTCOME, json.dumps(_outcome(_finished_run(job, folder), score, job), indent=2))
    except KeyboardInterrupt:
        sys.exit(130)
    except Exception as error:
        traceback.print_exc()
        fail(folder, str(error) if isinstance(error, KennfeldError) else f"{type(error).__name__}: {error}")


def _stop_with_parent(orders: BinaryIO, armed: bool) -> None:
    os.read(orders.fileno(), 1)
    if not armed:
        os._exit(130)  # A simulator needs no parking, may hang, and resumes after a kill as if unbroken.
    signal.raise_signal(signal.SIGTERM)  # The run parks its bench, and ends.


def _finished_run(job: Job, folder: Path) -> "Run":
    from kennfeld.store.database import STORE_NAME
    from kennfeld.store.run import open_run
    from kennfeld.tasks.run import resume, run

    if not (folder / STORE_NAME).exists():
        return run(job.study, folder, overrides=job.overrides, arm=job.arm)
    earlier = open_run(folder)
    return earlier if earlier.finished else resume(folder, arm=job.arm)


def _load_score(reference: str) -> Callable[["Run"], Any]:
    file, _, name = reference.rpartition(":")
    sys.path.insert(0, str(Path(file).parent))
    score: Callable[[Run], Any] = pkgutil.resolve_name(f"{Path(file).stem}:{name}")
    return score


def _outcome(run: "Run", score: Callable[["Run"], Any] | None, job: Job) -> dict[str, Any]:
    result, limits = run.result, {}
    figures: dict[str, Any] = {"bench time [h]": result.bench_hours}
    for cycle_name, cycle in result.cycles.items():
        for name, total in cycle.totals.items():
            heading = f"{cycle_name}: {name}" + (f" [{total.unit}]" if total.unit else "")
            figures[heading] = total.value
            if total.limit is not None:
                limits[heading] = total.limit
    figures |= {"objective": result.objective, "empty cells": result.empty_cells}
    scores = score(run) if score else {}
    if not isinstance(scores, Mapping):
        raise InputError(f"score: {job.score} returned {type(scores).__name__}. Return a dict from name to number.")
    known = {str(k): float(v) for k, v in {**figures, **scores}.items() if v is not None and math.isfinite(v)}
    facts = {"status": result.status, "predicted": result.predicted, "scored_by": job.scored_by}
    return {**facts, "figures": known, "limits": limits}


if __name__ == "__main__":
    main(Path(sys.argv[1]))
