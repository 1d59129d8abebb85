"""What a user can ask for: one module for each call of the Python API."""
