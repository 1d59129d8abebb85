"""Synthetic sweeps with a known truth. The sensors are plain loops that share no code with the product."""

from pathlib import Path

import numpy as np

from kennfeld import Points, load_study
from kennfeld_plugins.models.history import History
from kennfeld_plugins.models.plugin import ModelPlugin
from kennfeld_plugins.models.training import Training

ACTUATORS = ("speed", "load", "valve")
KEYS = {
    "actuators": {name: {"range": [0, 1]} for name in ACTUATORS},
    "measurands": {"torque": {"range": [-100, 500]}, "flow": {"range": [0, 2000]}, "guard": {"range": [0, 1]}},
    "map": {
        "speed": "speed",
        "torque": "torque",
        "load": "load",
        "speed_range": [0, 1],
        "torque_range": [20, 120],
        "cells": 4,
    },
    "objective": {"minimize": "flow"},
}


def ramps(rng, samples):
    """Commands along straight ramps between random points of the unit cube, one row a second."""
    corners = np.cumsum(rng.integers(15, 50, samples // 15))
    columns = [np.interp(np.arange(samples), corners, rng.random(len(corners))) for _ in ACTUATORS]
    return np.column_stack(columns)


def torque(unit):
    return 20 + 100 * unit[:, 1] - 10 * unit[:, 2]


def flow(unit):
    return 20 * (1 + unit[:, 0]) * np.exp(unit[:, 1] - 1.5 * unit[:, 2])


def lagged(true, lag_s, dead_s=0):
    shown = true[np.maximum(np.arange(len(true)) - dead_s, 0)]
    for row in range(1, len(shown) if lag_s else 0):
        shown[row] += (shown[row - 1] - shown[row]) * np.exp(-1 / lag_s)
    return shown


def noisy(values, share, rng):
    return values * rng.normal(1, share, values.shape)


def learn(commands, *, fits=1, drift_bounds=None, **measured):
    """The models of these samples, after so many fits. A measurand that is not given is an ideal one."""
    study = load_study(KEYS, for_data=True)
    rng = np.random.default_rng(0)
    ideal = {"torque": torque(commands), "flow": flow(commands), "guard": np.full(len(commands), 0.5)}
    columns = dict(zip(ACTUATORS, commands.T, strict=True)) | ideal | measured
    samples = Points(columns, time_s=np.arange(1.0, len(commands) + 1))
    history = History.of_samples(study, samples)
    plugin = ModelPlugin({"plugin": "network"}, Path())
    models = None
    for _ in range(fits):
        training = Training(
            study=study, plugin=plugin, history=history, rng=rng, previous=models, drift_bounds=drift_bounds or {}
        )
        models = training.run()
    return models
