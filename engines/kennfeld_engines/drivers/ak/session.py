"""Questions to an analyser and its replies, as AK telegrams.

A question is ``<STX> AKON K1<ETX>``: a filler byte, a code of four letters, and a channel. The reply is
``<STX> AKON 0 12.5<ETX>``: the same code, an error status that is 0 while the device has no error, and the data.
"""

import contextlib
import re
import time

import attrs

from kennfeld import BenchError, RefusalError
from kennfeld_engines.drivers.ak.line import AkLine

STX = b"\x02"
ETX = b"\x03"
UNKNOWN_CODE = "????"
NO_SUCH_CHANNEL = "NA"
BUSY = "BS"
_REFUSALS = {
    "OF": "it is offline; switch it to remote control",
    "SE": "it finds a syntax error",
    "DF": "it cannot use the parameters",
}
_TELEGRAM = re.compile(STX + b"[^\x02\x03]*" + ETX)
_REPLY = re.compile(r".(?P<code>\S{4}) +(?P<status>\d)(?P<data>\s.*)?", re.DOTALL)
_LONGEST_REPLY = 65536
_SHOWN_BYTES = 60


@attrs.frozen(kw_only=True)
class AkReply:
    """An analyser's answer: whether its error status is set, and the words of its data."""

    in_error: bool
    words: tuple[str, ...]

    @property
    def busy(self) -> bool:
        """Whether the analyser is occupied with another function, and so has given no data."""
        return self.words[-1:] == (BUSY,)


class AkSession:
    """Asks one question at a time. Methods raise BenchError.

    A reply does not name its channel, so a late one could be taken for the next question's. Therefore anything but
    a sound reply ends the session.
    """

    def __init__(self, line: AkLine, *, name: str, bus_address: str, timeout_s: float) -> None:
        self._line: AkLine | None = line
        self._name = name
        self._bus_address = bus_address
        self._timeout_s = timeout_s

    def ask(self, code: str, channel: int) -> AkReply:
        """Send a read command, and return its reply.

        Raises:
            RefusalError: The analyser does not know the command or the channel, or will not answer it.
        """
        question = f"{code} K{channel}"
        received = self._exchange(question)
        found = _parse(received)
        if not found or found["code"] not in (code, UNKNOWN_CODE):
            self.close()
            raise RefusalError(
                f"{self._name}: the reply to {question} cannot be decoded: {received[:_SHOWN_BYTES]!r}. "
                "Check that the device speaks AK, and on a serial line the baud rate and the parity."
            )
        if found["code"] == UNKNOWN_CODE:
            raise RefusalError(f"{self._name}: the analyser does not know the command {code}. See its manual.")
        words = tuple((found["data"] or "").split())
        self._check_accepted(question, words)
        return AkReply(in_error=found["status"] != "0", words=words)

    def close(self) -> None:
        """Hang up."""
        if self._line:
            with contextlib.suppress(OSError):
                self._line.close()
        self._line = None

    def _check_accepted(self, question: str, words: tuple[str, ...]) -> None:
        last_word = words[-1] if words else ""
        if last_word == NO_SUCH_CHANNEL:
            raise RefusalError(
                f"{self._name}: the analyser has no such channel: it answers {question} with NA. "
                "Check the channel in oracle.read."
            )
        if last_word in _REFUSALS:
            raise RefusalError(f"{self._name}: the analyser refuses {question} ({last_word}: {_REFUSALS[last_word]}).")

    def _exchange(self, question: str) -> bytes:
        """Whatever comes in answer, up to the end of a telegram or of the time."""
        if self._line is None:
            raise self._end("not connected")
        try:
            self._line.send(STX + f"{self._bus_address}{question}".encode("ascii") + ETX)
            received = _receive_telegram(self._line, self._timeout_s)
        except OSError as error:
            raise self._end(f"the link is lost ({error})") from error
        if not received:
            raise self._end(f"no reply to {question} within {self._timeout_s:g} s")
        return received

    def _end(self, cause: str) -> BenchError:
        self.close()
        return BenchError(f"{self._name}: {cause}.")


def _receive_telegram(line: AkLine, timeout_s: float) -> bytes:
    deadline = time.monotonic() + timeout_s
    received = b""
    while not _TELEGRAM.search(received) and len(received) < _LONGEST_REPLY:
        wait_s = deadline - time.monotonic()
        if wait_s <= 0:
            break
        received += line.receive(wait_s)
    return received


def _parse(received: bytes) -> re.Match[str] | None:
    telegram = _TELEGRAM.search(received)
    if not telegram:
        return None
    return _REPLY.fullmatch(telegram[0][1:-1].decode("latin-1"))
