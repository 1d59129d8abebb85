"""An experiment's CSV files: a row for each run, and a row for each case and figure."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from kennfeld.store.atomic import write_text
from kennfeld.store.comparison import Comparison
from kennfeld.store.outputs import spreadsheet_text


def write_tables(comparison: Comparison) -> None:
    """Write ``results.csv`` and ``summary.csv``."""
    groups, figures = list(comparison.outcomes[0].labels), comparison.figures
    # A group may be called like a fixed column: the matrix can vary "seed", say.
    headings = ["case", *(f"{g} (label)" if g in ("case", "seed", "status") else g for g in groups), "seed", "status"]
    rows = [
        [o.case, *o.labels.values(), o.seed, o.status, *map(o.figures.get, figures), o.predicted, o.folder, o.error]
        for o in comparison.outcomes
    ]
    _write(comparison.folder / "results.csv", [*headings, *figures, "predicted", "folder", "error"], rows)
    rows = []
    for case, runs in comparison.cases.items():
        counts = [len(runs), *(sum(o.status == status for o in runs) for status in ("compliant", "failed"))]
        for figure in figures:
            if spread := comparison.spread(case, figure):
                rows.append([case, *counts, figure, *spread.values()])
    headings = ["case", "runs", "compliant", "failed", "figure", "min", "q1", "median", "q3", "max"]
    _write(comparison.folder / "summary.csv", headings, rows)


def _write(path: Path, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in (headings, *rows):
        writer.writerow([spreadsheet_text(entry) if isinstance(entry, str) else entry for entry in row])
    write_text(path, text.getvalue())
