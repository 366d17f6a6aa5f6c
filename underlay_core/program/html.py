"""Tables for a notebook. All that goes in is text, never markup."""

import html
from collections.abc import Iterable, Mapping, Sequence

MOST_ROWS = 60


def table(rows: Sequence[Mapping[str, object]], caption: str = "") -> str:
    """Columns that are empty throughout are left out."""
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = [key for key in keys if any(row.get(key) is not None for row in rows)]
    body = "".join(_row("td", map(row.get, columns)) for row in rows[:MOST_ROWS])
    more = f"<p>and {len(rows) - MOST_ROWS:,} more rows</p>" * (len(rows) > MOST_ROWS)
    title = f'<p class="tex2jax_ignore mathjax_ignore"><b>{_text(caption)}</b></p>' * bool(caption)
    return (
        f'{title}<table class="tex2jax_ignore mathjax_ignore"><thead>{_row("th", columns)}</thead>'
        f"<tbody>{body}</tbody></table>{more}"
    )


def _row(tag: str, values: Iterable[object]) -> str:
    return "<tr>" + "".join(f"<{tag}>{_text(value)}</{tag}>" for value in values) + "</tr>"


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:,.0f}"
    return "" if value is None else html.escape(str(value))
