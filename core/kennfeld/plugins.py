"""From a name in a study to a configured plugin: roles, entry points and pluggy managers."""

import importlib
from collections.abc import Mapping
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, cast

import attrs
import pluggy
from stevedore import DriverManager

from kennfeld.basics.structure import structure
from kennfeld.errors import InputError, did_you_mean

ROLES: Mapping[str, tuple[str, tuple[str, ...]]] = {
    # role: (its hook specs, the hooks that it must implement)
    "oracle": ("hooks.oracle:OracleHooks", ("describe_oracle", "write_actuators", "read_channels")),
    "planner": ("hooks.strategy:PlannerHooks", ("plan_route",)),
    "cleaner": ("hooks.strategy:CleanerHooks", ("clean_data",)),
    "refiner": ("hooks.strategy:RefinerHooks", ("refine_boxes",)),
    "solver": ("hooks.strategy:SolverHooks", ("solve_selection",)),
    "gap_closer": ("hooks.strategy:GapCloserHooks", ("close_gaps",)),
    "model": ("hooks.model:ModelHooks", ("fit_model",)),
    "acquisition": ("hooks.model:AcquisitionHooks", ("score_settings",)),
    "trainer": ("hooks.trainer:TrainerHooks", ("current_model",)),
    "edge_weight": ("hooks.strategy:EdgeWeightHooks", ("weigh_edges",)),
    "preset": ("hooks.strategy:PresetHooks", ("preset_defaults",)),
    "adviser": ("hooks.strategy:AdviserHooks", ("suggest_settings",)),
    "observer": ("hooks.observer:ObserverHooks", ("observe_event",)),
    "reader": ("hooks.reader:ReaderHooks", ()),
    "exporter": ("hooks.exporter:ExporterHooks", ()),
    "reporter": ("tasks.reporter:ReporterHooks", ("render_run", "render_comparison")),
    "template": ("hooks.template:TemplateHooks", ("template_files",)),
    "server": ("hooks.server:ServerHooks", ("start_server", "stop_server")),
}
ANY_ROLE = "hooks.strategy:StudyHooks"


def hook_specs(reference: str) -> type:
    """The class of hook specs that an entry of `ROLES` names."""
    module, name = reference.split(":")
    specs: type = getattr(importlib.import_module(f"kennfeld.{module}"), name)
    return specs


def installed(role: str) -> dict[str, list[EntryPoint]]:
    """The entry points of a role by name. Imports none of them."""
    found: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group=f"kennfeld.{role}s"):
        found.setdefault(entry.name, []).append(entry)
    return found


def package_of(entry: EntryPoint) -> str:
    """The name and version of the distribution that declares an entry point."""
    return f"{entry.dist.name} {entry.dist.version}" if entry.dist else entry.module


def find_class(role: str, name: object, where: str) -> tuple[type, str]:
    """Import one plugin's class; also returns its package.

    Raises:
        InputError: It is not installed, installed twice, or cannot be imported.
    """
    known = installed(role)
    if not isinstance(name, str) or name not in known:
        problem = "missing." if name is None else f'"{name}" is not installed.'
        raise InputError(f"{where}: {problem} {did_you_mean(str(name or ''), known, 'Installed')}")
    package = " and ".join(map(package_of, known[name]))
    if len(known[name]) > 1:
        raise InputError(f'{where}: both {package} provide the {role} "{name}". Uninstall one of them.')
    try:
        return cast(type, _Driver(known[name][0]).driver), package
    except Exception as error:
        raise InputError(
            f'{where}: the {role} "{name}" of the package {package} cannot be imported '
            f"({type(error).__name__}: {error}). Repair or reinstall that package."
        ) from error


class _Driver(DriverManager):  # type: ignore[type-arg]
    """Loads a given entry point: stevedore's own disk cache can miss a package that was just installed."""

    def __init__(self, entry: EntryPoint) -> None:
        self._entry = entry
        super().__init__(entry.group, entry.name)

    def list_entry_points(self) -> list[EntryPoint]:
        return [self._entry]


@attrs.frozen(kw_only=True, eq=False)
class Plugin:
    """A configured plugin and where it came from."""

    role: str
    name: str
    package: str
    instance: object

    def __str__(self) -> str:
        return f'the {self.role.replace("_", " ")} "{self.name}" ({self.package})'


def configure(role: str, table: Mapping[str, Any], where: str, folder: Path) -> Plugin:
    """Make the plugin that a study's table names, with the table's other keys as its options."""
    kind, package = find_class(role, table.get("plugin"), f"{where}.plugin")
    options = {key: value for key, value in table.items() if key != "plugin"}
    if attrs.has(kind):
        instance: object = structure(options, kind, where, folder)
    else:
        try:
            instance = kind(**options)
        except (TypeError, ValueError) as error:
            raise InputError(f'{where}: the {role} "{table["plugin"]}" refuses its options: {error}.') from error
    return Plugin(role=role, name=table["plugin"], package=package, instance=instance)


def new_manager(*roles: str) -> pluggy.PluginManager:
    """A manager that knows the hooks of these roles."""
    manager = pluggy.PluginManager("kennfeld")
    for reference in (ANY_ROLE, *(ROLES[role][0] for role in roles)):
        manager.add_hookspecs(hook_specs(reference))
    return manager


def register(manager: pluggy.PluginManager, plugin: Plugin, where: str) -> None:
    """Add a plugin, making sure that it has the hooks of its role and of no other."""
    try:
        manager.register(plugin.instance, name=where)
        manager.check_pending()
    except (pluggy.PluginValidationError, ValueError) as error:
        raise InputError(f"{where}: {plugin} does not fit kennfeld's hooks: {' '.join(str(error).split())}") from error
    specs, required = ROLES[plugin.role]
    own = {*vars(hook_specs(specs)), *vars(hook_specs(ANY_ROLE))}
    present = {caller.name for caller in manager.get_hookcallers(plugin.instance) or ()}
    faults = [f"{where}: {plugin} lacks the hook {name}. Add it, with @hookimpl." for name in set(required) - present]
    faults += [f"{where}: {plugin} has the hook {name} of another role. Split the plugin." for name in present - own]
    if faults:
        raise InputError(*sorted(faults))


def load_plugin(role: str, table: Mapping[str, Any], *, where: str, folder: Path = Path()) -> Any:
    """Load a plugin that another plugin's options name, such as a planner's edge weight.

    Args:
        role: Such as ``"edge_weight"``.
        table: ``plugin`` names the entry point; the other keys are its options.
        where: The table's dotted key, for messages.
        folder: Where relative paths in the options start.

    Returns:
        An object with the role's hooks as methods. Pass their arguments by keyword.

    Raises:
        InputError: The plugin is missing or broken, or an option is wrong.
    """
    manager = new_manager(role)
    register(manager, configure(role, table, where, folder), where)
    return manager.hook
