"""The edge weight that counts boxes."""

import attrs
import numpy as np

from kennfeld import Floats, Ints, hookimpl


@attrs.frozen(kw_only=True, eq=False)
class UniformWeight:
    """Every edge weighs the same, so that a route passes through as few boxes as it can."""

    @hookimpl
    def weigh_edges(self, edges: Ints) -> Floats:
        return np.ones(len(edges))
