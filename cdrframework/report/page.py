"""Writes a report as one file, with no script and nothing to fetch."""

from os import PathLike
from pathlib import Path

from cdrframework.errors import CDRError
from cdrframework.report.content import Content
from cdrframework.report.markup import Markup, element, joined
from cdrframework.report.sections import sections

_STYLE = Markup("""
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; margin: 0 }
main { max-width: 64rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.6rem }
h2 { font-size: 1.15rem; margin-top: 2rem; border-bottom: 1px solid #ccc }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
th { position: sticky; top: 0; background: white; vertical-align: bottom }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
td:first-child { min-width: 9rem }
dl { display: grid; grid-template-columns: fit-content(45%) minmax(0, 1fr); gap: .2rem 1.5rem }
dt, figcaption { color: #555 }
dd { margin: 0 }
pre { background: #f5f5f5; padding: .7rem; white-space: pre-wrap }
summary { cursor: pointer; margin: .3rem 0 }
details details { margin-left: 1rem }
figure { margin: .5rem 0 }
figcaption { font-size: .85rem }
img { max-width: 100% }
.rows { max-height: 26rem; overflow: auto }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)); gap: 1rem }
.figures img { width: 100% }
.wide { grid-column: 1 / -1 }
.warnings { background: #fff6e0; border-left: 4px solid #e0a000; padding: .1rem .5rem }
.bar { display: flex; width: 11rem; height: .9rem; margin-left: auto }
.bar span { background: var(--colour) }
.key { border-bottom: 3px solid var(--colour) }
.target { --colour: #1f77b4 } .training { --colour: #e0a000 } .lasting { --colour: #555 }
@media print { .rows { max-height: none } }
""")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_report(content: Content, path: str | PathLike[str]) -> Path:
    if not isinstance(path, str | PathLike) or Path(path).suffix.lower() not in (".html", ".htm"):
        raise CDRError(f"A report needs the path of a file that ends in .html, not {path!r}.")
    head = element(
        "head",
        element("meta", attributes={"charset": "utf-8"}),
        element("meta", attributes={"name": "viewport", "content": "width=device-width, initial-scale=1"}),
        element("meta", attributes={"http-equiv": "Content-Security-Policy", "content": _POLICY}),
        element("title", content.title),
        element("style", _STYLE),
    )
    parts = (element("section", element("h2", heading), body) for heading, body in sections(content))
    body = element("body", element("main", element("h1", content.title), joined(parts)))
    page = f"<!DOCTYPE html>\n{element('html', head, body, attributes={'lang': 'en'})}\n"
    try:
        (file := Path(path).expanduser()).write_bytes(page.encode(errors="replace"))
    except (OSError, RuntimeError, ValueError) as error:
        raise CDRError(f"Cannot write the report {path}: {getattr(error, 'strerror', error)}.") from None
    return file
