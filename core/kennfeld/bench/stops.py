"""Ways in which a step ends early. They are no `Exception`, so that a plugin does not swallow them by accident."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any


class OutOfTime(BaseException):
    """The bench hours of the run, or of the step, are used up."""


class Interrupts:
    """Ctrl-C and SIGTERM. The first Ctrl-C asks for a stop; the second, like SIGTERM, does not wait.

    Attributes:
        cause: The signal that came first.
        urgent: A steady-state reading in progress is not to be finished.
        on_bench: The main thread is inside the guard, which looks at `cause` between samples.
    """

    def __init__(self) -> None:
        self.cause: str | None = None
        self.urgent = self.on_bench = False

    def check(self, *, good_place: bool = True) -> None:
        """Raise `KeyboardInterrupt` if it is time to stop."""
        if self.cause and (good_place or self.urgent):
            raise KeyboardInterrupt(self.cause)

    @contextlib.contextmanager
    def handled(self) -> Iterator[None]:
        """Take over the signals for a while. Only the main thread can."""
        before = {number: signal.signal(number, self._handle) for number in _signals_to_handle()}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)

    def _handle(self, number: int, _frame: Any) -> None:
        already_urgent = self.urgent
        self.urgent = number != signal.SIGINT or self.cause is not None
        self.cause = self.cause or ("Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name)
        if self.urgent and not already_urgent and not self.on_bench:
            raise KeyboardInterrupt(self.cause)


def _signals_to_handle() -> list[int]:
    if threading.current_thread() is not threading.main_thread():
        return []
    others = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, name)]
    heeded = [number for number in others if signal.getsignal(number) != signal.SIG_IGN]  # nohup ignores SIGHUP.
    return [signal.SIGINT, *heeded]
