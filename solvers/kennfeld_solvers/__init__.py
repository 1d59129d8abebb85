"""Solvers of the selection problem."""
