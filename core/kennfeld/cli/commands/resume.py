"""``kennfeld resume``."""

from typing import Annotated

import typer

from kennfeld.cli.options import Arm, Overrides, RunFolder, arming


def command(
    folder: RunFolder,
    overrides: Overrides = None,
    arm: Arm = False,
    ignore_changes: Annotated[
        bool, typer.Option("--ignore-changes", help="Go on although the study's files changed.")
    ] = False,
) -> None:
    """Continue an interrupted run."""
    from kennfeld.cli.progress import progress
    from kennfeld.cli.summary import conclude
    from kennfeld.tasks.run import resume

    with progress() as show:
        finished = resume(
            folder, overrides=overrides or (), arm=arming(arm), ignore_changes=ignore_changes, on_event=show
        )
    conclude(finished)
