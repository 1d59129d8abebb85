"""Arithmetic on an array that is cut into consecutive runs, such as the choices of each cell."""

import numpy as np

from kennfeld import Floats, Ints


class Stacks:
    """Consecutive runs of an array, none of them empty.

    Attributes:
        owner: The run of each element: 0, 0, 1, 1, 1, 2, ...
        starts: The first element of each run.
        sizes: The length of each run.
    """

    def __init__(self, keys: Ints) -> None:
        """Start a new run wherever ``keys`` changes."""
        self.starts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
        self.sizes = np.diff(self.starts, append=len(keys))
        self.owner = self.spread(np.arange(len(self.starts)))

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def place(self) -> Ints:
        """Each element's position in its run."""
        return np.arange(len(self.owner)) - self.spread(self.starts)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Each run's value for all of its elements."""
        return values.repeat(self.sizes, axis=-1)

    def least(self, values: Floats) -> Floats:
        """The minimum of each run."""
        return np.minimum.reduceat(values, self.starts, axis=-1)

    def most(self, values: Floats) -> Floats:
        """The maximum of each run."""
        return np.maximum.reduceat(values, self.starts, axis=-1)

    def total(self, values: Floats) -> Floats:
        """The sum of each run."""
        return np.add.reduceat(values, self.starts, axis=-1)

    def excess(self, values: Floats) -> Floats:
        """How far each element lies above the minimum of its run."""
        return values - self.spread(self.least(values))

    def best(self, values: Floats) -> Ints:
        """The first smallest element of each run."""
        hits = np.flatnonzero(values == self.spread(self.least(values)))
        return hits[np.searchsorted(hits, self.starts)]

    def order(self, values: Floats) -> Ints:
        """The permutation that sorts each run."""
        return np.lexsort((values, self.owner))

    def rank(self, values: Floats) -> Ints:
        """How many elements of its run come before each element when the run is sorted."""
        ranks = np.empty(len(values), np.intp)
        ranks[self.order(values)] = self.place
        return ranks

    def soften(self, values: Floats) -> tuple[Floats, Floats]:
        """The soft minimum ``-log(sum(exp(-values)))`` of each run, and each element's share in that sum."""
        least = self.least(values)
        weights = np.exp(np.maximum(self.spread(least) - values, -100.0))  # Subnormal numbers are slow.
        sums = self.total(weights)
        return least - np.log(sums), weights / self.spread(sums)
