"""Resolve a cycle's table against a small diesel study, without a study file."""

from pathlib import Path

import numpy as np

from kennfeld.basics.structure import structure
from kennfeld.cycles.resolve import resolve_cycle
from kennfeld.cycles.spec import CycleSpec, Vehicle
from kennfeld.records.grid import MapGrid
from kennfeld.records.points import Points
from kennfeld.study.schema import MapSettings, Measurand, Objective

UNITS = {"n": "1/min", "m": "N*m", "fuel": "kg/h", "NOx": "g/h", "hc": "mg/s", "co": "g/h", "soot": "g/h"}
GRID = MapGrid(
    speed_points=np.arange(1200, 2800, 400),
    torque_points=np.arange(25, 250, 50),
    speed_edges=np.arange(1000, 3000, 400),
    torque_edges=np.arange(0, 300, 50),
)


def resolve(vehicle=None, channel_units=None, minimize="fuel", study_seed=1, placement="breakpoint", **table):
    channels = {
        name: Measurand(range=(0, 1), unit=unit, pollutant="pm" if name == "soot" else None)
        for name, unit in (UNITS | (channel_units or {})).items()
    }
    return resolve_cycle(
        structure({"name": "nedc", **table}, CycleSpec, "cycles[0]", Path()),
        where="cycles[0]",
        vehicle=structure(vehicle or {}, Vehicle, "vehicle", Path()),
        grid=GRID,
        axes=MapSettings(speed="n", torque="m", placement=placement),
        channels=channels,
        objective=Objective(minimize=minimize),
        seed=study_seed,
    )


def total(cycle, name, **values):
    """The total called `name` of a map that holds the same values in every cell."""
    (found,) = [candidate for candidate in cycle.totals if candidate.name == name]
    return cycle.seconds @ found.rate(Points({key: np.full(GRID.size, value) for key, value in values.items()}))
