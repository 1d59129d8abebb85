"""Sampling goes on while the computer thinks."""

import threading
import time
from collections.abc import Callable

GRACE = 0.25
"""In periods. If the main thread is back within this time, no sample is taken meanwhile."""


class Watcher:
    """Calls ``watch`` from a second thread, again and again, whenever the main thread has left the bench.

    The main thread takes the bench with `pause` and hands it back with `resume`.
    """

    def __init__(self, watch: Callable[[], None], period_s: float, rest_s: float) -> None:
        self._watch = watch
        self._grace_s = max(GRACE * period_s, rest_s)
        self._rest_s = rest_s
        self._turn = threading.Lock()
        self._wake = threading.Event()
        self._free_since: float | None = None
        self._ended = False
        self.error: BaseException | None = None
        threading.Thread(target=self._run, name="kennfeld-watcher", daemon=True).start()

    def pause(self) -> None:
        """Wait for the end of the sample in progress, if there is one."""
        self._free_since = None
        with self._turn:
            pass

    def resume(self) -> None:
        """Start watching, unless the main thread is back in a moment."""
        self._free_since = time.monotonic()
        self._wake.set()

    def end(self) -> None:
        """Stop for good."""
        self._ended = True
        self.pause()
        self._wake.set()

    def _run(self) -> None:
        while self._wake.wait() and not self._ended:
            self._wake.clear()
            while (since := self._free_since) is not None and not self._ended:
                self._take_a_turn(since)
                if self.error:
                    return

    def _take_a_turn(self, free_since: float) -> None:
        grace_left_s = free_since + self._grace_s - time.monotonic()
        time.sleep(max(grace_left_s, self._rest_s))
        with self._turn:
            if self._free_since != free_since:
                return
            try:
                self._watch()
            except BaseException as error:
                self.error = error
