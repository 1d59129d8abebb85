"""What it gains to declare an analyser's delay. From the project's root: ``python -m benchmarks.computed_channels``.

A 3 x 3 map of a small simulated engine is calibrated for a NOx flow that is computed from ppm and two mass flows.
"""

import tempfile
from pathlib import Path

import numpy as np

import kennfeld
from tests.formulas.studies import DEAD_TIME, DECLARED, HELD, keys, true_nox

LIMIT = {"cycles.all.limits.nox.mean": 33}
CASES = {
    "declared": DECLARED,
    "not declared": {},
    "held, declared": HELD | DECLARED,
    "held, not declared": HELD,
}


def main() -> None:
    """Print a line for each case."""
    for case, changes in CASES.items():
        with tempfile.TemporaryDirectory() as folder:
            run = kennfeld.run(keys(DEAD_TIME | LIMIT | changes), Path(folder) / "run")
        points = run.map.points
        true = true_nox(points)
        total = run.result.cycles["all"].totals["nox"]
        misses = (points["nox"] - true) / points.error("nox")
        sensor = run.result.dynamics["sensors"]["nox"]
        print(
            f"{case}: {run.result.status} after {run.result.bench_hours:.2f} h; "
            f"claimed {total.value:.2f} +- {total.uncertainty:.2f} g/h, true {true.mean():.2f}; "
            f"cells off by {np.sqrt(np.mean(misses**2)):.1f} standard errors; "
            f"dead time {sensor['dead_s']:.1f} s, lag {sensor['lag_s']:.1f} s, hold {sensor['hold_s']:.0f} s"
        )


if __name__ == "__main__":
    main()
