"""``kennfeld compare``."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from kennfeld.cli.options import Overrides

if TYPE_CHECKING:
    from kennfeld.store.comparison import Comparison


def command(
    experiment: Annotated[Path, typer.Argument(metavar="EXPERIMENT", help="The experiment's TOML file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the runs. Name it again to continue.")],
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="Runs at a time. Default: one for each processor.")
    ] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")] = None,
    arm: Annotated[bool, typer.Option("--arm", help="Allow real hardware to move. Needs --jobs 1.")] = False,
    overrides: Overrides = None,
) -> None:
    """Run variants and seeds of a study, and compare them."""
    from kennfeld.experiments.runner import compare

    comparison = compare(
        experiment,
        out,
        overrides=overrides or (),
        jobs=jobs,
        scheduler=scheduler,
        arm=arm,
        progress=lambda line: typer.echo(line, err=True),
    )
    for case in comparison.cases:
        print(*_case_lines(comparison, case), sep="\n")
    typer.echo(f"Wrote results.csv, summary.csv and report.html in {out}")
    if any(outcome.status in ("failed", "pending") for outcome in comparison.outcomes):
        raise typer.Exit(1)


def _case_lines(comparison: "Comparison", case: str) -> Iterator[str]:
    from kennfeld.store.comparison import count_statuses

    outcomes = comparison.cases[case]
    basis = " (predicted)" if any(outcome.predicted for outcome in outcomes) else ""
    yield f"{case}: {count_statuses(outcomes)}{basis}"
    width = max(map(len, comparison.figures), default=0)
    form = "median {median:<10.5g} from {min:.5g} to {max:.5g}" if len(outcomes) > 1 else "{median:.5g}"
    for figure in comparison.figures:
        if spread := comparison.spread(case, figure):
            yield f"  {figure:<{width}}  {form.format(**spread)}"
