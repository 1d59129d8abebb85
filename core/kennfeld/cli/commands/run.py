"""``kennfeld run``."""

from kennfeld.cli.options import Arm, OutFolder, Overrides, StudyPath, arming


def command(study: StudyPath, out: OutFolder, overrides: Overrides = None, arm: Arm = False) -> None:
    """Measure and calibrate."""
    from kennfeld.cli.progress import progress
    from kennfeld.cli.summary import conclude
    from kennfeld.tasks.run import run

    with progress() as show:
        finished = run(study, out, overrides=overrides or (), arm=arming(arm), on_event=show)
    conclude(finished)
