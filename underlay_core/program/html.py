"""Makes HTML tables for a notebook. Every value is escaped, so none is taken for markup."""

import html
from collections.abc import Iterable, Mapping, Sequence

MOST_ROWS = 60
_NO_MATH = 'class="tex2jax_ignore mathjax_ignore"'  # or a notebook would typeset what follows a $


def table(rows: Sequence[Mapping[str, object]], caption: str = "") -> str:
    """Lay out rows as a table with a column for each key. Empty columns are left out."""
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = [key for key in keys if any(row.get(key) is not None for row in rows)]
    body = "".join(_row("td", map(row.get, columns)) for row in rows[:MOST_ROWS])
    made = f"<table {_NO_MATH}><thead>{_row('th', columns)}</thead><tbody>{body}</tbody></table>"
    if caption:
        made = f"<p {_NO_MATH}><b>{_text(caption)}</b></p>{made}"
    if len(rows) > MOST_ROWS:
        made += f"<p>and {len(rows) - MOST_ROWS:,} more rows</p>"
    return made


def _row(tag: str, values: Iterable[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(value)}</{tag}>" for value in values) + "</tr>"


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:,.0f}"
    return "" if value is None else html.escape(str(value))
