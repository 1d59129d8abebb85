"""From models to a whole map."""
