"""Write the runs that stand for the present store format. Run it once for each new format:

python -m tests.core.stores.keep
"""

import contextlib
import sqlite3
from pathlib import Path

import kennfeld
from kennfeld.store.database import relocate
from kennfeld.store.formats import FORMAT
from tests.helpers import small_study


def interrupt(event):
    if event.kind == "gaps":
        raise KeyboardInterrupt


def main():
    folder = Path(__file__).parent / f"format-{FORMAT}"
    folder.mkdir()
    study = small_study(folder)
    kennfeld.run(study, folder / "finished")
    for preset in ("guided", "paper"):
        with contextlib.suppress(KeyboardInterrupt):
            kennfeld.run(
                study, folder / f"interrupted-{preset}", overrides={"strategy.preset": preset}, on_event=interrupt
            )
    for store in folder.glob("*/run.sqlite"):
        relocate(store.parent, Path("/moved/study.toml"))  # It is then found beside the run, wherever that is.
        with contextlib.closing(sqlite3.connect(store)) as connection:
            connection.execute("VACUUM")
        for name in ("report.html", ".lock"):
            store.with_name(name).unlink(missing_ok=True)


if __name__ == "__main__":
    main()
