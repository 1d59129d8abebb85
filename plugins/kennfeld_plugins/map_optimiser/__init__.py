"""From models to a whole map, by sequential quadratic programming over all cells at once.

Start with `optimiser.optimise`, which takes a `MapProblem` and improves a `Draft`. There are c cells and d dynamic
actuators, and a map is an array of shape (c, d) in the unit cube.
"""
