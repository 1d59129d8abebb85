"""What the guided planner, cleaner and gap closer share: models of the engine, and the best map on them."""
