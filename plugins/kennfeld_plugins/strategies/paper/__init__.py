"""The paper's method, and its baseline of uniform grids."""
