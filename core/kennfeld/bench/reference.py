"""Reading a reference point now and then, to see the bench drift.

A study may ask for that with ``bench.reference``. Otherwise the safe point is read whenever that costs little.
"""

import attrs

from kennfeld.bench.reader import Reader
from kennfeld.bench.steady import Settling
from kennfeld.records.arrays import Floats
from kennfeld.records.reading import Reading
from kennfeld.study.schema import Reference

TIME_SHARE = 0.02
"""Unasked visits take at most this share of the bench time."""
LEAST_INTERVAL_HOURS = 0.5
LONGEST_VISIT_READINGS = 6
"""A visit is put off while it would take longer, as it does when a slow actuator is far from its safe value."""
SPARE_VISITS = 10
"""Nor is it made with less time left than for so many."""


@attrs.frozen(eq=False)
class ReferencePoint:
    """Visits the reference point when that is due, and comes back."""

    reader: Reader

    def visit_if_due(self, *, leaving: bool) -> None:
        """``leaving`` says that the bench is about to move anyway, so that no settling is lost."""
        log, asked = self.reader.motion.log, self.reader.study.bench.reference
        if asked and log.hours >= log.reference.get("due_hours", 0.0):
            log.reference["due_hours"] = log.hours + asked.every_hours
            self._compare(self._visit(), asked)
        elif not asked and leaving and self._is_cheap():
            log.reference["visited_hours"] = log.hours
            self._visit()

    @property
    def _setting(self) -> Floats:
        domain, asked = self.reader.study.domain, self.reader.study.bench.reference
        given = asked.setting if asked else {}
        return domain.snap([given.get(name, safe) for name, safe in zip(domain.names, domain.safe, strict=True)])

    def _is_cheap(self) -> bool:
        study, motion = self.reader.study, self.reader.motion
        since_hours = motion.log.hours - motion.log.reference.get("visited_hours", 0.0)
        if since_hours < LEAST_INTERVAL_HOURS or motion.activity == "verify":
            return False
        visit_s = study.bench.reading_s + 2 * float(study.domain.travel_s(motion.log.position, study.domain.safe))
        longest_s = min(LONGEST_VISIT_READINGS * study.bench.reading_s, TIME_SHARE * 3600 * since_hours)
        return visit_s <= longest_s and SPARE_VISITS * visit_s < 3600 * motion.hours_left()

    def _visit(self) -> Reading | None:
        reader, motion = self.reader, self.reader.motion
        activity, back = motion.activity, motion.log.position
        motion.activity = "reference"
        try:
            # An unasked reading is compared only after the models have corrected it, so it need not wait long.
            settling = Settling(reader.study, 0.0, 0.0, settled=not reader.study.bench.reference)
            reading = reader.read(self._setting, settling)
            if reading:
                motion.log.add_reference_reading(reading)
            reader.go(back, cautious=False)
        finally:
            motion.activity = activity
        return reading

    def _compare(self, reading: Reading | None, asked: Reference) -> None:
        """Beyond the study's tolerance, drift voids all earlier confirmations."""
        log, journal = self.reader.motion.log, self.reader.motion.journal
        if reading is None:
            journal.record("drift", "The reference point could not be read: a limit is in the way.")
            return
        before = log.reference.setdefault("means", reading.means)
        changes = dict(zip(self.reader.study.channels, reading.means - before, strict=True))
        drifted = {name: changes[name] for name, most in asked.tolerance.items() if abs(changes[name]) > most}
        if drifted:
            log.reference["means"] = reading.means
            log.valid_from = reading.sample
            listed = ", ".join(f"{name} by {change:+.3g}" for name, change in drifted.items())
            journal.record(
                "drift", f"The bench has drifted: {listed}. Earlier readings confirm nothing.", changes=drifted
            )
