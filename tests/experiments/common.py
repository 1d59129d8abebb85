"""A study that calibrates in a moment, and experiment files round it."""

import csv

from tests.helpers import plain_sweeps, small_study

QUICK = plain_sweeps() | {"map": {"cells": 2}}


def experiment(folder, text, **tables):
    small_study(folder, **QUICK | tables)
    path = folder / "experiment.toml"
    path.write_text(f'study = "study.toml"\n{text}', encoding="utf-8")
    return path


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
