"""Edge weights: what it costs the box-graph planner to step from box to box."""
