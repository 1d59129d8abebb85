"""Whether the points of a drive keep the channels' ``min`` and ``max``, also between the cells."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kennfeld.selection.phrases import rough_amount
from kennfeld.store.run import Run
from kennfeld.study.demands import window_at
from kennfeld.verification.driving import Drive


def window_findings(run: Run, drive: Drive) -> dict[str, Any]:
    """For each channel with a window: its worst point, and the time at points that are shown to lie outside."""
    found = {name: _finding(run, drive, name) for name in run.study.windows}
    return {name: finding for name, finding in found.items() if finding}


def _finding(run: Run, drive: Drive, name: str) -> dict[str, Any] | None:
    study, demand = run.study, drive.demand
    channel = study.channels[name]
    torque = demand.deliverable(run.map)
    window = window_at(demand.speed, torque, channel.min, channel.max)
    excess = np.where(demand.seconds > 0, window.excess(drive.measured[name]), np.nan)
    if np.isnan(excess).all():
        return None
    if name in study.actuators:
        uncertainty = np.full(len(excess), study.actuators[name].resolution or 0.0)
    else:
        uncertainty = study.strategy.sigmas * drive.measured.error(name)
    worst = int(np.nanargmax(excess))
    outside = excess > uncertainty
    return {
        "unit": channel.unit,
        "excess": float(excess[worst]),
        "uncertainty": float(uncertainty[worst]),
        "at": [float(demand.speed[worst]), float(torque[worst])],
        "outside_s": float(demand.seconds @ outside),
        "holds": not outside.any(),
    }


def window_failures(windows: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for each window that is shown to be left."""
    for name, window in windows.items():
        if not window["holds"]:
            yield f"{name} is outside its window for {window['outside_s']:.4g} s of the cycle, {_worst(window)}."


def window_notes(windows: Mapping[str, Any]) -> Iterator[str]:
    """A sentence for each that is left by no more than the noise."""
    for name, window in windows.items():
        if window["holds"] and window["excess"] > 0:
            yield f"{name} reads outside its window, {_worst(window)}, but that is within its uncertainty."


def _worst(window: Mapping[str, Any]) -> str:
    speed, torque = window["at"]
    amount = rough_amount(window["excess"], window["unit"])
    return f"by up to {amount} at ({speed:.5g}, {torque:.4g})"
