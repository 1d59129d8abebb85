"""A convex quadratic program over the cells of a map, solved by an interior-point method on a banded matrix.

Every constraint is elastic: it may be broken, at a cost for each unit. So there is always an answer, and the
costs decide what gives way when a study asks for the impossible.
"""

import attrs
import numpy as np
from scipy.linalg import LinAlgError, cho_solve_banded, cholesky_banded

from kennfeld import Floats, Ints


@attrs.frozen(eq=False)
class Rows:
    """Constraints ``a @ move <= room``. Each unit beyond that costs ``cost``; the two have one shape."""

    room: Floats
    cost: Floats


@attrs.frozen(kw_only=True, eq=False)
class Program:
    """Find the move of each of c cells, shape (c, d), that costs least.

    Attributes:
        gradient: Shape (c, d).
        hessian: Of each cell, shape (c, d, d).
        pairs: Neighbouring cells, the lower number first, shape (p, 2).
        springs: The curvature of the cost in the difference of each pair's moves, shape (p, d).
        local_slopes: The ``a`` of ``local``, shape (c, r, d).
        total_slopes: The ``a`` of ``totals``, shape (l, c, d).
        local: Constraints on single cells, shape (c, r).
        steps: On the first move of a pair less the second, and on its negative, shape (2, p, d).
        box: On the move and on its negative, shape (2, c, d).
        totals: On all cells together, shape (l,).
    """

    gradient: Floats
    hessian: Floats
    pairs: Ints
    springs: Floats
    local_slopes: Floats
    total_slopes: Floats
    local: Rows
    steps: Rows
    box: Rows
    totals: Rows

    def solve(self) -> tuple[Floats, Floats, Floats]:
        """The move, and the prices of ``local`` and of ``totals``. Mehrotra's predictor-corrector method."""
        groups = self.local, self.steps, self.box, self.totals
        room = np.concatenate([group.room.ravel() for group in groups])
        cost = np.concatenate([np.maximum(group.cost, 1e-9).ravel() for group in groups])
        move = np.zeros_like(self.gradient)
        price = np.minimum(cost / 2, 1.0)
        # Row 0: the slack and its price. Row 1: the excess, and what is left of the cost.
        dual = np.stack([price, cost - price])
        primal = np.stack([np.maximum(room, 0), np.maximum(-room, 0)]) + np.minimum(0.1 / dual, 1.0)
        for _ in range(40):
            gap = float((primal * dual).mean())
            unmet = self._apply(move) + primal[0] - primal[1] - room
            if gap < 1e-6 and np.abs(unmet).max() < 1e-5:
                break
            try:
                newton = _Newton(self, primal, dual, unmet, self._slope(move) + self._transposed(dual[0]))
            except LinAlgError:  # So close to the answer that rounding has taken over.
                break
            _, d_primal, d_dual = newton.direction(-primal * dual)
            hoped = (primal + _reach(primal, d_primal) * d_primal) * (dual + _reach(dual, d_dual) * d_dual)
            aim = gap * max(float(hoped.mean()) / gap, 0.1) ** 2
            d_move, d_primal, d_dual = newton.direction(aim - primal * dual - d_primal * d_dual)
            length = 0.995 * min(_reach(primal, d_primal), _reach(dual, d_dual))
            move, primal, dual = move + length * d_move, primal + length * d_primal, dual + length * d_dual
        local, _, _, totals = self._split(dual[0])
        return move, local, totals

    def _split(self, rows: Floats) -> list[Floats]:
        shapes = [group.room.shape for group in (self.local, self.steps, self.box, self.totals)]
        parts = np.split(rows, np.cumsum([np.prod(shape) for shape in shapes[:-1]]))
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def _apply(self, move: Floats) -> Floats:
        apart = move[self.pairs[:, 0]] - move[self.pairs[:, 1]]
        parts = self.local_slopes @ move[:, :, None], apart, -apart, move, -move, np.tensordot(self.total_slopes, move)
        return np.concatenate([part.ravel() for part in parts])

    def _transposed(self, rows: Floats) -> Floats:
        local, steps, box, totals = self._split(rows)
        result = (local[:, None] @ self.local_slopes)[:, 0] + np.tensordot(totals, self.total_slopes, 1)
        return result + box[0] - box[1] + onto_cells(self.pairs, steps[0] - steps[1], len(result), -1)

    def _slope(self, move: Floats) -> Floats:
        pull = self.springs * (move[self.pairs[:, 0]] - move[self.pairs[:, 1]])
        return self.gradient + (self.hessian @ move[:, :, None])[..., 0] + onto_cells(self.pairs, pull, len(move), -1)

    def _banded(self, local: Floats, steps: Floats, box: Floats) -> Floats:
        """The lower band of the Hessian plus the rows of one or two cells, each with the given stiffness."""
        cells, size = self.gradient.shape
        links = self.springs + steps.sum(axis=0)
        blocks = self.hessian + (self.local_slopes.transpose(0, 2, 1) * local[:, None]) @ self.local_slopes
        apart = (self.pairs[:, 1] - self.pairs[:, 0]) * size
        band = np.zeros((cells, size, int(apart.max(initial=size - 1)) + 1))
        below, column = np.tril_indices(size)
        band[:, column, below - column] = blocks[:, below, column]
        band[:, :, 0] += box.sum(axis=0) + onto_cells(self.pairs, links, cells, 1)
        band[:, :, 0] *= 1 + 1e-13
        band[self.pairs[:, 0], :, apart] = -links
        return band.reshape(cells * size, -1).T


class _Newton:
    """The linear system of one iteration. The few dense rows of the totals enter by Woodbury's identity."""

    def __init__(self, program: Program, primal: Floats, dual: Floats, unmet: Floats, slope: Floats) -> None:
        self.program, self.primal, self.dual, self.unmet, self.slope = program, primal, dual, unmet, slope
        self.stiffness = 1 / ((primal / dual).sum(axis=0) + 1e-11)
        local, steps, box, totals = program._split(self.stiffness)
        band = program._banded(local, steps, box)
        self.factor = cholesky_banded(band, lower=True, overwrite_ab=True, check_finite=False), True
        self.dense = program.total_slopes.reshape(len(totals), slope.size)
        self.through = cho_solve_banded(self.factor, self.dense.T, check_finite=False)
        self.small = np.diag(1 / totals) + self.dense @ self.through

    def direction(self, wanted: Floats) -> tuple[Floats, Floats, Floats]:
        """The changes of move, primal and dual that change each product of the last two by ``wanted``."""
        program = self.program
        shift = self.unmet + wanted[0] / self.dual[0] - wanted[1] / self.dual[1]
        right = -self.slope - program._transposed(self.stiffness * shift)
        plain = cho_solve_banded(self.factor, right.ravel(), check_finite=False)
        d_move = (plain - self.through @ np.linalg.lstsq(self.small, self.dense @ plain, 1e-15)[0]).reshape(right.shape)
        d_price = self.stiffness * (program._apply(d_move) + shift)
        d_dual = np.stack([d_price, -d_price])
        return d_move, (wanted - self.primal * d_dual) / self.dual, d_dual


def onto_cells(pairs: Ints, values: Floats, cells: int, sign: int) -> Floats:
    """Add each pair's row of ``values`` to its first cell, and ``sign`` times that to its second."""
    size = values.shape[1]
    first, second = ((pairs[:, side, None] * size + np.arange(size)).ravel() for side in (0, 1))
    flat = values.ravel()
    sums = np.bincount(first, flat, cells * size) + sign * np.bincount(second, flat, cells * size)
    return np.asarray(sums, float).reshape(-1, size)


def _reach(values: Floats, change: Floats) -> float:
    """The share of ``change``, at most all, that leaves every value positive."""
    return 1 / max(float((-change / values).max()), 1.0)
