import json
import shutil
import statistics
from types import SimpleNamespace

import filelock
import numpy as np
import pytest

from kennfeld import InputError, compare, open_run
from kennfeld.experiments import runner
from tests.experiments.common import experiment, rows
from tests.helpers import cli

EXPERIMENT = """
seeds = [1, 2]
score = "score.py:score"
variants = [{ name = "=sound <b>" }, { name = "frail", seeds = [1], set = { oracle.target = "frail.py:measure" } }]
"""
FRAIL = """
import itertools, os, pathlib, time
import engine

calls = itertools.count()

def measure(u):
    fuse, call = pathlib.Path(__file__).with_name("fuse"), next(calls)
    if call == 50:
        time.sleep(0.3)  # Long enough for a commit to fall due.
    if call == 60 and fuse.exists():
        fuse.unlink()
        os._exit(9)
    return engine.measure(u)
"""
SCORE = "import os\ndef score(run): return {'threads': int(os.environ['OMP_NUM_THREADS']), 'unknown': float('nan')}"


@pytest.fixture(scope="module")
def story(tmp_path_factory):
    """An experiment in which one run's process dies, and then the same command again."""
    folder = tmp_path_factory.mktemp("story")
    path, out = experiment(folder, EXPERIMENT), folder / "out"
    for name, text in {"frail.py": FRAIL, "score.py": SCORE, "fuse": ""}.items():
        (folder / name).write_text(text, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("OMP_NUM_THREADS", "8")
        first = cli("compare", path, "--out", out, "--jobs", 2)
        before = SimpleNamespace(
            rows=rows(out / "results.csv"),
            page=(out / "report.html").read_text(encoding="utf-8"),
            stamps=stamps(out),
            broken=open_run(out / "runs/frail/seed-1"),
        )
        second = cli("compare", path, "--out", out, "--jobs", 2)
    return SimpleNamespace(path=path, out=out, first=first, before=before, second=second)


def stamps(out):
    return {path: path.stat().st_mtime_ns for path in (out / "runs/=sound-b").glob("*/*")}


def test_one_run_that_dies_harms_no_other(story):
    assert story.first.returncode == 1
    assert [row["status"] for row in story.before.rows] == ["compliant", "compliant", "failed"]
    assert "status 9" in story.before.rows[2]["error"]
    assert "frail, seed 1: its process ended with status 9" in story.before.page


def test_a_restart_skips_the_finished_runs_and_resumes_the_broken_one(story):
    assert story.second.returncode == 0
    assert "3 runs, 2 of them finished before" in story.second.stderr
    assert stamps(story.out) == story.before.stamps != {}
    assert not story.before.broken.finished and story.before.broken.result.bench_hours > 0
    maps = [(story.out / f"runs/{case}/seed-1/map.csv").read_bytes() for case in ("frail", "=sound-b")]
    assert maps[0] == maps[1]


def test_the_tables_hold_each_result_and_the_medians(story):
    results, hours = rows(story.out / "results.csv"), []
    for row in results[:2]:
        hours.append(json.loads((story.out / row["folder"] / "result.json").read_text(encoding="utf-8"))["bench_hours"])
        assert float(row["bench time [h]"]) == hours[-1]
    summary = rows(story.out / "summary.csv")[0]
    assert hours[0] != hours[1]
    assert [float(summary[key]) for key in ("min", "median", "max")] == pytest.approx(
        [min(hours), statistics.median(hours), max(hours)]
    )
    assert {float(row["threads"]) for row in results} == {1}
    assert "unknown" not in results[0]


def test_names_stay_text(story):
    assert rows(story.out / "results.csv")[0]["case"] == "'=sound <b>"
    page = (story.out / "report.html").read_text(encoding="utf-8")
    assert "=sound &lt;b&gt;" in page and "=sound <b>" not in page


@pytest.fixture
def copy(story, tmp_path):
    return shutil.copytree(story.path.parent, tmp_path / "copy", ignore=shutil.ignore_patterns("report.html"))


def test_finished_runs_of_another_study_are_refused(copy):
    with pytest.raises(InputError, match="seed-1 and 2 more: finished with another study"):
        compare(copy / "experiment.toml", copy / "out", overrides=["bench.settle_s=9"])
    (copy / "frail.py").write_text(FRAIL + "# changed", encoding="utf-8")
    with pytest.raises(InputError, match=r"frail.seed-1: finished with another study"):
        compare(copy / "experiment.toml", copy / "out")


def test_a_broken_run_of_a_mended_study_is_set_aside(copy, monkeypatch):
    (copy / "out/runs/frail/seed-1/result.json").unlink()
    (copy / "frail.py").write_text(FRAIL + "# mended", encoding="utf-8")
    found = []
    monkeypatch.setattr(runner, "launch", lambda job, folder, stop: found.append((folder / "run.sqlite").exists()))
    compare(copy / "experiment.toml", copy / "out")
    assert found == [False]
    assert len(list(copy.glob("out/runs/frail/seed-1-superseded-*/run.sqlite"))) == 1


def test_a_new_score_is_taken_without_running_again(copy):
    (copy / "score.py").write_text("def score(run): return {'cells': run.study.grid.size}", encoding="utf-8")
    (copy / "experiment.toml").write_text(
        'study = "study.toml"\nscore = "score.py:score"\nvariants = [{ name = "=sound <b>" }]', encoding="utf-8"
    )
    store = copy / "out/runs/=sound-b/seed-1/run.sqlite"
    before = store.read_bytes()
    assert compare(copy / "experiment.toml", copy / "out").outcomes[0].figures["cells"] == 4
    assert store.read_bytes() == before


def test_a_second_process_on_the_folder_is_refused(story):
    with filelock.FileLock(story.out / ".lock"), pytest.raises(InputError, match="another kennfeld process"):
        compare(story.path, story.out)


def test_a_mapping_compares_a_plugin_in_a_file_and_refuses_objects(tmp_path, monkeypatch):
    monkeypatch.chdir(experiment(tmp_path, "").parent)
    source = "from kennfeld import hookimpl\nclass Same:\n    @hookimpl\n    def clean_data(self, data):\n"
    (tmp_path / "mine.py").write_text(source + "        return data\n")
    keys = {"study": "study.toml", "seeds": np.arange(1, 2), "matrix": {"cleaner.plugin": ["mine.py:Same"]}}
    (outcome,) = compare(keys, "out", jobs=np.int64(1)).outcomes
    assert open_run(tmp_path / "out" / outcome.folder).versions["cleaner Same"] == "mine.py"
    with pytest.raises(InputError, match="each run has a process of its own"):
        compare(keys, "other", overrides={"oracle": lambda setting: {}})
