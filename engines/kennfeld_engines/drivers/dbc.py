"""Signals of a DBC file, through cantools."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs

from kennfeld import InputError, read_text
from kennfeld_engines.drivers.base import import_quietly, similar
from kennfeld_engines.drivers.coding import UNLIMITED, Coding, Linear, NumberType

MAX_BYTES = 30_000_000
_NO_VALUE = re.compile(r"\b(sna|n/a|error|fault|invalid|not.available)\b", re.IGNORECASE)


@attrs.frozen(kw_only=True)
class Signal(Coding):
    """A signal, and cantools' description of the message that carries it."""

    name: str
    message: Any = attrs.field(eq=False)


class Dbc:
    """The signals of one file, by ``Message.Signal`` and, where that is unique, by their own name."""

    def __init__(self, path: Path) -> None:
        self._path = path
        text = read_text(path, max_bytes=MAX_BYTES).replace("\N{NO-BREAK SPACE}", " ")
        try:  # Not strict: one overlapping signal that nobody uses must not spoil a vehicle's whole file.
            database = import_quietly("cantools.database").load_string(text, "dbc", strict=False)
        except Exception as error:  # cantools passes on whatever its parser raises.
            cause = " ".join(str(error).split())[:300]
            raise InputError(f"{path.name} cannot be read as a DBC ({cause}). Mend it, or export it again.") from error
        self._signals: dict[str, list[tuple[Any, Any]]] = {}
        for message in database.messages:
            for signal in message.signals:
                for name in (signal.name, f"{message.name}.{signal.name}"):
                    self._signals.setdefault(name, []).append((message, signal))

    def signal(self, name: str, where: str, *, writing: bool) -> Signal:
        """Find a signal.

        Raises:
            InputError: It is missing, ambiguous, or cannot be used so.
        """
        found = self._signals.get(name, [])
        if not found:
            raise InputError(f'{where}: {self._path.name} has no signal "{name}". {similar(name, self._signals)}')
        if len(found) > 1:
            choices = ", ".join(f'"{message.name}.{signal.name}"' for message, signal in found)
            raise InputError(f'{where}: several messages have a signal "{name}". Choose from {choices}.')
        message, signal = found[0]
        if writing and message.is_multiplexed():
            raise InputError(f"{where}: {message.name} is multiplexed. Such messages can be read, but not sent.")
        if not signal.scale or signal.length < 1 or (signal.is_float and signal.length not in (32, 64)):
            raise InputError(f"{where}: {name} has a factor or a length that is impossible. Mend {self._path.name}.")
        limits = UNLIMITED if signal.minimum is None or signal.maximum is None else (signal.minimum, signal.maximum)
        marks = [raw for raw, text in (signal.choices or {}).items() if _NO_VALUE.search(str(text).replace("_", " "))]
        return Signal(
            label=f"{message.name}.{signal.name}",
            number=NumberType(signal.length, signal.is_signed, signal.is_float),
            conversion=Linear(signal.scale, signal.offset),
            unit=signal.unit or "",
            limits=limits,
            invalid=tuple((raw, raw) for raw in marks),
            name=signal.name,
            message=message,
        )


def resting_values(sent: list[Signal], constants: Mapping[Signal, float]) -> dict[Any, dict[str, float]]:
    """For each message to send, the raw numbers of the signals that never change.

    Raises:
        InputError: A signal would go out with a value that nobody chose.
    """
    messages: dict[Any, dict[str, float]] = {signal.message: {} for signal in (*sent, *constants)}
    faults = []
    for signal, value in constants.items():
        low, high = signal.capacity
        if signal in sent:
            faults.append(f"oracle.constants: {signal.label} is already written. Remove one of the two.")
        if not low <= value <= high:
            faults.append(f"oracle.constants: {signal.label} holds {low:g} to {high:g}, not {value:g}.")
        messages[signal.message][signal.name] = signal.conversion.raw(value)
    named = {signal.label for signal in (*sent, *constants)}
    for message, values in messages.items():
        try:
            message.refresh(strict=True)
        except Exception as error:  # cantools' own, which is imported late.
            faults.append(f"oracle.dbc: {message.name} cannot be sent: {error} Mend the DBC.")
        for other in message.signals:
            if f"{message.name}.{other.name}" in named:
                continue
            if other.raw_initial is None:
                faults.append(
                    f"oracle.constants: {message.name} also carries {other.name}, which has no start value "
                    f'in the DBC. Say what to send, as in constants = {{ "{other.name}" = 0 }}.'
                )
            values[other.name] = other.raw_initial
    if faults:
        raise InputError(*faults)
    return messages
