"""Events as a log file."""

import json
from pathlib import Path
from typing import Any

import attrs

from kennfeld import Event, Study, hookimpl


@attrs.frozen(kw_only=True, eq=False)
class LogObserver:
    """Append each event to a file as a line of JSON, for a dashboard or an alarm to follow.

    Attributes:
        file: The log.
    """

    file: Path

    @hookimpl
    def check_study(self, study: Study) -> list[str]:
        if self.file.parent.is_dir():
            return []
        return [f"the folder of {self.file} does not exist. Create it."]

    @hookimpl
    def observe_event(self, event: Event) -> None:
        if event.kind == "progress":
            return
        line = json.dumps(attrs.asdict(event), default=_from_numpy)
        with self.file.open("a", encoding="utf-8") as log:
            log.write(line + "\n")


def _from_numpy(value: Any) -> Any:
    """A NumPy number or array as JSON can hold it."""
    return value.tolist()
