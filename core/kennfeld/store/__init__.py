"""A run's folder: the SQLite store and the files written from it."""
