"""From an A2L file to its tree of blocks. A block's words are split only when somebody asks for them."""

import math
import re
from collections.abc import Iterator
from pathlib import Path

import attrs

from kennfeld import InputError, read_text

MAX_BYTES = 200_000_000
MAX_BLOCKS = 2_000_000
MAX_DEPTH = 64
MAX_FILES = 1000
MAX_INCLUDE_DEPTH = 16

_COMMENT = r"/\*(?s:.*?)(?:\*/|\Z)|//[^\n]*+"
_ESCAPING = r'"(?:[^"\\]++|\\(?s:.)|"")*+"'
_PLAIN = r'"(?:[^"]++|"")*+"'


@attrs.frozen
class _Source:
    """A file's text, and whether a backslash escapes a quote in it: the standard says so, but not every tool."""

    path: Path
    text: str
    string: str

    def marks(self) -> Iterator[re.Match[str]]:
        """Each ``/begin``, ``/end`` and ``/include`` with its argument, and each quote that is never closed."""
        skipped = rf'(?:[^"/]++|{self.string}|{_COMMENT}|/(?!(?i:begin|end|include)\b))*+'
        argument = rf'(?:\s|{_COMMENT})*+(?P<argument>"[^"\n]*+"|[^\s"]*+)'
        pattern = re.compile(rf'{skipped}(?P<mark>/(?P<verb>(?i:begin|end|include)){argument}|")')
        position = 0
        while found := pattern.match(self.text, position):
            yield found
            position = found.end()

    def words(self, start: int, end: int) -> list[str]:
        pattern = re.compile(rf'{_COMMENT}|({self.string}|(?:[^\s"/]|/(?![*/]))++)')
        return [word for word in pattern.findall(self.text, start, end) if word]

    def first_word(self, start: int, end: int) -> str:
        found = re.compile(rf'(?:\s|{_COMMENT})*+((?:[^\s"/]|/(?![*/]))*+)').match(self.text, start, end)
        return found[1] if found else ""

    def place(self, position: int) -> str:
        line = self.text.count("\n", 0, position) + 1
        return f"{self.path.name}, line {line}"


@attrs.define(eq=False)
class Block:
    """What stands between a ``/begin`` and its ``/end``."""

    kind: str
    _spans: list[tuple[_Source, int, int]] = attrs.field(factory=list)
    children: list["Block"] = attrs.field(factory=list)

    @property
    def name(self) -> str:
        """The first word."""
        return next(filter(None, (source.first_word(start, end) for source, start, end in self._spans)), "")

    def words(self) -> list[str]:
        """Its own words, without those of inner blocks. Strings keep their quotes, so none passes for a keyword."""
        return [word for source, start, end in self._spans for word in source.words(start, end)]

    def descendants(self, kind: str) -> Iterator["Block"]:
        """The inner blocks of a kind, at any depth."""
        for child in self.children:
            yield from [child] if child.kind == kind else child.descendants(kind)

    def fault(self, text: str) -> InputError:
        """An error that names the block's place."""
        source, start, _ = self._spans[0]
        return InputError(f"{source.place(start)}: {self.kind} {self.name[:80]} {text}")


class Fields:
    """A block's words: ``count`` in fixed places, then keywords, each followed by its values."""

    def __init__(self, block: Block, count: int) -> None:
        self.block = block
        words = block.words()
        if len(words) < count:
            raise block.fault(f"has {len(words)} of its {count} fields. Mend the file.")
        self.fixed = words[:count]
        self.rest = words[count:]

    def after(self, keyword: str, count: int) -> list[str]:
        """The words after a keyword; none if the keyword is absent."""
        if keyword not in self.rest:
            return []
        return self.following(self.rest.index(keyword), count)

    def following(self, at: int, count: int) -> list[str]:
        """The words after the keyword at this place in `rest`."""
        found = self.rest[at + 1 : at + 1 + count]
        if len(found) < count:
            raise self.block.fault(f"lacks a value after {self.rest[at]}. Mend the file.")
        return found

    def word(self, keyword: str) -> str | None:
        """The one word after a keyword, without quotes."""
        return next(map(unquoted, self.after(keyword, 1)), None)

    def number(self, word: str) -> float:
        """A decimal or hexadecimal number. A whole one stays exact."""
        try:
            if len(word) < 40 and re.fullmatch(r"[+-]?(0[xX][0-9a-fA-F]+|[0-9]+)", word):
                return int(word, 16 if "x" in word.lower() else 10)
            if not math.isnan(value := float(word)):
                return value
        except ValueError:
            pass
        raise self.block.fault(f"has {word[:40]} where a number belongs. Mend the file.")

    def whole(self, word: str | None, below: int = 2**64) -> int:
        """A whole number that is not negative; zero for an absent word."""
        value = self.number(word or "0")
        if not 0 <= value < below or value != int(value):
            raise self.block.fault(f"has {value:g} where a whole number below {below} belongs. Mend the file.")
        return int(value)


def unquoted(word: str) -> str:
    """A string's content, or any other word as it is."""
    return word[1:-1] if word.startswith('"') else word


def parse(path: Path) -> Block:
    """Read a file, and those it includes.

    Raises:
        InputError: Its blocks do not match up, or it is past a limit.
    """
    try:
        return _Parser(_ESCAPING).parse(path)
    except _UnbalancedError as error:
        try:
            return _Parser(_PLAIN).parse(path)
        except InputError:
            raise InputError(*error.faults) from None


class _UnbalancedError(InputError):
    """What a string that was taken to end in the wrong place leads to."""


class _Parser:
    def __init__(self, string: str) -> None:
        self._string = string
        self._open = [Block("")]
        self._bytes = self._blocks = self._files = 0

    def parse(self, path: Path) -> Block:
        self._read(path, 0)
        if len(self._open) > 1:
            raise _UnbalancedError(*self._open[-1].fault("has no /end. Is the file cut short?").faults)
        return self._open[0]

    def _read(self, path: Path, depth: int) -> None:
        source = self._load(path, depth)
        position = 0
        for mark in source.marks():
            self._open[-1]._spans.append((source, position, mark.start("mark")))
            position = mark.end()
            self._obey(mark, source, depth)
        self._open[-1]._spans.append((source, position, len(source.text)))

    def _load(self, path: Path, depth: int) -> _Source:
        source = _Source(path, read_text(path, max_bytes=MAX_BYTES), self._string)
        self._bytes += len(source.text)
        self._files += 1
        if self._bytes > MAX_BYTES or self._files > MAX_FILES or depth > MAX_INCLUDE_DEPTH:
            raise InputError(
                f"{path.name}: the includes go past the limits ({MAX_FILES} files, {MAX_INCLUDE_DEPTH} deep, "
                f"{MAX_BYTES:,} bytes in all). Does a file include itself?"
            )
        return source

    def _obey(self, mark: re.Match[str], source: _Source, depth: int) -> None:
        verb = (mark["verb"] or "").lower()
        argument = mark["argument"]
        position = mark.end()
        inside = self._open[-1].kind
        if verb == "begin":
            self._begin(argument.upper(), source, position)
        elif verb == "end" and len(self._open) > 1 and argument.upper() == inside:
            self._open.pop()
        elif verb != "include":
            found = f"/end {argument[:40]} does not close" if verb else "a quote is never closed in"
            raise _UnbalancedError(f"{source.place(position)}: {found} {inside[:40] or 'the file'}.")
        elif inside != "A2ML":  # Its includes declare IF_DATA's grammar, and are often not handed on.
            self._include(unquoted(argument), source, position, depth)

    def _begin(self, kind: str, source: _Source, position: int) -> None:
        self._blocks += 1
        if len(self._open) > MAX_DEPTH or self._blocks > MAX_BLOCKS:
            raise InputError(
                f"{source.place(position)}: past the limits of {MAX_BLOCKS:,} blocks, nested {MAX_DEPTH} deep. "
                "Export only the values that the study needs."
            )
        self._open[-1].children.append(block := Block(kind))
        self._open.append(block)

    def _include(self, name: str, source: _Source, position: int, depth: int) -> None:
        path = source.path.parent / name.replace("\\", "/")
        try:
            found = path.is_file()
        except OSError:
            found = False
        if found:
            self._read(path, depth + 1)
        elif path.suffix.lower() != ".aml":
            raise InputError(
                f'{source.place(position)}: the included "{name[:200]}" is missing. Put it beside the A2L.'
            )
