"""Whether a long run slows down or outgrows its memory: 200 simulated hours of the diesel with the paper's preset.

Run: python benchmarks/long_run.py [HOURS]
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import kennfeld

YARDSTICK = np.arange(8.0)


def main(hours: float) -> None:
    """Print the processor time of a sample early and late in the run, the peak memory and the files' sizes."""
    ticks = []

    def listen(event: kennfeld.Event) -> None:
        if event.kind == "progress" and event.message == "explore":
            began = time.process_time()
            for _ in range(64):  # A fixed piece of work, to tell a slower run from a busier machine.
                np.fmin(YARDSTICK, YARDSTICK + 1).tolist()
            ticks.append((event.bench_hours, began, time.process_time() - began))

    overrides = {"strategy.preset": "paper", "phases": [{"hours": hours, "until": "hours"}]}
    with tempfile.TemporaryDirectory() as folder:
        run = kennfeld.demo(folder, overrides=overrides, on_event=listen)
        sizes = {name: (Path(folder) / name).stat().st_size / 1e6 for name in ("run.sqlite", "report.html")}
    bench_hours, cpu_s, yardstick_s = np.array(ticks).T
    sample_us = 1e6 * (np.diff(cpu_s) - yardstick_s[:-1]) / (np.diff(bench_hours) * 3600 / run.study.bench.sample_s)
    first, *_, last = (np.median(part) for part in np.array_split(sample_us, 10))
    early, *_, late = (np.median(part) for part in np.array_split(sample_us / yardstick_s[:-1], 10))
    print(f"{run.result.bench_hours:.0f} bench hours, {run.result.status}, {time.process_time():.0f} CPU-s")
    print(f"a sample: {first:.0f} us in the first tenth, {last:.0f} us in the last")
    print(f"relative to the fixed work beside it, last over first: {late / early:.2f}")
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
    print(", ".join(f"{name}: {size:.1f} MB" for name, size in sizes.items()))


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 200.0)
