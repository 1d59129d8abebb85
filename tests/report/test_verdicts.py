"""Every kind of run gets a report, and none looks better in it than it is."""

import shutil

import attrs
import numpy as np
import pytest

from kennfeld import Event, OracleInfo, Points, Run, hookimpl, load_plugin, load_study, open_run, optimize, report, run
from kennfeld.cli.commands import report as report_command
from kennfeld.store.database import attach
from kennfeld.store.folder import claimed
from kennfeld.testing.harness import calibrate_with, installed
from kennfeld.testing.stand_ins import SmallEngine
from kennfeld_plugins.report.sections import maps
from tests.helpers import cli, small_study
from tests.report.page import Page


def from_table(folder, *, speeds=(1200, 1600, 2000), nox=0.2, overrides=()):
    """One row in each cell of these speeds. Its flow is linear in speed and torque."""
    study = small_study(folder)
    rows = [
        f"{n},{tq / 4},{n / 400 - 4},{tq},{n / 1000 + tq / 50},{nox * tq},90" for n in speeds for tq in (40, 80, 120)
    ]
    (folder / "data.csv").write_text("\n".join(["n,q,soi,tq,flow,nox,peak", *rows]), encoding="utf-8")
    return optimize(study, [folder / "data.csv"], folder / "out", overrides=["actuators.soi.range=[-2,9]", *overrides])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, ["Compliant on the data", "No setting was confirmed on a bench", "9 measured", "not known"]),
        ({"speeds": (1200, 1600), "overrides": ["cycles=[]"]}, ["Incomplete", "Empty: 3 cells", "6 of 9 reachable"]),
        ({"nox": 3}, ["Infeasible", "exceeded", "not a calibration to use"]),
        ({"overrides": ["map.cells=1"]}, ["1 of 1 reachable"]),
    ],
    ids=["compliant", "incomplete", "infeasible", "one cell"],
)
def test_optimize_writes_a_report_with_its_verdict(options, words, tmp_path):
    page = Page(from_table(tmp_path, **options).folder / "report.html")
    assert [word for word in words if word not in page.text["summary"]] == []
    assert "no bench time" in page.text["summary"] and "convergence" not in page.text


def test_a_model_is_never_shown_as_measured(tmp_path):
    class Model(SmallEngine):
        @hookimpl
        def describe_oracle(self):
            return OracleInfo(predicted=True)

    rehearsed = calibrate_with("oracle", Model(), tmp_path, {"gap_closer": {"plugin": "newton"}})
    page = Page(report(tmp_path))
    assert rehearsed.result.compliant and "Predicted to comply" in page.text["summary"]
    assert page.row("summary", "everywhere", "smoke")[-1] == "predicted to hold"
    assert set(page.cells["status"]) == {"predicted", "unreachable"}
    assert "Compliant" not in page.text["summary"] and "measurement" not in page.text["maps"]


def test_a_failed_verification_overrules_the_verdict(measured, tmp_path):
    folder = shutil.copytree(measured, tmp_path / "copy")
    attach(folder, "verify", open_run(folder).attachments["verify"] | {"holds": False, "failures": ["It knocks."]})
    summary = Page(report(folder)).text["summary"]
    assert "Failed verification" in summary and "It knocks." in summary and "Compliant" not in summary


@pytest.fixture
def unfinished(tmp_path):
    def interrupt(event):
        if event.kind == "phase":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(small_study(tmp_path), tmp_path / "out", on_event=interrupt)
    return tmp_path / "out"


def test_a_run_that_has_only_begun_says_so(unfinished):
    summary = Page(unfinished / "report.html").text["summary"]
    assert "Unfinished" in summary and "no map yet" in summary and "holds" not in summary


def test_follow_rewrites_the_page_while_the_run_is_held_and_then_ends(unfinished, monkeypatch):
    lock, reloads = claimed(unfinished, new=False), []

    def wait(seconds):
        reloads.append(Page(unfinished / "report.html").reload_s)
        (unfinished / "report.html").unlink()
        if len(reloads) == 2:
            lock.__exit__(None, None, None)

    monkeypatch.setattr(report_command, "sleep", wait)
    lock.__enter__()
    assert cli("report", unfinished, "--follow", "--every-s", 7).returncode == 0
    assert (reloads, Page(unfinished / "report.html").reload_s) == (["7.0", "7.0"], None)


def test_against_another_run_on_other_breakpoints(tmp_path):
    ours = from_table(tmp_path / "ours")
    theirs = from_table(tmp_path / "theirs", speeds=(1200, 2000), nox=0.05, overrides=COARSER)
    assert cli("report", ours.folder, "--against", theirs.folder).returncode == 0
    page = Page(ours.folder / "report.html")
    assert 10 ** page.drawn("comparison", "nox") == pytest.approx([4] * 9, rel=1e-3)
    assert 10 ** page.drawn("comparison", "flow") == pytest.approx([1] * 9, rel=1e-3)
    assert page.drawn("comparison", "soi: difference [deg]") == pytest.approx([0] * 9)
    assert page.row("comparison", "all", "nox")[4] == "+300.0%"


COARSER = ['map={speed="n", torque="tq", speed_points=[1200, 2000], torque_points=[40, 80, 120]}']


def test_bad_requests_get_a_message(measured, tmp_path):
    other = from_table(tmp_path).folder
    for arguments, message in [
        ([tmp_path], "there is no run here"),
        ([tmp_path / "nowhere", "--follow"], "there is no run here"),
        ([other, "--against", measured], "Name a run of the same engine"),
        ([other, "--format", "pdf"], '"pdf" is not installed'),
    ]:
        done = cli("report", *arguments)
        assert (done.returncode, message in done.stderr) == (2, True)
    assert not (tmp_path / "nowhere").exists()


def test_a_fault_in_the_report_does_not_cost_the_result(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(maps, "actuator_maps", lambda run: 1 / 0)
    assert from_table(tmp_path).result.compliant
    assert "the report was not written (ZeroDivisionError" in caplog.text


def test_the_report_of_200_hours_stays_under_10_mb(measured, tmp_path):
    for name, text in load_plugin("template", {"plugin": "diesel"}, where="").template_files().items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    study, rng, small = load_study(tmp_path / "study.toml"), np.random.default_rng(0), open_run(measured)

    def anywhere(count):
        return Points({name: rng.uniform(*channel.range, count) for name, channel in study.channels.items()})

    class Long(Run):
        def samples(self):
            return anywhere(200 * 3600)

        def imported(self):
            return anywhere(0)

    events = [
        Event(kind=kind, message="word " * 40, bench_hours=hours, details={**details, "objective": hours})
        for hours in np.linspace(0, 200, 10_000).tolist()
        for kind, details in [("round", {"totals": dict.fromkeys("abcd", hours)}), ("limit", {"channel": "lambda"})]
    ]
    full = small.map.blank(study.grid, study.channels).with_cells(range(256), anywhere(256))
    own = {"study": study, "map": full, "events": tuple(events), "result": attrs.evolve(small.result, dynamics={})}
    long = Long(**attrs.asdict(small, recurse=False) | own)
    page = load_plugin("reporter", {"plugin": "html"}, where="").render_run(run=long, against=long, reload_s=None)
    assert "720,000 samples" in page
    assert len(page.encode()) < 10_000_000


def test_a_warning_stands_between_the_verdict_and_the_figures(tmp_path):
    warned = from_table(tmp_path, overrides=['cleaner={plugin="breakpoint"}'])
    (warning,) = warned.result.warnings
    summary = Page(warned.folder / "report.html").text["summary"]
    assert summary.index("Compliant on the data") < summary.index(warning) < summary.index("Rows used")


def test_without_warnings_there_is_no_box_for_them(measured):
    assert "Warning" not in Page(measured / "report.html").text["summary"]


@pytest.mark.parametrize("moment", ["phase", "round"], ids=["before a checkpoint", "after one"])
def test_a_run_in_progress_shows_each_warning_once(tmp_path, moment):
    def interrupt(event):
        if event.kind == moment:
            raise KeyboardInterrupt

    study = small_study(tmp_path, strategy={"preset": "paper"}, cleaner={"plugin": "breakpoint"})
    with pytest.raises(KeyboardInterrupt):
        run(study, tmp_path / "out", on_event=interrupt)
    summary = Page(tmp_path / "out" / "report.html").text["summary"]
    assert "Unfinished" in summary
    assert summary.count('cleaner: "breakpoint" has no effect') == 1


def test_the_record_lists_the_model_and_the_acquisition(tmp_path):
    class Unused:
        @hookimpl
        def fit_model(self):
            raise AssertionError("the paper's plugins ask for no model")

    class Flat:
        @hookimpl
        def score_settings(self, settings):
            return np.ones(len(settings))

    tables = {"model": {"plugin": "mine"}, "acquisition": {"plugin": "flat"}}
    study = small_study(tmp_path, strategy={"preset": "uniform-grid"}, **tables)
    with installed({("model", "mine"): Unused, ("acquisition", "flat"): Flat}):
        run(study, tmp_path / "out")
    page = Page(report(tmp_path / "out"))
    assert page.row("record", "model", "mine")[2] == page.row("record", "acquisition", "flat")[2] == "kennfeld.testing"
    assert 'the model "mine" (kennfeld.testing) has no effect' in page.text["summary"]
