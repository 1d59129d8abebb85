"""``kennfeld check``."""

from typing import Annotated

import typer

from kennfeld.cli.options import Overrides, StudyPath


def command(
    study: StudyPath,
    overrides: Overrides = None,
    connect: Annotated[bool, typer.Option("--connect", help="Also read every channel once. Writes none.")] = False,
) -> None:
    """Validate a study and estimate its bench time."""
    from kennfeld.cli.summary import aligned, outside, warning_lines
    from kennfeld.tasks.check import check

    found = check(study, overrides=overrides or (), connect=connect)
    loaded, hours = found.study, found.estimated_hours
    rows = [("map", "{} x {} cells, placement {}".format(*loaded.grid.shape, loaded.map.placement))]
    for cycle in loaded.cycles:
        limits = [
            f"{total.name} {total.limit:g} {total.unit}".strip() for total in cycle.totals if total.limit is not None
        ]
        rows.append(
            (f"cycle {cycle.name}", f"{(cycle.seconds > 0).sum()} cells; limits: {', '.join(limits) or 'none'}")
        )
        rows += [("", line) for line in outside(cycle.outside_s)]
    rows += found.plugins.items()
    rows.append(
        (
            "bench time",
            "none: without [oracle] it is for `kennfeld optimize`" if hours is None else f"roughly {hours:.1f} h",
        )
    )
    print(f"{study} is valid.", *aligned(rows), *found.remarks, *warning_lines(found.warnings), sep="\n")
    if found.channels:
        channels = [(name, f"{value:.6g} {loaded.channels[name].unit}") for name, value in found.channels.items()]
        print("Read from the bench, with nothing written:", *aligned(channels), sep="\n")
