"""What the user is told of a fitted engine."""

from collections.abc import Mapping, Sequence

import numpy as np

from kennfeld import Points, Study
from kennfeld_engines.fitted.coverage import outside_data
from kennfeld_engines.fitted.engine import FittedEngine

POOR_R2 = 0.8
LEAST_DELAY_ROWS = 0.3
"""A sensor that trails by less is not mentioned."""
LISTED_SETTINGS = 6


def quality(engine: FittedEngine, study: Study) -> list[str]:
    """How well each measurand is predicted."""
    start = (
        f"The engine is a model fitted to {len(engine.rows)} rows. "
        "Its errors are cross-validated on held-out settings, or stretches of a recording."
    )
    return [start, *(_channel_note(name, study.measurands[name].unit, own) for name, own in engine.figures.items())]


def _channel_note(name: str, unit: str, figures: Mapping[str, float]) -> str:
    sentences = [f"Fitted {name}: R² {figures['r2']:.3f}, RMS error {figures['rmse']:.3g} {unit}".strip()]
    dead, lag = figures["dead_s"], figures["lag_s"]
    if dead + lag > LEAST_DELAY_ROWS:
        sentences.append(f"In rows, its sensor has a dead time of {dead:.1f} and a lag of {lag:.1f}")
    if figures["r2"] < POOR_R2:
        sentences.append("That is a poor fit: do not rely on it")
    return ". ".join(sentences) + "."


def extrapolation(engine: FittedEngine, study: Study, varied: Sequence[str], rows: Points) -> list[str]:
    """Which of these settings lie outside the data. ``varied`` are the actuators that vary in the data."""
    rows = rows.take(np.isfinite(rows.matrix(varied)).all(axis=1))
    axes = [name for name in (study.map.speed, study.map.torque, study.map.load) if name and name in rows.columns]
    shown = axes[:2] or varied
    notes = []
    for reason, which in outside_data(varied, engine.rows.matrix(varied), rows.matrix(varied)).items():
        examples = rows.take(which).matrix(shown)[:LISTED_SETTINGS]
        places = ", ".join(f"({', '.join(f'{value:.4g}' for value in row)})" for row in examples)
        ending = ", ..." if which.sum() > LISTED_SETTINGS else "."
        notes.append(
            f"Outside the fitted engine's data, with {reason}: {which.sum()} of {len(rows)} settings, at "
            f"({', '.join(shown)}) = {places}{ending}"
        )
    return notes
