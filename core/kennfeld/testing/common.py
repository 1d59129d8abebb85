"""What every plugin has to do, whatever its role."""

import copy
import inspect
from typing import Any, ClassVar

from kennfeld.plugins import Plugin, new_manager, register


class Contract:
    """The base of the suites. Each test gets the plugin from the fixture ``plugin``."""

    role: ClassVar[str]

    def _hooks(self, plugin: object) -> Any:
        manager = new_manager(self.role)
        named = Plugin(role=self.role, name=type(plugin).__name__, package=type(plugin).__module__, instance=plugin)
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
