"""What every plugin has to do, whatever its role."""

import copy
import inspect
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, ClassVar

from kennfeld.plugins import ROLES, Plugin, new_manager, register
from kennfeld.store.run import Run
from kennfeld.testing.harness import calibrate_with, hooks_called, study_key


class Contract:
    """The base of the suites. Each test gets the plugin from the fixture ``plugin``."""

    role: ClassVar[str]

    def _hooks(self, plugin: object) -> Any:
        manager = new_manager(self.role)
        kind = type(plugin)
        named = Plugin(role=self.role, name=kind.__name__, package=kind.__module__, instance=plugin)
        register(manager, named, self.role)
        return manager.hook

    def test_has_the_hooks_of_its_role(self, plugin: object) -> None:
        self._hooks(plugin)  # Raises with the hooks that are missing, misspelt or of another role.

    def test_hook_arguments_have_no_defaults(self, plugin: object) -> None:
        for name, caller in vars(self._hooks(plugin)).items():
            for implementation in caller.get_hookimpls():
                assert not implementation.kwargnames, f"pluggy would ignore the values passed to {name}"

    def test_can_be_used_twice_in_a_study(self, plugin: object) -> None:
        assert plugin != copy.copy(plugin), "pluggy refuses plugins that compare equal: give the class eq=False"

    def test_has_a_docstring(self, plugin: object) -> None:
        assert inspect.cleandoc(type(plugin).__doc__ or ""), "`kennfeld plugins NAME` shows the class's docstring"


class LoopContract(Contract):
    """The base of the suites that calibrate a small engine with the real loop and guard.

    Attributes:
        overrides: Keys for the suite's study, such as ``{"strategy.preset": "paper"}`` for a plugin
            that needs that preset's other steps.
    """

    overrides: ClassVar[Mapping[str, Any]] = {}
    _role_keys: ClassVar[Mapping[str, Any]] = {}
    """What the study needs so that a plugin of this role is used at all."""

    def _check(self, hook: str, arguments: dict[str, Any], call: Callable[..., Any]) -> Any:
        """Make a call of the plugin, check its answer, and pass that on."""
        return call()

    def _calibrate(self, plugin: object, out: Path, keys: Mapping[str, Any], breaks: int = 0) -> Run:
        overrides = {**self._role_keys, **keys, **self.overrides}
        return calibrate_with(self.role, plugin, out, overrides, spy=self._check, breaks=breaks)

    def _calibrate_with_effect(self, plugin: object, out: Path) -> Run:
        """A run that ignores the plugin would pass every other check, and prove nothing."""
        with hooks_called() as called:
            run = self._calibrate(plugin, out, {})
        for warning in run.result.warnings:
            assert not _says_no_effect(warning, self.role), f"the suite's study ignores the plugin. {warning}"
        _, main_hooks = ROLES[self.role]
        for hook in main_hooks:
            assert hook in called, f"{hook} was never called: choose overrides under which the plugin is used"
        return run


def _says_no_effect(warning: str, role: str) -> bool:
    """Whether a warning is about the whole plugin, and not about one of its options or another plugin."""
    place, _, message = warning.partition(": ")
    table = re.sub(r"\W\d+\W?$", "", place)  # A refiner's place ends in its index.
    return table == study_key(role) and "no effect" in message
