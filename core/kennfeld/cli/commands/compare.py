"""``kennfeld compare``."""

from pathlib import Path
from typing import Annotated

import typer

from kennfeld.cli.options import Overrides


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
    width = max(map(len, comparison.figures), default=0)
    for case, runs in comparison.cases.items():
        statuses = [outcome.status for outcome in runs]
        counts = ", ".join(f"{statuses.count(status)} {status}" for status in dict.fromkeys(statuses))
        typer.echo(f"{case}: {counts}" + " (predicted)" * any(outcome.predicted for outcome in runs))
        for figure in comparison.figures:
            if spread := comparison.spread(case, figure):
                form = "median {median:<10.5g} from {min:.5g} to {max:.5g}" if len(runs) > 1 else "{median:.5g}"
                typer.echo(f"  {figure:<{width}}  {form.format(**spread)}")
    typer.echo(f"Wrote results.csv, summary.csv and report.html in {out}")
    if any(outcome.status in ("failed", "pending") for outcome in comparison.outcomes):
        raise typer.Exit(1)
