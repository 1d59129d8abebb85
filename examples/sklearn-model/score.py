"""What a map does on the true engine, without noise."""

import runpy
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from kennfeld import Run

measure = runpy.run_path(str(Path(__file__).with_name("engine.py")))["measure"]


def score(run: Run) -> dict[str, float]:
    """The mean fuel and NOx over the cells. An incomplete map gets no score."""
    if not run.map.filled.all():
        return {}
    names = list(run.study.actuators)
    settings = [dict(zip(names, row, strict=True)) for row in run.map.points.matrix(names)]
    cells = [trimmed(setting, torque) for setting, torque in zip(settings, run.study.grid.torque, strict=True)]
    return {
        "true fuel [kg/h]": float(np.mean([cell["fuel"] for cell in cells])),
        "true nox [g/h]": float(np.mean([cell["nox"] for cell in cells])),
    }


def trimmed(setting: dict[str, float], torque: float) -> dict[str, float]:
    """The engine at exactly this torque, so that no map wins by delivering less."""
    dose = brentq(lambda dose: measure(setting | {"dose": dose})["torque"] - torque, 0, 100)
    return dict(measure(setting | {"dose": dose}))
