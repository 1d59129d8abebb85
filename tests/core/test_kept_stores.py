"""Runs that earlier releases stored open whole, and go on."""

import csv
import json
import shutil
from pathlib import Path

import pytest

import kennfeld
from kennfeld.store.formats import FORMAT


@pytest.fixture(params=range(1, FORMAT + 1))
def kept(request, tmp_path):
    return shutil.copytree(Path(__file__).parent / "stores" / f"format-{request.param}", tmp_path / "kept")


def test_a_finished_run_opens_with_the_map_and_the_verdict_it_wrote(kept):
    run = kennfeld.open_run(kept / "finished")
    rows = list(csv.DictReader((run.folder / "map.csv").read_text().splitlines()))
    written = json.loads((run.folder / "result.json").read_text())
    assert run.map.status.tolist() == [row["status"] for row in rows]
    assert all(run.map.points[name].tolist() == [float(row[name]) for row in rows] for name in run.study.channels)
    assert (run.result.status, run.result.objective) == (written["status"], written["objective"])
    assert len(run.samples()) == round(written["bench_hours"] * 3600) and len(run.readings()) >= len(rows)
    assert kennfeld.report(run.folder).is_file() and kennfeld.export(run.folder, "dcm", kept / "maps.dcm").is_file()


@pytest.mark.parametrize("preset", ["guided", "paper"])
def test_an_interrupted_run_resumes_and_keeps_its_samples(kept, preset):
    before = kennfeld.open_run(kept / f"interrupted-{preset}")
    nox = before.samples()["nox"].tolist()
    after = kennfeld.resume(before.folder)
    assert not before.finished and after.result.compliant
    assert after.samples()["nox"][: len(nox)].tolist() == nox
