"""The solver ``scip``."""

import attrs

from kennfeld import Selection, SelectionProblem, hookimpl
from kennfeld_solvers.formulation import solve


@attrs.frozen(kw_only=True, eq=False)
class ScipSolver:
    """Choose the points with SCIP."""

    gap: float = attrs.field(default=0.001, validator=attrs.validators.ge(0))
    time_limit_s: float = attrs.field(default=300.0, validator=attrs.validators.gt(0))
    effort: int | None = None

    @hookimpl
    def solve_selection(self, problem: SelectionProblem) -> Selection:
        return solve(problem, "scip_direct", self.gap, self.time_limit_s, {"numerics/feastol": 1e-9})
