import contextlib
import math
import struct
import uuid

import can
import pytest

from kennfeld import BenchError, InputError
from tests.drivers.benches import EXAMPLES, PATIENT_S, SAFE, closed_port, described, example, opened, study, until

ACTUAL = can.Message(arbitration_id=512, is_extended_id=False, data=struct.pack("<HHhH", 6400, 12000, -250, 1000))
ENGINE = can.Message(arbitration_id=513, is_extended_id=False, data=struct.pack(">hHB", -500, 773 * 32, 0))


def emissions(nox=5000):
    return can.Message(arbitration_id=0x18FF0100, data=struct.pack("<HHH", 3600, nox, 1500))


@contextlib.contextmanager
def bus(of=None, **changes):
    """The example's oracle, and another node on its bus."""
    channel = uuid.uuid4().hex
    table = example("can", interface="virtual", channel=channel, options={}, timeout_s=0.01, max_age_s=0.05)
    del table["heartbeat_echo"]
    with can.Bus(interface="virtual", channel=channel) as bench, opened(table | changes, of) as oracle:
        yield oracle, bench


def sample_with(oracle, bench, *frames, valid):
    """The first sample in which exactly the ``valid`` measurands have values, while the bench sends these frames."""

    def attempt():
        for frame in frames:
            bench.send(frame)
        with contextlib.suppress(BenchError):
            sample = oracle.read_channels()
            return {name for name in sample.keys() - SAFE.keys() if not math.isnan(sample[name])} == valid and sample

    return until(attempt)


EVERY = {"torque", "exhaust", "fuel", "nox", "soot"}


def test_the_example_decodes_and_converts_and_sends_nothing_unasked():
    with bus() as (oracle, bench):
        sample = sample_with(oracle, bench, ACTUAL, ENGINE, emissions(), valid=EVERY)
        assert bench.recv(0) is None
    measured = {"torque": -10, "exhaust": 499.85, "fuel": 3.6, "nox": 100, "soot": 0.75}
    assert sample == pytest.approx(SAFE | {"advance": -2.5} | measured)


def test_setpoints_are_repeated_but_the_heartbeat_counts_only_with_samples():
    with bus(timeout_s=0.5) as (oracle, bench):
        oracle.write_actuators(setting=SAFE | {"advance": -2.5})
        frames = [bench.recv(PATIENT_S) for _ in range(8)]
        oracle.write_actuators(setting=SAFE)
        until(lambda: bench.recv(PATIENT_S).data == b"\2\1")
    assert frames[0].arbitration_id == 256
    assert {(frame.arbitration_id, bytes(frame.data)) for frame in frames} == {
        (256, bytes(ACTUAL.data)),
        (257, b"\1\1"),
    }


@pytest.mark.parametrize(
    ("instead", "valid"),
    [
        ([], {"torque", "exhaust"}),
        ([can.Message(arbitration_id=0x18FF0100, data=b"\1\2")], {"torque", "exhaust", "fuel"}),
        ([emissions(nox=65535)], EVERY - {"nox"}),
    ],
    ids=["stale", "cut short", "marked not available"],
)
def test_a_signal_without_a_fresh_value_is_invalid(instead, valid):
    with bus() as (oracle, bench):
        sample_with(oracle, bench, ACTUAL, ENGINE, emissions(), valid=EVERY)
        assert math.isnan(sample_with(oracle, bench, ACTUAL, ENGINE, *instead, valid=valid)["nox"])


def test_a_silent_bus_is_a_fault():
    with bus() as (oracle, _), pytest.raises(BenchError, match="every frame is stale"):
        oracle.read_channels()


def test_a_missing_echo_is_a_fault():
    with bus(heartbeat_echo="AliveEcho") as (oracle, _), pytest.raises(BenchError, match="does not echo"):
        oracle.write_actuators(setting=SAFE)


def test_a_refused_connection_is_reported_at_once():
    with (
        closed_port() as port,
        pytest.raises(BenchError, match="cannot connect"),
        opened(example("can", interface="socketcand", options={"host": "127.0.0.1", "port": port})),
    ):
        pass


def test_all_faults_of_the_table_come_together():
    table = example("can", interface="pkan", constants={}, time_scale=5)
    table["read"] |= {"speed": "Speed", "nox": "NOx", "egr": "Demand.Egr"}
    with pytest.raises(InputError) as raised:
        described(table, study(**{"measurands.torque.range": [-30, 640]}))
    expected = [
        'Choose from "Demand.Speed", "Actual.Speed"',
        "Engine.Torque (int16) holds -600 to 600 N*m",
        'no signal "NOx". Did you mean "Nox"',
        'python-can has no "pkan". Did you mean "pcan"',
        "Control also carries RemoteControl, which has no start value",
        "oracle.time_scale",
    ]
    assert all(part in fault for fault, part in zip(raised.value.faults, expected, strict=True)), raised.value


def test_notes_tell_of_missing_positions_and_slow_frames():
    oracle, _ = described(example("can", read={"nox": "Nox"}, max_age_s=0.4))
    notes = "\n".join(oracle.oracle_notes(settings=None))
    assert "No signal gives the position of speed, quantity, advance, egr" in notes
    assert "Emissions comes every 500 ms and will go stale" in notes


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_dbc_saved_on_windows(tmp_path, encoding):
    text = (
        (EXAMPLES / "bench.dbc")
        .read_text(encoding="utf-8")
        .replace('(0.03125,0) [0|2000] "K"', '(0.03125,0) [0|2000] "°C"')
    )
    (tmp_path / "bench.dbc").write_text(text, encoding=encoding, newline="\r\n")
    with bus(dbc=tmp_path / "bench.dbc") as (oracle, bench):
        assert sample_with(oracle, bench, ACTUAL, ENGINE, emissions(), valid=EVERY)["exhaust"] == pytest.approx(773)


def test_a_real_dbc(shared):
    of = study(**{"measurands.torque.unit": "km/h", "measurands.torque.range": [0, 300]})
    table = {"dbc": shared / "data/formats/abs.dbc", "read": {"torque": "whlspeed_FR"}, "write": {}, "constants": {}}
    table = {
        "plugin": "can",
        "interface": "virtual",
        "channel": uuid.uuid4().hex,
        "timeout_s": 0.01,
        "max_age_s": 0.05,
    } | table
    frame = can.Message(arbitration_id=835, is_extended_id=False, data=struct.pack("<4H", 0, 640, 0, 0))
    with can.Bus(interface="virtual", channel=table["channel"]) as bench, opened(table, of) as oracle:
        assert sample_with(oracle, bench, frame, valid={"torque"}) == {"torque": pytest.approx(36)}


def test_a_file_that_is_no_dbc():
    with pytest.raises(InputError, match=r"oracle\.dbc: ecu\.a2l cannot be read as a DBC"):
        described(example("can", dbc=EXAMPLES / "ecu.a2l"))
