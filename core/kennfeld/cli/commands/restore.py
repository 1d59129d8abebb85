"""``kennfeld restore``."""

from kennfeld.cli.options import Arm, Overrides, RunFolder, arming


def command(folder: RunFolder, overrides: Overrides = None, arm: Arm = False) -> None:
    """Put back what a crashed run has overwritten in an ECU."""
    from kennfeld.tasks.restore import restore

    if restore(folder, overrides=overrides or (), arm=arming(arm)):
        print("What the run had overwritten is restored.")
    else:
        print("There is nothing to restore: the run has overwritten nothing, or has put it back.")
