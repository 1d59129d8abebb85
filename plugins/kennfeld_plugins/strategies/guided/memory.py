"""What the guided plugins leave in ``state.memory``, for each other and for a resumed run."""

from collections.abc import Mapping
from typing import Any

from kennfeld import State

PREFIX = "guided.1"
"""Give a topic a new name when what it holds changes. A resumed run then works it out anew."""


def remember(state: State, topic: str, notes: Mapping[str, Any]) -> None:
    """Keep notes on a topic."""
    state.memory[f"{PREFIX}.{topic}"] = notes


def recall(state: State, topic: str) -> Mapping[str, Any] | None:
    """What `remember` has kept."""
    return state.memory.get(f"{PREFIX}.{topic}")


def phase_key(state: State) -> str:
    """Changes when a new phase asks for something else."""
    domain = state.domain
    limits = [limit.name for limit in state.limits]
    return repr([domain.lower.tolist(), domain.upper.tolist(), limits])
