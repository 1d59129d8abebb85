"""What the test cell does to the readings: the response of its sensors and actuators, and the uncertainty left."""

from collections.abc import Mapping
from typing import Any

from kennfeld import Run, Study
from kennfeld_plugins.report.parts import Detailed, PageTable, Row, Section, numeric
from kennfeld_plugins.report.words import NOTHING, ROUGH, UNCERTAINTY_DIGITS, number, percent, seconds

Figures = Mapping[str, float]

CAUSES = {
    "noise": "the scatter of the samples",
    "settling": "what had not settled when a cell was read",
    "backlash": "where the actuators may have stood",
    "drift": "the drift that the run saw",
    "trimming": "what each cell adds at its exact torque",
    "accuracy": "the declared bias of the total's sensors",
    "torque_accuracy": "the declared bias of the torque sensor",
    "model": "the models' error at fit.sigmas standard deviations, added over the cells",
}
SHORTEST_TIME_S = 0.05
"""A shorter dead time or lag is shown as none."""
SENSORS_CAPTION = (
    "Nothing shows during the dead time. Then most of a step comes with the lag, and the stated share with the slow "
    "lag. Hold is the time between new values. Noise is that of one sample: a share of the value, with a least "
    "amount. Heat is how far a usual value is off just after a step from no power to the map's greatest. Drift is "
    "the span over the run."
)
ACTUATORS_CAPTION = (
    "Backlash is how far the command can turn round before the actuator follows. The lag is that of its effect."
)


def uncertainty(run: Run) -> Section | None:
    """Each limited total's uncertainty by cause."""
    totals = _limited_totals(run)
    causes = [cause for cause in CAUSES if any(cause in total.margins for total in totals.values())]
    if not causes:
        return None
    titles = [cause.replace("_", " ").capitalize() for cause in causes]
    rows = [[*names, total.unit, *_margin_entries(total, causes)] for names, total in totals.items()]
    meanings = [f"{title}: {CAUSES[cause]}." for title, cause in zip(titles, causes, strict=True)]
    table = PageTable("", ["Cycle", "Total", "Unit", *numeric(*titles, "Sum")], rows, " ".join(meanings))
    intro = (
        "What is counted against each limit besides the total, by cause. Only noise averages out over the cells. "
        f"Random errors count with {run.study.strategy.sigmas:g} standard errors."
    )
    return Section("Uncertainty", intro, tables=[table])


def _limited_totals(run: Run) -> dict[tuple[str, str], Any]:
    """By the names of the cycle and of the total."""
    return {
        (cycle_name, name): total
        for cycle_name, cycle in run.result.cycles.items()
        for name, total in cycle.totals.items()
        if total.limit is not None and total.margins
    }


def _margin_entries(total: Any, causes: list[str]) -> list[str | Detailed]:
    margins = [total.margins.get(cause) for cause in causes]
    return [_margin_entry(margin, total.limit) for margin in [*margins, total.uncertainty]]


def _margin_entry(margin: float | None, limit: float) -> str | Detailed:
    text = number(margin, UNCERTAINTY_DIGITS)
    if margin is None or limit <= 0:
        return text
    return Detailed(text, f"{percent(margin / limit)} of the limit")


def dynamics(run: Run) -> Section | None:
    """What was identified from the sweeps."""
    sensors = run.result.dynamics.get("sensors", {})
    actuators = run.result.dynamics.get("actuators", {})
    if not sensors and not actuators:
        return None
    sensor_table = PageTable(
        "Sensors",
        ["Measurand", *numeric("Dead time", "Lag", "Slow lag", "Hold", "Noise", "Heat", "Drift")],
        [_sensor_row(run.study, name, figures) for name, figures in sensors.items()],
        SENSORS_CAPTION,
    )
    actuator_table = PageTable(
        "Actuators",
        ["Actuator", *numeric("Backlash", "Lag")],
        [_actuator_row(run.study, name, figures) for name, figures in actuators.items()],
        ACTUATORS_CAPTION,
    )
    intro = (
        "What lies between a command and a sample, as identified from the sweeps or declared in the study. "
        "A dash means that the data gave no clear sign of an effect, not that there is none. "
        "Only measurands that have a model are listed."
    )
    return Section("Dynamics", intro, tables=[sensor_table, actuator_table])


def _sensor_row(study: Study, name: str, figures: Figures) -> Row:
    return [
        name,
        _time(figures["dead_s"]),
        _time(figures["lag_s"]),
        _slow_lag(figures),
        _time(figures["hold_s"]),
        _noise(figures, study.channels[name].unit),
        _share(figures["heat"], sign="+"),
        _share(figures["drift"]),
    ]


def _actuator_row(study: Study, name: str, figures: Figures) -> Row:
    backlash = _amount(figures["backlash"], study.channels[name].unit)
    return [name, backlash, _time(figures["lag_s"])]


def _noise(figures: Figures, unit: str) -> str | Detailed:
    share = _share(figures["noise"])
    floor = figures["noise_floor"]
    return Detailed(share, f"at least {_amount(floor, unit)}") if floor else share


def _slow_lag(figures: Figures) -> str | Detailed:
    share = figures["slow_share"]
    if not share:
        return NOTHING
    return Detailed(seconds(figures["slow_lag_s"]), f"{percent(share)} of a step")


def _time(time_s: float) -> str:
    return seconds(time_s) if time_s >= SHORTEST_TIME_S else NOTHING


def _share(share: float, sign: str = "") -> str:
    return percent(share, sign) if share else NOTHING


def _amount(value: float, unit: str) -> str:
    return f"{number(value, ROUGH)} {unit}".strip() if value else NOTHING
