"""Running the real loop and guard with plugins that are objects rather than installed names."""

import contextlib
import copy
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any
from unittest import mock

from kennfeld import plugins
from kennfeld.bench.motion import Motion
from kennfeld.loop.plugin_manager import PluginManager
from kennfeld.records.event import Event
from kennfeld.store.run import Run
from kennfeld.tasks.run import resume, run
from kennfeld.testing.stand_ins import BlindPlanner, SmallEngine, StandInPreset

STUDY = Path(__file__).with_name("study.toml")
UNDER_TEST = {"plugin": "under-test"}
STAND_INS = {"oracle": SmallEngine, "planner": BlindPlanner, "preset": StandInPreset}

Spy = Callable[[str, dict[str, Any], Callable[..., Any]], Any]
"""Gets a hook's name, its arguments and the call itself, and returns the answer."""


@contextlib.contextmanager
def installed(makers: Mapping[tuple[str, str], Callable[[], object]]) -> Iterator[None]:
    """Let studies name these plugins, by role and name, and the stand-ins. No report is written meanwhile."""
    known = {**{(role, "stand-in"): kind for role, kind in STAND_INS.items()}, **makers}
    find_class = plugins.find_class

    def find(role: str, name: Any, where: str) -> tuple[Any, str]:
        return (known[role, name], "kennfeld.testing") if (role, name) in known else find_class(role, name, where)

    with mock.patch.object(plugins, "find_class", find), mock.patch("kennfeld.tasks.run.refresh"):
        yield


def calibrate_with(
    role: str, plugin: object, out: Path, overrides: Mapping[str, Any], *, spy: Spy | None = None, breaks: int = 0
) -> Run:
    """Calibrate the small engine with a plugin.

    The run is interrupted up to ``breaks`` times, and each time resumed with an unused copy of the plugin.
    """
    key, table = ("refiners", [UNDER_TEST]) if role == "refiner" else (role, UNDER_TEST)
    call = PluginManager.call
    seen: set[tuple[str, str]] = set()

    def spied(plugins: PluginManager, where: str, hook: str, **arguments: Any) -> Any:
        if spy and where.startswith(key):
            return spy(hook, arguments, lambda **changed: call(plugins, where, hook, **arguments | changed))
        return call(plugins, where, hook, **arguments)

    def interrupt(event: Event) -> None:
        moment = event.kind, event.message
        if event.kind in ("round", "gaps") and moment not in seen and len(seen) < breaks:
            seen.add(moment)
            raise KeyboardInterrupt

    with (
        installed({(role, "under-test"): lambda: copy.deepcopy(plugin)}),
        mock.patch.object(PluginManager, "call", spied),
        mock.patch.object(Motion, "park"),  # As after a kill. The way home would use up bench time and noise.
    ):
        while True:
            before = len(seen)
            try:
                if seen:
                    return resume(out, on_event=interrupt)
                return run(STUDY, out, overrides={**overrides, key: table}, on_event=interrupt)
            except KeyboardInterrupt:
                if len(seen) == before:
                    raise  # The user's own Ctrl-C.
