"""Reporters show a run or an experiment to a person."""

from typing import Protocol


class ReporterHooks(Protocol):
    """Role ``reporter``."""
