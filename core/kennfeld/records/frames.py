"""The meeting point with pandas, which is optional."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from kennfeld.errors import InputError

if TYPE_CHECKING:
    import pandas

IN_STUDY_UNITS = "kennfeld_in_study_units"
"""The key in the ``attrs`` of a DataFrame that kennfeld made: its columns need no matching and no conversion."""


class _RecognisesFrames(type):
    def __instancecheck__(cls, value: object) -> bool:
        pandas = sys.modules.get("pandas")  # Whoever has a DataFrame has imported it.
        return pandas is not None and isinstance(value, pandas.DataFrame)


class DataFrame(metaclass=_RecognisesFrames):
    """Stands for pandas' class in annotations and in ``isinstance``, without importing pandas."""

    DESCRIPTION = "a DataFrame"


def new_frame(columns: Mapping[str, Any]) -> pandas.DataFrame:
    """A DataFrame with copies of these columns.

    Raises:
        InputError: pandas is not installed.
    """
    try:
        import pandas
    except ImportError as error:
        raise InputError("to_pandas: this needs pandas. Install it with: pip install pandas") from error
    frame = pandas.DataFrame(dict(columns), copy=True)
    frame.attrs[IN_STUDY_UNITS] = True
    return frame
