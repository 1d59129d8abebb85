"""The strategy benchmark's table and picture, from the lines that benchmark.py has written.

python benchmarks/strategies/summarise.py results.csv [--picture docs/images/benchmark.png]
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from benchmark import CASES
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter

# Told apart with any colour vision, and by their shapes in grey.
STYLES = [
    ("#0072B2", "o"),
    ("#E69F00", "s"),
    ("#009E73", "^"),
    ("#CC79A7", "D"),
    ("#56B4E9", "v"),
    ("#555555", "P"),
    ("#D55E00", "X"),
]


def read_runs(path: Path) -> pd.DataFrame:
    """One row for each run, in the order of the benchmark's cases."""
    order = pd.DataFrame([(case.cell, case.strategy) for case in CASES], columns=["cell", "strategy"])
    runs = order.drop_duplicates().merge(pd.read_csv(path).sort_values("seed")).sort_values("engine", kind="stable")
    runs["truly_compliant"] = runs["truly_compliant"] == 1
    return runs


def table(runs: pd.DataFrame) -> str:
    """One engine's medians and ranges, as Markdown."""
    rows = [
        {
            "Cell": cell,
            "Strategy": strategy,
            "Runs": len(own),
            "Say compliant": (own["status"] == "compliant").sum(),
            "Falsely": int(own["false_claim"].sum()),
            "Bench hours": _spread(own["hours"], ".1f"),
            "Fuel over the optimum, %": _spread(own["fuel_excess_pct"], ".2f"),
            "Of that for accuracy": _spread(own["accuracy_cost_pct"], ".2f"),
            "Largest bend, %": _spread(own["largest_bend_pct"], ".0f"),
            "Samples out of range, %": _spread(own["outside_pct"], ".2f"),
        }
        for (cell, strategy), own in runs.groupby(["cell", "strategy"], sort=False)
    ]
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def _spread(values: pd.Series, form: str) -> str:
    values = values.dropna()
    if len(values) < 2:
        return format(values.iloc[0], form) if len(values) else "no map"
    return f"{values.median():{form}} ({values.min():{form}} to {values.max():{form}})"


def draw(runs: pd.DataFrame, path: Path) -> None:
    """Bench hours against true fuel, a panel for each engine and a mark for each run."""
    runs = runs.assign(fuel_excess_pct=runs["fuel_excess_pct"].clip(lower=0.01))  # The axis is logarithmic.
    runs = runs[~runs["strategy"].str.contains(",")]  # The longer readings would only crowd it.
    runs = runs.assign(
        case=runs["strategy"] + ", " + runs["cell"], holds=runs["status"].eq("compliant") & runs["truly_compliant"]
    )
    styles = dict(zip(runs["case"].unique(), STYLES, strict=False))
    engines = runs.groupby("engine", sort=False)
    figure, panels = plt.subplots(1, len(engines), figsize=(10, 4.6), layout="constrained", sharey=True, squeeze=False)
    for panel, (engine, own) in zip(panels[0], engines, strict=True):
        _panel(panel, own, styles)
        panel.set_title(str(engine).capitalize(), loc="left", fontweight="bold")
    panels[0, 0].set_ylabel("True cycle fuel over the optimum, %")
    marks = [Line2D([], [], color=c, marker=m, linestyle="", label=name) for name, (c, m) in styles.items()]
    hollow = Line2D([], [], color="black", marker="o", fillstyle="none", linestyle="", label="not compliant")
    figure.legend(handles=[*marks, hollow], loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=130)


def _panel(panel: Axes, runs: pd.DataFrame, styles: dict[str, tuple[str, str]]) -> None:
    for (case, holds), own in runs.groupby(["case", "holds"]):
        colour, marker = styles[str(case)]
        fill = colour if holds else "none"
        panel.scatter(
            own["hours"], own["fuel_excess_pct"], marker=marker, facecolors=fill, edgecolors=colour, alpha=0.8
        )
    panel.set(xscale="log", yscale="log", xlabel="Bench hours")
    for axis in (panel.xaxis, panel.yaxis):
        axis.set(major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=NullFormatter())
    panel.grid(alpha=0.25)
    panel.spines[["top", "right"]].set_visible(False)


def main() -> None:
    """The command line."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("results", type=Path)
    parser.add_argument("--picture", type=Path, help="where to write the picture")
    arguments = parser.parse_args()
    runs = read_runs(arguments.results)
    for engine, own in runs.groupby("engine", sort=False):
        print(f"### {str(engine).capitalize()}\n\n{table(own)}\n")
    if arguments.picture:
        draw(runs, arguments.picture)


if __name__ == "__main__":
    main()
