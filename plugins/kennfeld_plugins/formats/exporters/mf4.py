"""ASAM MDF 4.10."""

from pathlib import Path

import attrs
import numpy as np

from kennfeld import InputError, Table, hookimpl

# The name of a group's clock, and the format's code for what it counts
_OVER_TIME = ("time", 1)
_OVER_INDEX = ("index", 4)


@attrs.frozen(kw_only=True, eq=False)
class Mf4Exporter:
    """Write the measurements as MDF 4.10: one group, over time, or over the row number if the times are unknown."""

    @hookimpl
    def write_measurements(self, table: Table, path: Path) -> None:
        try:
            from asammdf import MDF, Signal
        except ImportError as error:
            raise InputError('Writing MF4 needs asammdf. In the checkout, run: pip install ".[mdf]"') from error
        time, *channels = table.columns
        timed = np.isfinite(time.values).all()
        order = np.argsort(time.values, kind="stable") if timed else np.arange(len(table))
        signals = [
            Signal(
                samples=column.values[order],
                timestamps=time.values[order] if timed else order.astype(float),
                name=column.heading,
                unit=column.unit,
                invalidation_bits=np.isnan(column.values[order]) if np.isnan(column.values).any() else None,
                master_metadata=_OVER_TIME if timed else _OVER_INDEX,
            )
            for column in channels
        ]
        # Given a path, asammdf would change its suffix.
        with MDF(version="4.10") as recording, path.open("wb+") as file:
            recording.header.description = " ".join(table.notes)
            recording.append(signals, comment=" ".join(["kennfeld", *table.notes]), common_timebase=True)
            recording.save(file)
