"""MATLAB's MAT format, version 5."""

import re
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from kennfeld import Calibration, CalibrationMap, InputError, hookimpl

_REMARKS = "kennfeld_remarks"
_NAME_LENGTH = 63 - len("_info")


@attrs.frozen(kw_only=True, eq=False)
class MatExporter:
    """Write the maps for MATLAB, as Simulink's 2-D Lookup Table takes them.

    For each label there are ``LABEL``, with a row for each x; the breakpoints ``LABEL_x`` and ``LABEL_y``;
    and the struct ``LABEL_info`` with the units. ``kennfeld_remarks`` says whether the maps can be trusted.
    """

    @hookimpl
    def write_maps(self, calibration: Calibration, path: Path) -> None:
        from scipy.io import savemat

        remarks = np.array(calibration.remarks, object).reshape(-1, 1)
        variables: dict[str, Any] = {_REMARKS: remarks}
        for label, table in calibration.maps.items():
            own = _variables(label, table)
            if taken := sorted(own.keys() & variables.keys()):
                raise InputError(
                    f'The map "{label}" needs the MATLAB name {taken[0]}, which is taken. Change its label.'
                )
            variables |= own
        with path.open("wb") as file:
            savemat(file, variables, oned_as="row")


def _variables(label: str, table: CalibrationMap) -> dict[str, Any]:
    name = _matlab_name(label)
    x, y = table.axes
    x_unit, y_unit = table.axis_units
    info = {
        "label": label,
        "description": table.description,
        "unit": table.unit,
        "x_unit": x_unit,
        "y_unit": y_unit,
    }
    return {name: table.values, f"{name}_x": x, f"{name}_y": y, f"{name}_info": info}


def _matlab_name(label: str) -> str:
    """Letters, digits and ``_``, with a letter first."""
    name = re.sub(r"\W", "_", label)
    if name.startswith("_"):
        name = f"x{name}"
    return name[:_NAME_LENGTH]
