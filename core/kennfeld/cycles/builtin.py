"""The road cycles that a study can name."""

import functools
import json
import re
from importlib import resources

import numpy as np

from kennfeld.cycles.nedc import nedc
from kennfeld.cycles.random_drive import random_drive
from kennfeld.cycles.traces import RoadTrace
from kennfeld.records.arrays import Floats, floats

NAMES = ("nedc", "wltc-3b", "udds", "ftp-75", "hwfet", "us06", "random")
_FTP_HOT_START_S = 505


def squeezed(name: str) -> str:
    """A name without case, spaces and punctuation, so that ``FTP 75`` equals ``ftp-75``."""
    return re.sub(r"[\W_]", "", name.casefold())


def find_builtin(name: str) -> str | None:
    """The one of `NAMES` that a study means, if any."""
    spellings = {squeezed(known): known for known in NAMES}
    spellings["wltc"] = "wltc-3b"
    return spellings.get(squeezed(name))


def builtin_trace(name: str, *, seed: int, duration_s: int) -> RoadTrace:
    """One of `NAMES`. Only the random cycle has a use for the seed and the duration."""
    if name == "nedc":
        return nedc()
    if name == "random":
        return random_drive(seed, duration_s)
    if name == "ftp-75":
        udds = _published()["udds"]
        hot_start = udds[1 : _FTP_HOT_START_S + 1]
        return RoadTrace.from_seconds(np.concatenate([udds, hot_start]))
    return RoadTrace.from_seconds(_published()[name])


@functools.cache
def _published() -> dict[str, Floats]:
    """Each trace in km/h. ``data/NOTICE.txt`` says where they come from."""
    file = resources.files("kennfeld.cycles").joinpath("data/traces.json")
    traces = json.loads(file.read_text(encoding="utf-8"))
    kmh = {}
    for name, trace in traces.items():
        kmh[name] = floats(trace["kmh_per_count"] * np.array(trace["counts"]))
    return kmh
