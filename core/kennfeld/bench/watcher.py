"""Sampling goes on while the computer thinks."""

import threading
import time
from collections.abc import Callable


class Watcher:
    """Calls ``watch`` from a second thread, again and again, whenever the main thread has left the bench.

    The main thread takes the bench with `pause` and hands it back with `resume`.
    """

    def __init__(self, watch: Callable[[], None], period_s: float, rest_s: float) -> None:
        self._watch, self._grace_s, self._rest_s = watch, max(0.25 * period_s, rest_s), rest_s
        self._turn, self._wake = threading.Lock(), threading.Event()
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
                time.sleep(max(since + self._grace_s - time.monotonic(), self._rest_s))
                with self._turn:
                    if self._free_since != since:
                        continue
                    try:
                        self._watch()
                    except BaseException as error:
                        self.error = error
                        return
