"""The paper's Algorithm 1. Every preset runs this loop."""

from kennfeld.loop.steps import Steps


def calibrate(run: Steps) -> None:
    """Take a run from where it stands to the end of its last phase."""
    for _phase in run.phases():
        while run.unsettled():
            while run.exploring():
                route = run.plan()
                run.measure(route)
                run.clean()
                run.refine()
                run.solve()
            if run.worth_finishing():
                run.close_gaps()
                run.confirm()
