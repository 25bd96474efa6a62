"""The report's HTML. Every text enters through these functions, which escape it."""

import base64
import html
import io
import warnings
from collections.abc import Iterable, Mapping
from typing import NewType

import matplotlib
from matplotlib.figure import Figure

from jaxinv.plots.canvas import save
from jaxinv.table import Table

Html = NewType("Html", str)
# In letters: what fits on a printed page beside the labels, and what a number takes.
_WIDTH, _NUMBER_WIDTH = 72, 9
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 54em;
  margin: 2em auto; padding: 0 1em; overflow-wrap: break-word }
h1 { margin-bottom: .2em; line-height: 1.2 }
h2 { margin-top: 1.6em; border-bottom: 1px solid #bbb; font-size: 1.25em; break-after: avoid }
nav a { margin-right: 1em; color: #005a8f; display: inline-block }
.verdict { border: 1px solid #007556; border-left-width: .6em; padding: .1em 1em; margin: 1em 0 }
.verdict.doubt { border: 3px dashed #b34700 }
.verdict b { font-size: 1.15em }
.table { overflow-x: auto; margin: 1em 0 }
table { border-collapse: collapse; font-size: .92em; font-variant-numeric: tabular-nums }
th, td { padding: .2em .7em; border-bottom: 1px solid #e2e2e2; vertical-align: top }
th { border-bottom-color: #555; vertical-align: bottom }
figure { margin: 1.5em 0 }
img { width: 42em; max-width: 100% }
figcaption, .aside { color: #555; font-size: .9em }
tr, .table, figure, .verdict { break-inside: avoid }
@page { margin: 18mm }
@media print {
  body { font-size: 10pt; margin: 0; max-width: none }
  nav { display: none }
  .table { overflow: visible }
  th, td { padding: .15em .45em }
}
"""


def paragraph(text: str, kind: str = "text") -> Html:
    return Html(f'<p class="{kind}">{html.escape(text)}</p>' if text else "")


def verdict(heading: str, texts: Iterable[str], is_certified: bool) -> Html:
    body = f"<p><b>{html.escape(heading)}</b></p>{''.join(map(paragraph, texts))}"
    return Html(f'<div class="verdict{"" if is_certified else " doubt"}">{body}</div>')


def table(rows: Iterable[Mapping[str, object]], digits: int = 7) -> Html:
    """Without empty columns. A wide one comes in parts, each of which repeats the first column."""
    if not (whole := Table(map(dict, rows))):
        return Html("")
    first, *others = whole.columns
    others = [name for name in others if any(row.get(name, "") != "" for row in whole)]
    groups, room = [[first]], _WIDTH
    for name in others:
        width = max(len(name), _NUMBER_WIDTH) + 2
        if width > room and len(groups[-1]) > 1:
            groups, room = [*groups, [first]], _WIDTH
        groups[-1].append(name)
        room -= width
    parts = []
    for names in groups:
        shown = Table({name: row.get(name, "") for name in names} for row in whole)
        parts.append(f'<div class="table">{shown.to_html(digits)}</div>')
    return Html("\n".join(parts))


def picture(figure: Figure, caption: str) -> Html:
    """As an image, so that nothing in it can act on the page. The browser draws its letters."""
    with matplotlib.rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        save(figure, drawn := io.BytesIO(), "svg")
    source = f"data:image/svg+xml;base64,{base64.b64encode(drawn.getvalue()).decode()}"
    text = html.escape(caption)
    return Html(
        f'<figure><img alt="{text}" src="{source}"><figcaption>{text}</figcaption></figure>'
    )


def page(title: str, opening: Iterable[Html], sections: Iterable[tuple[str, list[Html]]]) -> bytes:
    """A section with nothing in it is left out."""
    filled = [(html.escape(name), "\n".join(parts)) for name, parts in sections if any(parts)]
    links = "".join(f'<a href="#s{n}">{name}</a> ' for n, (name, _) in enumerate(filled))
    lines = [
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{html.escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
        f"<h1>{html.escape(title)}</h1>",
        *opening,
        f"<nav>{links}</nav>",
        *(f'<h2 id="s{n}">{name}</h2>\n{body}' for n, (name, body) in enumerate(filled)),
        "</body>\n</html>\n",
    ]
    return "\n".join(lines).encode(errors="replace")
