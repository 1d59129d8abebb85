"""Readers turn engineers' files into tables and calibrations."""

from typing import Protocol


class ReaderHooks(Protocol):
    """Role ``reader``."""
