"""A process that is killed without warning."""

import multiprocessing
import os
import random
import signal
import time

import numpy as np
import pytest

import kennfeld
from kennfeld.bench import sampler
from tests.helpers import small_study

pytestmark = [
    pytest.mark.skipif(not hasattr(os, "fork"), reason="forking saves each victim the imports"),
    pytest.mark.usefixtures("without_reports"),
    pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning"),
]


def victim(path, out, *, after_s):
    """Run or resume in a child that is killed after some processor time. False if it finished first."""

    def work():
        sampler.COMMIT_S = 0.002  # So that kills land between checkpoints, in the middle of a step's samples.
        signal.signal(signal.SIGPROF, lambda *_: os.kill(os.getpid(), signal.SIGKILL))
        signal.setitimer(signal.ITIMER_PROF, after_s)
        kennfeld.resume(out) if (out / "run.sqlite").exists() else kennfeld.run(path, out)

    child = multiprocessing.get_context("fork").Process(target=work)
    child.start()
    child.join()
    assert child.exitcode in (0, -signal.SIGKILL)
    return child.exitcode != 0


@pytest.mark.parametrize(("preset", "kills"), [("paper", 15), ("guided", 10)])
def test_a_run_killed_at_random_moments_ends_like_an_unbroken_one(tmp_path, raw, preset, kills):
    path, rng = small_study(tmp_path, strategy={"preset": preset}), random.Random(0)
    kennfeld.run(path, tmp_path / "warm", overrides={"strategy.max_bench_hours": 0.02})  # For the imports.
    began = time.process_time()
    unbroken = kennfeld.run(path, tmp_path / "unbroken")
    whole_s = time.process_time() - began
    killed = runs = 0
    while killed < kills:
        out = tmp_path / f"run-{(runs := runs + 1)}"
        while victim(path, out, after_s=rng.uniform(0.05, 0.7) * whole_s) and (killed := killed + 1) % 5:
            pass
        resumed = kennfeld.resume(out) if (out / "run.sqlite").exists() else kennfeld.run(path, out)
        assert (out / "map.csv").read_bytes() == (unbroken.folder / "map.csv").read_bytes()
        assert resumed.result == unbroken.result
        assert np.array_equal(raw(out)[3], raw(unbroken.folder)[3])
