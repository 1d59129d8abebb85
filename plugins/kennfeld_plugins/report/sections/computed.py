"""The channels that no sensor gave: their formulas, and what they take over from their inputs."""

from kennfeld import Run, Study
from kennfeld_plugins.report.parts import Detailed, PageTable, Row, Section, numeric
from kennfeld_plugins.report.words import NOTHING, label, percent, seconds

CAPTION = (
    "Dead time and lag are the longest that an input declares; quicker inputs are held back to them. An accuracy "
    "that comes from the inputs is the worst case within their ranges."
)


def computed_channels(run: Run) -> Section | None:
    """A row for each measurand that has a formula."""
    study = run.study
    if not study.formulas:
        return None
    rows = [_row(study, name) for name in study.formulas]
    table = PageTable("", ["Channel", "Formula", *numeric("Dead time", "Lag", "Accuracy")], rows, CAPTION)
    intro = "These were not measured, but computed from other channels, each in its declared unit."
    return Section("Computed channels", intro, tables=[table])


def _row(study: Study, name: str) -> Row:
    measurand = study.measurands[name]
    times = [seconds(time_s) if time_s else NOTHING for time_s in (measurand.delay_s, measurand.lag_s)]
    return [label(study, name), str(measurand.formula), *times, _accuracy(study, name)]


def _accuracy(study: Study, name: str) -> str | Detailed:
    if study.has_unbounded_accuracy(name):
        return "unbounded"
    share = study.accuracy(name)
    if not share:
        return NOTHING
    inherited = study.measurands[name].accuracy is None
    return Detailed(percent(share), "from the inputs" if inherited else "declared")
