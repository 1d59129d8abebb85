"""The solver ``highs``."""

from typing import Any

import attrs

from kennfeld_solvers.branching import FEASIBILITY_TOLERANCE, BranchingRequest
from kennfeld_solvers.solver import StagedSolver


@attrs.frozen(kw_only=True, eq=False)
class HighsSolver(StagedSolver):
    """Choose the points by the fast start, then with HiGHS.

    Attributes:
        gap: Stop once the map is proven to be within this share of the least cost. 0 is exact.
        time_limit_s: For the whole solve. At the limit the best map so far is returned, with its bound.
        effort: The most branch-and-bound nodes; 0 for the fast start alone. Unlike the time limit it gives
            the same map on every run. Absent: no limit.
    """

    def run_model(self, model: Any, request: BranchingRequest) -> Any:
        import highspy
        from pyomo.contrib.solver.solvers.highs import Highs

        highspy.Highs.resetGlobalScheduler(True)  # It refuses one thread if it has been used with more.
        interface = Highs()
        interface.set_instance(model)
        options: dict[str, Any] = {"output_flag": False, "mip_feasibility_tolerance": FEASIBILITY_TOLERANCE}
        if request.nodes is not None:
            options["mip_max_nodes"] = min(request.nodes, highspy.kHighsIInf)
        return interface.solve(
            model,
            time_limit=request.time_limit_s,
            solver_options=options,
            auto_updates=dict.fromkeys(interface.config.auto_updates, False),
            **request.settings,
        )
