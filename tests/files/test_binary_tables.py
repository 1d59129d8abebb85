"""Workbooks, Parquet and MDF."""

import sys
import zipfile

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from kennfeld import InputError
from kennfeld.files.tables import read_table

NAMES = ["speed", "quantity", "egr", "torque", "fuel"]
ROWS = [[1500, 10.25, 0.1, -12.5, 1.234], [2500, 20.5, 0.3, 150.75, 5.5]]


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(folder / "data.xlsx")
    return folder / "data.xlsx"


def test_the_sheet_with_the_data_is_found_among_notes_and_a_summary(read, tmp_path):
    data = [["Engine 7"], [], [None, *NAMES], *([i, *row] for i, row in enumerate(ROWS * 5))]
    data[4] += [None, "sum so far", 42.5]
    points, notes = read(workbook(tmp_path, notes=[["speed is in rpm"]], summary=[NAMES, ROWS[0]], data=data))
    assert points.matrix(NAMES).tolist() == ROWS * 5
    assert notes == ['data.xlsx: the sheet "data" was read, and not the shorter "summary".']


def test_two_sheets_of_data_leave_the_choice_to_the_user(read, tmp_path):
    path = workbook(tmp_path, Monday=[NAMES, ROWS[0]], Tuesday=[NAMES, ROWS[1]])
    with pytest.raises(InputError, match=r"Monday, Tuesday.*data\.sheet"):
        read(path)
    assert read(path, overrides=["data.sheet=tuesday"])[0]["speed"].tolist() == [2500]
    with pytest.raises(InputError, match='no sheet "9"'):
        read(path, overrides=["data.sheet=9"])


def test_numbers_stored_as_text_do_not_change_the_real_ones(read, tmp_path):
    path = workbook(tmp_path, data=[NAMES, ROWS[0], ["2.500", "20,5", "0,3", "150,75", "5,5"]])
    assert read(path)[0].matrix(NAMES).tolist() == ROWS


def test_a_cell_shown_as_per_cent_is_read_as_shown(read, tmp_path):
    path = workbook(tmp_path, data=[NAMES, ROWS[0]])
    book = openpyxl.load_workbook(path)
    book["data"]["C2"].number_format = "0%"
    book.save(path)
    assert read(path)[0]["egr"].tolist() == [0.1]
    assert read(path, overrides={"actuators.egr": {"unit": "%", "range": [0, 50]}})[0]["egr"].tolist() == [10]


def test_formulas_without_results_are_explained(read, tmp_path):
    with pytest.raises(InputError, match="If it holds formulas"):
        read(workbook(tmp_path, data=[NAMES, [*ROWS[0][:4], "=A2/1000"]]))


@pytest.mark.parametrize(
    ("sheet", "message"),
    [(b" " * 30_000_000, "bytes when unpacked"), (b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "XML entities")],
    ids=["zip bomb", "entities"],
)
def test_hostile_workbooks_are_refused_unread(read, tmp_path, sheet, message):
    path = workbook(tmp_path, data=[NAMES, *ROWS])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet9.xml", sheet)
    with pytest.raises(InputError, match=message):
        read(path)


@pytest.mark.parametrize("start", [b"PK\x03\x04", b"PAR1", b"MDF     4.10    "])
def test_damaged_files_are_called_so(read, start):
    with pytest.raises(InputError, match=r"data\.dat: .*damaged"):
        read(start + bytes(range(200)), name="data.dat")


def test_parquet_with_units_gaps_and_text(read, tmp_path):
    columns = {
        "time": pyarrow.array([0, 1500, 3000], pyarrow.timestamp("ms")),
        "Speed": [1500, 2500, None],
        "inj.quantity [g]": [0.01, 0.02, 0.03],
        "egr": ["0,1", "0,2", "0,3"],
        "torque": pyarrow.array([1, 2, 3], pyarrow.float32()),
        "nested": [[1], [2], []],
    }
    fuel = pyarrow.field("fuel", pyarrow.float64(), metadata={"unit": "g/s"})
    pyarrow.parquet.write_table(pyarrow.table(columns).append_column(fuel, [[1.0, 2.0, 3.0]]), tmp_path / "a.parquet")
    points, notes = read(tmp_path / "a.parquet", overrides=["actuators.quantity.column=inj.quantity"])
    assert points.matrix(NAMES) == pytest.approx(np.array([[1500, 10, 0.1, 1, 3.6], [2500, 20, 0.2, 2, 7.2]]))
    assert points.time_s.tolist() == [0, 1.5]
    assert "1 row left out" in notes[0]


def test_a_missing_extra_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "asammdf", None)
    with pytest.raises(InputError, match=r'pip install "\.\[mdf\]"'):
        read(b"MDF     4.10    ", name="data.mf4")


SLOW, FAST = np.arange(1, 9) + 0.05, np.arange(101) / 10


def recording(folder, *groups, version="4.10", without=()):
    """Speed, quantity and egr in a fast raster, torque and fuel in a slow one, and any further groups."""
    asammdf = pytest.importorskip("asammdf")
    fast = [
        ("speed", FAST, 1000 + 100 * FAST, "rpm"),
        ("quantity", FAST, FAST / 1000, "g"),
        ("egr", FAST, FAST / 20, ""),
    ]
    slow = [("torque", SLOW, 10 * SLOW, "Nm"), ("fuel", SLOW, SLOW, ""), ("time", SLOW, SLOW + 77, "h")]
    with asammdf.MDF(version=version) as file:
        for group in [*([one for one in usual if one[0] not in without] for usual in (fast, slow)), *groups]:
            file.append(
                [
                    asammdf.Signal(values, time, name=name, unit=unit, invalidation_bits=next(iter(invalid), None))
                    for name, time, values, unit, *invalid in group
                ]
            )
        return file.save(folder / "recording")


@pytest.mark.parametrize("version", ["3.30", "4.10"])
def test_rasters_meet_at_the_samples_of_the_slowest(read, tmp_path, version):
    path = recording(tmp_path, [("other", np.arange(3.0), np.arange(3.0), "")], version=version)
    points, notes = read(path.rename(tmp_path / "inca.dat"))
    assert points.time_s.tolist() == SLOW.tolist()
    assert points.matrix(NAMES) == pytest.approx(np.c_[1000 + 100 * SLOW, SLOW, SLOW / 20, 10 * SLOW, SLOW])
    assert "8 samples" in notes[0]


@pytest.mark.parametrize(("raster", "rows"), [("speed", 70), (0.5, 14)])
def test_another_raster_reaches_no_further_than_the_recording(read, tmp_path, raster, rows):
    points, _ = read(recording(tmp_path), overrides={"data.raster": raster})
    assert len(points) == rows
    assert points["torque"] == pytest.approx(10 * points.time_s)


def test_invalid_samples_and_gaps_are_never_bridged(read, tmp_path):
    time = FAST[(FAST < 5.9) | (FAST > 6.2)]
    path = recording(tmp_path, [("egr", time, time / 20, "", np.isclose(time, 3.1))], without=["egr"])
    points, notes = read(path)
    assert points.time_s.tolist() == np.delete(SLOW, [2, 5]).tolist()
    assert '2 rows left out: no valid number for "egr"' in notes[1]


def test_a_signal_recorded_on_change_is_held(read, tmp_path):
    path = recording(tmp_path, [("egr", np.array([0, 2, 7.0]), np.array([0.1, 0.2, 0.3]), "")], without=["egr"])
    assert read(path, overrides={"data.hold": ["egr"]})[0]["egr"].tolist() == [0.1] + [0.2] * 5 + [0.3] * 2


def test_a_name_recorded_twice_is_one_signal_if_the_copies_agree(read, tmp_path):
    assert read(recording(tmp_path, [("fuel", FAST, FAST, "")]))[0]["fuel"] == pytest.approx(SLOW)


def test_different_signals_of_one_name_must_be_told_apart(read, tmp_path):
    path = recording(tmp_path, [("fuel", SLOW, 2 * SLOW, "")])
    with pytest.raises(InputError, match='"fuel@2" or "fuel@3"'):
        read(path)
    assert read(path, overrides=["measurands.fuel.column=fuel@3"])[0]["fuel"].tolist() == (2 * SLOW).tolist()


def test_the_real_mf4_sample_matches_what_asammdf_reads(shared):
    asammdf = pytest.importorskip("asammdf")
    path, name = shared / "data/formats/ASAP2_Demo_V171.mf4", "ASAM.M.SCALAR.SBYTE.LINEAR_MUL_2"
    column = read_table(path, {}, where="data", wanted=[name]).find(name)
    with asammdf.MDF(path) as file:
        assert (column.unit, column.values.tolist()) == ("m/s", file.get(name).samples.tolist())
    assert len(read_table(path, {}, where="data")) == 124
