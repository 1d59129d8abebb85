"""The usual model-based workflow: a space-filling design, models, and a map optimised on them."""
