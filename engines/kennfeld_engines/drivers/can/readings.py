"""From what has come over the bus to a sample: which values are fresh and valid, and why the others are not."""

import math
import time

from kennfeld import BenchError, RefusalError
from kennfeld_engines.drivers.can.inbox import Arrival, Inbox
from kennfeld_engines.drivers.can.signals import CanSignal
from kennfeld_engines.drivers.wire import Wire


class CanReadings:
    """Judges the signals that a study reads. It outlasts a reconnection.

    An age is taken on the clock and also counted in periods, as in accelerated time the clock would notice a stale
    signal far too late.
    """

    def __init__(self, wires: list[Wire[CanSignal]], *, bus_name: str, max_age_s: float, sample_s: float) -> None:
        self._wires = wires
        self._signals = [wire.coding for wire in wires]
        self._bus_name = bus_name
        self._max_age_s = max_age_s
        self._sample_s = sample_s
        self._period = 0
        self._last_used: dict[CanSignal, Arrival] = {}
        self._period_of_first_use: dict[CanSignal, int] = {}

    def count_period(self) -> None:
        """Note that a sampling period has begun."""
        self._period += 1

    def has_heard_of_all(self, inbox: Inbox) -> bool:
        """Whether a frame has come for every signal, sound or not."""
        return all(inbox.has_come(signal) or inbox.trouble(signal) for signal in self._signals)

    def sample(self, inbox: Inbox) -> dict[str, float]:
        """Each channel's value; NaN if it is stale or invalid. Raises BenchError if all are stale."""
        self._check_single_senders(inbox)
        fresh = [wire for wire in self._wires if self._is_fresh(wire.coding, inbox)]
        if self._wires and not fresh:
            raise self._nothing_fresh(inbox)
        sample = {wire.name: math.nan for wire in self._wires}
        for wire in fresh:
            arrival = inbox.latest(wire.coding)
            sample[wire.name] = wire.decode(arrival.raw)
        return sample

    def explain(self, inbox: Inbox) -> list[str]:
        """A line on the traffic, and one for each channel without a value."""
        lines = [f"{self._bus_name}: {inbox.traffic()}."]
        for wire in self._wires:
            if reason := self._why_invalid(wire.coding, inbox):
                lines.append(f"{wire.name} is invalid: {reason}.")
        return lines

    def _is_fresh(self, signal: CanSignal, inbox: Inbox) -> bool:
        arrival = inbox.latest(signal)
        if self._last_used.get(signal) is not arrival:
            self._last_used[signal] = arrival
            self._period_of_first_use[signal] = self._period
        periods = self._period - self._period_of_first_use[signal]
        clock_age_s = time.monotonic() - arrival.time
        return max(clock_age_s, periods * self._sample_s) < self._max_age_s

    def _why_invalid(self, signal: CanSignal, inbox: Inbox) -> str | None:
        if not self._is_fresh(signal, inbox):
            return inbox.trouble(signal) or inbox.why_silent(signal)
        raw = inbox.latest(signal).raw
        if not signal.is_invalid(raw):
            return None
        meaning = signal.meaning(int(raw))
        return f'{signal.label} has the raw number {raw}, which means "{meaning}"'

    def _check_single_senders(self, inbox: Inbox) -> None:
        for signal in self._signals:
            senders = inbox.senders(signal)
            if len(senders) > 1:
                raise RefusalError(
                    f"{self._bus_name}: {signal.label} comes from {' and '.join(senders)}. "
                    f"Choose one with {signal.message.where}.source_address."
                )

    def _nothing_fresh(self, inbox: Inbox) -> BenchError:
        troubles = [inbox.trouble(signal) for signal in self._signals]
        if any(troubles):
            return RefusalError(f"{self._bus_name}: frames come, but cannot be decoded: {_joined(troubles)}.")
        reasons = [inbox.why_silent(signal) for signal in self._signals]
        causes = _joined([*reasons, inbox.traffic()])
        return BenchError(f"{self._bus_name}: every frame is stale after {self._max_age_s:g} s: {causes}.")


def _joined(clauses: list[str]) -> str:
    distinct = dict.fromkeys(clause for clause in clauses if clause)
    return "; ".join(distinct)
