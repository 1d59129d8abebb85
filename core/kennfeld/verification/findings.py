"""What the drives showed, beside what the run claimed, as JSON values."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from kennfeld.records.arrays import Floats
from kennfeld.records.cycle import Cycle, Total
from kennfeld.records.points import Points
from kennfeld.store.run import Run
from kennfeld.verification.driving import Drive


def findings(run: Run, drives: Mapping[str, Drive]) -> dict[str, Any]:
    """``holds``, ``failures``, ``notes`` and ``cycles``, as ``docs/verify.md`` describes them."""
    cycles, failures, notes = {}, [], []
    for cycle in run.study.cycles:
        drive, claimed = drives[cycle.name], run.result.cycles[cycle.name].totals
        cycles[cycle.name] = found = {
            "mode": "real time" if drive.real_time else "point by point",
            "points": len(drive.measured),
            "unmeasured_s": float(drive.demand.seconds @ np.isnan(drive.measured[run.study.map.torque])),
            "breaches": dict(drive.breaches),
            "torque_error": _torque_error(run, drive),
            "totals": {total.name: _total(run, drive, total, claimed[total.name].value) for total in cycle.totals},
        }
        failures += [f"{cycle.name}: {sentence}" for sentence in _failures(found, drive)]
        remarks = [*_blame_interpolation(run, drive, cycle, found), *_notes(run, found, drive)]
        notes += [f"{cycle.name}: {sentence}" for sentence in remarks]
    if empty := int(run.map.empty.sum()):
        failures.append(f"Empty cells: {empty}. Each was driven with the nearest filled one.")
    return {"holds": not failures, "failures": failures, "notes": notes, "cycles": cycles}


def _total(run: Run, drive: Drive, total: Total, claimed: float) -> dict[str, Any]:
    """Points that the bench refused count with what the map itself says of them."""
    seconds, rate = drive.demand.seconds, total.rate(drive.measured)
    error = sum(abs(factor) * drive.measured.error(name) for name, factor in total.factors.items())
    measured = float(seconds @ np.where(np.isnan(rate), _interpolated(run, drive, total), rate))
    return {
        "unit": total.unit,
        "claimed": claimed,
        "measured": measured,
        "uncertainty": run.study.strategy.sigmas * float(np.linalg.norm(seconds * np.nan_to_num(error))),
        "limit": total.limit,
        "holds": total.limit is None or measured <= total.limit + 1e-9 * abs(total.limit),
    }


def _interpolated(run: Run, drive: Drive, total: Total) -> Floats:
    """The rate at each point, going by the map's own rows."""
    return total.rate(Points({name: drive.demand.look_up(run.map, name) for name in total.factors}))


def _blame_interpolation(run: Run, drive: Drive, cycle: Cycle, found: Mapping[str, Any]) -> Iterator[str]:
    for total in cycle.totals:
        result, expected = found["totals"][total.name], drive.demand.seconds @ _interpolated(run, drive, total)
        if not result["holds"] and result["claimed"] <= result["limit"] < expected:
            yield (
                f"the map's own rows give {expected:.4g} for {total.name} once interpolated, as the ECU mixes in cells "
                "that the cycle only passes by. Calibrate again with interpolate = true in this cycle's table."
            )


def _torque_error(run: Run, drive: Drive) -> dict[str, Any] | None:
    name = run.study.map.torque
    error = drive.measured[name] - drive.demand.deliverable(run.map)
    known = np.isfinite(error) & (drive.demand.seconds > 0)
    if name in run.study.actuators or not known.any():
        return None
    error, seconds = error[known], drive.demand.seconds[known]
    return {
        "unit": run.study.channels[name].unit,
        "mean": float(np.average(error, weights=seconds)),
        "rms": float(np.sqrt(np.average(error**2, weights=seconds))),
        "max": float(np.abs(error).max()),
        "tolerance": run.study.torque_tolerance,
    }


def _failures(found: Mapping[str, Any], drive: Drive) -> Iterator[str]:
    for name, total in found["totals"].items():
        if not total["holds"]:
            yield (
                f"{name} is {total['measured']:.4g}, over its limit of {total['limit']:g} {total['unit']}".strip() + "."
            )
    for name, seconds in drive.breaches.items():
        what = "the setting is a forbidden combination" if name == "forbidden" else f"{name} left its range"
        yield f"{what} at points that make up {seconds:g} s of the cycle."
    # In real time the sensor's lag shows as an error in every transient, but not in the mean.
    error, kind = found["torque_error"], "mean" if drive.real_time else "rms"
    if error and abs(error[kind]) > error["tolerance"]:
        yield (
            f"the {kind} torque error is {error[kind]:.3g}, beyond {error['tolerance']:g} {error['unit']}".strip() + "."
        )


def _notes(run: Run, found: Mapping[str, Any], drive: Drive) -> Iterator[str]:
    for name, total in found["totals"].items():
        if total["limit"] is not None and abs(total["measured"] - total["limit"]) < total["uncertainty"]:
            yield f"{name} is within its uncertainty of the limit, so another verification may fall on the other side."
    if found["unmeasured_s"]:
        yield f"{found['unmeasured_s']:g} s could not be measured, and count with the map's own values."
    short = np.abs(drive.demand.deliverable(run.map) - drive.demand.torque) > run.study.torque_tolerance
    if seconds := float(drive.demand.seconds @ short):
        yield f"{seconds:g} s ask for a torque beyond the engine's envelope. That shortfall is not in the torque error."
