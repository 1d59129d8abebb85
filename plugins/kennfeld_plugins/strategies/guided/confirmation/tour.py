"""The confirming tour. The cells still to come make up for whatever the earlier ones showed."""

import contextlib

import attrs
import numpy as np
from numpy.random import Generator

from kennfeld import Bench, Bools, EngineMap, Floats
from kennfeld_plugins.map_optimiser.draft import Draft
from kennfeld_plugins.map_optimiser.optimiser import improve
from kennfeld_plugins.strategies.guided.confirmation.accounts import Accounts
from kennfeld_plugins.strategies.guided.confirmation.driver import Driver, NoTimeLeft, Refused
from kennfeld_plugins.strategies.guided.confirmation.logbook import Logbook
from kennfeld_plugins.strategies.guided.confirmation.revision import revise
from kennfeld_plugins.strategies.guided.confirmation.visit import Visit
from kennfeld_plugins.strategies.guided.knowledge import Knowledge

STAGES = 6
"""A whole tour pauses about this often to learn, and to plan the rest anew."""
MOST_REVISIONS = 6


class Tour:
    """Visits the cells in stages, then revises those that must change or gain by it."""

    def __init__(self, known: Knowledge, bench: Bench, rng: Generator) -> None:
        self.known, self.bench, self.rng = known, bench, rng
        self.state, self.aims, self.book = known.state, known.aims, Logbook(len(known.draft.unit))
        self.shortfall = np.zeros(len(known.draft.prices))  # By how much revisions have missed each limit.

    def run(self) -> EngineMap:
        """Confirm every cell that the engine can reach, or as many as there is time for."""
        self.book.adopt(self.known)
        self._redraft(self.known.draft)
        if self.book.read.any():
            self._revise(thrifty=False, only_faults=False)
        with contextlib.suppress(NoTimeLeft):
            for revision in range(MOST_REVISIONS + 1):
                while self._plan().any():
                    self._stage()
                if revision == MOST_REVISIONS or not self._revise(thrifty=True, only_faults=revision > 0):
                    break
        return self.book.engine_map(self.known.remembered())

    @property
    def _accounts(self) -> Accounts:
        return Accounts.of(self.known, self.book.findings, self.book.read)

    @property
    def _waiting(self) -> Bools:
        return self.book.waiting(self.aims, self.known.draft)

    def _redraft(self, draft: Draft) -> None:
        self.known = attrs.evolve(self.known, draft=self.book.drafted(draft))

    def _plan(self) -> Bools:
        """Optimise the cells that are not read yet; returns those waiting for a visit."""
        known, read = self.known, self.book.read
        if not read.all():
            accounts = self._accounts
            search = attrs.evolve(
                self.book.terms(known, accounts.search, read), reserve=accounts.reserve(read) + self.shortfall
            )
            draft = improve(search, known.draft, 7, 0.08)
            # A few cells say little of what a limit costs.
            self._redraft(draft if known.stakes @ ~read > 0.3 else attrs.evolve(draft, prices=known.draft.prices))
        return self._waiting

    def _revise(self, *, thrifty: bool, only_faults: bool) -> bool:
        """Reopen the cells that should change. Returns whether anything is left to do."""
        accounts, draft, book = self._accounts, self.known.draft, self.book
        stranded = draft.left_out & ~draft.short & ~book.given_up
        faulty = accounts.unsound.any() or (accounts.excess > 0).any() or stranded.any()
        if only_faults and not faulty:
            return False
        search = book.terms(self.known, accounts.search, np.zeros_like(book.read))
        self.shortfall += only_faults * np.clip(accounts.excess, 0, 0.01 * len(book.read))
        search = attrs.evolve(search, reserve=accounts.reserve(book.read) + self.shortfall + 0.002 * len(book.read))
        best, again = revise(accounts, search, thrifty=thrifty, only_faults=only_faults)
        if thrifty and not faulty and 4 * self.aims.reading_s * again.sum() > 3600 * self.state.hours_left:
            return False
        book.read &= ~again
        self._redraft(best)
        if again.any():
            self.state.note(f"Revising {again.sum()} confirmed cells.", excess=(accounts.excess / len(again)).tolist())
        # The search may find room for a stranded cell at a second try.
        return bool(self._waiting.any() or (not only_faults and (stranded & best.left_out).any()))

    def _stage(self) -> None:
        """Visit the next cells, then learn from them. The surroundings of a failure wait for the next plan."""
        aims, unit, accounts = self.aims, self.known.draft.unit, self._accounts
        driver, average_s, accuracy = Driver(self.known, self.bench), accounts.average_s, accounts.accuracy
        places, failed = np.indices(aims.study.grid.shape).reshape(2, -1).T, list[int]()
        route, spare_s = self._route()
        average_s = np.minimum(average_s, max(aims.study.bench.average_s, aims.study.bench.sample_s) + spare_s / 3)
        size = max(12, len(unit) // STAGES + 1)
        for cell in route if len(route) < 1.3 * size else route[:size]:
            if len(failed) >= 3 or (failed and aims.travel_s(unit[cell], unit[failed[0]]) > 6 * aims.reading_s):
                break
            if (np.abs(places[failed] - places[cell]).max(axis=1) > 1).all():
                wanted = {name: float(values[cell]) for name, values in accuracy.items()}
                visit = Visit(
                    driver=driver, cell=cell, knobs=self.known.knobs, average_s=average_s[cell], accuracy=wanted
                )
                failed += [] if self._visit(visit) else [cell]
        self._redraft(self.known.draft)
        if not self.book.read.all():
            self.known = self.known.relearnt(self.rng, quick=True)
        self.state.note(f"{self.book.read.sum()} cells confirmed, {self._waiting.sum()} to go.")

    def _visit(self, visit: Visit) -> bool:
        """Returns False if the cell needs another plan."""
        cell, book, draft = visit.cell, self.book, self.known.draft
        try:
            if draft.left_out[cell]:
                book.findings[cell] = visit.probe(self._goal(cell, 0.7), self._goal(cell, 1.0))
            else:
                book.enter(cell, visit.confirm(draft.unit[cell]), last_try=not visit.provable)
        except Refused as refusal:
            book.enter_refusal(self.known, cell, *refusal.args)
            # Come by another way each time.
            safe = self.aims.safe
            visit.driver.withdraw(safe if book.failures[cell] % 2 else book.refuge(self.aims, cell))
        book.probed[cell] |= draft.left_out[cell]
        return bool(book.read[cell] or draft.left_out[cell])

    def _goal(self, cell: int, share: float) -> Floats:
        """The cell's setting. Beyond the envelope, a share of the way from its stand-in, sparing slow actuators."""
        aims, draft = self.aims, self.known.draft
        if not draft.left_out[cell]:
            return np.asarray(draft.unit[cell])
        inner = draft.unit[aims.stand_ins(~draft.left_out)[cell]]
        reach = aims.reach(5 * aims.reading_s)
        return np.where(
            aims.pinned, draft.unit[cell], inner + np.clip(share * (draft.unit[cell] - inner), -reach, reach)
        )

    def _route(self) -> tuple[list[int], float]:
        """The waiting cells in the order of least travel, and the spare time for each.

        If time is short, only those with the greatest stakes.
        """
        aims, state, cells = self.aims, self.state, np.flatnonzero(self._waiting)
        cells = cells[np.argsort(-self.known.stakes[cells], kind="stable")]
        settings = aims.settings(np.array([self._goal(cell, 1.0) for cell in cells.tolist()]))
        while True:
            order, travel_s = aims.route(state.position, settings)
            spare_s = (3600 * state.hours_left - travel_s) / len(order) - aims.reading_s
            if spare_s >= 0 or len(order) == 1:
                return [int(cell) for cell in cells[order]], max(spare_s, 0.0)
            settings = settings[: len(order) * 4 // 5]
