"""What a page is made of. Every text in these records is plain: the template escapes it."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs

Chart = dict[str, Any]
Tone = Literal["good", "warn", "bad", "plain"]


@attrs.frozen
class Figure:
    """A chart, or several that the reader switches between by their labels."""

    title: str
    views: Mapping[str, Chart]
    caption: str = ""

    @classmethod
    def of(cls, title: str, chart: Chart, caption: str = "") -> "Figure":
        """A figure with one view."""
        return cls(title, {"": chart}, caption)


@attrs.frozen
class Badge:
    """A table's entry that carries a judgement, or links to a file beside the page."""

    text: str
    tone: Tone = "plain"
    link: str = ""


@attrs.frozen
class Detailed:
    """A table's entry with a second line in small print."""

    text: str
    detail: str


@attrs.frozen
class Meter:
    """A table's entry drawn as a bar.

    Attributes:
        share: The bar's length, where 1 is the bound, or the whole width without one.
        uncertainty: What is hatched on top of it, on the same scale.
        bounded: Draw the bound as a line.
    """

    share: float
    tone: Tone = "plain"
    uncertainty: float = 0.0
    bounded: bool = True


Row = Sequence[str | Badge | Detailed | Meter]


@attrs.frozen
class NumericHeading:
    """The heading of a column of numbers, which is aligned to the right."""

    text: str


Heading = str | NumericHeading


def numeric(*headings: str) -> list[NumericHeading]:
    """These headings, for columns of numbers."""
    return [NumericHeading(text) for text in headings]


@attrs.frozen
class PageTable:
    """Rows of entries. A table without rows is left out, and a folded one opens on a click."""

    title: str
    headings: Sequence[Heading]
    rows: Sequence[Row]
    caption: str = ""
    folded: bool = False


@attrs.frozen
class Section:
    """A titled part of the page: its tables, then its figures, ``columns`` to a row. A script fills its ``widget``."""

    title: str
    intro: str
    tables: Sequence[PageTable] = ()
    figures: Sequence[Figure] = ()
    columns: int = 2
    legend: bool = False
    widget: str = ""

    @property
    def anchor(self) -> str:
        """The section's name in links."""
        return self.title.lower().replace(" ", "-")


@attrs.frozen
class Tile:
    """A headline figure."""

    label: str
    value: str
    unit: str = ""
    remark: str = ""


@attrs.frozen(kw_only=True)
class Summary:
    """The top of a page: all that a reader in a hurry needs."""

    headline: str
    tone: Tone
    explanation: str
    tiles: Sequence[Tile]
    tables: Sequence[PageTable]
    lists: Mapping[str, Sequence[str]]
    warnings: Sequence[str] = ()
