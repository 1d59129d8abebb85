"""`kennfeld tradeoff`, from a table and from a run."""

import itertools
import runpy

import numpy as np
import pandas as pd
import pytest

import kennfeld
from tests.helpers import cli, small_study

LIMITS = {"nox": {"mean": 25}, "peak": {"mean": 80}}


@pytest.fixture
def table(tmp_path):
    """A 2 x 2 study, and four rows for each cell in which less NOx costs fuel."""
    rng = np.random.default_rng(0)
    soi = rng.uniform(0, 10, 16)
    rows = pd.DataFrame({"n": np.repeat([1300, 1900], 8), "tq": np.tile(np.repeat([50, 110], 4), 2), "q": 20})
    rows = rows.assign(soi=soi, flow=9 - soi / 3 + rng.random(16), nox=5 + 3 * soi, peak=rng.uniform(60, 95, 16))
    rows.to_csv(tmp_path / "rows.csv", index=False)
    study = small_study(tmp_path, map={"cells": 2}, cycles=[{"name": "all", "uniform": True, "limits": LIMITS}])
    return study, tmp_path / "rows.csv", rows


def test_the_front_is_that_of_trying_every_map(table, tmp_path):
    study, data, rows = table
    done = cli(
        "tradeoff", study, data, "--limit", "nox", "--points", 5, "--out", tmp_path / "o", "--set", "solver.gap=0"
    )
    assert done.returncode == 0
    maps = np.array(list(itertools.product(*np.arange(16).reshape(4, 4))))
    soi, flow, nox, peak = (rows[name].to_numpy()[maps] for name in ("soi", "flow", "nox", "peak"))
    valid = (np.abs(soi[:, [0, 0, 1, 2]] - soi[:, [1, 2, 3, 3]]) <= 4).all(axis=1) & (peak.mean(axis=1) <= 80)
    flow, nox = flow[valid].mean(axis=1), nox[valid].mean(axis=1)
    front = pd.read_csv(tmp_path / "o" / "front.csv")
    assert len(front) == 6 and 25 in front["bound"].tolist()
    assert front["total"].iloc[0] == pytest.approx(nox.min())
    assert front["objective"].iloc[-1] == pytest.approx(flow.min())
    assert np.ptp(front["fuel"] / front["objective"]) < 1e-9
    for point in front.itertuples():
        assert point.objective == pytest.approx(flow[nox <= point.bound + 1e-9].min())
        written = pd.read_csv(tmp_path / "o" / point.map)
        assert (written["nox"].mean(), written["flow"].mean()) == pytest.approx((point.total, point.objective))


def test_a_run_gains_the_front_and_a_new_front_replaces_the_old(table, tmp_path):
    folder = kennfeld.optimize(*table[:2], tmp_path / "run").folder
    kennfeld.tradeoff(folder, limit="all: peak", bounds=4)
    (folder / "tradeoff" / "map-mine.csv").write_text("kept", encoding="utf-8")
    rows = kennfeld.tradeoff(folder, limit="nox", bounds=[30, 1])
    assert [(row["status"], row["map"]) for row in rows] == [("infeasible", None), ("optimal", "map-02.csv")]
    assert {path.name for path in (folder / "tradeoff").iterdir()} == {"front.csv", "map-02.csv", "map-mine.csv"}
    attached = kennfeld.open_run(folder).attachments["tradeoff"]
    assert attached["limit"] == "all: nox"
    assert [point["objective"] for point in attached["points"]] == [None, rows[1]["fuel"]]
    assert "The price of the limit" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_guided_run_gives_maps_far_from_its_own_limit_marked_as_predicted(tmp_path):
    folder = kennfeld.run(small_study(tmp_path), tmp_path / "run").folder
    done = cli("tradeoff", folder, "--bound", 30, "--bound", 38)
    assert done.returncode == 0 and "predicted by a model" in done.stdout
    front = pd.read_csv(folder / "tradeoff" / "front.csv")
    assert front["predicted_cells"].max() > 0
    engine = runpy.run_path(str(tmp_path / "engine.py"))["measure"]
    tight = pd.read_csv(folder / "tradeoff" / "map-01.csv")
    true = pd.DataFrame(map(engine, tight.to_dict("records"))).mean()
    assert [true["nox"], true["flow"]] == pytest.approx([30, tight["flow"].mean()], rel=0.03)
    assert front["fuel"][0] > front["fuel"][1]
    for point in front.dropna(subset="map").itertuples():
        status = pd.read_csv(folder / "tradeoff" / point.map)["status"].tolist()
        assert status.count("predicted") == point.predicted_cells and "confirmed" not in status


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["DATA", "OUT"], "--limit: missing. Choose from: all: nox, all: peak."),
        (["DATA", "OUT", "--limit", "all: nix"], 'Did you mean "all: nox"?'),
        (["DATA", "--limit", "nox"], "--out: missing"),
        (["OUT", "--limit", "nox"], "name the measurement files"),
        (["DATA", "OUT", "--limit", "nox", "--points", "1"], "2 to 999"),
        (["DATA", "OUT", "--limit", "nox", "--bound", "nan"], "finite"),
        (["DATA", "OUT", "--limit", "nox", "--set", "cycles.0.limits.peak.mean=1"], "no map meets the other limits"),
        (["DATA", "OUT", "--limit", "nox", "--set", "solver.effort=-1"], "solver.effort"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(table, tmp_path, arguments, message):
    words = {"DATA": table[1], "OUT": f"--out={tmp_path / 'o'}"}
    done = cli("tradeoff", table[0], *(words.get(word, word) for word in arguments))
    assert done.returncode == 2 and message in done.stderr
    assert not (tmp_path / "o").exists()


def test_a_limit_and_its_interpolated_twin_move_together(table, tmp_path):
    (tmp_path / "trace.csv").write_text("time,n,tq\n0,1400,60\n1,1450,100\n2,1700,70\n3,1800,95\n", encoding="utf-8")
    cycle = {"name": "trip", "file": "trace.csv", "distance_km": 1, "limits": {"nox": {"mean": 1}}}
    study = small_study(tmp_path, map={"cells": 2, "placement": "breakpoint"}, cycles=[cycle])
    row = kennfeld.tradeoff(study, table[1], bounds=[30], out=tmp_path / "o")[0]
    run = kennfeld.optimize(study, table[1], tmp_path / "run", overrides=["cycles.0.limits.nox.mean=30"])
    totals = run.result.cycles["trip"].totals
    assert row["objective"] == pytest.approx(run.result.objective)
    assert row["total"] == pytest.approx(max(totals["nox"].value, totals["nox (interpolated)"].value))
