"""What the ``gp`` cleaner leaves in ``state.memory`` for later rounds and for the ``trim`` gap closer."""

BEST = "gp.best"
"""For each cell the setting that the search ended with, also where that misses the cell."""
REACHED = "gp.reached"
"""The cells that the models could reach."""
REPAIRS = "gp.repairs"
"""How many confirmations have failed."""
