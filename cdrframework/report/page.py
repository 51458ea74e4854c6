"""Writes a report as one file, with no script and nothing to fetch."""

from os import PathLike
from pathlib import Path

from cdrframework.errors import CDRError
from cdrframework.report.account import byline
from cdrframework.report.content import Content
from cdrframework.report.markup import Markup, element, joined, paragraph
from cdrframework.report.sections import sections

_STYLE = Markup("""
body { font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white; margin: 0 }
main { max-width: 60rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; counter-reset: part figure }
h1 { font-size: 1.6rem; line-height: 1.25; margin-bottom: .3rem }
h1 + p { margin-top: 0; color: #555 }
h2 { font-size: 1.15rem; margin-top: 2.2rem; border-bottom: 1px solid #ccc; counter-increment: part }
h2::before { content: counter(part) ". " }
h3 { font-size: 1rem; margin: 1.2rem 0 .3rem }
h2, h3 { break-after: avoid }
p { max-width: 48rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; font-size: .92rem }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e4e4e4 }
th { position: sticky; top: 0; background: white; vertical-align: bottom; border-color: #999 }
td { white-space: nowrap }
th:first-child, td:first-child { text-align: left; padding-left: 0; white-space: normal }
td:first-child { min-width: 9rem }
dl { display: grid; grid-template-columns: minmax(0, min(13rem, 35%)) minmax(0, 1fr); gap: .2rem 1rem }
dt, figcaption { color: #555 }
dd { margin: 0 }
pre { background: #f5f5f5; padding: .7rem; white-space: pre-wrap; font-size: .85rem }
summary { cursor: pointer; margin: .3rem 0 }
figure { margin: .5rem 0; counter-increment: figure; break-inside: avoid }
figcaption { font-size: .85rem; max-width: 48rem }
figcaption::before { content: "Figure " counter(figure) ". "; font-weight: 600 }
img { max-width: 100% }
.rows { overflow: auto; margin: .5rem 0 }
details .rows, .warnings .rows { max-height: 32rem }
.figures { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(20rem, 100%), 1fr)); gap: 0 1.5rem }
.maps { grid-template-columns: repeat(auto-fit, minmax(min(14rem, 100%), 1fr)); gap: 0 1rem }
.figures img { width: 100% }
.warnings { background: #fff6e0; border-left: 4px solid #e0a000; padding: .1rem .5rem }
.bar { display: flex; width: 8rem; height: .9rem; margin-left: auto; print-color-adjust: exact }
.bar span { background: var(--colour) }
.key { border-bottom: 3px solid var(--colour) }
.target { --colour: #1f77b4 } .training { --colour: #e0a000 } .lasting { --colour: #555 }
.method { font-family: Georgia, serif; font-size: 1.05rem; border-left: 3px solid #ccc; padding-left: 1rem }
@media (max-width: 34rem) {
  body { font-size: 14px }
  table { font-size: .75rem }
  th, td { padding: .2rem .3rem }
  td:first-child { min-width: 3rem }
  .bar { width: 3rem }
}
@media print {
  body { font-size: 10pt }
  main section .rows { max-height: none; overflow: visible }
  td { white-space: normal }
  details:not([open]) { display: none }
}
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
    body = element("body", element("main", element("h1", content.title), paragraph(byline(content)), joined(parts)))
    page = f"<!DOCTYPE html>\n{element('html', head, body, attributes={'lang': 'en'})}\n"
    try:
        (file := Path(path).expanduser()).write_bytes(page.encode(errors="replace"))
    except (OSError, RuntimeError, ValueError) as error:
        raise CDRError(f"Cannot write the report {path}: {getattr(error, 'strerror', error)}.") from None
    return file
