"""Readers turn engineers' files into tables and calibrations."""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from kennfeld.hooks.markers import hookspec
from kennfeld.records.files import Calibration, Column, Table


class ReaderHooks(Protocol):
    """Role ``reader``. The entry point's name is the file suffix that it reads. It has one hook or both."""

    @hookspec(firstresult=True)
    def read_table(self, path: Path, wanted: Callable[[Column], bool] | None) -> Table:
        """Read measurements or a cycle, in the file's own names and units. The core matches and converts them.

        Args:
            path: An existing file.
            wanted: Tells from a column's heading whether it is needed; None if all are. The others may be
                left unread, except one that `Column.is_time`.

        Raises:
            InputError: The file is damaged, too large or ambiguous. The message names the file and the cure.
        """

    @hookspec(firstresult=True)
    def read_calibration(self, path: Path) -> Calibration:
        """Read an ECU's constants, curves and maps.

        Raises:
            InputError: The file as a whole cannot be read. One bad entry belongs in `Calibration.unusable`.
        """
