"""Finding the best map on the models."""
