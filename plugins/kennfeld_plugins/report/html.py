"""The ``html`` reporter."""

import datetime
from collections.abc import Iterable
from importlib import resources
from typing import Any

import attrs
import jinja2

from kennfeld import Comparison, Run, hookimpl
from kennfeld_plugins.report import experiment
from kennfeld_plugins.report.charts import SERIES
from kennfeld_plugins.report.parts import Section, Summary
from kennfeld_plugins.report.sections import (
    cell,
    checks,
    computed,
    contrast,
    field,
    history,
    maps,
    models,
    provenance,
    steps,
    tables,
    verdict,
    windows,
)


@attrs.frozen(kw_only=True, eq=False)
class HtmlReporter:
    """One self-contained page that works offline: the verdict first, then the maps and how they were found."""

    @hookimpl
    def render_run(self, run: Run, against: Run | None, reload_s: float | None) -> str:
        samples = run.samples()
        sections = [
            checks.verification(run),
            cell.uncertainty(run),
            contrast.baseline(run),
            contrast.other_run(run, against),
            maps.actuator_maps(run),
            tables.own_tables(run),
            steps.steps(run),
            windows.windows(run),
            models.quality(run),
            models.slices(run),
            field.emission_maps(run),
            field.cycle_weights(run),
            field.saturation(run, samples),
            computed.computed_channels(run),
            cell.dynamics(run),
            checks.tradeoff(run),
            history.convergence(run),
            history.limit_events(run, samples),
            provenance.provenance(run),
        ]
        return _page(
            verdict.verdict(run),
            sections,
            cells=maps.cell_data(run),
            models=models.page_data(run),
            outside_data=bool(run.result.outside_data),
            reload_s=reload_s,
            kind="Engine calibration",
            title=run.folder.resolve().name,
            facts=_facts(run),
        )

    @hookimpl
    def render_comparison(self, comparison: Comparison) -> str:
        sections = [experiment.spreads(comparison), experiment.runs(comparison)]
        return _page(experiment.summary(comparison), sections, kind="Experiment", title=comparison.name, facts=[])


def _facts(run: Run) -> list[str]:
    """The line under the title."""
    study = run.study
    speeds, torques = study.grid.shape
    facts = [study.path.name, f"{speeds} \N{MULTIPLICATION SIGN} {torques} cells"]
    if study.oracle and not verdict.from_files(run):
        facts.append(f"oracle {study.oracle['plugin']}")
        facts.append(f"preset {study.strategy.preset}")
    return facts


def _page(
    summary: Summary, sections: Iterable[Section | None], cells: Any = None, models: Any = None, **about: Any
) -> str:
    shown = [section for section in sections if section]
    loader = jinja2.PackageLoader(__package__, "assets")
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    plotly = resources.files("plotly") / "package_data" / "plotly.min.js"
    now = datetime.datetime.now().astimezone()
    return environment.get_template("page.html").render(
        summary=summary,
        sections=shown,
        shared={"cells": cells, "models": models, "colours": SERIES},
        plotly=plotly.read_text(encoding="utf-8"),
        written=now.strftime("%Y-%m-%d %H:%M %Z"),
        **about,
    )
