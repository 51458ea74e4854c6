"""Reads a report as its reader would see it."""

import base64
from html.parser import HTMLParser
from xml.etree import ElementTree

HOSTILE = '<script>alert("$x^$")</script> & 量子'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.rows, self.pictures, self.texts, self.cell = set(), [], [], [], None
        self.images = {}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        assert not dict(attributes).keys() & {"href", "srcset"}
        if source := dict(attributes).get("src"):
            picture = base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"), validate=True)
            self.images[dict(attributes)["alt"]] = ElementTree.fromstring(picture)
            self.pictures.append(" ".join(ElementTree.fromstring(picture).itertext()))
        self.rows += [[]] * (tag in ("tr", "dt"))
        if tag in ("td", "th", "dt", "dd"):
            self.rows[-1].append("")
            self.cell = tag

    def handle_endtag(self, tag):
        self.cell = None if tag == self.cell else self.cell

    def handle_data(self, text):
        self.texts.append(text)
        if self.cell:
            self.rows[-1][-1] += text

    def after(self, name):
        return [row[1:] for row in self.rows if row[0] == name]
