"""Measurements as columns."""

import enum
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from kennfeld.records.arrays import Floats, floats, read_only


class Origin(enum.IntEnum):
    """Where the values of a row come from."""

    MEASURED = 0
    """One sample of a sweep, or a row of a file."""
    STEADY = 1
    """The mean of a steady-state reading."""
    PREDICTED = 2
    """A model."""


class Points:
    """An immutable table with a column for each channel, in the study's units.

    ``points["nox"]`` is a column and ``points.take(rows)`` a smaller table. A scalar given for
    ``time_s``, ``origin`` or an error stands for every row.

    Attributes:
        columns: Channel name to values, shape (n,).
        time_s: Bench time of each row; NaN where it is unknown. Consecutive samples differ by ``bench.sample_s``.
        origin: The `Origin` of each row.
        errors: Channel name to the standard error of each value, for the channels that have one.
    """

    __slots__ = ("columns", "errors", "origin", "time_s")

    def __init__(
        self,
        columns: Mapping[str, ArrayLike],
        *,
        time_s: ArrayLike = np.nan,
        origin: ArrayLike = Origin.MEASURED,
        errors: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        self.columns: Mapping[str, Floats] = MappingProxyType({k: floats(v) for k, v in columns.items()})
        shapes = {column.shape for column in self.columns.values()} or {(0,)}
        shape = shapes.pop()
        if shapes or len(shape) != 1:
            raise ValueError("the columns of Points must be one-dimensional and equally long")
        self.time_s: Floats = np.broadcast_to(floats(time_s), shape)
        self.origin = np.broadcast_to(read_only(origin, np.int8), shape)
        self.errors: Mapping[str, Floats] = MappingProxyType(
            {name: np.broadcast_to(floats(error), shape) for name, error in (errors or {}).items()}
        )

    @classmethod
    def empty(cls, names: Iterable[str]) -> "Points":
        """A table with these channels and no rows."""
        return cls({name: np.empty(0) for name in names})

    @classmethod
    def concat(cls, parts: Sequence["Points"]) -> "Points":
        """The rows of all parts, with the channels of the first part that has rows."""
        filled = [part for part in parts if len(part)]
        if len(filled) <= 1:
            return (filled or parts)[0]
        with_errors = [name for name in filled[0].columns if any(name in part.errors for part in filled)]
        return cls(
            {name: np.concatenate([part[name] for part in filled]) for name in filled[0].columns},
            time_s=np.concatenate([part.time_s for part in filled]),
            origin=np.concatenate([part.origin for part in filled]),
            errors={name: np.concatenate([part.error(name) for part in filled]) for name in with_errors},
        )

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    def __repr__(self) -> str:
        return f"Points({len(self)} rows of {', '.join(self.columns)})"

    def __reduce__(self) -> tuple[object, ...]:
        return _rebuild, (dict(self.columns), self.time_s, self.origin, dict(self.errors))

    def error(self, name: str) -> Floats:
        """The standard errors of a channel; zero where there is none."""
        return self.errors.get(name, np.broadcast_to(0.0, len(self)))

    def matrix(self, names: Iterable[str]) -> Floats:
        """A new array of shape (n, len(names))."""
        columns = [self.columns[name] for name in names]
        return np.stack(columns, axis=1) if columns else np.empty((len(self), 0))

    def take(self, rows: ArrayLike | slice) -> "Points":
        """The rows named by a mask, a slice or a list of indices."""
        index = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        if not isinstance(index, slice) and not index.size:
            index = slice(0, 0)
        return Points(
            {name: column[index] for name, column in self.columns.items()},
            time_s=self.time_s[index],
            origin=self.origin[index],
            errors={name: error[index] for name, error in self.errors.items()},
        )

    def with_columns(self, columns: Mapping[str, ArrayLike]) -> "Points":
        """The same rows with some columns replaced or added."""
        return Points({**self.columns, **columns}, time_s=self.time_s, origin=self.origin, errors=self.errors)

    def with_origin(self, origin: ArrayLike) -> "Points":
        """The same rows with another `Origin`."""
        return Points(self.columns, time_s=self.time_s, origin=origin, errors=self.errors)


def _rebuild(columns: dict[str, Floats], time_s: Floats, origin: ArrayLike, errors: dict[str, Floats]) -> Points:
    return Points(columns, time_s=time_s, origin=origin, errors=errors)
