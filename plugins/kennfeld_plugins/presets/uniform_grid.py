"""The paper's baseline."""

from collections.abc import Mapping
from typing import Any

import attrs

from kennfeld import hookimpl
from kennfeld_plugins.presets.paper import PaperPreset


@attrs.frozen(kw_only=True, eq=False)
class UniformGridPreset:
    """A baseline: the ``paper`` preset with ever finer uniform grids in place of random routes and refinement."""

    @hookimpl
    def preset_defaults(self) -> Mapping[str, Any]:
        return {**PaperPreset().preset_defaults(), "planner": {"plugin": "uniform-grid"}, "refiners": []}
