"""The sections of a run's report. Each function gives one, or None where the run has nothing to show."""
