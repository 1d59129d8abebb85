"""Exporters write a run's maps or measurements in another tool's format."""

from pathlib import Path
from typing import Protocol

from kennfeld.hooks.markers import hookspec
from kennfeld.records.files import Calibration, Table


class ExporterHooks(Protocol):
    """Role ``exporter``. The entry point's name is the ``--format``. It has one hook or both.

    ``path`` is a temporary file, which the core renames into place once the hook has returned.
    """

    @hookspec
    def write_maps(self, calibration: Calibration, path: Path) -> None:
        """Write the maps, which have two axes and the ECU's labels and units.

        ``calibration.remarks`` say whether they can be trusted, and must appear in the file.

        Raises:
            InputError: The format cannot hold them, for example because of a label.
        """

    @hookspec
    def write_measurements(self, table: Table, path: Path) -> None:
        """Write the measurements. The first column is the time in seconds, NaN where it is unknown.

        ``table.notes`` say where the values come from, and must appear in the file.
        """
