"""What ``kennfeld plugins`` prints."""

import inspect
from collections.abc import Iterable, Iterator

import attrs

from kennfeld.basics.structure import describe, options_of
from kennfeld.cli.summary import aligned
from kennfeld.errors import InputError, did_you_mean
from kennfeld.plugins import ROLES, find_class, installed, package_of


def listing(roles: Iterable[str] = ROLES) -> Iterator[str]:
    """Every plugin by role, with its package. Imports none, so a broken one does no harm."""
    for role in roles:
        yield role
        rows = []
        for name, entries in sorted(installed(role).items()):
            rows.append((name, " and ".join(map(package_of, entries))))
        yield from aligned(rows)


def manual(name: str) -> Iterator[str]:
    """The description and the options of each plugin of this name; or, for a role's name, its plugins."""
    roles = [role for role in ROLES if name in installed(role)]
    as_role = name.replace("-", "_").removesuffix("s")
    if roles:
        for role in roles:
            yield from _page(role, name)
    elif as_role in ROLES:
        yield from listing([as_role])
    else:
        known = [known for role in ROLES for known in installed(role)]
        raise InputError(f'No plugin "{name}" is installed. {did_you_mean(name, known, "Installed")}')


def _page(role: str, name: str) -> Iterator[str]:
    kind, package = find_class(role, name, "plugins")
    yield f"{role} {name} ({package})\n"
    description = inspect.getdoc(kind) or ""
    for line in description.replace("`", "").splitlines():
        yield f"  {line}".rstrip()
    rows = []
    for key, field in options_of(kind).items():
        rows.append((key, describe(field.type), _default(field.default)))
    yield "\n  Options:" if rows else "\n  Options: none"
    yield from aligned(rows, "    ")
    yield ""


def _default(value: object) -> str:
    if isinstance(value, attrs.Factory):  # type: ignore[arg-type]
        value = None if value.takes_self else value.factory()  # type: ignore[attr-defined]
    if value is attrs.NOTHING:
        return "required"
    if value in (None, (), {}):
        return "optional"
    if isinstance(value, bool):
        return f"default {str(value).lower()}"
    return f"default {value}"
