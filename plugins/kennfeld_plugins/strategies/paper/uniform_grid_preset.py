"""The paper's baseline."""

from collections.abc import Mapping
from typing import Any

import attrs

from kennfeld import hookimpl
from kennfeld_plugins.strategies.paper.preset import PaperPreset


@attrs.frozen(kw_only=True, eq=False)
class UniformGridPreset:
    """A baseline: the ``paper`` preset with ever finer uniform grids in place of random routes and refinement."""

    @hookimpl
    def preset_defaults(self) -> Mapping[str, Any]:
        paper = PaperPreset().preset_defaults()
        # A grid brings nothing new for long stretches, until it gets to the right level of some actuator.
        strategy = {**paper["strategy"], "patience": 8}
        return {**paper, "strategy": strategy, "planner": {"plugin": "uniform-grid"}, "refiners": []}
