"""The studies that ``kennfeld init`` writes. Each template is the folder of its name, beside this file."""

from collections.abc import Mapping
from importlib import resources
from typing import ClassVar

import attrs

from kennfeld import hookimpl


@attrs.frozen(kw_only=True, eq=False)
class _FolderTemplate:
    FOLDER: ClassVar[str]

    @hookimpl
    def template_files(self) -> Mapping[str, str]:
        files = sorted((resources.files(__name__) / self.FOLDER).iterdir(), key=lambda file: file.name)
        return {file.name: file.read_text(encoding="utf-8") for file in files if file.is_file()}


class DieselTemplate(_FolderTemplate):
    """The demo: the simulated diesel on 16 x 16 cells, for NEDC and Euro 5a."""

    FOLDER = "diesel"


class PetrolTemplate(_FolderTemplate):
    """The simulated petrol engine on 12 x 12 cells, for WLTC and the Euro 5 petrol limits."""

    FOLDER = "petrol"


class FunctionTemplate(_FolderTemplate):
    """Your own engine model as a Python function, with a small one to start from."""

    FOLDER = "function"


class DataTemplate(_FolderTemplate):
    """A map from measurements that you already have, with a sample table, for ``kennfeld fit``."""

    FOLDER = "data"
