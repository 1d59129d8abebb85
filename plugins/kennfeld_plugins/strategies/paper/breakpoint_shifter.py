"""From points anywhere in a cell to proposals on its breakpoint."""

import attrs
import numpy as np

from kennfeld import Floats, Origin, Points, State, Study, hookimpl
from kennfeld_plugins.strategies.paper.cell_model import CellModel, Stacks, levers

_ITERATIONS = 4


@attrs.frozen(kw_only=True, eq=False)
class BreakpointShifter:
    """Move each point to its cell's breakpoint, by a local fit, where the study places the map on the breakpoints.

    A ramp hardly ever passes through a breakpoint, so without this the solver would have nothing to choose among.
    The shifted points are predictions until they are read at steady state. With ``map.placement = "cell"``,
    and without a bench to read them on, the data pass unchanged.
    """

    @hookimpl
    def clean_data(self, data: Points, state: State) -> Points:
        study = state.study
        if study.map.placement == "cell" or not len(data) or not len(state.samples):
            return data
        cell = study.grid.locate(data[study.map.speed], data[study.map.torque])
        stacks = Stacks(study, data)
        parts = [_shift(data.take(cell == own), own, stacks, study) for own in np.unique(cell[cell >= 0]).tolist()]
        return Points.concat([data.take(cell < 0), *parts])


def _shift(stack: Points, cell: int, stacks: Stacks, study: Study) -> Points:
    domain, goal = study.domain, np.array([study.grid.speed[cell], study.grid.torque[cell]])
    start, values = domain.to_unit(stack.matrix(study.actuators)), stack.matrix(stacks.channels)
    centre = start.mean(axis=0)
    model, end = CellModel(stacks, cell, centre), start
    inverse = _inverse_slopes(model, values.mean(axis=0), centre, levers(study))
    for _ in range(_ITERATIONS):
        end = np.clip(end + (goal - model.moved(values, start, end)[:, :2]) @ inverse.T, 0, 1)
    shifted = model.moved(values, start, end)
    arrived = np.abs(shifted[:, 1] - goal[1]) <= study.torque_tolerance / 2
    columns = dict(stack.columns) | dict(zip(stacks.channels, shifted.T, strict=True))
    columns |= dict(zip(domain.names, domain.from_unit(end).T, strict=True))
    columns |= {name: np.full(len(stack), aim) for name, aim in zip(stacks.channels[:2], goal, strict=True)}
    settings = domain.snap(np.column_stack([columns[name] for name in domain.names]))
    columns |= dict(zip(domain.names, settings.T, strict=True))
    proposals = Points(columns, time_s=stack.time_s, origin=Origin.PREDICTED)
    return proposals.take(arrived & study.admissible(proposals))


def _inverse_slopes(model: CellModel, values: Floats, centre: Floats, lever: Floats) -> Floats:
    """The change of the setting for one unit of speed and one of torque, shape (d, 2)."""
    probes = 1e-4 * np.eye(len(centre))
    slopes = (model.moved(values, centre, centre + probes) - values)[:, :2].T / 1e-4
    share = lever if lever.sum() >= 2 else np.maximum(lever, 0.1)
    return share[:, None] * np.linalg.pinv(slopes * share, rcond=1e-9)
