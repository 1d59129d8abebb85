"""A report as its reader gets it: the text, tables and charts of each section."""

import json
from collections import defaultdict
from html.parser import HTMLParser

import numpy as np

# Every name that a user can choose is tried with markup in it.
NOX = "nox</script><img src=x onerror=window.hit=1>"
SOI = "<b>soi</b> %{x} &amp; {{7*7}}"
TORQUE = "<a href='#hit'>tq</a>"
CYCLE = "<i>town</i>"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.text, self.rows, self.figures, self.tags = defaultdict(str), defaultdict(list), {}, set()
        self._section, self._tag, self._title = None, None, ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self._tag, attributes = tag, dict(attrs)
        if tag == "body":
            self.reload_s = attributes.get("data-reload-s")
        elif tag == "section":
            self._section = attributes["id"]
        elif tag == "tr":
            self.rows[self._section].append([])
        elif tag in ("td", "th"):
            self.rows[self._section][-1].append("")
        elif attributes.get("id") == "shared":
            self._tag = "shared"

    def handle_endtag(self, tag):
        self._tag = None
        self._section = None if tag == "section" else self._section

    def handle_data(self, data):
        if self._tag == "shared":
            self.cells = json.loads(data)["cells"]
        elif self._section and self._tag == "script":
            self.figures[self._section, self._title] = json.loads(data)
        elif self._section:
            self.text[self._section] += data
            self._title = data if self._tag == "h4" else self._title
            if self._tag in ("td", "th", "span") and data.strip():
                self.rows[self._section][-1][-1] += data.strip()

    def drawn(self, section, title, view=0):
        """The value that a heat map shows in each cell, in the order of map.csv."""
        return np.array(self.figures[section, title][view]["data"][0]["z"], float).T.ravel()

    def row(self, section, *start):
        (found,) = [row for row in self.rows[section] if tuple(row[: len(start)]) == start]
        return found
