"""A small study of our own, and the command line run in this process."""

import contextlib
import io
from types import SimpleNamespace

import pytest
import tomlkit

from kennfeld.cli.main import main

ENGINE = """\
import math


def measure(u):
    flow = u["q"] * u["n"] * 1.2e-4
    best = 3 + u["n"] / 600
    return {
        "tq": 4.6 * u["q"] * (1 - 0.003 * (u["soi"] - best) ** 2) - 12,
        "flow": flow,
        "nox": 6 * flow * math.exp(0.12 * u["soi"]),
        "peak": 45 + 1.5 * u["q"] + 4 * u["soi"],
    }
"""

STUDY = {
    "seed": 1,
    "oracle": {"plugin": "function", "target": "engine.py:measure", "noise": 0.005, "lag_s": 1.0},
    "bench": {"settle_s": 8, "average_s": 6},
    "actuators": {
        "n": {"unit": "1/min", "range": [1000, 2200], "rate": 50, "safe": 1400},
        "q": {"unit": "mm^3", "range": [5, 45], "rate": 2, "step": 14, "safe": 12},
        "soi": {"unit": "deg", "range": [0, 12], "rate": 1, "step": 4, "safe": 4},
    },
    "measurands": {
        "tq": {"unit": "N*m", "range": [-30, 220]},
        "flow": {"unit": "kg/h", "range": [0, 15]},
        "nox": {"unit": "g/h", "range": [0, 400]},
        "peak": {"unit": "bar", "range": [0, 140]},
    },
    "map": {
        "speed": "n",
        "torque": "tq",
        "load": "q",
        "speed_range": [1000, 2200],
        "torque_range": [20, 140],
        "cells": 3,
        "torque_tolerance": 2.0,
    },
    "objective": {"minimize": "flow"},
    "cycles": [{"name": "all", "uniform": True, "limits": {"nox": {"mean": 38}}}],
}


quick = pytest.mark.usefixtures("without_reports", "plain_verdict")
"""Marks a test whose runs need neither a report nor the verdict's models."""


def small_study(folder, **tables):
    """Write a 3 x 3 study and its engine. Tables are merged key by key; None removes a key."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "engine.py").write_text(ENGINE, encoding="utf-8")
    (folder / "study.toml").write_text(tomlkit.dumps(_merged(STUDY, tables)), encoding="utf-8")
    return folder / "study.toml"


def plain_sweeps(**strategy):
    """The tables of the cheapest built-in strategy, for a test in which any would do."""
    return {
        "strategy": {"preset": "paper", **strategy},
        "refiners": [],
        "cleaner": {"plugin": "pass-through"},
        "solver": {"gap": 0.05},
    }


def _merged(base, changes):
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    if "plugin" in base and changes.get("plugin", base["plugin"]) != base["plugin"]:
        return changes
    merged = {**base, **{key: _merged(base.get(key), value) for key, value in changes.items()}}
    return {key: value for key, value in merged.items() if value is not None}


def cli(*arguments):
    """Run `kennfeld ...`; the answer has returncode, stdout and stderr."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as end:
            returncode = end.code or 0
    return SimpleNamespace(returncode=returncode, stdout=out.getvalue(), stderr=err.getvalue())
