"""The messages and signals of a DBC file, by name."""

import collections
import re
from collections.abc import Mapping
from pathlib import Path

from kennfeld import InputError, read_text
from kennfeld_engines.drivers.base import similar
from kennfeld_engines.drivers.can.dbc_index import DbcIndex, MessageText, SignalText
from kennfeld_engines.drivers.can.messages import CanMessage, MessageOptions, make_message
from kennfeld_engines.drivers.can.signals import CanSignal, Selector, make_signal

MAX_BYTES = 30_000_000
_MOST_MULTIPLEXERS = 8
"""Deeper nesting can only be multiplexers that select each other."""


class Dbc:
    """Finds signals by ``Message.Signal`` and, where that is unique, by their own name. Methods raise InputError.

    Args:
        options: Message name to what the study says of it.
        j1939: Whether the messages with 29-bit identifiers follow J1939; None leaves it to the file.
    """

    def __init__(self, path: Path, options: Mapping[str, MessageOptions], j1939: bool | None) -> None:
        self._file_name = path.name
        self._options = options
        self._j1939 = j1939
        self._index = _read_index(path)
        self._messages: dict[MessageText, CanMessage] = {}
        self._signals: dict[SignalText, CanSignal] = {}
        self._by_name: dict[str, list[tuple[MessageText, SignalText]]] = collections.defaultdict(list)
        for message in self._index.messages:
            for signal in message.signals:
                self._by_name[signal.name].append((message, signal))
                self._by_name[f"{message.name}.{signal.name}"].append((message, signal))

    @property
    def names_in_use(self) -> list[str]:
        """Of the messages in which a signal has been looked up."""
        return [message.name for message in self._messages]

    def option_faults(self) -> list[str]:
        """One for each message that has options, but is not in the file."""
        known = [message.name for message in self._index.messages]
        unknown = [name for name in self._options if name not in known]
        return [
            f"oracle.messages.{name}: {self._file_name} has no such message. {similar(name, known)}" for name in unknown
        ]

    def signal(self, name: str, where: str) -> CanSignal:
        """The signal that the study's key ``where`` names."""
        found = self._by_name.get(name, [])
        if not found:
            raise InputError(f'{where}: {self._file_name} has no signal "{name}". {similar(name, self._by_name)}')
        if len(found) > 1:
            choices = ", ".join(f'"{message.name}.{signal.name}"' for message, signal in found)
            raise InputError(f'{where}: several messages have a signal "{name}". Choose from {choices}.')
        message, signal = found[0]
        return self._parse(self._message(message), signal, where)

    def signal_in(self, message: CanMessage, name: str, where: str) -> CanSignal:
        """A signal of a given message."""
        prefix = f"{message.name}."
        return self.signal(prefix + name.removeprefix(prefix), where)

    def all_signals(self, message: CanMessage) -> list[CanSignal]:
        """Every signal of a message, each after its multiplexers. To send a message, all of it must be sound."""
        signals = [self._parse(message, text, "oracle.dbc") for text in message.text.signals]
        return sorted(signals, key=lambda signal: len(signal.selectors))

    def _message(self, text: MessageText) -> CanMessage:
        if text not in self._messages:
            options = self._options.get(text.name, MessageOptions())
            self._messages[text] = make_message(text, self._index.attributes, options, self._j1939)
        return self._messages[text]

    def _parse(self, message: CanMessage, text: SignalText, where: str, depth: int = 0) -> CanSignal:
        if text not in self._signals:
            try:
                selectors = self._selectors(message, text, where, depth)
                self._signals[text] = make_signal(text, message, selectors)
            except ValueError as flaw:
                raise InputError(f"{where}: {message.name}.{text.name} {flaw}. Mend {self._file_name}.") from flaw
        return self._signals[text]

    def _selectors(self, message: CanMessage, text: SignalText, where: str, depth: int) -> tuple[Selector, ...]:
        candidates, ranges = _multiplexing(message.text, text)
        if not ranges and not candidates:
            return ()
        if len(candidates) != 1 or not ranges or depth > _MOST_MULTIPLEXERS:
            raise ValueError("is multiplexed, but it is not clear by which signal")
        multiplexer = self._parse(message, candidates[0], where, depth + 1)
        return (*multiplexer.selectors, Selector(multiplexer=multiplexer, ranges=ranges))


def _read_index(path: Path) -> DbcIndex:
    try:
        text = read_text(path, max_bytes=MAX_BYTES)
    except InputError as error:
        raise InputError(f"oracle.dbc: {error}") from error
    plain_text = re.sub(r"\r\n?", "\n", text.replace("\N{NO-BREAK SPACE}", " "))
    index = DbcIndex(plain_text)
    if not index.messages:
        raise InputError(f"oracle.dbc: {path.name} cannot be read as a DBC: it has no message (BO_). Export it again.")
    return index


def _multiplexing(message: MessageText, signal: SignalText) -> tuple[list[SignalText], tuple[range, ...]]:
    """The signals that may be this one's multiplexer, and the raw numbers that select it. Both empty if it has none."""
    if statement := signal.statements.get("SG_MUL_VAL_", "").strip():
        return _extended_multiplexing(message, statement)
    role = re.match(r"m(?P<raw>\d+)", signal.role)
    if not role:
        return [], ()
    multiplexers = [other for other in message.signals if other.role in ("M", "m")]
    return multiplexers, (_inclusive(role["raw"], role["raw"]),)


def _extended_multiplexing(message: MessageText, statement: str) -> tuple[list[SignalText], tuple[range, ...]]:
    """From a statement such as ``Page 1-1, 4-6``."""
    name = statement.split()[0]
    multiplexers = [other for other in message.signals if other.short_name == name]
    spans = re.findall(r"(\d+)\s*-\s*(\d+)", statement.removeprefix(name))
    return multiplexers, tuple(_inclusive(first, last) for first, last in spans)


def _inclusive(first: str, last: str) -> range:
    return range(int(first), int(last) + 1)
