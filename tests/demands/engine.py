"""A small engine with a pilot count and a noise level, a study of it, and maps made by hand."""

import copy

import numpy as np

from kennfeld import Points, hookimpl, load_study, run

SPEEDS = [1000, 1500, 2000]
TORQUES = [30, 70, 110]
KEYS = {
    "bench": {"settle_s": 6, "average_s": 5},
    "actuators": {
        "n": {"unit": "1/min", "range": [900, 2200], "rate": 100, "safe": 1400},
        "q": {"unit": "mg", "range": [5, 45], "rate": 4, "safe": 12},
        "soi": {"unit": "deg", "range": [0, 12], "rate": 2, "safe": 4},
        "pilots": {"values": [0, 1, 3], "safe": 1},
    },
    "measurands": {
        "tq": {"unit": "N*m", "range": [-30, 220]},
        "flow": {"unit": "kg/h", "range": [0, 15]},
        "noise": {"unit": "dB", "range": [0, 110]},
        "air": {"unit": "kg/h", "range": [0, 900]},
    },
    "map": {"speed": "n", "torque": "tq", "load": "q", "speed_points": SPEEDS, "torque_points": TORQUES},
    "objective": {"minimize": "flow"},
    "cycles": [{"name": "all", "uniform": True}],
}


def measure(u):
    return {
        "tq": 4 * u["q"] - 10,
        "flow": u["q"] * u["n"] * 1e-4 * (1.2 - 0.01 * u["soi"] + 0.01 * u["pilots"]),
        "noise": 70 + 0.3 * u["q"] + u["soi"] - 2 * u["pilots"],
        "air": 100 + 10 * u["q"] + 5 * u["soi"],
    }


def keys(**more):
    return copy.deepcopy(KEYS) | more


def data_study(overrides):
    return load_study(keys(), overrides, for_data=True)


def rows(soi=4.0, pilots=1.0):
    """A row at each cell's breakpoint. An argument is a number, or has a value for each cell."""
    setting = {"n": np.repeat(SPEEDS, 3), "q": np.tile(np.add(TORQUES, 10) / 4, 3)}
    setting |= {"soi": np.broadcast_to(np.ravel(soi), 9), "pilots": np.broadcast_to(np.ravel(pilots), 9)}
    return Points(setting | measure(setting))


class NoPreset:
    @hookimpl
    def preset_defaults(self):
        return {"strategy": {"attempts": 1}}


class ByHand:
    """A gap closer that says it keeps these demands, and does with the bench and the map what it is given."""

    def __init__(self, points, action=None, keeps=("directed-step", "windows", "values", "axes")):
        self.points, self.action, self.keeps = points, action, keeps

    @hookimpl
    def honoured_keys(self):
        return self.keeps

    @hookimpl
    def close_gaps(self, state, bench):
        if self.action:
            self.action(state, bench)
        return state.map.with_cells(np.arange(9), self.points)


def bench_keys(gap_closer, **oracle):
    return keys(oracle={"target": measure, **oracle}, strategy={"preset": NoPreset}, gap_closer=gap_closer)


def confirm(out, points, overrides=(), action=None, **oracle):
    """Have the core confirm and judge this map."""
    return run(bench_keys(ByHand(points, action), **oracle), out, overrides=overrides)


def dcm_map(label, speeds, points, values, *, unit="", y_unit="Nm"):
    lines = [f"KENNFELD {label} {len(speeds)} {len(points)}", 'EINHEIT_X "rpm"', f'EINHEIT_Y "{y_unit}"']
    lines += [f'EINHEIT_W "{unit}"', "ST/X " + " ".join(map(str, speeds))]
    for point, row in zip(points, np.transpose(values), strict=True):
        lines += [f"ST/Y {point}", "WERT " + " ".join(map(str, row))]
    return "\n".join([*lines, "END", ""])


def baseline(folder, *maps):
    """The override for a baseline with these maps and the engine's true load."""
    load = dcm_map("q", SPEEDS, TORQUES, [[10, 20, 30]] * 3, unit="mg")
    (folder / "old.dcm").write_text("".join(["KONSERVIERUNG_FORMAT 2.0\n", *maps, load]), encoding="utf-8")
    return {"baseline.file": str(folder / "old.dcm")}
