"""Counters, checksums, multiplexing, CAN FD, short frames, value tables and flawed DBCs."""

import itertools
import math
import random

import can
import cantools
import pytest
from can.interfaces.virtual import VirtualBus
from cantools.autosar.end_to_end import check_profile2_crc, check_profile5_crc

from kennfeld import BenchError, InputError
from kennfeld_engines.drivers.can.checksums import ALGORITHMS, ChecksumInput
from kennfeld_engines.drivers.can.dbc import Dbc
from kennfeld_engines.drivers.can.value_tables import means_no_value
from tests.drivers.benches import PATIENT_S, SAFE, described
from tests.drivers.cell import can_bench, can_table, comes_to, frame, sent

HEAD = 'VERSION ""\nBS_:\nBU_: Tool Cell\n'
SPEED = ' SG_ Speed : 32|16@1+ (0.25,0) [0|0] "rpm" Cell\n'
READINGS = """
BO_ 512 Readings: 8 Cell
 SG_ Torque : 0|16@1- (0.1,0) [0|0] "Nm" Tool
 SG_ Nox : 32|16@1+ (0.1,0) [0|0] "g/h" Tool
"""
READ = {"torque": "Torque", "nox": "Nox"}
SENDER = {"write": {"speed": "Speed"}, "cycle_s": 0.002}


def protected(checksum, counter):
    signals = f' SG_ Sum : {checksum} (1,0) [0|0] "" Cell\n SG_ Count : {counter} (1,0) [0|0] "" Cell\n'
    return f"{HEAD}BO_ 256 Demand: 8 Tool\n{SPEED}{signals}"


def protection(algorithm, **more):
    return {"Demand": {"counter": "Count", "checksum": "Sum", "algorithm": algorithm} | more}


def crc8(data, register):
    """Polynomial 0x1D, bit by bit."""
    for byte in data:
        register ^= byte
        for _ in range(8):
            register = register << 1 ^ (0x11D if register & 0x80 else 0)
    return register


DATA_IDS = list(range(100, 116))
RECEIVERS = {
    "sum": ({}, 16, lambda data: data[0] == sum(data[1:]) % 256),
    "inverted-sum": ({"counter_max": 3}, 4, lambda data: sum(data) % 256 == 255),
    "xor": ({}, 16, lambda data: data[0] == data[1] ^ data[4] ^ data[5]),
    "crc8-j1850": ({}, 16, lambda data: data[0] == crc8(data[1:], 0xFF) ^ 0xFF),
    "autosar-1": ({"data_id": 0x123}, 15, lambda data: data[0] == crc8(b"\x23\x01" + data[1:], 0)),
    "autosar-2": ({"data_id": DATA_IDS}, 16, lambda data: check_profile2_crc(data, DATA_IDS[data[1]])),
}


@pytest.mark.parametrize("algorithm", RECEIVERS)
def test_every_frame_has_the_next_count_and_its_checksum(tmp_path, algorithm):
    options, counts, accepts = RECEIVERS[algorithm]
    dbc = protected("0|8@1+", "8|4@1+")
    with can_bench(tmp_path, dbc, messages=protection(algorithm, **options), **SENDER) as (oracle, bench):
        oracle.write_actuators(setting=SAFE)
        frames = sent(bench, 5)
        oracle.write_actuators(setting=SAFE | {"speed": 2000.25})
        frames += sent(bench, 15)
        assert not any("never changing" in note for note in oracle.oracle_notes(settings=None))
    assert [each.data[1] for each in frames] == [index % counts for index in range(20)]
    assert all(accepts(bytes(each.data)) for each in frames)


def test_a_checksum_of_two_bytes_and_one_of_half_a_byte(tmp_path):
    messages = protection("autosar-5", data_id=0x1234)
    with can_bench(tmp_path, protected("0|16@1+", "16|8@1+"), messages=messages, **SENDER) as (oracle, bench):
        oracle.write_actuators(setting=SAFE)
        assert all(check_profile5_crc(bytes(each.data), 0x1234) for each in sent(bench, 3))
    with can_bench(tmp_path, protected("60|4@1+", "56|4@1+"), messages=protection("sum"), **SENDER) as (oracle, bench):
        oracle.write_actuators(setting=SAFE)  # 0x1900 has the digits 1 and 9.
        assert [each.data[7] for each in sent(bench, 2)] == [0xA0, 0xB1]


@pytest.mark.parametrize(
    ("algorithm", "check"),
    [("crc8-j1850", 0x4B), ("crc8-h2f", 0xDF), ("crc16-ccitt", 0x29B1), ("crc8-j1850-zero", 0x37)],
)
def test_each_crc_gives_its_published_check_value(algorithm, check):
    digits = ChecksumInput(data=b"123456789", frame_id=0, bits=8, counter=0, data_ids=())
    assert ALGORITHMS[algorithm].compute(digits) == check


def test_a_counter_and_a_checksum_that_never_change_get_a_remark(tmp_path):
    dbc = protected("0|8@1+", "8|4@1+").replace("Sum", "Dmd_CRC").replace("Count", "AliveCnt")
    dbc += 'BA_ "GenSigStartValue" SG_ 256 Dmd_CRC 0;\nBA_ "GenSigStartValue" SG_ 256 AliveCnt 0;\n'
    oracle, _ = described(can_table(tmp_path, dbc, **SENDER))
    assert "Demand is sent with Dmd_CRC and AliveCnt never changing" in "".join(oracle.oracle_notes(settings=None))


@pytest.mark.parametrize(
    ("messages", "message"),
    [
        ({"Demand": {"counter": "Count", "checksum": "Sum"}}, "algorithm: missing"),
        (protection("crc16-ccitt"), "has 8 bits, but crc16-ccitt has 16"),
        (protection("autosar-2", data_id=5), "takes 16, from 0 to 255"),
        (protection("xor", counter_max=16), "cannot count from 0 to 16"),
        (protection("xor", counter="Speed"), "is also written"),
        (protection("xor", counter="Cnt"), 'Did you mean "Demand.Count"'),
        (protection("xor", source_address=3), "not a J1939 message"),
        (protection("xor") | {"Demnd": {}}, 'no such message. Did you mean "Demand"'),
    ],
)
def test_options_that_do_not_suit_the_message_are_refused(tmp_path, messages, message):
    with pytest.raises(InputError, match=message):
        described(can_table(tmp_path, protected("0|8@1+", "8|4@1+"), messages=messages, **SENDER))


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (["1a01000000190000", "1b02000000190000"], ["speed = 1600"]),
        (["1a01000000190000"], ["RefusalError", "counter of Demand stands still at 1"]),
        (["0001000000190000", "0002000000190000"], ["RefusalError", "checksum of Demand is wrong"]),
    ],
)
def test_a_received_frame_needs_a_moving_counter_and_the_right_checksum(tmp_path, data, expected):
    dbc = protected("0|8@1+", "8|4@1+")
    with can_bench(tmp_path, dbc, messages=protection("sum"), read={"speed": "Speed"}) as (oracle, bench):
        assert comes_to(oracle, bench, [frame(256, each) for each in data], *expected)


MULTIPLEXED = f"""{HEAD}
BO_ 256 Demand: 8 Tool
 SG_ Page M : 0|4@1+ (1,0) [0|15] "" Cell
 SG_ Mode : 4|4@1+ (1,0) [0|15] "" Cell
 SG_ Speed m1 : 23|16@0+ (0.25,0) [0|0] "rpm" Cell
 SG_ Alive m0 : 16|8@1+ (1,0) [0|255] "" Cell
 SG_ Group m2M : 8|8@1+ (1,0) [0|255] "" Cell
 SG_ Advance m5 : 16|16@1- (0.01,0) [0|0] "deg" Cell
 SG_ Egr m5 : 32|8@1+ (0.5,0) [0|0] "%" Cell
 SG_ Unused m6 : 16|8@1+ (1,0) [0|0] "" Cell
VAL_ 256 Mode 0 "Off" 3 "Speed control" ;
SG_MUL_VAL_ 256 Speed Page 1-1;
SG_MUL_VAL_ 256 Alive Page 0-0;
SG_MUL_VAL_ 256 Group Page 2-2;
SG_MUL_VAL_ 256 Advance Group 5-5;
SG_MUL_VAL_ 256 Egr Group 5-5, 8-9;
SG_MUL_VAL_ 256 Unused Group 6-6;
"""


def test_each_page_with_a_setpoint_is_sent_and_the_heartbeats_page_last(tmp_path):
    table = {"write": {"speed": "Speed", "advance": "Advance", "egr": "Egr"}, "heartbeat": "Alive", "cycle_s": 1e3}
    with can_bench(tmp_path, MULTIPLEXED, constants={"Mode": "Speed control"}, **table) as (oracle, bench):
        oracle.write_actuators(setting=SAFE | {"advance": -2.5})
        whole_file = cantools.database.load_string(MULTIPLEXED, "dbc")
        pages = [whole_file.decode_message(256, each.data, decode_choices=False) for each in sent(bench, 3)]
        assert bench.recv(0) is None
    assert pages == [
        {"Page": 2, "Mode": 3, "Group": 5, "Advance": -2.5, "Egr": 10},
        {"Page": 1, "Mode": 3, "Speed": 1600},
        {"Page": 0, "Mode": 3, "Alive": 1},
    ]
    with pytest.raises(InputError, match=r"Page = 2 does not select Demand\.Speed"):
        described(can_table(tmp_path, MULTIPLEXED, constants={"Mode": 0, "Page": 2}, **SENDER))


def test_only_the_right_page_is_read_and_unknown_pages_do_no_harm(tmp_path):
    with can_bench(tmp_path, MULTIPLEXED, read={"egr": "Egr", "speed": "Speed"}) as (oracle, bench):
        frames = [frame(256, "0209000015"), frame(256, "0206ffffff"), frame(256, "0f")]
        assert comes_to(oracle, bench, frames, "egr = 10.5, speed = nan", "never selects Speed")


FD_ATTRIBUTES = """BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","StandardCAN_FD";
BA_DEF_ BO_ "CANFD_BRS" ENUM "0","1";
BA_DEF_DEF_ "VFrameFormat" "StandardCAN";
BA_DEF_DEF_ "CANFD_BRS" "1";
"""
AS_FD = 'BA_ "VFrameFormat" BO_ 256 2;\n'


@pytest.mark.parametrize(
    ("attributes", "options", "expected"),
    [
        ("", {}, (False, False)),
        (AS_FD, {}, (True, True)),
        (AS_FD + 'BA_ "CANFD_BRS" BO_ 256 0;', {}, (True, False)),
        (AS_FD, {"bit_rate_switch": False}, (True, False)),
    ],
)
def test_the_bit_rate_switch_follows_the_dbc_unless_the_study_says_otherwise(tmp_path, attributes, options, expected):
    dbc = f"{HEAD}BO_ 256 Demand: 8 Tool\n{SPEED}{FD_ATTRIBUTES}{attributes}"
    with can_bench(tmp_path, dbc, messages={"Demand": options}, **SENDER) as (oracle, bench):
        oracle.write_actuators(setting=SAFE)
        (first,) = sent(bench, 1)
    assert (first.is_fd, first.bitrate_switch, first.data.hex()) == (*expected, "0000000000190000")


def refuse_frames(monkeypatch, refused):
    send, attempts = VirtualBus.send, itertools.count()

    def crowded(self, message, timeout=None):
        if next(attempts) in refused:
            raise can.CanOperationError("Transmit buffer full")
        send(self, message, timeout)

    monkeypatch.setattr(VirtualBus, "send", crowded)


def test_a_full_queue_is_waited_out_and_skips_no_count(tmp_path, monkeypatch):
    refuse_frames(monkeypatch, {0, 3, 4, 5})
    table = {"messages": protection("xor"), "timeout_s": PATIENT_S} | SENDER
    with can_bench(tmp_path, protected("0|8@1+", "8|4@1+"), **table) as (oracle, bench):
        oracle.write_actuators(setting=SAFE)
        assert [each.data[1] for each in sent(bench, 6)] == list(range(6))
        oracle.write_actuators(setting=SAFE)


def test_a_queue_that_stays_full_is_named(tmp_path, monkeypatch):
    refuse_frames(monkeypatch, range(10**9))
    with (
        can_bench(tmp_path, f"{HEAD}BO_ 256 Demand: 8 Tool\n{SPEED}", **SENDER) as (oracle, _),
        pytest.raises(BenchError, match=r"adapter has refused a frame.*Transmit buffer full.*termination"),
    ):
        oracle.write_actuators(setting=SAFE)


@pytest.mark.parametrize(
    ("frames", "expected"),
    [
        ([frame(512, "e80300000a00")], ["torque = 100, nox = 1"]),
        ([frame(512, "e803")], ["torque = 100, nox = nan", "they have 2 bytes, Nox needs 6"]),
        ([frame(512, "e8")], ["RefusalError", "cannot be decoded: the frames of Readings are too short"]),
        ([frame(513, "00"), frame(0x18FF0001, "00")], ["Readings (0x200) has not come", "carried 0x201, 0x18FF0001"]),
        ([can.Message(is_error_frame=True)], ["only error frames"]),
        ([], ["BenchError", "the bus is silent"]),
    ],
    ids=["short", "too short for one", "too short for all", "other frames", "error frames", "silence"],
)
def test_short_frames_other_frames_and_silence_are_told_apart(tmp_path, frames, expected):
    with can_bench(tmp_path, HEAD + READINGS, read=READ) as (oracle, bench):
        assert comes_to(oracle, bench, frames, *expected)


def test_the_words_of_value_tables():
    invalid = "Faulty|Fehler|Sensorfehler|SNA|Signal_Not_Available|SensorFault|ungültig|N/A|not valid|No data, error"
    valid = "No Fault|NoError|no_sensor_error|kein Fehler|fehlerfrei|Error-free|Default|Fault not present|Valid|Off"
    assert [text for text in invalid.split("|") if not means_no_value(text)] == []
    assert [text for text in valid.split("|") if means_no_value(text)] == []


@pytest.mark.parametrize(
    ("entry", "data", "expected"),
    [
        ("Nox", "0000", ["nox = 0"]),
        ("Nox", "ffff", ["nox = nan", 'means "Faulty"']),
        ({"name": "Nox", "invalid": [0]}, "0000", ["nox = nan"]),
        ({"name": "Nox", "invalid": []}, "ffff", ["nox = 6553.5"]),
    ],
)
def test_a_value_table_or_the_study_marks_invalid_numbers(tmp_path, entry, data, expected):
    dbc = f'{HEAD}{READINGS}VAL_ 512 Nox 0 "No Fault; a 2\\" pipe\nis clear"\n  65535 "Faulty" ;\n'
    with can_bench(tmp_path, dbc, read={"nox": entry}) as (oracle, bench):
        assert comes_to(oracle, bench, [frame(512, "00000000" + data)], *expected)


FLAWS = """ SG_ Overlap : 4|16@1+ (1,0) [0|0] "" Tool
 SG_ Beyond : 600|8@1+ (1,0) [0|0] "" Tool
 SG_ Garbled : 48|8@1+ (1,0 [0|] "
 SG_ Orphan m1 : 56|8@1+ (1,0) [0|0] "" Tool
BO_ oops Broken 8
 SG_ Torque : 0|8@1+ (1,0) [0|0] "" Tool
BO_ 4294967295 2nd_Ünit: x Nobody
 SG_ Far : 0|0@1+ (0,0) [0|0] "" Tool
CM_ SG_ 512 Nox "A 2" pipe";
CM_ BO_ 512 "Once it was
BO_ 513 Old: 8 Cell
 SG_ Nox : 0|8@1+ (1,0) [0|0] g Tool
";
BA_ "Undefined" BO_ 999 3;
BA_ "GenMsgCycleTime" BO_ 512 fast;
VAL_ 512 Removed 0 "off" 1 "on" ;
VAL_ 777 Gone 0 "off"
VAL_ 512 Overlap one two;
SIG_VALTYPE_ 512 Missing : 1;
Some words that an editor left.
"""


def test_flaws_in_what_the_study_does_not_use_do_no_harm(tmp_path):
    with can_bench(tmp_path, HEAD + READINGS + FLAWS, read=READ) as (oracle, bench):
        assert comes_to(oracle, bench, [frame(512, "e80300000a000000")], "torque = 100, nox = 1")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"read": {"nox": "Garbled"}}, r"oracle\.read\.nox: Readings\.Garbled cannot be read"),
        ({"read": {"nox": "Overlap"}}, r"Readings\.Overlap cannot be read"),
        ({"read": {"nox": "Orphan"}}, "not clear by which signal"),
        ({"read": {"nox": "Far"}}, "impossible identifier or length"),
        ({"write": {"egr": {"name": "Nox", "unit": "%"}}}, r"oracle\.dbc: Readings\.\w+ cannot be read"),
    ],
)
def test_a_flaw_in_what_the_study_uses_is_named(tmp_path, table, message):
    with pytest.raises(InputError, match=message):
        described(can_table(tmp_path, HEAD + READINGS + FLAWS, **table))


def test_signals_that_overlap_are_not_sent(tmp_path):
    with pytest.raises(InputError, match="Speed and Sum overlap"):
        described(can_table(tmp_path, protected("40|8@1+", "8|4@1+"), messages=protection("xor"), **SENDER))


def test_every_signal_of_real_files_decodes_as_cantools_reads_the_whole_file(shared):
    compared, rng = 0, random.Random(0)
    for file in sorted((shared / "data/formats").glob("*.dbc")):
        dbc = Dbc(file, {}, None)
        for message in cantools.database.load_file(file, strict=False).messages[:20]:
            data = rng.randbytes(message.length)
            if message.is_multiplexed():
                continue
            for name, raw in message.decode(data, decode_choices=False, scaling=False).items():
                found = dbc.signal(f"{message.name}.{name}", "test").unpack(data)
                assert found == raw or (math.isnan(found) and math.isnan(raw))
                compared += 1
    assert compared
