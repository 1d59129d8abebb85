"""The edge weight that counts bench time."""

import attrs

from kennfeld import Floats, hookimpl


@attrs.frozen(kw_only=True, eq=False)
class TravelTimeWeight:
    """The seconds from one box's centre to the next, so that a route is the quickest one."""

    @hookimpl
    def weigh_edges(self, travel_s: Floats) -> Floats:
        return travel_s
