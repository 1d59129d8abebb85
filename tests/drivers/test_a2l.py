import math
import random
import re

import attrs
import pytest

from kennfeld import InputError
from kennfeld_engines.drivers.a2l import syntax
from kennfeld_engines.drivers.a2l.description import Description
from kennfeld_engines.drivers.wire import make_wire
from tests.drivers.benches import EXAMPLES, study

ECU = (EXAMPLES / "ecu.a2l").read_text(encoding="utf-8")
LAYOUTS = "".join(
    f"/begin RECORD_LAYOUT {way} FNC_VALUES 1 SWORD {way} DIRECT /end RECORD_LAYOUT\n"
    for way in ("ROW_DIR", "COLUMN_DIR")
)
TABLE = '/begin COMPU_TAB T "" TAB_INTP 3 0 100 10 50 20 40 /end COMPU_TAB'
STATUS = '/begin COMPU_VTAB_RANGE S "" 1 250 255 "sensor fault" /end COMPU_VTAB_RANGE'


@pytest.fixture
def read(tmp_path):
    def description(text, encoding="utf-8"):
        (tmp_path / "ecu.a2l").write_bytes(text.encode(encoding))
        return Description(tmp_path / "ecu.a2l")

    return description


def measurement(kind="UWORD", method="NO_COMPU_METHOD", extra=""):
    return f'/begin MEASUREMENT M "" {kind} {method} 0 0 0 0 ECU_ADDRESS 0X1f00 {extra} /end MEASUREMENT\n'


def converted(method):
    return measurement(method="C") + f'/begin COMPU_METHOD C "" {method} /end COMPU_METHOD {TABLE} {STATUS}'


def cells(description):
    return [
        description.cell(name.replace("AdvanceManual", "AdvanceManual[1]"), writing=False) for name in description.names
    ]


@pytest.mark.parametrize(
    ("method", "raw", "physical"),
    [
        ('IDENTICAL "" ""', 7, 7),
        ('LINEAR "" "" COEFFS_LINEAR -0.5 1e1', 7, 6.5),
        ('RAT_FUNC "" "" COEFFS 0 10 400 0 0 2', 250, 10),
        ('RAT_FUNC "" "" COEFFS 0 0 60000 0 1 0', 30, 2000),
        ('TAB_INTP "" "" COMPU_TAB_REF T', 14, 46),
        ('FORM "" "" /begin FORMULA "-(X1 - 4) / 2 * 3" /end FORMULA', 10, -9),
    ],
)
def test_conversions_both_ways(read, method, raw, physical):
    conversion = read(converted(method)).cell("M", writing=False).conversion
    assert (conversion.physical(raw), conversion.raw(physical)) == pytest.approx((physical, raw))


@pytest.mark.parametrize(
    "method",
    [
        'RAT_FUNC "" "" COEFFS 1 1 0 0 0 1',
        'LINEAR "" "" COEFFS_LINEAR 0 1',
        'FORM "" "" /begin FORMULA "X1 * X1" /end FORMULA',
        'FORM "" "" /begin FORMULA "exit(X1)" /end FORMULA',
    ],
)
def test_a_conversion_that_is_not_understood_is_refused(read, method):
    with pytest.raises(InputError, match=r"ecu\.a2l, line 2: COMPU_METHOD C .* not supported"):
        read(converted(method)).cell("M", writing=False)


def test_a_status_is_no_value(read):
    cell = read(converted('IDENTICAL "" "" STATUS_STRING_REF S')).cell("M", writing=False)
    wire = make_wire(study(), "nox", cell, where="here", writing=False)
    assert wire.decode(249) == 249
    assert math.isnan(wire.decode(250))


@pytest.mark.parametrize(
    ("kind", "extra", "data", "raw"),
    [
        ("SLONG", "BYTE_ORDER MSB_FIRST", "fffffe00", -512),
        ("SLONG", "BYTE_ORDER MSB_LAST", "00feffff", -512),
        ("ULONG", "BYTE_ORDER MSB_FIRST_MSW_LAST", "00010002", 0x20001),
        ("UWORD", "BYTE_ORDER MSB_LAST BIT_MASK 0x0FF0", "3412", 0x23),
        ("FLOAT16_IEEE", "BYTE_ORDER MSB_FIRST", "3e00", 1.5),
        ("UBYTE", "BIT_MASK 0x7F ERROR_MASK 0x80", "85", math.nan),
    ],
)
def test_bytes_become_raw_numbers(read, kind, extra, data, raw):
    cell = read(measurement(kind, extra=extra)).cell("M", writing=False)
    assert cell.unpack(bytes.fromhex(data), little=False) == pytest.approx(raw, nan_ok=True)


@pytest.mark.parametrize(("way", "values_before"), [("ROW_DIR", 2 + 3 * 1), ("COLUMN_DIR", 1 + 4 * 2)])
def test_an_element_of_a_map_that_is_not_square(read, way, values_before):
    axes = "".join(f"/begin AXIS_DESCR COM_AXIS X NO_COMPU_METHOD {count} 0 1 /end AXIS_DESCR " for count in (3, 4))
    description = read(
        f'{LAYOUTS} /begin CHARACTERISTIC K "" MAP 1000 {way} 0 NO_COMPU_METHOD 0 9 {axes} /end CHARACTERISTIC'
    )
    assert description.cell("K[2][1]", writing=True).address == 1000 + 2 * values_before
    with pytest.raises(InputError, match=re.escape("from K[0][0] to K[2][3]")):
        description.cell("K[3][1]", writing=True)


def test_extensions_offsets_and_mappings_move_an_address(read):
    segment = (
        "/begin MEMORY_SEGMENT /begin ADDRESS_MAPPING 0x1000 0x9000 0x100 /end ADDRESS_MAPPING /end MEMORY_SEGMENT"
    )
    value = '/begin CHARACTERISTIC K "" VALUE 0x10 ROW_DIR 0 NO_COMPU_METHOD 0 9 ECU_ADDRESS_EXTENSION 2'
    text = f'/begin MOD_PAR "" ECU_CALIBRATION_OFFSET 0x1000 {segment} /end MOD_PAR {LAYOUTS} {measurement()}'
    text += f"{value} /end CHARACTERISTIC"
    found = [read(text).cell(name, writing=False) for name in "KM"]
    assert [(cell.space, cell.address) for cell in found] == [(2, 0x9010), (0, 0x1F00)]


@pytest.mark.parametrize(
    ("old", "new", "encoding"),
    [
        ("\n", "\r\r\n", "utf-8-sig"),
        ("\n", "\r", "utf-16"),
        ("Main, pilot", "Haupt- und Voreinspritzung in °KW, ü", "latin-1"),
        ("PROJECT Example", "PROJECT DPU-2XX", "utf-8"),
        ("0x", "0X", "utf-8"),
        ("/begin ", "/BEGIN /* /end */ ", "utf-8"),
        (" VALUE ", ' // "/begin\n VALUE/**/', "utf-8"),
        ('"Main, pilot"', r'"a \" /end ""READ_ONLY"" /* //"', "utf-8"),
        ('"Main, pilot"', r'"see C:\docs\"', "utf-8"),
        ("/begin MOD_COMMON", '/begin A2ML /include "gone.aml" /end A2ML /begin MOD_COMMON', "utf-8"),
        ("/end MODULE", "/begin NEW_IN_2_0 x /begin Y /end Y /end NEW_IN_2_0 /end MODULE", "utf-8"),
    ],
)
def test_files_as_tools_write_them_give_the_same_values(read, old, new, encoding):
    assert cells(read(ECU.replace(old, new), encoding)) == cells(read(ECU))


def test_includes(read, tmp_path):
    start, end = ECU.index("/begin COMPU_METHOD"), ECU.index("/end MODULE")
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts" / "outer.a2l").write_text("/include inner.a2l", encoding="utf-8")
    (tmp_path / "parts" / "inner.a2l").write_text(ECU[start:end], encoding="utf-16")
    assert cells(read(ECU[:start] + r'/include "parts\outer.a2l"' + ECU[end:])) == cells(read(ECU))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ECU[: ECU.index("/end MODULE")], "line 3: MODULE Ecu has no /end"),
        (ECU.replace("/end MOD_COMMON", "/end MOD"), "line 4: /end MOD does not close MOD_COMMON"),
        ("/include gone.a2l", 'the included "gone.a2l" is missing'),
        ("/include ecu.a2l", "include itself"),
        ("/begin A " * 100_000, "nested 64 deep"),
        ("/* " * 100_000, "Is it an A2L"),
        ('"\\' * 100_001, "quote is never closed"),
        (measurement() + measurement("UBYTE"), "in 2 different ways"),
        (measurement(method="Gone"), "needs the COMPU_METHOD Gone, which is missing"),
        (measurement().replace("0X1f00", "0x1FFFFFFFF"), "outside of 32 bits"),
        (measurement().replace("0X1f00", "@address@"), "has @address@ where a number belongs"),
        (measurement(extra="/begin VIRTUAL X /end VIRTUAL"), "is VIRTUAL, which is not supported"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_file_gets_a_clear_error(read, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(text).cell("M", writing=False)


def test_a_file_past_the_size_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.a2l").open("wb") as file:
        file.truncate(syntax.MAX_BYTES + 1)
    with pytest.raises(InputError, match="the limit is 200,000,000"):
        Description(tmp_path / "huge.a2l")


def test_includes_that_multiply_are_cut_short(read, tmp_path):
    for level in range(10):
        (tmp_path / f"{level}.a2l").write_text(f"/include {level + 1}.a2l\n" * 10 * (level < 9), encoding="utf-8")
    with pytest.raises(InputError, match="1000 files"):
        read("/include 0.a2l")


def test_any_damage_gives_values_or_a_clear_error(read):
    rng, of, outcomes = (
        random.Random(6),
        study(**{"actuators.egr.range": [41, 45], "actuators.egr.safe": 42}),
        {"value": 0, "error": 0},
    )
    methods = ['TAB_INTP "" "" COMPU_TAB_REF T STATUS_STRING_REF S', 'RAT_FUNC "" "" COEFFS 0 0 6e4 0 1 0']
    methods += ['FORM "" "" /begin FORMULA "X1/2" /end FORMULA', 'TAB_NOINTP "" "" COMPU_TAB_REF T']
    seeds = [ECU.split()] + [converted(method).split() for method in methods]
    odd = [
        '"',
        "/*",
        "//",
        "/begin",
        "/end",
        "/include",
        "-1",
        "0",
        "1e999",
        "-1e308",
        "1e-320",
        "nan",
        "0x",
        "9" * 5000,
    ]
    odd += ["²", "1.5", "MATRIX_DIM", "BIT_MASK", "BYTE_ORDER", "REF_UNIT", "NUMBER 0", '"X1/0"', "FLOAT64_IEEE", "\\"]
    for _ in range(1500):
        words = list(rng.choice(seeds))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(words))
            words[at : at + rng.randint(0, 2)] = rng.choice([[], [rng.choice(odd)], [rng.choice(words)]])
        try:
            description = read(" ".join(words))
            name = rng.choice(description.names).replace("AdvanceManual", "AdvanceManual[1]")
            cell, writing = attrs.evolve(description.cell(name, writing=False), unit=""), rng.random() < 0.5
            wire = make_wire(of, "egr", cell, where="here", writing=writing)
            assert isinstance(wire.decode(cell.unpack(rng.randbytes(cell.size), little=True)), float)
            assert not writing or len(cell.pack(wire.encode(44), bytes(cell.size), little=True)) == cell.size
            outcomes["value"] += 1
        except InputError as error:
            assert len(str(error)) < 600
            outcomes["error"] += 1
    assert min(outcomes.values()) > 50


@pytest.mark.parametrize(
    ("file", "count", "least_usable"), [("ASAP2_Demo_V161.a2l", 75, 45), ("CDF20demo.a2l", 108, 60)]
)
def test_the_real_files_load(shared, file, count, least_usable):
    description, usable = Description(shared / "data/formats" / file), 0
    for name in description.names:
        try:
            usable += bool(description.cell(name, writing=False))
        except InputError as error:
            assert re.search("not supported|Name one", str(error))
    assert len(description.names) == count
    assert usable >= least_usable


def test_values_of_the_asam_demo(shared):
    description = Description(shared / "data/formats/ASAP2_Demo_V161.a2l")
    cell = description.cell("ASAM.C.SCALAR.SWORD.RAT_FUNC_DIV_10", writing=True)
    assert (cell.address, cell.unit, cell.capacity) == (0x810004, "km/h", pytest.approx((-3276.8, 3276.7)))
    assert cell.conversion.physical(cell.unpack(b"\x9c\xff", little=False)) == pytest.approx(-10)
    masked = description.cell("ASAM.C.SCALAR.UWORD.IDENTICAL.BITMASK_0FF0", writing=True)
    assert masked.pack(0xAB, b"\xff\xff", little=False) == b"\xbf\xfa"


def map_with(layout, common=""):
    axes = "".join(f"/begin AXIS_DESCR STD_AXIS X NO_COMPU_METHOD {count} 0 1 /end AXIS_DESCR " for count in (5, 4))
    return (
        f'/begin MOD_COMMON "" {common} /end MOD_COMMON /begin RECORD_LAYOUT L {layout} /end RECORD_LAYOUT '
        f'/begin CHARACTERISTIC K "" MAP 1000 L 0 NO_COMPU_METHOD 0 9 {axes} /end CHARACTERISTIC'
    )


COUNTS = "NO_AXIS_PTS_X 1 UBYTE NO_AXIS_PTS_Y 3 UBYTE "
AXES = "AXIS_PTS_X 2 UBYTE INDEX_INCR DIRECT AXIS_PTS_Y 4 UBYTE INDEX_INCR DIRECT "
LONGS = "FNC_VALUES 9 ULONG ROW_DIR DIRECT "


@pytest.mark.parametrize(
    ("layout", "common", "start", "count", "element"),
    [
        (AXES + LONGS, "", 1012, 20, 7),
        (COUNTS + AXES + LONGS, "", 1008, 6, 5),
        (COUNTS + AXES + LONGS, "ALIGNMENT_LONG 1", 1007, 6, 5),
        (COUNTS + AXES + LONGS + "ALIGNMENT_LONG 16", "ALIGNMENT_LONG 1", 1008, 6, 5),
        (COUNTS + AXES + LONGS + "RESERVED 5 WORD RESERVED 6 LONG", "", 1016, 6, 5),
        (COUNTS + AXES + LONGS + "STATIC_ADDRESS_OFFSETS", "", 1012, 6, 5),
        (COUNTS + AXES + LONGS + "STATIC_RECORD_LAYOUT", "", 1012, 20, 7),
        (AXES + "FNC_VALUES 1 ULONG COLUMN_DIR DIRECT FIX_NO_AXIS_PTS_Y 2", "", 1000, 10, 5),
    ],
)
def test_a_maps_values_are_found_among_its_counts_and_axes(read, layout, common, start, count, element):
    def in_the_ecu(address, _number):
        return 3 if address == 1000 else 2

    description = read(map_with(layout, common))
    assert description.cell("K", writing=True).locate(in_the_ecu) == range(start, start + 4 * count, 4)
    assert list(description.cell("K[2][1]", writing=True).locate(in_the_ecu)) == [start + 4 * element]


INSTANCES = f"""{LAYOUTS}
/begin COMPU_METHOD Half "" LINEAR "" "bar" COEFFS_LINEAR 0.5 0 /end COMPU_METHOD
/begin TYPEDEF_CHARACTERISTIC Word "" VALUE ROW_DIR 0 NO_COMPU_METHOD 0 9 /end TYPEDEF_CHARACTERISTIC
/begin TYPEDEF_CHARACTERISTIC Curve "" CURVE ROW_DIR 0 NO_COMPU_METHOD 0 9
  /begin AXIS_DESCR FIX_AXIS X NO_COMPU_METHOD 3 0 1 /end AXIS_DESCR /end TYPEDEF_CHARACTERISTIC
/begin TYPEDEF_MEASUREMENT Float "" FLOAT32_IEEE NO_COMPU_METHOD 0 0 0 0 /end TYPEDEF_MEASUREMENT
/begin TYPEDEF_STRUCTURE Inner "" 16
  /begin STRUCTURE_COMPONENT gain Word 2 /end STRUCTURE_COMPONENT
  /begin STRUCTURE_COMPONENT trim Curve 4 MATRIX_DIM 2 /end STRUCTURE_COMPONENT /end TYPEDEF_STRUCTURE
/begin TYPEDEF_STRUCTURE Outer "" 100
  /begin STRUCTURE_COMPONENT speed Float 4 /end STRUCTURE_COMPONENT
  /begin STRUCTURE_COMPONENT cyl Inner 20 MATRIX_DIM 4 /end STRUCTURE_COMPONENT /end TYPEDEF_STRUCTURE
/begin INSTANCE Plain "" Word 1000 /begin OVERWRITE Plain 0 CONVERSION Half LIMITS 1 4 /end OVERWRITE /end INSTANCE
/begin INSTANCE Row "" Word 2000 MATRIX_DIM 5 /end INSTANCE
/begin INSTANCE app.Ecu "" Outer 3000 ECU_ADDRESS_EXTENSION 2 /end INSTANCE
/begin INSTANCE Locked "" Word 4000 READ_ONLY /end INSTANCE
"""


@pytest.mark.parametrize(
    ("name", "addresses"),
    [
        ("Plain", [1000]),
        ("Row[3]", [2006]),
        ("Row[*]", [2000, 2002, 2004, 2006, 2008]),
        ("app.Ecu.cyl[2].gain", [3054]),
        ("app.Ecu.cyl[1].trim[1]", [3046, 3048, 3050]),
        ("app.Ecu.cyl[1].trim[1][2]", [3050]),
    ],
)
def test_instances_resolve(read, name, addresses):
    assert list(read(INSTANCES).cell(name, writing=True).locate(None)) == addresses


def test_an_instance_has_its_own_conversion_limits_and_extension(read):
    plain, speed = (read(INSTANCES).cell(name, writing=False) for name in ("Plain", "app.Ecu.speed"))
    assert (plain.conversion.physical(6), plain.unit, plain.limits) == (3, "bar", (1, 4))
    assert (speed.space, speed.address, str(speed.number)) == (2, 3004, "float32")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("app.Ecu", "Name one, such as app.Ecu.speed"),
        ("app.Ecu.sped", 'Did you mean "app.Ecu.speed"'),
        ("app.Ecu.cyl[4].gain", "has 4 elements"),
        ("app.Ecu.speed", "is read-only"),
        ("Locked", "is read-only"),
        ("Plain.x", 'has no component "x"'),
        ("Plane", 'Did you mean "Plain"'),
    ],
)
def test_a_wrong_path_into_an_instance_gets_a_clear_error(read, name, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(INSTANCES).cell(name, writing=True)


def test_the_asam_demos_map_with_embedded_axes(shared):
    description = Description(shared / "data/formats/ASAP2_Demo_V161.a2l")
    addresses = description.cell("ASAM.C.MAP.STD_AXIS.STD_AXIS", writing=True).locate(lambda at, _: 4 + at % 2)
    assert addresses == range(0x81040C, 0x81040C + 2 * 20, 2)
    assert [(segment.writable_pages, segment.read_only_pages) for segment in description.segments()] == [((1,), (0,))]
