"""A run's maps and measurements as the records that exporters write."""

import re
import unicodedata
from importlib.metadata import version

import numpy as np

from kennfeld.basics.structure import Faults
from kennfeld.errors import InputError
from kennfeld.files.conversion import to_ecu_unit
from kennfeld.files.measurements import PREDICTED
from kennfeld.records.arrays import Bools
from kennfeld.records.files import Calibration, CalibrationMap, Column, Table
from kennfeld.records.points import Origin, Points
from kennfeld.store.outputs import spreadsheet_text
from kennfeld.store.run import Run
from kennfeld.study.schema import Study

_LABEL = re.compile(r"[A-Za-z_][A-Za-z0-9_.\[\]]{0,254}")
_FROM_A_MODEL = "PREDICTED: the values come from a model and were not measured on an engine."


def objections(run: Run) -> list[str]:
    """Why the maps should not go into an ECU. Each sentence starts with a mark in capitals and a colon."""
    found = []
    if not run.result.compliant:
        found.append(f"NOT COMPLIANT: the status is {run.result.status}.")
    if run.map.empty.any():
        found.append(f"INCOMPLETE: {run.map.empty.sum()} of {run.study.grid.size} cells are empty.")
    if not run.finished:
        found.append("UNFINISHED: the run has not ended.")
    if run.result.predicted or (run.map.status == "predicted").any():
        found.append(_FROM_A_MODEL)
    return found


def calibration_of(run: Run, *, speed_axis: str) -> Calibration:
    """A map for each actuator that is not an axis, under the ECU's labels and in its units."""
    study = run.study
    labels = _labels(study)
    if not run.map.filled.any():
        raise InputError(f"{run.folder}: no cell of its map is filled, so there is nothing to export.")
    order = (0, 1) if speed_axis == "x" else (1, 0)
    names, points = (study.map.speed, study.map.torque), (study.grid.speed_points, study.grid.torque_points)
    axes = [to_ecu_unit(points[i], study.channels[names[i]], where=f"{names[i]}.ecu_unit") for i in order]
    # Calibration tools drop a file's comments, but show each map's description.
    marks = "".join(f"{objection.partition(':')[0]}. " for objection in objections(run))
    maps = {}
    for label, name in labels.items():
        values, unit = to_ecu_unit(run.map.table(name), study.actuators[name], where=f"actuators.{name}.ecu_unit")
        maps[label] = CalibrationMap(
            axes=[breakpoints for breakpoints, _ in axes],
            axis_units=tuple(_line(axis_unit) for _, axis_unit in axes),
            values=values.transpose(order),
            unit=_line(unit),
            description=_line(f"{marks}{name} over {names[order[0]]} and {names[order[1]]}"),
        )
    return Calibration(maps=maps, remarks=tuple(map(_line, _remarks(run, list(labels.values())))))


def table_of(run: Run, points: Points) -> Table:
    """Measurements under the headings that the run's study reads, so that they can come back as data."""
    columns = [Column(heading="time_s", unit="", values=points.time_s)]
    for name, channel in run.study.channels.items():
        columns.append(Column(heading=spreadsheet_text(channel.column or name), unit=channel.unit, values=points[name]))
    predicted = (points.origin == Origin.PREDICTED) | run.result.predicted
    if predicted.any():
        columns.append(Column(heading=PREDICTED, values=predicted))
    notes = [_FROM_A_MODEL] if predicted.any() else []
    return Table(source=str(run.folder), columns=columns, lines=np.arange(len(points)) + 1, notes=notes)


def _line(text: str) -> str:
    """Users' text on one line, without the control characters that no format takes."""
    return " ".join("".join(letter if letter.isprintable() else " " for letter in text).split())


def _labels(study: Study) -> dict[str, str]:
    """The ECU's label to the actuator. Without a label, the name is bent to the rules for one."""
    faults, labels = Faults(), dict[str, str]()
    for name, actuator in study.actuators.items():
        if name in (study.map.speed, study.map.torque):
            continue
        letters = "".join(part for part in unicodedata.normalize("NFKD", name) if not unicodedata.combining(part))
        label = actuator.label or re.sub(r"[^A-Za-z0-9_]|^(?=\d)", "_", letters)[:255]
        cure = f"Give another with --set actuators.{name}.label=LABEL."
        if not _LABEL.fullmatch(label):
            faults.append(f'"{label}" is no ECU label: it may have letters, digits, "_", "." and "[]". {cure}')
        elif labels.setdefault(label, name) != name:
            faults.append(f'"{label}" is the label of both {labels[label]} and {name}. {cure}')
    faults.check()
    if not labels:
        raise InputError("The study has no actuator besides the two axes, so there is no map to export.")
    return labels


def _remarks(run: Run, exported: list[str]) -> list[str]:
    remarks = [*objections(run), *run.result.unproven]
    remarks.append(
        f"Written by kennfeld {version('kennfeld')} from {run.study.path.name}. Status: {run.result.status}."
    )
    if not run.map.confirmed.any():
        remarks.append("No cell was confirmed by a steady-state reading.")
    if run.study.map.placement == "cell":
        remarks.append("Each value was taken somewhere in its cell's rectangle, not necessarily at the breakpoint.")
    remarks += _list_cells(run, run.map.empty, "Empty") + _list_cells(run, run.map.unreachable, "Unreachable")
    for name in exported:
        tick, values = run.study.actuators[name].resolution, run.map.points[name][run.map.filled]
        if tick and (off := int((np.abs(values / tick - np.round(values / tick)) > 1e-6).sum())):
            remarks.append(f"{name} lies off its resolution of {tick:g} in {off} cells. The ECU will round it.")
    return remarks


def _list_cells(run: Run, cells: Bools, kind: str) -> list[str]:
    described = [run.study.grid.describe(cell) for cell in np.flatnonzero(cells).tolist()]
    lines = [" ".join(described[start : start + 6]) for start in range(0, len(described), 6)]
    title = f"{kind} cells (speed, torque in the study's units) repeat the nearest filled cell:"
    return [title, *lines] if lines else []
