"""A study that calibrates in a moment, and experiment files round it."""

import csv

from tests.helpers import small_study

QUICK = {"strategy": {"preset": "paper"}, "refiners": [], "cleaner": {"plugin": "pass-through"}, "map": {"cells": 2}}


def experiment(folder, text, **tables):
    small_study(folder, **QUICK | tables)
    path = folder / "experiment.toml"
    path.write_text(f'study = "study.toml"\n{text}', encoding="utf-8")
    return path


def rows(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
