"""Time and memory of reading measurements, as the rows grow tenfold.

    python benchmarks/reading.py [FORMAT ...]

Each file has 12 channels in full precision and is read in a process of its own, after a small file has warmed it up.
The memory is the growth of that process's peak, so this needs Linux or macOS.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from kennfeld import load_study, read_measurements

NAMES = ["speed", "torque", *(f"channel{i}" for i in range(10))]
ROWS = {"csv": 100_000, "german.csv": 100_000, "xlsx": 5_000, "parquet": 100_000, "mf4": 100_000}
STUDY = f"""
actuators = {{ {", ".join(f"{name}.range = [0, 100]" for name in NAMES[:4])} }}
measurands = {{ {", ".join(f"{name}.range = [0, 100]" for name in NAMES[4:])} }}
map = {{ speed = "speed", torque = "torque", speed_range = [0, 100], torque_range = [0, 100], cells = 4 }}
objective = {{ minimize = "{NAMES[-1]}", weighting = "uniform" }}
cycles = [{{ name = "all", uniform = true }}]
"""


def write(path: Path, rows: int) -> None:
    """Save random measurements in the format that the path names."""
    import pandas

    table = pandas.DataFrame(np.random.default_rng(1).uniform(0, 100, (rows, len(NAMES))), columns=NAMES)
    if path.suffix == ".csv":
        import pyarrow.csv

        pyarrow.csv.write_csv(pyarrow.table(table), path)
        if path.name.endswith("german.csv"):
            path.write_bytes(path.read_bytes().translate(bytes.maketrans(b",.", b";,")))
    elif path.suffix == ".mf4":
        from asammdf import MDF

        with MDF() as recording:
            recording.append(table)
            recording.save(path)
    else:
        {".xlsx": table.to_excel, ".parquet": table.to_parquet}[path.suffix](path, index=False)


def measure(study_path: Path, warm_up: Path, path: Path) -> tuple[int, float, float]:
    """Rows read, CPU seconds, and megabytes."""
    study = load_study(study_path, for_data=True)
    read_measurements(study, [warm_up])
    peak, start = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss, time.process_time()
    points, _ = read_measurements(study, [path])
    seconds, growth = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - peak
    return len(points), seconds, growth / (1e6 if sys.platform == "darwin" else 1e3)


def main() -> None:
    """Print a Markdown table."""
    print("| Format | Rows | CPU seconds | MB |\n|---|---|---|---|")
    with (
        tempfile.TemporaryDirectory() as name,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        study = Path(name, "study.toml")
        study.write_text(STUDY, encoding="utf-8")
        for kind in sys.argv[1:] or ROWS:
            paths = {rows: Path(name, f"{rows}.{kind}") for rows in (10, ROWS[kind], 10 * ROWS[kind])}
            pool.starmap(write, [(path, rows) for rows, path in paths.items()], chunksize=len(paths))
            for rows in list(paths)[1:]:
                read, seconds, megabytes = pool.apply(measure, (study, paths[10], paths[rows]))
                print(f"| {kind} | {read:,} | {seconds:.2f} | {megabytes:.0f} |", flush=True)
                paths[rows].unlink()


if __name__ == "__main__":
    main()
