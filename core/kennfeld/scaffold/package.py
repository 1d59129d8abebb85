"""Write an installable package with one working plugin and its test."""

import importlib.util
import re
from importlib import resources
from pathlib import Path
from string import Template

from kennfeld.errors import InputError, did_you_mean
from kennfeld.plugins import installed

ROLES = ("oracle", "planner", "cleaner", "refiner", "solver", "gap_closer")


def new_plugin(role: str, name: str, out: str | Path | None = None) -> Path:
    """Write the package ``kennfeld-NAME`` into ``out``, by default a new folder of that name, and return it.

    Raises:
        InputError: The role has no template, the name is unfit or taken, or the folder holds something.
    """
    role, module = role.replace("-", "_"), f"kennfeld_{name.replace('-', '_')}"
    folder = Path(out or f"kennfeld-{name}")
    _check(role, name, module, folder)
    words = {
        "role": role,
        "name": name,
        "module": module,
        "table": "[[refiners]]" if role == "refiner" else f"[{role}]",
    }
    words |= {"Class": _camel(f"{name.removesuffix(role.replace('_', '-'))}-{role}"), "Role": _camel(role)}
    files = {"pyproject.toml": "pyproject.toml", "README.md": "README.md", f"src/{module}/__init__.py": f"{role}.py"}
    files[f"tests/test_{module}.py"] = "test_oracle.py" if role == "oracle" else "test.py"
    if role == "oracle":
        files["study.toml"] = "study.toml"
    for target, source in files.items():
        template = (resources.files(__package__) / "templates" / f"{source}.txt").read_text(encoding="utf-8")
        (folder / target).parent.mkdir(parents=True, exist_ok=True)
        (folder / target).write_text(Template(template).substitute(words), encoding="utf-8")
    return folder


def _check(role: str, name: str, module: str, folder: Path) -> None:
    if role not in ROLES:
        raise InputError(f'ROLE: there is no template for "{role}". {did_you_mean(role, ROLES, "Roles")}')
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name) or len(name) > 40:
        raise InputError(f'NAME: "{name}" is unfit. Use up to 40 small letters, digits and dashes, such as "my-idea".')
    if name in installed(role) or importlib.util.find_spec(module):
        raise InputError(f'NAME: "{name}" is taken by an installed package. Choose another name.')
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: exists already, and is never overwritten. Choose another folder with --out.")


def _camel(text: str) -> str:
    return "".join(word.capitalize() for word in re.split("[-_]", text))
