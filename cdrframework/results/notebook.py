"""Tables for a notebook. Every cell is text, whatever it holds."""

import html
from collections.abc import Iterable, Sequence

_LEFT = 'style="text-align: left"'


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{html.escape(name)}</th>" for name in header)
    body = "".join(f"<tr>{''.join(f'<td>{html.escape(cell)}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def html_summary(entries: Iterable[tuple[str, str]]) -> str:
    """A row for each name and its text."""
    rows = (
        f"<tr><th {_LEFT}>{html.escape(name)}</th><td {_LEFT}>{html.escape(text)}</td></tr>" for name, text in entries
    )
    return f"<table>{''.join(rows)}</table>"
