"""Exporters write a run's maps or measurements in another tool's format."""

from typing import Protocol


class ExporterHooks(Protocol):
    """Role ``exporter``."""
