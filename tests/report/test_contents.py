"""What the page says, against the run's own files."""

import csv
import json

import numpy as np
import pytest

from kennfeld import open_run
from tests.report.page import CYCLE, NOX, SOI, Page

SECTIONS = [
    "summary",
    "verification",
    "uncertainty",
    "baseline",
    "maps",
    "steps",
    "emissions",
    "cycles",
    "coverage",
    "dynamics",
    "trade-off",
]


@pytest.fixture(scope="module")
def page(measured):
    return Page(measured / "report.html")


@pytest.fixture(scope="module")
def column(measured):
    with (measured / "map.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return lambda name: np.array([row[name] or "nan" for row in rows], float)


def test_the_verdict_comes_first_and_no_section_is_missing(page):
    assert list(page.text) == [*SECTIONS, "convergence", "limit-events", "record"]
    assert "Compliant in simulation" in page.text["summary"]
    assert "this run measured a simulated one" in page.text["summary"]


def test_the_summary_has_the_figures_of_result_json(page, measured):
    result = json.loads((measured / "result.json").read_text(encoding="utf-8"))
    totals = result["cycles"][CYCLE]["totals"]
    _, _, value, uncertainty, limit, unit, _, margin, word = page.row("summary", CYCLE, NOX)
    assert (limit, unit, word) == ("600", "mg/km", "holds")
    assert float(value) == pytest.approx(totals[NOX]["value"], rel=1e-3)
    assert float(uncertainty[2:]) == pytest.approx(totals[NOX]["uncertainty"], rel=0.05)
    assert float(margin[:-1]) == pytest.approx((600 - totals[NOX]["value"] - totals[NOX]["uncertainty"]) / 6, abs=0.051)
    assert f"{totals['flow']['value']:.4g} l/100 km" in page.text["summary"]
    assert f"{result['bench_hours']:.3g} h" in page.text["summary"]
    assert "9 confirmed, 3 unreachable" in page.text["summary"]


def test_the_maps_are_those_of_map_csv(page, column):
    for section, title, expected in [
        ("maps", "q [mm^3]", column("q")),
        ("maps", "q as a surface", column("q")),
        ("maps", f"{SOI} [<u>deg]", column(SOI)),
        ("emissions", f"{NOX} [g/h]", column(NOX)),
        ("emissions", f"{NOX}, log scale", np.log10(column(NOX))),
        ("baseline", SOI, np.log10(column(SOI) / 6)),
    ]:
        assert page.drawn(section, title) == pytest.approx(expected, rel=1e-4, nan_ok=True)


def test_steps_are_the_largest_differences(page, column):
    table = column("q").reshape(3, 4)
    largest = max(np.nanmax(np.abs(np.diff(table, axis=axis))) for axis in (0, 1))
    assert float(page.row("steps", "q [mm^3]")[1]) == pytest.approx(largest, rel=1e-3)
    assert np.nanmax(page.drawn("steps", "q, largest step [% of the bound]")) == pytest.approx(5 * largest, rel=1e-3)


def test_weights_shares_and_counts_add_up(page, measured):
    run = open_run(measured)
    seconds = np.nan_to_num(page.drawn("cycles", f"{CYCLE}: time in each cell [s]", view=1))
    assert seconds.reshape(3, 4).tolist() == [[3, 1, 0, 0], [0, 2, 1, 0], [0, 1, 0, 0]]
    assert np.nansum(page.drawn("emissions", f"{NOX}, share of the cycle [%]")) == pytest.approx(100, rel=1e-4)
    hours = [float(row[2]) for row in page.rows["convergence"][1:]]
    assert sum(hours) == pytest.approx(run.result.bench_hours, rel=0.01)
    _, _, early, crossed, *_ = page.row("limit-events", "peak [bar]")
    assert int(early) + int(crossed) == sum(event.kind == "limit" for event in run.events) > 0


def test_verify_tradeoff_seed_and_versions_are_shown(page, measured):
    found = open_run(measured).attachments
    driven = found["verify"]["cycles"][CYCLE]["totals"][NOX]["measured"]
    assert float(page.row("verification", CYCLE, NOX)[3]) == pytest.approx(driven, rel=1e-3)
    front = page.figures["trade-off", "The price of the limit"][0]
    totals = sorted(point["total"] for point in found["tradeoff"]["points"] if point["total"])
    assert front["data"][0]["x"] == pytest.approx(totals, rel=1e-4)
    assert front["layout"]["shapes"][0]["x0"] == 600
    assert ["seed", "1"] in page.rows["record"]
    assert page.row("record", "solver", "highs")[2].startswith("kennfeld ")


def test_names_bring_no_tags_into_the_page(page):
    assert not page.tags & {"img", "iframe", "link"}
    assert "{{7*7}}" in page.text["steps"]
