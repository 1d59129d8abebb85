"""Templates are the studies that ``kennfeld init`` writes."""

from collections.abc import Mapping
from typing import Protocol

from kennfeld.hooks.markers import hookspec


class TemplateHooks(Protocol):
    """Role ``template``."""

    @hookspec(firstresult=True)
    def template_files(self) -> Mapping[str, str]:
        """File name to text. One of the files is ``study.toml``."""
