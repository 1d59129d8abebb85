"""Experiments: many runs of variants of a study, in parallel, and their comparison."""
