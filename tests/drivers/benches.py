"""What the drivers' tests share: a quick study, the examples, and devices that are plain memory."""

import contextlib
import csv
import shutil
import socket
import sqlite3
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import numpy as np

import kennfeld
import kennfeld_engines
from kennfeld_engines.rehearsal.faults import KINDS, FaultSchedule, parse_fault

EXAMPLES = Path(__file__).parents[2] / "examples" / "benches"
STUDY = Path(kennfeld_engines.__file__).parent / "templates" / "function" / "study.toml"
SAFE = {"speed": 1600.0, "quantity": 12.0, "advance": 6.0, "egr": 10.0}
QUICK = {
    "map.cells": 2,
    "map.torque_range": [40, 120],
    "map.speed_range": [1400, 2000],
    "actuators.quantity.step": 20,
    "cycles": [{"name": "all", "uniform": True}],
    "bench.settle_s": 4,
    "bench.average_s": 3,
    "oracle.lag_s": 0.3,
}
PATIENT_S = 60
"""A time-out that must never be reached, however busy the machine."""


def study(**overrides):
    return kennfeld.load_study(STUDY, {"strategy.preset": "paper", **QUICK, **overrides})


def example(name, **changes):
    """An example's table, with absolute paths."""
    text = (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8")
    for file in ("bench.dbc", "ecu.a2l", "production_ecu.a2l"):
        text = text.replace(f'"{file}"', f"'{EXAMPLES / file}'")
    return tomllib.loads(text)["oracle"] | changes


def described(table, of=None):
    oracle, of = (
        kennfeld.load_plugin("oracle", table, where="oracle", folder=of.path.parent if of else Path()),
        of or study(),
    )
    return oracle, oracle.describe_oracle(study=of)


@contextlib.contextmanager
def opened(table, of=None, saved=None):
    of = of or study()
    oracle, _ = described(table, of)
    try:
        oracle.open_oracle(study=of, saved=saved)
        yield oracle
    finally:
        oracle.close_oracle()


def until(condition):
    """The first true value of a condition that is bound to come true."""
    deadline = time.monotonic() + 2 * PATIENT_S
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


@contextlib.contextmanager
def closed_port():
    """A port of our own on which nobody listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def schedule(*faults):
    return FaultSchedule([parse_fault(fault, dict.fromkeys(KINDS.values(), ("link",))) for fault in faults])


class Bytes:
    """A device's memory with nothing behind it."""

    def __init__(self, order=">", size=0x300):
        self.order, self.data, self.writes = order, bytearray(size), []

    def read(self, address, size):
        if address + size > len(self.data):
            raise LookupError(address)
        return bytes(self.data[address : address + size])

    def write(self, address, data):
        self.read(address, len(data))
        self.writes.append((address, bytes(data)))
        self.put(address, data)

    def put(self, address, data):
        self.data[address : address + len(data)] = data


def commands(folder):
    """The rehearsal's log: who commanded, when on the clock, and the settings, shape (n, m)."""
    text = (Path(folder) / "commands.csv").read_text(encoding="utf-8")
    rows = list(csv.reader(text[: text.rindex("\n")].splitlines()))[1:]
    return (
        [row[2] for row in rows],
        np.array([row[0] for row in rows], float),
        np.array([row[3:] for row in rows], float),
    )


def assert_kept_ranges_and_rates(of, settings):
    """Each command against the one before, allowing for float32."""
    domain, slack = of.domain, 1e-6 * np.abs(of.domain.upper)
    assert ((settings >= domain.lower - slack) & (settings <= domain.upper + slack)).all()
    assert (np.abs(np.diff(settings, axis=0)) <= domain.rate * of.bench.sample_s + slack).all()


def patient(protocol, timeout_s=PATIENT_S):
    """Overrides under which a busy machine causes no fault of its own."""
    whole = ("dyno", "ecu", "analyser")
    rigs = {"rig": whole, "cell": whole, "ak": ("bench", "analyser")}
    parts = [f"oracle.parts.{part}" for part in rigs.get(protocol, ())] or ["oracle"]
    return {f"{part}.timeout_s": timeout_s for part in parts} | {"bench.timeout_s": 5 * PATIENT_S}


def stored(folder):
    """Every row of a run's samples, also the doubtful ones."""
    with contextlib.closing(sqlite3.connect(Path(folder) / "run.sqlite")) as store:
        store.row_factory = sqlite3.Row
        return store.execute("SELECT * FROM samples ORDER BY id").fetchall()


def build_fmu(folder, script, *files):
    """As the example tells its users to."""
    for file in (script, *files):
        if file.parent != folder:
            shutil.copy(file, folder)
    build = ["build", "-f", script.name, "--handle-state", "--serialize-state", *(file.name for file in files)]
    subprocess.run([sys.executable, "-m", "pythonfmu", *build], cwd=folder, check=True)
    return next(folder.glob("*.fmu"))
