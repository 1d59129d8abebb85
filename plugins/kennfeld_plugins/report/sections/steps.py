"""Each actuator's steps between neighbouring cells, against the bounds for drivability."""

import attrs
import numpy as np

from kennfeld import Bools, Floats, Ints, Run, Study
from kennfeld_plugins.report import charts
from kennfeld_plugins.report.channels import dynamic_actuators, mapped_actuators
from kennfeld_plugins.report.parts import Badge, Figure, Heading, Meter, PageTable, Row, Section, Tone, numeric
from kennfeld_plugins.report.words import NOTHING, label, number

NEAR_BOUND = 0.95
"""A step that uses more than this share of its bound is counted as near it."""
STEP_ROUNDING = 1e-6
"""A step may exceed its bound by this share and still be shown to hold."""


@attrs.frozen(eq=False)
class _Changes:
    """An actuator's signed change over each of some pairs of cells, and the least and the most that it may be."""

    pairs: Ints
    change: Floats
    least: Floats
    most: Floats

    def take(self, which: Bools) -> "_Changes":
        return _Changes(self.pairs[which], self.change[which], self.least[which], self.most[which])

    @property
    def reach(self) -> Floats:
        """The bound in the direction that is allowed most; infinite where the change is free."""
        return np.maximum(np.abs(self.least), np.abs(self.most))

    @property
    def excess(self) -> Floats:
        return np.maximum(self.least - self.change, self.change - self.most)

    @property
    def shares(self) -> Floats:
        """Of the bound in each change's own direction; above 1 beyond it, and NaN where it is free or zero."""
        bound = np.where(self.change < 0, -self.least, self.most)
        with np.errstate(divide="ignore", invalid="ignore"):
            inside = np.where(self.change == 0, 0.0, np.abs(self.change) / bound)
            shares = np.where(self.excess > 0, 1 + self.excess / self.reach, inside)
        return np.where(np.isfinite(self.reach) & (self.reach > 0), shares, np.nan)


def steps(run: Run) -> Section | None:
    """A row for each actuator, or one for each axis where its bounds differ by axis or direction."""
    study = run.study
    filled = np.asarray(run.map.filled[study.grid.neighbours].all(axis=1))
    if not filled.any():
        return None
    mapped = mapped_actuators(study)
    rows = []
    figures = []
    for name in dynamic_actuators(study):
        changes = _changes_of(run, name).take(filled)
        if name in mapped or np.isfinite(changes.reach).any():
            rows += [_step_row(study, title, part) for title, part in _by_axis(study, name, changes).items()]
        if name in mapped and np.isfinite(changes.shares).any():
            figures.append(_step_figure(run, name, changes))
    intro = "A map is drivable if no actuator jumps by more than its bound from a cell to a neighbour."
    return Section("Steps", intro, [_step_table(rows, int(filled.sum()))], figures, columns=3)


def _changes_of(run: Run, name: str) -> _Changes:
    study = run.study
    pairs = study.grid.neighbours
    column = study.domain.names.index(name)
    least, most = study.step_limits
    first, second = run.map.points[name][pairs.T]
    return _Changes(pairs, second - first, least[:, column], most[:, column])


def _by_axis(study: Study, name: str, changes: _Changes) -> dict[str, _Changes]:
    title = label(study, name)
    is_one_number = (changes.most == changes.most[0]).all() and (changes.least == -changes.most).all()
    if is_one_number:
        return {title: changes}
    first, second = study.grid.speed[changes.pairs.T]
    along = {study.map.speed: first != second, study.map.torque: first == second}
    return {f"{title} as {axis} rises": changes.take(which) for axis, which in along.items() if which.any()}


def _step_table(rows: list[Row], pair_count: int) -> PageTable:
    headings: list[Heading] = [
        "Actuator",
        *numeric("Largest step"),
        "Between the cells",
        *numeric("Bound"),
        "Share of the bound",
        *numeric("Near it"),
        "",
    ]
    caption = (
        f'"Near it" counts the pairs of neighbours, of {pair_count:,}, '
        f"that use more than {NEAR_BOUND:.0%} of the bound."
    )
    return PageTable("", headings, rows, caption)


def _step_row(study: Study, title: str, changes: _Changes) -> Row:
    """The step that uses most of its bound, or simply the largest. It has a sign if the bounds have."""
    has_shares = np.isfinite(changes.shares).any()
    largest = np.argmax(changes.shares if has_shares else np.abs(changes.change))
    least, most = changes.least[0], changes.most[0]
    change = changes.change[largest]
    is_symmetric = least == -most
    bound = number(most) if is_symmetric else f"{number(least)} to {number(most)}"
    return [
        title,
        number(abs(change) if is_symmetric else change),
        " to ".join(study.grid.describe(cell) for cell in changes.pairs[largest]),
        bound,
        *_against_bound(changes),
    ]


def _against_bound(changes: _Changes) -> Row:
    if not np.isfinite(changes.reach).any():
        return ["", NOTHING, Badge("free")]
    holds = (changes.excess <= STEP_ROUNDING * changes.reach).all()
    tone: Tone = "good" if holds else "bad"
    largest_share = float(changes.shares.max())
    near = np.count_nonzero((changes.shares > NEAR_BOUND) | (changes.excess > 0))
    return [
        Meter(largest_share, tone) if np.isfinite(largest_share) else "",
        f"{near:,}",
        Badge("holds" if holds else "exceeded", tone),
    ]


def _step_figure(run: Run, name: str, changes: _Changes) -> Figure:
    largest = np.full(run.study.grid.size, np.nan)
    np.fmax.at(largest, changes.pairs, 100 * changes.shares[:, None])
    chart = charts.heat_map(run, largest, charts.AMOUNTS, zmin=0, zmax=100)
    return Figure.of(f"{name}, largest step [% of the bound]", chart)
