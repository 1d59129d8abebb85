"""Driving cycles: from a speed trace and a vehicle to seconds in each cell, and the totals over them."""
