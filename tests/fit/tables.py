"""Tables of the small test engine, and that engine itself."""

import numpy as np
import pandas as pd

from tests.helpers import ENGINE, small_study

_names = {}
exec(ENGINE, _names)
measure = _names["measure"]

NO_BENCH = {"rate": None, "safe": None}


def study_for_data(folder, **tables):
    """The small study without an oracle, rates or a safe point."""
    actuators = {name: NO_BENCH | tables.get("actuators", {}).get(name, {}) for name in ("n", "q", "soi")}
    return small_study(folder, **{"oracle": None, **tables, "actuators": actuators})


def on_engine(settings, noise=0.0, seed=0):
    """The settings with what the engine gives at them."""
    rows = pd.DataFrame(measure(row) for row in settings.to_dict("records"))
    rows *= np.random.default_rng(seed).normal(1, noise, rows.shape)
    return pd.concat([settings.reset_index(drop=True), rows], axis=1)


def design(count=90, low=(1000, 5, 0), high=(2200, 45, 12), seed=0):
    return pd.DataFrame(np.random.default_rng(seed).uniform(low, high, (count, 3)), columns=["n", "q", "soi"])


def cells_of(run):
    return pd.read_csv(run.folder / "map.csv")
