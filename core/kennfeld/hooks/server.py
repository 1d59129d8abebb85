"""Servers put a simulated engine behind a bench protocol, for rehearsal."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Protocol

from kennfeld.hooks.markers import hookspec
from kennfeld.study.schema import Study


class ServerHooks(Protocol):
    """Role ``server``, which ``kennfeld simulate-bench`` runs. Both hooks are required."""

    @hookspec(firstresult=True)
    def start_server(self, study: Study, folder: Path) -> Mapping[str, Any]:
        """Serve the study's simulated oracle on loopback, in the background, and return once clients can connect.

        Files that a client needs, such as an A2L, go into ``folder``, which exists.

        Returns:
            The ``[oracle]`` table that reaches the server. Its paths are relative to ``folder``.

        Raises:
            InputError: The study or an option does not suit the server, or a port is taken.
        """

    @hookspec(firstresult=True)
    def stop_server(self) -> list[str]:
        """Stop serving. Safe to call after a failed start.

        Returns:
            What the bench saw, as lines for the user.
        """
