"""HTML whose text is always escaped. Only what these functions return counts as markup."""

import html
from collections.abc import Iterable, Sequence

_MOST_ROWS, _MOST_CELLS = 2000, 20_000
MOST_ROWS_OPEN = 24


class Markup(str):
    pass


def element(tag: str, *children: str, attributes: dict[str, str] | None = None) -> Markup:
    listed = "".join(f' {name}="{html.escape(value)}"' for name, value in (attributes or {}).items())
    return Markup(f"<{tag}{listed}>" if tag in ("img", "meta") else f"<{tag}{listed}>{joined(children)}</{tag}>")


def joined(parts: Iterable[str]) -> Markup:
    return Markup("".join(part if isinstance(part, Markup) else html.escape(part) for part in parts))


def block(kind: str, *children: str) -> Markup:
    return element("div", *children, attributes={"class": kind})


def folded(summary: str, *children: str, is_open: bool = False) -> Markup:
    return element("details", element("summary", summary), *children, attributes={"open": ""} if is_open else None)


def paragraph(text: str) -> Markup:
    return element("p", text)


def table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> Markup:
    """Without the columns that are empty."""
    kept = [column for column in range(len(header)) if any(row[column] for row in rows)]
    head = element("tr", *(element("th", header[column]) for column in kept))
    most = max(1, min(_MOST_ROWS, _MOST_CELLS // len(header)))
    body = (element("tr", *(element("td", row[column]) for column in kept)) for row in rows[:most])
    whole = block("rows", element("table", element("thead", head), element("tbody", *body)))
    cut = [paragraph(f"These are the first {most:,} of {len(rows):,} rows.")] * (len(rows) > most)
    return joined([whole, *cut])


def table_folded_if_long(summary: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> Markup:
    return folded(summary, table(header, rows)) if len(rows) > MOST_ROWS_OPEN else table(header, rows)


def facts(entries: Iterable[tuple[str, str]]) -> Markup:
    return element("dl", *(joined([element("dt", name), element("dd", text)]) for name, text in entries))
