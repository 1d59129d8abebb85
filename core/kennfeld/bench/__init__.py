"""The bench guard: the only code that talks to an oracle."""
