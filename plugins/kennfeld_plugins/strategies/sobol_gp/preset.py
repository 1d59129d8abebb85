"""The workflow of the commercial model-based tools, as a baseline."""

from collections.abc import Mapping
from typing import Any

import attrs

from kennfeld import hookimpl


@attrs.frozen(kw_only=True, eq=False)
class SobolGpPreset:
    """A baseline: measure a space-filling design, fit Gaussian processes, optimise on them, trim and confirm.

    A map that fails its confirmation is repaired on models refitted to the confirming readings.
    ``planner.points`` sets the size of the design.
    """

    @hookimpl
    def preset_defaults(self) -> Mapping[str, Any]:
        return {
            "strategy": {"until": "planner", "attempts": 8},
            "planner": {"plugin": "sobol"},
            "cleaner": {"plugin": "gp"},
            "solver": {"plugin": "highs", "effort": 0},
            "gap_closer": {"plugin": "trim"},
        }
