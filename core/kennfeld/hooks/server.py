"""Servers put a simulated engine behind a bench protocol, for rehearsal."""

from typing import Protocol


class ServerHooks(Protocol):
    """Role ``server``."""
