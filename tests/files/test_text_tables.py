"""A table as people really save it gives the clean file's numbers, or a message with the cure."""

import numpy as np
import pytest

from kennfeld import InputError, load_study, read_text
from kennfeld.files.measurements import read_with_places
from kennfeld.files.tables import read_table

NAMES = ["speed", "quantity", "egr", "torque", "fuel"]
UNITS = ["1/min", "mg", "-", "N*m", "kg/h"]
ROWS = [[1500, 10.25, 0.1, -12.5, 1.234], [2500, 20.5, 0.30000000000000004, 150.75, 5.5], [3500, 31, 0.25, 99, 12.125]]


def table(delimiter=",", decimal=".", names=NAMES, rows=ROWS, between=(), cell="{}"):
    numbers = [[cell.format(value).replace(".", decimal) for value in row] for row in rows]
    return "".join(delimiter.join(row) + "\n" for row in [names, *between, *numbers])


def with_column(name, cells, **options):
    return table(names=[name, *NAMES], rows=[[cell, *row] for cell, row in zip(cells, ROWS, strict=True)], **options)


CLEAN = table()
REMARKS = with_column("Prüfer", ["Müller", "25 °C", "µ"])
SAVED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": table("\t").encode("utf-16"),
    "UTF-16 big-endian, unmarked": CLEAN.encode("utf-16-be"),
    "UTF-16 little-endian, unmarked": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows-1252": REMARKS.encode("cp1252"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "doubled carriage returns": CLEAN.replace("\n", "\r\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "DOS end of file": CLEAN + "\x1a",
    "semicolons and decimal commas": table(";", ","),
    "tabs and decimal commas": table("\t", ","),
    "quoted decimal commas": table(",", ",", cell='"{}"'),
    "thousands points": table(";", ",").replace("500;", ".500;"),
    "thousands commas": CLEAN.replace("1500", '"1,500"'),
    "thousands spaces": table(";", ",").replace("500;", "\u202f500;"),
    "aligned by spaces": table("   ", names=[f"{name} [{unit}]" for name, unit in zip(NAMES, UNITS, strict=True)]),
    "bars": table("|"),
    "declared delimiter": "sep=:\n" + table(":"),
    "spaces round the cells": table(" , "),
    "exponents": table(cell="{:.17E}"),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "accounting minus": CLEAN.replace("-12.5", "(12.5)"),
    "capitals and stray spaces": table(names=[f" {name.upper()}\xa0" for name in NAMES]),
    "title": "Engine 7, map of 3 May; speed, torque\n\n" + CLEAN,
    "details above": "Bench;3\nspeed;1500\nDate;12.03.2024\n\n" + table(";", ","),
    "commented header": "# Bench 3\n# " + table(" "),
    "row of units": table(between=[UNITS]),
    "descriptions, then units": table(between=[[f"The {name}" for name in NAMES], [f"[{unit}]" for unit in UNITS]]),
    "ratio as 1": table(between=[["rpm", "mg", "1", "Nm", "kg/h"]]),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,\n"),
    "index column": with_column("", [0, 1, 2]),
    "index column of R": with_column("", ['"1"', '"2"', '"3"']).removeprefix(","),
    "ambiguous extra column": with_column("count", ['"1,234"', '"2,345"', "x"]),
    "remark of two lines": with_column("note", ['"cold,\nrestarted"', "", "ok"]),
    "remark beyond the header": CLEAN.replace("5.5\n", "5.5,check this\n"),
    "delimiter after each row": table().replace("\n", ",\n").replace("fuel,", "fuel"),
    "total below": with_column("point", "abc") + "Mean,2500,20,0.2,80,6\n",
    "header repeated": CLEAN.replace("3500", ",".join(NAMES) + "\n3500"),
    "units in the cells": CLEAN.replace("500,", "500 rpm,"),
    "PUMA": table("\t", between=[["rpm", "mg", "", "Nm", "kg/h"]]),
    "INCA": "ETASAsciiItemFile\trecord\tCrLf\tTab\nsampleCount\t3\n"
    + table("\t", ",", [f"{name}\\ETKC:1" for name in NAMES], between=[["f4"] * 5, [f'"{unit}"' for unit in UNITS]]),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_bits(read, way):
    points, _ = read(SAVED[way])
    assert points.matrix(NAMES).tolist() == ROWS


@pytest.mark.parametrize("way", sorted(SAVED))
def test_the_layout_is_found_without_knowing_the_names(tmp_path, way):
    path = tmp_path / "cycle.csv"
    path.write_bytes(SAVED[way].encode() if isinstance(SAVED[way], str) else SAVED[way])
    found = read_table(path, {}, where="data")
    assert [column.values.tolist() for column in found.columns if len(column.heading)][-1] == [1.234, 5.5, 12.125]
    assert "fuel" in [column.heading for column in found.columns if column.heading][-1].lower()


def test_units_are_converted(read):
    names = ["speed (1/s)", "quantity [g]", "egr [%]", "torque / kN*m", "fuel [g/s]"]
    points, _ = read(table(names=names, rows=[[25, 0.01, 20, 0.1, 1]]))
    assert points.matrix(NAMES)[0] == pytest.approx([1500, 10, 0.2, 100, 3.6])


def test_a_dash_in_the_row_of_units_does_not_hide_the_unit_in_the_heading(read):
    points, _ = read(table(between=[["rpm", "-", "-", "-", "-"]]).replace("fuel", "fuel [g/h]"))
    assert points["fuel"][1] == pytest.approx(0.0055)


def test_a_unit_that_cannot_be_converted_is_refused_until_the_study_states_it(read):
    text = table(between=[["rpm", "mg", "-", "kW", "kg/h"]])
    with pytest.raises(InputError, match=r'"kW" cannot be converted.*data\.units\.torque'):
        read(text)
    assert read(text, overrides=["data.units.torque=Nm"])[0].matrix(NAMES).tolist() == ROWS


@pytest.mark.parametrize(("decimal", "speed"), [(".", 1.5), (",", 1500)])
def test_an_ambiguous_number_is_refused_until_the_option_settles_it(read, decimal, speed):
    text = table(";", rows=[["1.500", 10, 0, 50, 2]])
    with pytest.raises(InputError, match=r'"1\.500" in line 2 could be 1\.500 or 1500.*data\.decimal'):
        read(text)
    assert read(text, overrides={"data.decimal": decimal})[0]["speed"].tolist() == [speed]


def test_the_decimal_option_does_not_spoil_another_file_that_shows_its_own_mark(read):
    points, _ = read(table(";", rows=[["1.500", 10, 0, 50, 2]]), CLEAN, overrides={"data.decimal": ","})
    assert points["fuel"].tolist() == [2, 1.234, 5.5, 12.125]


def test_another_code_page_is_named_as_the_cause(read):
    content = CLEAN.replace("fuel", "Расход").encode("cp1251")
    with pytest.raises(InputError, match=r"data\.encoding"):
        read(content, overrides=["measurands.fuel.column=расход"])
    assert len(read(content, overrides=["measurands.fuel.column=расход", "data.encoding=cp1251"])[0]) == 3


def test_every_row_left_out_is_counted_once_with_its_reason(read):
    good = "2000,1,0.1,5,1"
    odd = ["", "# pause", "2000,,0.1,5,", "2000,1,0.1,overload,1", "2000,1,0.1,inf,1", "2000,1,5,0.1,5,1", "2000,1,5,1"]
    points, notes = read(CLEAN + "".join(f"{line}\n{good}\n" for line in odd))
    assert len(points) == 3 + len(odd)
    assert sorted(note.removeprefix("data.csv: ") for note in notes) == [
        "1 row left out: blank (line 5).",
        "1 row left out: comment (line 7).",
        "1 row left out: fewer cells than the rows around (line 17).",
        "1 row left out: more cells than the header has, perhaps from a comma in a number (line 15).",
        '1 row left out: no valid number for "quantity" (line 9).',
        '2 rows left out: no valid number for "torque", such as "overload" (lines 11, 13).',
    ]


def test_a_row_shifted_into_a_column_of_remarks_is_left_out(read):
    text = CLEAN.replace("\n", ",ok\n").replace("2500", "2,500")
    assert read(text)[0]["speed"].tolist() == [1500, 3500]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        (",".join(NAMES), "a header but no rows"),
        (
            CLEAN.replace("fuel", "fuel_flow"),
            r'no column "fuel"\. Did you mean "fuel_flow"\? Set measurands\.fuel\.col',
        ),
        (table(",", ","), "more cells than the header"),
        (with_column("fuel", [1, 2, 3]), 'could be any of the columns "fuel" and "fuel"'),
        (CLEAN.replace("10.25", '"10.25'), "line 2: a quotation mark is not closed"),
        (CLEAN.replace("10.25", "10.25 g"), 'some of its cells have the unit "g"'),
        (CLEAN + table(names=NAMES[::-1]), "line 5: a second header"),
        (table(between=[UNITS]) + table(between=[[*UNITS[:4], "g/s"]]), 'a second header has "g/s"'),
        (table(rows=[[1500, 1, 0, 5, "high"]]), 'holds no number. Line 2 has "high"'),
        (b"\x89PNG\r\n\x1a\n\0\0\0\x01IHDR", "not a text file"),
        (b"\xd0\xcf\x11\xe0 and more", r"Save it as \.xlsx"),
        ("," * 30_000, "more than 20,000 columns"),
        ("x" * 3_000_000, "characters in a line"),
        ("\n" * 20_000_001, "more than 20,000,000 rows"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_bad_files_get_a_message_that_names_them(read, content, message):
    with pytest.raises(InputError, match=rf"(?s)data\.csv.*{message}"):
        read(content)


def test_a_column_with_a_remark_in_brackets_can_be_named(read):
    text = with_column("fuel (raw)", [7, 8, 9]).replace(",fuel", ",fuel (filtered)")
    assert read(text, overrides=["measurands.fuel.column=Fuel (raw)"])[0]["fuel"].tolist() == [7, 8, 9]


def test_channels_that_differ_only_in_case_do_not_share_a_column(read):
    other = {"measurands.FUEL": {"range": [0, 9]}}
    assert read(with_column("FUEL", [7, 8, 9]), overrides=other)[0]["FUEL"].tolist() == [7, 8, 9]
    with pytest.raises(InputError, match='no column "FUEL"'):
        read(CLEAN, overrides=other)


@pytest.mark.parametrize(
    ("heading", "cells"),
    [
        ("Time [ms]", [0, 500, 2000]),
        ("t [s]", [0, 0.5, 2]),
        ("Zeit", ["10:59:59", "10:59:59.5", "11:00:01"]),
        ("timestamp", ["2024-03-01 23:59:59", "2024-03-01T23:59:59.5", "2024-03-02 00:00:01"]),
    ],
)
def test_a_time_column_gives_seconds(read, heading, cells):
    assert np.diff(read(with_column(heading, cells))[0].time_s).tolist() == [0.5, 1.5]


def test_several_files_follow_one_another_in_time_and_their_faults_come_together(read):
    timed = with_column("time", [0, 1, 2])
    assert read(timed, timed)[0].time_s.tolist() == [0, 1, 2, 3602, 3603, 3604]
    with pytest.raises(InputError, match=r'(?s)data\.csv: no column "egr".*1data\.csv: it is empty'):
        read(CLEAN.replace("egr", "x"), "")


def test_options_are_checked(read):
    assert len(read(CLEAN, overrides=["data.sheet=2"])[0]) == 3
    for override, message in [("decimals=1", 'Did you mean "decimal"'), ("encoding=klingon", "no known encoding")]:
        with pytest.raises(InputError, match=message):
            read(CLEAN, overrides=[f"data.{override}"])


def test_text_files_that_cannot_be_read(tmp_path):
    (tmp_path / "big").write_bytes(b"12345")
    for name, message in [("none", "no such file"), (".", "a folder"), ("big", "limit is 4")]:
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name, max_bytes=4)


def test_utf8_with_a_letter_added_in_windows_1252_keeps_both(tmp_path):
    (tmp_path / "mixed").write_bytes("°C ".encode() + "ü".encode("cp1252"))
    assert read_text(tmp_path / "mixed") == "°C ü"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("kmh,x\n0,1\n,1\n5,1\n", {"kmh": 5, "x": 1}),
        ("kmh\n0,1\n5,1\n", {"kmh": 5.1}),
        ("0,0\n1,5\n", {"column 1": 1, "column 2": 5}),
        ("# Normalised\ntime [s];a;b\n0;1;1\n1;2;2\n2;3\n3;4\n", {"time": 3, "a": 4, "b": np.nan}),
    ],
)
def test_narrow_and_uneven_tables(tmp_path, text, columns):
    (tmp_path / "cycle.csv").write_text(text, encoding="utf-8")
    found = read_table(tmp_path / "cycle.csv", {}, where="data")
    np.testing.assert_equal({column.name: column.values[-1] for column in found.columns}, columns)


def test_each_row_knows_its_file_and_line(study_path):
    first, second = study_path.with_name("a.csv"), study_path.with_name("b.csv")
    first.write_text("Engine 7\n" + CLEAN.replace("20.5", "overload"), encoding="utf-8")
    second.write_text(table(rows=ROWS[1:2]), encoding="utf-8")
    found = read_with_places(load_study(study_path, for_data=True), [first, second])
    assert found.points["speed"].tolist() == [1500, 3500, 2500]
    assert [found.place(row) for row in range(3)] == [f"{first}, line 3", f"{first}, line 5", f"{second}, line 2"]
