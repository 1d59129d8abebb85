"""The default preset: learn models from sweeps, optimise on them, and confirm every cell on the engine."""

from collections.abc import Mapping
from typing import Any

import attrs

from kennfeld import hookimpl

USUAL_SOLVER = {"plugin": "highs", "effort": 0}


@attrs.frozen(kw_only=True, eq=False)
class GuidedPreset:
    """Sweeps guided by models, then one tour that trims and confirms each cell. The fewest bench hours."""

    @hookimpl
    def preset_defaults(self) -> Mapping[str, Any]:
        return {
            "planner": {"plugin": "guided"},
            "cleaner": {"plugin": "model"},
            "solver": dict(USUAL_SOLVER),
            "gap_closer": {"plugin": "guided"},
            "strategy": {"until": "planner", "attempts": 3, "patience": 40},
        }
