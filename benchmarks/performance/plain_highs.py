"""The baseline: the whole compact integer program, handed straight to HiGHS."""

import numpy as np
from scipy import sparse

from kennfeld import SelectionProblem


def solve_plainly(problem: SelectionProblem, gap: float) -> None:
    """Return when HiGHS, on one thread, has reached the gap. Holes cost nothing, as with prey values."""
    import highspy

    points, cells = len(problem.cell), len(problem.hole_usage)
    shape = (cells, points + cells)
    stacks = sparse.csr_array((np.ones(shape[1]), (np.append(problem.cell, range(cells)), range(shape[1]))), shape)
    holes = sparse.eye_array(*shape, k=points, format="csr")
    first, second = np.vstack([problem.neighbours, problem.neighbours[:, ::-1]]).T
    rows = [stacks, sparse.csr_array(np.vstack([problem.usage, problem.hole_usage]).T / problem.limits[:, None])]
    upper = [np.ones(cells), np.ones(len(problem.limits))]
    for values, step in zip(problem.settings.T, problem.steps, strict=True):
        # Neighbours' settings differ by at most the step; a hole counts as whichever end of the range suits.
        sums = stacks * np.append(values - values.min(), np.zeros(cells))
        rows.append(sums[first] - sums[second] - np.ptp(values) * holes[second])
        upper.append(np.full(len(first), step))
    matrix, high = sparse.vstack(rows, format="csr"), np.concatenate(upper)
    highs, columns = highspy.Highs(), np.arange(shape[1], dtype=np.int32)
    for option, value in {"output_flag": False, "threads": 1, "mip_rel_gap": gap}.items():
        highs.setOptionValue(option, value)
    highs.addVars(len(columns), np.zeros(len(columns)), np.ones(len(columns)))
    highs.changeColsCost(len(columns), columns, np.append(problem.cost, np.zeros(cells)))
    highs.changeColsIntegrality(len(columns), columns, np.ones(len(columns), np.uint8))
    low = np.append(np.ones(cells), np.full(len(high) - cells, -np.inf))
    highs.addRows(len(high), low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS ended with {highs.getModelStatus()}")
