"""The default strategy: sweeps that models guide, then a tour that confirms each cell."""
