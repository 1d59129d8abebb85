"""The study: its keys, its units, and how a file becomes a validated record."""
