"""Solvers of the selection problem. `solver` gives the order of the stages, and ``docs/solver.md`` explains them."""
