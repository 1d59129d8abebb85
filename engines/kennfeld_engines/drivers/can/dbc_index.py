"""A DBC's text, cut into the statements about each message and signal.

Nothing is judged here. A signal's statements are parsed only when a study uses it, so that a flaw elsewhere in a
vehicle's file does no harm.
"""

import collections
import re

import attrs

_QUOTED = r'"(?:\\.|[^"\\])*+"'
_COMMENT = re.compile(rf'^[ \t]*CM_[ \t][^"\n]*\s*{_QUOTED}\s*;', re.MULTILINE | re.DOTALL)
_MESSAGE_START = re.compile(r"^[ \t]*BO_[ \t]", re.MULTILINE)
_MESSAGE_HEAD = re.compile(r"[ \t]*(?P<number>[0-9]{1,10})[ \t]+(?P<name>[^\s:]+)[ \t]*:[ \t]*(?P<length>\S*)")
_SIGNAL = re.compile(r"^[ \t]*SG_[ \t]+(?P<name>[^\s:]+)[ \t]*(?P<role>M|m\d+M?|m)?\b(?P<layout>.*)", re.MULTILINE)
_TABLE_TEXT = r'"(?:\\"|[^"\n]|\n(?!\s*[A-Z_]+_\s))*+"'
"""A text in quotes. If the closing one is missing, it must not swallow the next statement."""
_REST = rf'(?P<rest>(?:{_TABLE_TEXT}|[^;"\n]|\n(?=\s*[-\d;"]))*+)'
"""The remainder of a statement. It ends at a semicolon, or at a line's end unless a number or a text follows."""
_ABOUT_A_SIGNAL = re.compile(
    rf"\b(?P<keyword>VAL_|SIG_VALTYPE_|SG_MUL_VAL_)[ \t]+(?P<number>\d+)\s+(?P<name>[^\s:;]+){_REST}"
)
_VALUE = r'(?P<value>"[^"\n]*"|[^\s;]+)'
_ATTRIBUTE = re.compile(
    rf'\bBA_[ \t]+"(?P<name>\w+)"\s*(?:BO_\s+(?P<message>\d+)\s+|SG_\s+(?P<number>\d+)\s+(?P<signal>\S+)\s+)?{_VALUE}'
)
_DEFAULT = re.compile(rf'\bBA_DEF_DEF_[ \t]+"(?P<name>\w+)"\s*{_VALUE}')
_ENUMERATION = re.compile(r'\bBA_DEF_[ \t]+(?:\w+\s+)?"(?P<name>\w+)"\s+ENUM(?P<choices>(?:[\s,]*"[^"\n]*")*)')
_UNASSIGNED_SIGNALS = "VECTOR__INDEPENDENT_SIG_MSG"


@attrs.frozen(kw_only=True, eq=False)
class SignalText:
    """What a DBC says about one signal, as text.

    Attributes:
        name: Its full name, which may be longer than the ``short_name`` by which other statements refer to it.
        role: ``M`` for a multiplexer, ``m3`` if it is present when that is 3, ``m3M`` for both; else empty.
        layout: Its line from the colon on.
        statements: Keyword, such as ``VAL_``, to the rest of that statement.
    """

    name: str
    short_name: str
    role: str
    layout: str
    statements: dict[str, str]
    attributes: dict[str, str]


@attrs.frozen(kw_only=True, eq=False)
class MessageText:
    """What a DBC says about one message, as text. ``attributes`` are its own, without the file's defaults."""

    name: str
    number: int
    length: str
    attributes: dict[str, str]
    signals: list[SignalText]


class DbcIndex:
    """The messages of a file.

    Attributes:
        attributes: Those of the whole file, and the defaults of all others. An enumeration's value is its text.
    """

    def __init__(self, text: str) -> None:
        text = _COMMENT.sub("", text)
        self.attributes = {found["name"]: found["value"].strip('"') for found in _DEFAULT.finditer(text)}
        self._message_attributes: dict[str, dict[str, str]] = collections.defaultdict(dict)
        self._signal_attributes: dict[tuple[str, str], dict[str, str]] = collections.defaultdict(dict)
        self._statements: dict[tuple[str, str], dict[str, str]] = collections.defaultdict(dict)
        self._collect_attributes(text)
        for found in _ABOUT_A_SIGNAL.finditer(text):
            self._statements[found["number"], found["name"]][found["keyword"]] = found["rest"]
        blocks = _MESSAGE_START.split(text)[1:]
        self.messages = [message for message in map(self._message, blocks) if message]

    def _collect_attributes(self, text: str) -> None:
        enumerations = {found["name"]: _numbered(found["choices"]) for found in _ENUMERATION.finditer(text)}
        for found in _ATTRIBUTE.finditer(text):
            choices = enumerations.get(found["name"], {})
            self._owner(found)[found["name"]] = choices.get(found["value"], found["value"].strip('"'))

    def _owner(self, attribute: re.Match[str]) -> dict[str, str]:
        if attribute["signal"]:
            return self._signal_attributes[attribute["number"], attribute["signal"]]
        if attribute["message"]:
            return self._message_attributes[attribute["message"]]
        return self.attributes

    def _message(self, block: str) -> MessageText | None:
        head = _MESSAGE_HEAD.match(block)
        if not head or head["name"] == _UNASSIGNED_SIGNALS:
            return None
        attributes = self._message_attributes[head["number"]]
        return MessageText(
            name=attributes.get("SystemMessageLongSymbol", head["name"]),
            number=int(head["number"]),
            length=head["length"],
            attributes=attributes,
            signals=[self._signal(head["number"], line) for line in _SIGNAL.finditer(block)],
        )

    def _signal(self, number: str, line: re.Match[str]) -> SignalText:
        attributes = self._signal_attributes[number, line["name"]]
        return SignalText(
            name=attributes.get("SystemSignalLongSymbol", line["name"]),
            short_name=line["name"],
            role=line["role"] or "",
            layout=line["layout"].strip(),
            statements=self._statements[number, line["name"]],
            attributes=attributes,
        )


def _numbered(choices: str) -> dict[str, str]:
    texts = re.findall(r'"([^"]*)"', choices)
    return {str(index): text for index, text in enumerate(texts)}
