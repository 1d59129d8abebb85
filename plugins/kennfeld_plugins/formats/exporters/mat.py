"""MATLAB's MAT format, version 5."""

import re
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from kennfeld import Calibration, InputError, hookimpl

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

        variables: dict[str, Any] = {_REMARKS: np.array(calibration.remarks, object).reshape(-1, 1)}
        for label, table in calibration.maps.items():
            name = re.sub(r"^(?=_)", "x", re.sub(r"\W", "_", label))[:_NAME_LENGTH]
            (x, y), (x_unit, y_unit) = table.axes, table.axis_units
            info = {"label": label, "description": table.description, "unit": table.unit}
            info |= {"x_unit": x_unit, "y_unit": y_unit}
            own = {name: table.values, f"{name}_x": x, f"{name}_y": y, f"{name}_info": info}
            if taken := sorted(own.keys() & variables.keys()):
                raise InputError(
                    f'The map "{label}" needs the MATLAB name {taken[0]}, which is taken. Change its label.'
                )
            variables |= own
        with path.open("wb") as file:
            savemat(file, variables, oned_as="row")
