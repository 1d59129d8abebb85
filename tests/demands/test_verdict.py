"""Directed steps, windows and bends in selections, verdicts, verifications and reports."""

import numpy as np
import pytest

from kennfeld import Points, open_run, optimize, resume, run, verify
from tests.demands.engine import ByHand, bench_keys, confirm, keys, measure, rows
from tests.helpers import small_study
from tests.report.page import Page

RISING = np.tile([2.0, 3, 5], 3)


@pytest.mark.parametrize(("soi", "status"), [(RISING, "compliant"), (RISING[::-1], "unconfirmed")])
def test_a_monotonic_step_is_judged_by_its_direction(out, soi, status):
    done = confirm(out, rows(soi), {"actuators.soi.step": {"speed": 1, "torque": [0, 2]}})
    assert done.result.status == status
    assert ("Beyond the step of soi" in " ".join(done.result.unproven)) == (status != "compliant")
    page = Page(out / "report.html")
    assert page.row("steps", "soi [deg] as n rises")[-1] == "holds"
    row = page.row("steps", "soi [deg] as tq rises")
    assert (row[3], row[-1]) == ("0 to 2", "holds" if status == "compliant" else "exceeded")


def test_a_missed_window_is_told_by_cell_and_amount_and_the_bench_does_not_retreat(out):
    done = confirm(out, rows(), {"measurands.noise.max": 80, "actuators.soi.min": 4})
    (sentence,) = done.result.unproven
    assert sentence.startswith("Outside the window of noise")
    assert all(f"1 dB at ({speed}, 110)" in sentence for speed in (1000, 1500, 2000))
    assert done.map.confirmed.all()
    assert "retreat" not in done.hours
    page = Page(out / "report.html")
    assert page.drawn("windows", "noise [dB]") == pytest.approx([5, 2, -1] * 3)
    assert page.row("windows", "noise [dB]")[-2:] == ["3", "exceeded"]
    assert page.row("windows", "soi [deg]")[-1] == "holds"


@pytest.mark.parametrize(
    ("overrides", "noise", "compliant"),
    [({}, 0, True), ({"measurands.noise.accuracy": 0.01}, 0, False), ({"map.torque_tolerance": 15}, 0.02, False)],
)
def test_uncertainty_counts_against_a_window(out, overrides, noise, compliant):
    result = confirm(out, rows(), {"measurands.noise.max": 81.5, **overrides}, noise=noise).result
    assert result.compliant == compliant
    assert compliant or "noise, uncertainty included" in result.unproven[0]


def test_optimize_chooses_only_rows_inside_the_windows_and_explains_a_cell_without_one(out):
    data = Points.concat([rows(soi) for soi in (2, 5, 8)])
    done = optimize(keys(), data, out, overrides={"measurands.noise.max": 78.5})
    assert done.map.points["soi"] == pytest.approx([5, 2, np.nan] * 3, nan_ok=True)
    assert (done.result.status, done.result.unreachable_cells) == ("incomplete", 0)
    assert "best point is outside the window of noise: 3 cells, by 0.5 dB at (1000, 110)" in str(done.result.unproven)


def test_the_papers_method_keeps_a_window_on_the_true_engine(tmp_path, out):
    study = small_study(tmp_path, strategy={"preset": "paper"}, measurands={"peak": {"max": 105}})
    done = run(study, out, overrides={"cycles.all.limits.nox.mean": 100})
    peak = 45 + 1.5 * done.map.points["q"] + 4 * done.map.points["soi"]
    assert done.result.compliant
    assert 95 < peak.max() <= 105


def test_verify_finds_a_window_that_is_left_only_between_the_cells(tmp_path, out):
    (tmp_path / "trace.csv").write_text("time_s,n,tq\n0,1000,30\n1,1250,70\n2,1250,70\n3,2000,110\n", encoding="utf-8")
    dip = {"speed": [1000, 1250, 1500], "torque": [0], "values": [[90], [76], [90]]}
    cycle = {"name": "town", "file": str(tmp_path / "trace.csv"), "distance_km": 0.1}
    assert confirm(out, rows(), {"measurands.noise.max": dip, "cycles": [cycle]}).result.compliant
    found = verify(out, overrides={"oracle.target": measure}).attachments["verify"]
    assert found["failures"] == ["town: noise is outside its window for 2 s of the cycle, by up to 2 dB at (1250, 70)."]
    assert Page(out / "report.html").row("verification", "town", "noise [dB]")[-1] == "exceeded"


@pytest.mark.parametrize(("pilots", "bend"), [(1, 6 / 12), ([1, 1, 1, 1, 3, 1, 1, 1, 1], 1 / 12)])
def test_the_largest_bend_is_a_share_of_the_range_and_none_is_counted_across_a_switch(out, pilots, bend):
    done = optimize(keys(), rows([[4, 4, 5], [4, 7, 4.5], [4, 4, 4]], pilots), out)
    assert done.result.bends == {"soi": pytest.approx(bend)}


def test_a_straight_line_on_uneven_axes_has_no_bend(out):
    done = optimize(keys(), rows(np.repeat([1.0, 2, 5], 3)), out, overrides={"map.speed_points": [1100, 1400, 2300]})
    assert done.result.bends == {"soi": pytest.approx(0)}


def test_what_smoothing_cost_is_kept_over_a_resume_and_reported(out):
    calls = []

    def report_then_stop(state, bench):
        calls.append(state.verdict)
        if len(calls) == 1:
            state.report_smoothing(0.07)
        if len(calls) == 2:
            raise KeyboardInterrupt

    closer = ByHand(rows(), report_then_stop)
    with pytest.raises(KeyboardInterrupt):
        run(bench_keys(closer), out, overrides={"strategy.attempts": 2, "measurands.noise.max": 80})
    resume(out, overrides={"oracle.target": measure, "gap_closer": closer})
    assert (len(calls), open_run(out).result.smoothing_percent) == (3, 0.07)
    assert "Smoothing cost 0.07% of the objective" in Page(out / "report.html").text["maps"]
