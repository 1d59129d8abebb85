"""From measurements to models of the engine's steady state."""
