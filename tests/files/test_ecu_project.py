"""The example project, from its baseline to the export, judged by an independent reader on the true engine."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import kennfeld

PROJECT = Path(__file__).parents[2] / "examples" / "ecu-project"
SHAPES = {"InjQty_MAP": (6, 6), "MainSoi_MAP": (4, 4), "RailP_MAP": (3, 4), "EgrRate_MAP": (6, 6), "PilCnt_MAP": (6, 6)}
HPA_IN_A_BAR = 1000


def as_arrays(table):
    """Speeds, the second axis, and the values with a row for each point of that axis."""
    points = list(table.values)
    speeds = list(table.values[points[0]])
    return np.array(speeds), np.array(points), np.array([list(table.values[point].values()) for point in points])


def interpolated(table, speed, point):
    speeds, points, values = as_arrays(table)
    return np.interp(point, points, [np.interp(speed, speeds, row) for row in values])


def nearest(table, speed, point):
    speeds, points, values = as_arrays(table)
    return values[np.abs(points - point).argmin(), np.abs(speeds - speed).argmin()]


def engine_at(tables, speed, torque):
    """What the engine does when an ECU with these tables is asked for this torque."""
    quantity = interpolated(tables["InjQty_MAP"], speed, torque)
    setting = {
        "speed": speed,
        "quantity": quantity,
        "timing": interpolated(tables["MainSoi_MAP"], speed, torque),
        "rail": interpolated(tables["RailP_MAP"], speed, quantity) / HPA_IN_A_BAR,
        "egr": interpolated(tables["EgrRate_MAP"], speed, torque),
        "pilots": nearest(tables["PilCnt_MAP"], speed, torque),
    }
    return setting | runpy.run_path(PROJECT / "engine.py")["measure"](setting)


def test_the_exported_tables_hold_every_limit_on_the_true_engine(tmp_path, judge_dcm):
    run = kennfeld.run(PROJECT / "study.toml", tmp_path / "run")
    assert run.result.status == "compliant", run.result.unproven
    tables = judge_dcm(kennfeld.export(run.folder, "dcm", tmp_path / "new.dcm"))
    baseline = judge_dcm(PROJECT / "series.dcm")
    for label, shape in SHAPES.items():
        speeds, points, values = as_arrays(tables[label])
        assert values.T.shape == shape
        assert [*speeds, *points] == pytest.approx(np.concatenate(as_arrays(baseline[label])[:2]))

    grid, (cycle,) = run.study.grid, run.study.cycles
    rows = [engine_at(tables, speed, torque) for speed, torque in zip(grid.speed, grid.torque, strict=True)]
    true = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    nox = 0.001587 * true["nox_ppm"] * (true["air"] + true["fuel"])
    for grams_an_hour, limit in (nox, 180), (true["soot"], 5):
        assert cycle.seconds @ grams_an_hour / 3.6 / cycle.distance_km <= limit
    assert np.abs(true["torque"] - grid.torque).max() <= 2

    at_low_speed = np.interp(grid.torque, [20, 190], [77, 83])
    at_high_speed = np.interp(grid.torque, [20, 190], [86, 92])
    assert (true["noise"] <= at_low_speed + (grid.speed - 1000) / 1750 * (at_high_speed - at_low_speed)).all()
    assert len(set(true["pilots"])) > 1 and set(run.samples()["pilots"]) == {0, 1, 2}
    assert (np.diff(true["rail"].reshape(grid.shape), axis=1) >= 0).all()
    assert run.result.cycles["nedc"].totals["fuel"].value < run.result.baseline["nedc"].totals["fuel"].value
