"""The HTML of a report. Every piece of text passes through `escape`, so none becomes markup."""

import base64
from collections.abc import Iterable, Sequence
from html import escape
from numbers import Integral, Real
from typing import Any

# The page runs no script and fetches nothing; the policy holds a browser to that.
_POLICY = "default-src 'none'; img-src data:; media-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { margin-bottom: 0 } h2 { margin-top: 2rem; border-bottom: 1px solid #ddd }
.warning { background: #fff4e0; border-left: 4px solid #E69F00; padding: .5rem .8rem }
.figures { display: grid; gap: 1.5rem;
           grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)) }
figure { margin: 0; break-inside: avoid } figcaption { font-weight: 600 }
img, video { width: 100% }
.table { overflow: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
th, td { text-align: left; vertical-align: top; padding: .15rem 1.2rem .15rem 0;
         border-bottom: 1px solid #eee; overflow-wrap: normal }
table:has(th) td { white-space: nowrap }
"""
_LONGEST_VALUE = 400


def document(title: str, parts: Iterable[str]) -> str:
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>",
            f"<h1>{escape(title)}</h1>",
            *parts,
            "</body>\n</html>\n",
        ]
    )


def heading(text: str) -> str:
    return f"<h2>{escape(text)}</h2>"


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def warning(text: str) -> str:
    return f'<p class="warning">{escape(text)}</p>'


def table(rows: Iterable[Sequence[Any]], header: Sequence[Any] = ()) -> str:
    lines = [_row(header, "th")] if len(header) else []
    lines += [_row(row, "td") for row in rows]
    return '<div class="table"><table>\n' + "\n".join(lines) + "\n</table></div>"


def _row(cells: Sequence[Any], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{escape(_shown(c))}</{tag}>" for c in cells) + "</tr>"


def _shown(value: Any) -> str:
    if value is None or repr(value) in ("nan", "<NA>"):
        return ""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Real) and not isinstance(value, Integral):
        return f"{value:.10g}" if float(value).is_integer() else f"{value:.6g}"
    text = str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def figures(pictures: Iterable[tuple[str, bytes]]) -> str:
    """A grid of PNG images under their captions."""
    parts = [
        f"<figure><figcaption>{escape(caption)}</figcaption>"
        f'<img alt="{escape(caption)}" src="{_embedded(png, "image/png")}"></figure>'
        for caption, png in pictures
    ]
    return '<div class="figures">\n' + "\n".join(parts) + "\n</div>"


def video(mp4: bytes) -> str:
    return f'<video controls muted playsinline src="{_embedded(mp4, "video/mp4")}"></video>'


def _embedded(content: bytes, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"
