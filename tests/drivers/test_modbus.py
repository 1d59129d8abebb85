import contextlib
import math
import struct

import pytest
from pymodbus.client import ModbusTcpClient

from kennfeld import BenchError, InputError
from kennfeld_engines.rehearsal.modbus import ModbusDevice
from tests.drivers.benches import PATIENT_S, SAFE, Bytes, closed_port, described, example, opened, schedule, study


@contextlib.contextmanager
def device(table, *faults, kind=ModbusDevice):
    memory = Bytes()
    with (
        contextlib.closing(kind(memory, schedule(*faults), "link", 0)) as server,
        opened({"plugin": "modbus", "timeout_s": PATIENT_S} | table | {"port": server.port}) as oracle,
    ):
        yield oracle, memory


def test_the_example_writes_scaled_setpoints_at_once_and_then_the_heartbeat():
    with device(example("modbus")) as (oracle, memory):
        assert not memory.writes
        for _ in range(2):
            oracle.write_actuators(setting=SAFE | {"advance": -2.504})
    setpoints = (0, struct.pack(">HHhH", 6400, 12000, -250, 1000))
    assert memory.writes == [setpoints, (20, b"\0\1"), setpoints, (20, b"\0\2")]


def test_the_example_converts_units_and_knows_the_mark_for_no_value():
    with device(example("modbus")) as (oracle, memory):
        memory.put(6, bytes.fromhex("0000 4020"))  # 2.5 g/s, low word first
        memory.put(18, bytes.fromhex("7fff"))
        sample = oracle.read_channels()
    assert sample["fuel"] == pytest.approx(9.0)
    assert math.isnan(sample["exhaust"])
    assert not memory.writes


@pytest.mark.parametrize(
    ("byte_order", "word_order", "data"),
    [
        ("big", "big", "44c80a00"),
        ("big", "little", "0a0044c8"),
        ("little", "big", "c844000a"),
        ("little", "little", "000ac844"),
    ],
)
def test_byte_and_word_order(byte_order, word_order, data):
    table = {"byte_order": byte_order, "word_order": word_order, "write": {"speed": {"address": 2, "type": "float32"}}}
    with device(table) as (oracle, memory):
        oracle.write_actuators(setting={"speed": 1600.3125})
        assert memory.writes == [(4, bytes.fromhex(data))]
        assert oracle.read_channels() == {"speed": 1600.3125}


@pytest.mark.parametrize("word_order", ["big", "little"])
@pytest.mark.parametrize("kind", ["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32", "float64"])
def test_every_type_is_laid_out_as_pymodbus_does(kind, word_order):
    raw, offset = (1234, -20) if kind.startswith("u") else (-1234, 0)
    register = {"address": 0, "type": kind, "scale": 1 / 512, "offset": offset * 0.25, "word_order": word_order}
    with device({"write": {"advance": register}}) as (oracle, memory):
        oracle.write_actuators(setting={"advance": raw / 512 + offset * 0.25})
        assert oracle.read_channels() == {"advance": raw / 512 + offset * 0.25}
    words = ModbusTcpClient.convert_to_registers(raw, ModbusTcpClient.DATATYPE[kind.upper()], word_order=word_order)
    assert memory.writes == [(0, struct.pack(f">{len(words)}H", *words))]


def test_a_device_that_writes_only_single_registers():
    class Simple(ModbusDevice):
        def answer(self, request):
            return b"\x90\x01" if request[0] == 16 else super().answer(request)

    with device(example("modbus", max_registers=1), kind=Simple) as (oracle, memory):
        oracle.write_actuators(setting=SAFE)
    assert memory.data[:8] == struct.pack(">HHhH", 6400, 12000, 600, 1000)


def test_a_refused_address_is_named():
    with (
        device({"read": {"torque": {"address": 40001, "type": "int16"}}}) as (oracle, _),
        pytest.raises(BenchError, match=r"holding register 40001 .*no such address"),
    ):
        oracle.read_channels()


@pytest.mark.parametrize(
    ("fault", "timeout_s", "cause"), [("drop+0", PATIENT_S, "lost"), ("delay", 0.2, "no valid reply")]
)
def test_a_failed_link_stays_failed_until_it_is_opened_again(fault, timeout_s, cause):
    with device(example("modbus", timeout_s=timeout_s), fault) as (oracle, memory):
        with pytest.raises(BenchError, match=cause):
            oracle.read_channels()
        with pytest.raises(BenchError, match="lost"):
            oracle.write_actuators(setting=SAFE)
        assert not memory.writes


def test_a_refused_connection_names_the_peer():
    with (
        closed_port() as port,
        pytest.raises(BenchError, match=f"127.0.0.1:{port}: cannot connect"),
        opened(example("modbus", port=port)),
    ):
        pass


def test_all_faults_of_the_table_come_together():
    table = example("modbus", time_scale=10, host="bench.invalid", heartbeat={"address": 1})
    table["write"] |= {"advance": {"address": 2}, "egr": {"address": 3, "table": "input"}, "sped": {"address": 7}}
    table["read"] |= {
        "nox": {"address": 4, "table": "input", "type": "float32"},
        "soot": {"address": 30, "unit": "bar"},
    }
    with pytest.raises(InputError) as raised:
        described(table)
    expected = [
        "oracle.write.advance: holding register 2 (uint16) holds 0 to 65535 deg, but the study's range is -4 to 16",
        "oracle.write.egr: an input register cannot be written",
        'oracle.write.sped: not an actuator of the study. Did you mean "speed"?',
        'oracle.read.soot: "bar" cannot be converted to "g/h"',
        "oracle.heartbeat: holding register 1 overlaps holding register 1 of write.quantity",
        "oracle.read.nox: input register 4 overlaps input register 3 of read.fuel",
        "oracle.time_scale: 10 would ramp a real engine that many times too fast",
    ]
    assert [fault[: len(start)] for fault, start in zip(raised.value.faults, expected, strict=True)] == expected


def test_rounding_is_shown_and_never_leaves_the_range():
    table = {"plugin": "modbus", "write": {"egr": {"address": 0, "scale": 8}}, "read": {"nox": {"address": 1}}}
    with device(table) as (oracle, _):
        oracle.write_actuators(setting={"egr": 45})  # The nearest step, 48, is out of range.
        assert oracle.read_channels()["egr"] == 40
        notes = "\n".join(oracle.oracle_notes(settings=None))
        assert oracle.oracle_notes(settings={"egr": [8, 19, math.nan]}) == [
            "The bench gets these settings of egr rounded by up to 3."
        ]
    for part in ("actuators.egr.resolution = 8.", "moves in jumps", "nox is read in steps of 1 g/h", "No heartbeat"):
        assert part in notes


@pytest.mark.parametrize(("resolution", "noted"), [(0.5, False), (0.25, False), (0.3, True)])
def test_a_resolution_on_the_registers_steps_needs_no_note(resolution, noted):
    table = {"plugin": "modbus", "write": {"egr": {"address": 0, "scale": 0.25}}, "heartbeat": {"address": 1}}
    oracle, _ = described(table, study(**{"actuators.egr.resolution": resolution}))
    assert bool(oracle.oracle_notes(settings=None)) == noted


def test_a_static_actuator_between_two_steps_is_refused():
    fixed = study(**{"actuators.egr.range": [10.5, 10.5], "actuators.egr.safe": 10.5})
    with pytest.raises(InputError, match="steps of 1 %, and none lies in"):
        described({"plugin": "modbus", "write": {"egr": {"address": 0}}}, fixed)
