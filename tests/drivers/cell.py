"""What the tests of the cell's drivers share: a plant without an engine, and a CAN bus with a bench on it."""

import contextlib
import threading
import uuid

import can

from kennfeld import BenchError
from kennfeld_engines.rehearsal.faults import Fault, FaultSchedule
from kennfeld_engines.rehearsal.share import Share
from tests.drivers.benches import PATIENT_S, opened, until


class StillPlant:
    """Holds what a twin sets and reads."""

    def __init__(self, **values):
        self.lock, self.values, self.setpoints, self.beats = threading.RLock(), values, dict(values), 0
        self.schedule = FaultSchedule([])

    def set(self, setpoints):
        self.setpoints |= setpoints

    def beat(self, share):
        self.beats += 1

    def strike(self, kind, target, duration_s=1e9):
        self.schedule = FaultSchedule([Fault(kind=kind, target=target, start_s=0.0, duration_s=duration_s)])


def share(sets=(), reads=()):
    return Share(name="link", protocol="any", sets=sets, reads=reads)


def can_table(folder, dbc, **changes):
    """A table for a DBC's text, on a virtual bus of its own."""
    (folder / "bench.dbc").write_text(dbc, encoding="utf-8")
    table = {"plugin": "can", "dbc": folder / "bench.dbc", "interface": "virtual", "channel": uuid.uuid4().hex}
    return table | {"timeout_s": 0.01, "max_age_s": 0.05} | changes


@contextlib.contextmanager
def can_bench(folder, dbc, **changes):
    """An open oracle, and another node on its bus."""
    table = can_table(folder, dbc, **changes)
    with can.Bus(interface="virtual", channel=table["channel"]) as bench, opened(table) as oracle:
        yield oracle, bench


def frame(frame_id, data):
    return can.Message(arbitration_id=frame_id, is_extended_id=frame_id > 0x7FF, data=bytes.fromhex(data))


def sent(bench, count):
    return [bench.recv(PATIENT_S) for _ in range(count)]


def comes_to(oracle, bench, frames, *expected):
    """Send the frames until the sample, or its error, and the inspection together hold each expected text."""

    def holds():
        for each in frames:
            bench.send(each)
        try:
            outcome = ", ".join(f"{name} = {value:g}" for name, value in oracle.read_channels().items())
        except BenchError as error:
            outcome = f"{type(error).__name__}: {error}"
        shown[:] = [outcome, *oracle.inspect_oracle()]
        return all(text in "\n".join(shown) for text in expected)

    shown = []
    try:
        return until(holds)
    except AssertionError:
        raise AssertionError(shown) from None
