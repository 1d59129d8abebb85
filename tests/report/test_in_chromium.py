"""The page in a real browser, opened from the disk."""

import json
import os
import shutil

import pytest

from kennfeld import Comparison, open_run
from kennfeld.store.comparison import Outcome
from kennfeld.tasks.report import write_report
from tests.report.browser import chromium
from tests.report.page import CYCLE, NOX, SOI, TORQUE

PROGRAM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
pytestmark = pytest.mark.skipif(not PROGRAM or os.name != "posix", reason="needs Chromium on the PATH, and POSIX")

# Printing draws every flat chart. The buttons then draw the other views.
DRAW_ALL = """dispatchEvent(new Event("beforeprint"));
    document.querySelectorAll("button[aria-pressed=false]").forEach((button) => button.click())"""
UNDRAWN = """[...document.querySelectorAll("figure:not(.surface)")]
    .filter((figure) => !figure.querySelector(".hm image, .scatterlayer path")).length"""


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(PROGRAM, tmp_path_factory.mktemp("profile")) as tab:
        yield tab


def assert_harmless(browser):
    assert browser.problems == []
    assert [url for url in browser.requests[1:] if not url.startswith(("data:", "blob:"))] == []
    assert browser.evaluate("window.hit ?? document.querySelector('main img, main svg a, td b')") is None


def test_every_chart_is_drawn_offline_and_names_stay_text(browser, measured):
    browser.open(measured / "report.html")
    browser.evaluate(DRAW_ALL)
    browser.until(f"{UNDRAWN} === 0")
    titles = browser.evaluate("[...document.querySelectorAll('svg text')].map((text) => text.textContent)")
    assert {f"{TORQUE} [N*m]", f"{CYCLE}: {NOX}"} <= set(titles)
    assert browser.evaluate("document.documentElement.scrollWidth <= innerWidth")

    browser.evaluate("document.querySelector('#maps figure').scrollIntoView()")
    browser.until("document.querySelector('.surface canvas') !== null")
    # The middle of the cell at the last speed and the second torque.
    x, y = browser.evaluate("""(() => {
        const chart = document.querySelector("#maps .chart"), box = chart.getBoundingClientRect();
        const { xaxis, yaxis } = chart._fullLayout;
        return [box.left + xaxis._offset + xaxis.d2p(2000), box.top + yaxis._offset + yaxis.d2p(70)];
    })()""")
    browser.point_at(x, y)
    card = browser.until("!document.getElementById('card').hidden && document.getElementById('card').innerText")
    shown = {line.split("\t")[0]: line.split("\t")[1] for line in card.splitlines() if "\t" in line}
    points = open_run(measured).map.points
    assert card.startswith("Cell (2000, 70): confirmed")
    assert {name: json.loads(shown[name]) for name in (SOI, NOX)} == pytest.approx(
        {name: points[name][9] for name in (SOI, NOX)}, rel=1e-4
    )
    assert_harmless(browser)


def test_the_report_of_an_experiment_is_drawn(browser, tmp_path):
    outcomes = [
        Outcome(case=case, labels={}, seed=i, folder="x", status="compliant", figures={"bench time [h]": 9**i, NOX: i})
        for case in (TORQUE, SOI)
        for i in range(3)
    ]
    failed = Outcome(case=CYCLE, labels={}, seed=1, folder="y", status="failed", error=NOX)
    comparison = Comparison(name=NOX, folder=tmp_path, outcomes=(*outcomes, failed))
    browser.open(write_report(tmp_path, "html", lambda hooks: hooks.render_comparison(comparison=comparison)))
    browser.evaluate(DRAW_ALL)
    browser.until(f"document.querySelectorAll('figure').length === 2 && {UNDRAWN} === 0")
    assert {TORQUE, SOI} <= set(
        browser.evaluate("[...document.querySelectorAll('svg text')].map((t) => t.textContent)")
    )
    assert "6 of 7 runs ended with a result" in browser.evaluate("document.body.innerText")
    assert_harmless(browser)
