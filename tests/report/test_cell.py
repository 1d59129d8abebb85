"""The report and the summary show each limit's margins by cause, and what was identified."""

import attrs
import pytest
import typer

from kennfeld import load_plugin, open_run
from kennfeld.cli.summary import conclude
from tests.report.page import NOX, SOI, Page
from tests.report.test_verdicts import from_table

DASH = "\N{EN DASH}"
SENSOR = {"dead_s": 7.5, "lag_s": 2.25, "slow_lag_s": 40.0, "slow_share": 0.2, "hold_s": 0.0}
SENSOR |= {"noise": 0.02, "noise_floor": 0.0, "heat": 0.06, "drift": 0.011}


@pytest.fixture
def known(measured):
    """The run, with figures in its result that the test knows."""
    result = open_run(measured).result
    ((name, cycle),) = result.cycles.items()
    total = attrs.evolve(cycle.totals[NOX], uncertainty=18.0, margins={"noise": 6.0, "torque_accuracy": 12.0})
    result = attrs.evolve(
        result,
        cycles={name: attrs.evolve(cycle, totals={**cycle.totals, NOX: total})},
        dynamics={"sensors": {NOX: SENSOR}, "actuators": {SOI: {"backlash": 0.25, "lag_s": 0.0}}},
    )
    return attrs.evolve(open_run(measured), result=result)


def test_the_page_has_the_figures_under_their_headings(known, tmp_path):
    text = load_plugin("reporter", "html", where="").render_run(run=known, against=None, reload_s=None)
    (tmp_path / "page.html").write_text(text, encoding="utf-8")
    page = Page(tmp_path / "page.html")
    assert page.rows["uncertainty"][0][3:] == ["Noise", "Torque accuracy", "Sum"]
    assert page.rows["uncertainty"][1][1:] == [NOX, "mg/km", "6", "12", "18"]
    assert "2.0% of the limit" in page.text["uncertainty"]
    assert page.row("dynamics", NOX)[1:] == ["7.5 s", "2.25 s", "40 s", DASH, "2.0%", "+6.0%", "1.1%"]
    assert page.row("dynamics", SOI)[1:] == ["0.25 <u>deg", DASH]
    assert "img" not in page.tags


def test_the_summary_has_a_line_for_each_limited_total(known, capsys):
    with pytest.raises(typer.Exit):
        conclude(known)
    lines = [line for line in capsys.readouterr().out.splitlines() if "+/- of" in line]
    assert lines == [f"  +/- of {NOX}: torque accuracy 12, noise 6"]


def test_a_run_shows_the_lag_that_its_sensors_had(measured):
    lag = Page(measured / "report.html").row("dynamics", "flow")[2]
    assert float(lag.removesuffix(" s")) == pytest.approx(1.0, abs=0.2)


def test_a_map_from_a_table_has_neither_section(tmp_path):
    page = Page(from_table(tmp_path).folder / "report.html")
    assert not {"uncertainty", "dynamics"} & set(page.text)
