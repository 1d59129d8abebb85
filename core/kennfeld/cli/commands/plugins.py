"""``kennfeld plugins``."""

from typing import Annotated

import typer


def command(
    name: Annotated[
        str | None, typer.Argument(metavar="NAME", help="A plugin, to show its options; or a role.")
    ] = None,
) -> None:
    """List the installed plugins, or show one's options."""
    from kennfeld.cli.catalogue import listing, manual

    print(*(manual(name) if name else listing()), sep="\n")
