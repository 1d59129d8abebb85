"""Running the guided preset on the small engine, and judging the map on the true one."""

import runpy

import numpy as np

import kennfeld
from tests.helpers import ENGINE, small_study

NO_LIMITS = [{"name": "all", "uniform": True}]


def calibrate(folder, engine=ENGINE, **tables):
    study = small_study(folder, **tables)
    (folder / "engine.py").write_text(engine, encoding="utf-8")
    return kennfeld.run(study, folder / "run")


def nox_limit(mean):
    return [{"name": "all", "uniform": True, "limits": {"nox": {"mean": mean}}}]


def truth(run):
    """Every channel in the filled cells, without noise or lag."""
    measure = runpy.run_path(run.study.path.parent / "engine.py")["measure"]
    names, settings = run.study.domain.names, run.map.points.matrix(run.study.actuators)[run.map.filled]
    rows = [(given := dict(zip(names, row, strict=True))) | measure(given) for row in settings]
    return kennfeld.Points({name: [row[name] for row in rows] for name in run.study.channels})


def assert_holds(run):
    """The run says compliant, and the true engine agrees."""
    study, true, filled = run.study, truth(run), run.map.filled
    assert run.result.status == "compliant", run.result.unproven
    assert study.admissible(true).all()
    if study.map.placement == "breakpoint":
        assert np.abs(true[study.map.torque] - study.grid.torque[filled]).max() <= study.torque_tolerance
    for name, step in zip(study.actuators, study.domain.step, strict=True):
        assert np.nanmax(np.abs(np.diff(run.map.points[name][study.grid.neighbours]))) <= step + 1e-9
    for cycle in study.cycles if filled.all() else ():
        assert all(total.limit is None or cycle.seconds @ total.rate(true) <= total.limit for total in cycle.totals)
    assert (~study.admissible(run.samples())).mean() < 0.01
