"""The parts of a study that follow from its keys: the grid, the baseline and the cycles."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from kennfeld.basics.structure import Faults
from kennfeld.cycles.resolve import resolve_cycle
from kennfeld.loading import rules
from kennfeld.loading.axes import build_grid
from kennfeld.records.arrays import Floats
from kennfeld.records.cycle import Cycle
from kennfeld.records.grid import MapGrid
from kennfeld.study.schema import MapSettings

DERIVED = ("grid", "baseline", "cycles")
"""The fields of a `Study` that `derive` fills."""


def derive(sections: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Grid, baseline and cycles, as far as the sections they rest on are sound."""
    if not rules.has(sections, "actuators", "measurands", "map", "baseline"):
        return {}
    axes = sections["map"]
    channels = rules.channels_of(sections)
    if axes.speed not in channels or axes.torque not in channels:
        return {}
    baseline: dict[str, Floats] = {}
    if sections["baseline"] is not None:
        axes, baseline = _read_baseline(sections, folder)
    grid = build_grid(axes)
    faults = Faults(rules.grid_faults(grid, axes, channels))
    cycles = faults.attempt(_resolve_cycles, sections, grid, axes)
    faults.check()
    return {"grid": grid, "baseline": baseline, "cycles": cycles}


def _read_baseline(sections: Mapping[str, Any], folder: Path) -> tuple[MapSettings, dict[str, Floats]]:
    """The existing calibration's axes, which replace the study's, and its value in each cell."""
    from kennfeld.files.baseline import read_baseline

    axes = sections["map"]
    channels = rules.channels_of(sections)
    axis_channels = (channels[axes.speed], channels[axes.torque])
    speeds, torques, tables = read_baseline(sections["baseline"], sections["actuators"], axis_channels, folder)
    its_axes = attrs.evolve(
        axes,
        speed_points=tuple(speeds),
        torque_points=tuple(torques),
        speed_range=None,
        torque_range=None,
        cells=None,
    )
    return its_axes, {name: table.ravel() for name, table in tables.items()}


def _resolve_cycles(sections: Mapping[str, Any], grid: MapGrid, axes: MapSettings) -> tuple[Cycle | None, ...]:
    channels = rules.channels_of(sections)
    if not rules.has(sections, "objective", "vehicle", "cycles", "seed"):
        return ()
    if sections["objective"].minimize not in channels:
        return ()
    faults = Faults()
    cycles = []
    for index, spec in enumerate(sections["cycles"]):
        cycle = faults.attempt(
            resolve_cycle,
            spec,
            where=f"cycles[{index}]",
            vehicle=sections["vehicle"],
            objective=sections["objective"],
            grid=grid,
            axes=axes,
            channels=channels,
            seed=abs(sections["seed"]),  # A negative one has its own fault.
        )
        cycles.append(cycle)
    faults.check()
    return tuple(cycles)
