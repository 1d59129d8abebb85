"""The published measurements of a real engine give one map, however they are saved."""

import csv

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet

from kennfeld import load_study, optimize, read_measurements


def test_the_published_workbook_gives_the_map_of_the_csv(shared, tmp_path):
    study, data = shared / "examples/bosch/study.toml", shared / "data/engines/bosch"
    for name in ("engine1.csv", "engine1_normalized.xlsx"):
        assert optimize(study, data / name, tmp_path / name).result.empty_cells == 4
    maps = [path.read_bytes() for path in tmp_path.glob("*/map.csv")]
    assert maps[0] == maps[1]


def test_ordinary_ways_of_saving_it_give_the_same_rows(shared, tmp_path):
    study = load_study(shared / "examples/bosch/study.toml", for_data=True)
    text = (shared / "data/engines/bosch/engine1.csv").read_text(encoding="utf-8")
    names, *rows = csv.reader(text.splitlines())
    numbers = np.array(rows, float)
    german = text.replace(",", ";").replace(".", ",")
    (tmp_path / "german.csv").write_text(f"Prüfstand 3;;\n\n{german}", encoding="cp1252", newline="\r\n")
    (tmp_path / "unicode.txt").write_text(text.upper().replace(",", "\t"), encoding="utf-16")
    np.savetxt(tmp_path / "numpy.dat", numbers, header=" ".join(names))
    pyarrow.parquet.write_table(pyarrow.table(dict(zip(names, numbers.T, strict=True))), tmp_path / "a.parquet")
    book = openpyxl.Workbook()
    for row in [names, *rows]:
        book.active.append(row)
    book.save(tmp_path / "as_text.xlsx")
    expected = numbers[:, [names.index(name) for name in study.channels]]
    for path in tmp_path.iterdir():
        assert np.array_equal(read_measurements(study, [path])[0].matrix(study.channels), expected), path.name
