"""What ``kennfeld plugins`` prints."""

import inspect
from collections.abc import Iterable, Iterator

import attrs

from kennfeld.basics.structure import describe
from kennfeld.cli.summary import aligned
from kennfeld.errors import InputError, did_you_mean
from kennfeld.plugins import ROLES, find_class, installed, package_of


def listing(roles: Iterable[str] = ROLES) -> Iterator[str]:
    """Every plugin by role, with its package. Imports none, so a broken one does no harm."""
    for role in roles:
        yield role
        yield from aligned(
            [(name, " and ".join(map(package_of, found))) for name, found in sorted(installed(role).items())]
        )


def manual(name: str) -> Iterator[str]:
    """The description and the options of each plugin of this name."""
    roles = [role for role in ROLES if name in installed(role)]
    if not roles and (role := name.replace("-", "_").removesuffix("s")) in ROLES:
        yield from listing([role])
    elif not roles:
        known = [known for role in ROLES for known in installed(role)]
        raise InputError(f'No plugin "{name}" is installed. {did_you_mean(name, known, "Installed")}')
    for role in roles:
        kind, package = find_class(role, name, "plugins")
        yield f"{role} {name} ({package})\n"
        yield from (f"  {line}".rstrip() for line in (inspect.getdoc(kind) or "").replace("`", "").splitlines())
        fields = [field for field in attrs.fields(attrs.resolve_types(kind)) if field.init] if attrs.has(kind) else []
        yield "\n  Options:" + ("" if fields else " none")
        yield from aligned([(field.alias, describe(field.type), _default(field.default)) for field in fields], "    ")
        yield ""


def _default(value: object) -> str:
    if isinstance(value, attrs.Factory):  # type: ignore[arg-type]
        value = None if value.takes_self else value.factory()  # type: ignore[attr-defined]
    if value is attrs.NOTHING:
        return "required"
    return (
        "optional" if value in (None, (), {}) else f"default {str(value).lower() if isinstance(value, bool) else value}"
    )
