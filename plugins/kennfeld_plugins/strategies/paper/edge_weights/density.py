"""The paper's edge weight."""

import attrs
import numpy as np

from kennfeld import Floats, Ints, hookimpl

TIE_BREAK = 1e-6
"""The weight of the longest edge's travel: so small that a whole route's weighs less than one data point."""


@attrs.frozen(kw_only=True, eq=False)
class DensityWeight:
    """The data density of the two boxes together, so that routes run through what is least known.

    Between empty boxes the density is zero and routes would tie, so travel time decides there.
    """

    @hookimpl
    def weigh_edges(self, edges: Ints, volumes: Floats, counts: Floats, travel_s: Floats) -> Floats:
        first, second = edges.T
        points = counts[first] + counts[second]
        volume = volumes[first] + volumes[second]
        longest_s = np.max(travel_s, initial=0.0) or 1.0
        return points / volume + TIE_BREAK * travel_s / longest_s
