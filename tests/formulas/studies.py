"""The small study, with its NOx flow computed from a concentration and two mass flows."""

import copy

import attrs
import numpy as np

import kennfeld
from kennfeld import Move, hookimpl
from kennfeld.study.document import override
from tests.helpers import ENGINE, STUDY

U_NOX = 0.001587
NOX = "0.001587 * ppm * (air + flow)"
DEAD_TIME = {"oracle.cell": {"dead_time_s": {"ppm": 6.0}}, "oracle.lag_s": {"ppm": 3.0, "air": 0.5, "flow": 1.0}}
DECLARED = {
    "measurands.ppm.delay_s": 6,
    "measurands.ppm.lag_s": 3,
    "measurands.air.lag_s": 0.5,
    "measurands.flow.lag_s": 1,
}
HELD = {"oracle.cell.hold_s": {"ppm": 15.0}, "oracle.noise": {"ppm": 0.02, "air": 0.005, "flow": 0.005, "tq": 0.005}}

_small = {}
exec(ENGINE, _small)


def truth(setting):
    """With the true NOx flow, which the bench does not give."""
    values = _small["measure"](setting)
    air = 0.05 * setting["n"] * (1 + setting["q"] / 40) * (1.3 - setting["soi"] / 20)
    return values | {"air": air, "ppm": values["nox"] / U_NOX / (air + values["flow"])}


def true_nox(points):
    return np.array(
        [truth({name: points[name][row] for name in STUDY["actuators"]})["nox"] for row in range(len(points))]
    )


def measure(setting):
    return {name: value for name, value in truth(setting).items() if name != "nox"}


def keys(changes=()):
    """The study's keys, with dotted overrides."""
    document = copy.deepcopy(STUDY)
    document["oracle"]["target"] = "tests.formulas.studies:measure"
    document["measurands"]["nox"]["formula"] = NOX
    document["measurands"]["ppm"] = {"unit": "ppm", "range": [0, 2000]}
    document["measurands"]["air"] = {"unit": "kg/h", "range": [0, 400]}
    return override(document, changes)


def load(changes=(), **options):
    return kennfeld.load_study(keys(changes), **options)


class Ended(KeyboardInterrupt):
    """Ends a run as a user would."""


@attrs.define(eq=False)
class Route:
    """A planner that makes these moves, and ends the run."""

    moves: list

    @hookimpl
    def plan_route(self):
        for target, options in self.moves:
            yield Move(np.array(target, float), **options)
        raise Ended


def drive(folder, moves, changes=(), **options):
    """The run that makes these moves, each a target and the options of a `Move`."""
    study = keys({"strategy.preset": "uniform-grid", "planner": Route(moves), **dict(changes)})
    try:
        kennfeld.run(study, folder, **options)
    except Ended:
        return kennfeld.open_run(folder)
    raise AssertionError("the route was not driven to its end")
