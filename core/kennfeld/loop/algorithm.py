"""The paper's Algorithm 1. Every preset runs this loop."""

from kennfeld.loop.schedule import Schedule
from kennfeld.loop.steps import Steps


def calibrate(run: Steps, schedule: Schedule) -> None:
    """Take a run from where it stands to the end of its last phase."""
    for _phase in run.phases():
        while schedule.unsettled():
            while schedule.exploring():
                route = run.plan()
                if not run.measure(route):
                    break
                run.clean()
                run.refine()
                run.solve()
            if not schedule.wants_a_map():
                break
            run.close_gaps()
            run.confirm()
