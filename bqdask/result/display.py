"""A result's summary, for a terminal and for a notebook."""

from collections.abc import Mapping
from html import escape
from itertools import islice

# More decisions than this would push the status off the screen.
SHOWN_DECISIONS = 10


def as_text(title: str, facts: Mapping[str, str], decisions: Mapping[str, float], note: str) -> str:
    lines = [title, *aligned(facts, "  ")]
    if decisions:
        lines += ["  first stage", *aligned(_shortened(decisions), "    ")]
    return "\n".join(lines + note.splitlines())


def as_html(title: str, facts: Mapping[str, str], decisions: Mapping[str, float], note: str) -> str:
    parts = [_table(title, facts)]
    if decisions:
        parts.append(_table("First stage", _shortened(decisions)))
    if note:
        parts.append(f"<pre>{escape(note)}</pre>")
    return f"<div>{''.join(parts)}</div>"


def _shortened(decisions: Mapping[str, float]) -> dict[str, str]:
    shown = {name: f"{value:.6g}" for name, value in islice(decisions.items(), SHOWN_DECISIONS)}
    if len(decisions) > SHOWN_DECISIONS:
        shown["..."] = f"and {len(decisions) - SHOWN_DECISIONS:,} more"
    return shown


def aligned(cells: Mapping[str, str], indent: str = "") -> list[str]:
    width = max(map(len, cells), default=0)
    return [f"{indent}{name:<{width}}  {text}" for name, text in cells.items()]


def _table(title: str, cells: Mapping[str, str]) -> str:
    left = 'style="text-align: left"'
    rows = "".join(f"<tr><td {left}>{escape(name)}</td><td>{escape(text)}</td></tr>" for name, text in cells.items())
    head = f'<tr><th colspan="2" {left}>{escape(title)}</th></tr>'
    return f"<table><thead>{head}</thead><tbody>{rows}</tbody></table>"
