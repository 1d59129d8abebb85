import random

import pytest
from cantools import j1939 as reference

from kennfeld import InputError
from kennfeld_engines.drivers.can.j1939 import J1939Identifier
from tests.drivers.benches import SAFE, described, study
from tests.drivers.cell import can_bench, can_table, comes_to, frame, sent

EXTENDED = 1 << 31
UNMARKED = f"""VERSION ""
BS_:
BU_: Tool Engine
BO_ {EXTENDED | 0x0C00FEFE} TSC1: 8 Tool
 SG_ ControlMode : 0|2@1+ (1,0) [0|3] "" Engine
 SG_ Priority : 4|2@1+ (1,0) [0|3] "" Engine
 SG_ RequestedSpeed : 8|16@1+ (0.125,0) [0|0] "rpm" Engine
 SG_ RequestedTorque : 24|8@1+ (1,-125) [-125|125] "%" Engine
 SG_ MessageCounter : 56|4@1+ (1,0) [0|15] "" Engine
 SG_ MessageChecksum : 60|4@1+ (1,0) [0|15] "" Engine
BO_ {EXTENDED | 0x0CF004FE} EEC1: 8 Engine
 SG_ Stage : 0|4@1+ (1,0) [0|0] "" Tool
 SG_ EngineSpeed : 24|16@1+ (0.125,0) [0|8031.875] "rpm" Tool
BO_ {EXTENDED | 0x18FF1003} Cell: 8 Engine
 SG_ Egr : 0|8@1+ (0.4,0) [0|100] "%" Tool
"""
DBC = UNMARKED + 'BA_DEF_ "ProtocolType" STRING;\nBA_ "ProtocolType" "J1939";\n'
READ = {"read": {"speed": "EngineSpeed"}}
WRITE = {"write": {"speed": "RequestedSpeed"}, "constants": {"ControlMode": 1}, "cycle_s": 0.002}


def eec1(frame_id, speed="0032"):
    return frame(frame_id, f"ffffff{speed}ffffff")


def test_identifiers_are_taken_apart_as_cantools_does():
    rng = random.Random(0)
    for frame_id in (rng.getrandbits(29) for _ in range(500)):
        ours, theirs = J1939Identifier.of(frame_id), reference.frame_id_unpack(frame_id)
        assert (ours.priority, ours.source, ours.frame_id) == (theirs.priority, theirs.source_address, frame_id)
        assert ours.group == reference.pgn_from_frame_id(frame_id)


@pytest.mark.parametrize(
    ("frames", "options", "expected"),
    [
        ([eec1(0x18F00400)], {}, ["speed = 1600"]),
        ([eec1(0x0CF00400), eec1(0x0CF00403, "ffff")], {}, ["speed = 1600"]),
        ([eec1(0x0CF00400), eec1(0x0CF00401, "0040")], {}, ["RefusalError", "from source 0x00 and source 0x01"]),
        ([eec1(0x0CF00401, "0040"), eec1(0x0CF00400)], {"source_address": 1}, ["speed = 2048"]),
        ([eec1(0x0CF00400)], {"source_address": 1}, ["does not come from source 0x01, but from source 0x00"]),
        ([eec1(0x0CF00300), eec1(0x0DF00400)], {}, ["EEC1 (0x0CF004FE) has not come", "0x0CF00300"]),
        ([eec1(0x0CF00400)], {"j1939": False}, ["its J1939 group does with another address"]),
    ],
    ids=["any source", "one has it", "two have it", "chosen", "another", "other groups", "switched off"],
)
def test_a_message_is_matched_by_its_group_and_two_sources_are_never_mixed(tmp_path, frames, options, expected):
    with can_bench(tmp_path, DBC, messages={"EEC1": options}, **READ) as (oracle, bench):
        assert comes_to(oracle, bench, frames, *expected)


def test_the_study_can_mark_a_dbc_whose_real_source_address_still_counts(tmp_path):
    with can_bench(tmp_path, UNMARKED, j1939=True, read={"egr": "Egr"}) as (oracle, bench):
        assert comes_to(oracle, bench, [frame(0x0CFF1003, "19"), frame(0x18FF1004, "32")], "egr = 10\n")


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("fffa", ["speed = 8031.88"]),
        ("00fb", ["speed = nan", '"reserved"']),
        ("12fe", ["speed = nan", '"error"']),
        ("00ff", ["speed = nan", '"not available"']),
    ],
)
def test_the_top_of_the_raw_range_is_no_value(tmp_path, data, expected):
    with can_bench(tmp_path, DBC, **READ) as (oracle, bench):
        assert comes_to(oracle, bench, [eec1(0x0CF00400, data)], *expected)


def test_no_setpoint_may_reach_the_top_of_the_raw_range(tmp_path):
    with pytest.raises(InputError, match=r"holds 0 to 8031\.88"):
        described(can_table(tmp_path, DBC, **WRITE), study(**{"actuators.speed.range": [800, 8100]}))


def test_what_nobody_set_goes_out_as_ones_and_is_remarked_on(tmp_path):
    with can_bench(tmp_path, DBC, **WRITE) as (oracle, bench):
        oracle.write_actuators(setting=SAFE)
        assert sent(bench, 1)[0].data.hex() == "fd0032ffffffffff"
        notes = "\n".join(oracle.oracle_notes(settings=None))
    for part in ("never changing", "Priority, RequestedTorque", "TSC1.source_address", "TSC1.destination_address"):
        assert part in notes


@pytest.mark.parametrize(
    ("algorithm", "last_bytes"),
    # The data and the identifier sum to 1338 = 0b101_0011_1010, plus the counter.
    [("j1939-tsc1", [0x10, 0x21, 0x32, 0x43, 0x54, 0x65, 0x16, 0x27, 0x10]), ("j1939", [0xD0, 0xE1, 0xF2, 0x03])],
)
def test_a_speed_request_with_addresses_counter_and_checksum(tmp_path, algorithm, last_bytes):
    options = {"counter": "MessageCounter", "checksum": "MessageChecksum", "algorithm": algorithm}
    options |= {"source_address": 3, "destination_address": 0}
    with can_bench(tmp_path, DBC, messages={"TSC1": options}, **WRITE) as (oracle, bench):
        oracle.write_actuators(setting=SAFE)
        frames = sent(bench, len(last_bytes))
    assert {(each.arbitration_id, each.is_extended_id) for each in frames} == {(0x0C000003, True)}
    assert [each.data[7] for each in frames] == last_bytes
