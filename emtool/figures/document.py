"""A document as a list of blocks, written out as self-contained HTML or as Markdown."""

import re
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple


class Heading(NamedTuple):
    level: int
    text: str


class Paragraph(NamedTuple):
    text: str
    warning: bool = False


class Badge(str):
    """A table cell that stands out. Its text picks its colour."""


class Lines(str):
    """A table cell whose line breaks are kept."""


class Bullets(NamedTuple):
    items: Sequence[str]


class PageTable(NamedTuple):
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Image(NamedTuple):
    path: Path
    caption: str
    content: bytes = b""
    """The PNG, if it is not in that file."""


class Markup(str):
    """HTML of our own making, in which all users' text has been escaped. Markdown leaves it out."""


class Fold(NamedTuple):
    """Blocks that a page shows only when the reader asks."""

    title: str
    blocks: Sequence["Element"]


Element = Heading | Paragraph | Bullets | PageTable | Image | Markup | Fold

_SHORT_CELL = 24  # characters; a wide table scrolls rather than break such a cell
_CSS = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; }
p, ul, figcaption { max-width: 52rem; }
p, li, summary { overflow-wrap: anywhere; }
h2 { margin-top: 2.5rem; }
details { margin: .6rem 0; }
summary { cursor: pointer; }
details details { margin-left: 1rem; }
.scroll { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-size: 14px; width: 100%; min-width: 44rem; }
th, td { text-align: left; vertical-align: top; padding: .45rem .6rem;
         border-bottom: 1px solid #ddd; }
th { border-bottom: 2px solid #444; }
.short { white-space: nowrap; }
figure { margin: 2rem 0; }
img { max-width: 100%; max-height: 46rem; }
figcaption { color: #555; font-size: 14px; }
.warning { background: #fff1c9; padding: .8rem 1rem; font-weight: 600; }
.badge { padding: .15rem .5rem; border-radius: .3rem; white-space: nowrap; font-weight: 600; }
.reproduced { background: #d3e8f5; color: #00456b; }
.no-verdict { background: #eee; color: #444; }
.not-reproduced { background: #f9dcc8; color: #7a3300; }
.depends-on-the-start, .depends-on-the-reading { background: #fff1c9; color: #5c4500; }
"""


def _html_cell(cell: str) -> str:
    if isinstance(cell, Badge):
        return (
            f'<td><span class="badge {escape(cell.replace(" ", "-"))}">{escape(cell)}</span></td>'
        )
    lines = cell.split("\n") if isinstance(cell, Lines) else [cell]
    tag = '<td class="short">' if len(cell) <= _SHORT_CELL else "<td>"
    return f"{tag}{'<br><br>'.join(map(escape, lines))}</td>"


def _html(block: Element) -> str:
    match block:
        case Heading(level, text):
            return f"<h{level}>{escape(text)}</h{level}>"
        case Paragraph(text, warning):
            return ('<p class="warning">' if warning else "<p>") + f"{escape(text)}</p>"
        case Bullets(items):
            return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"
        case PageTable(header, rows):
            top = "".join(f"<th>{escape(title)}</th>" for title in header)
            body = "".join(f"<tr>{''.join(map(_html_cell, row))}</tr>\n" for row in rows)
            return f'<div class="scroll"><table><tr>{top}</tr>\n{body}</table></div>'
        case Image(path, caption, content):
            source = b64encode(content or path.read_bytes()).decode()
            text = escape(caption)
            image = f'<img alt="{text}" src="data:image/png;base64,{source}">'
            return f"<figure>{image}<figcaption>{text}</figcaption></figure>"
        case Fold(title, blocks):
            inside = "\n".join(map(_html, blocks))
            return f"<details><summary>{escape(title)}</summary>\n{inside}</details>"
        case Markup():
            return block


def as_html(title: str, blocks: Sequence[Element], more_css: str = "") -> str:
    head = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title><style>{_CSS}{more_css}</style></head><body>"
    )
    return "\n".join([head, *map(_html, [Heading(1, title), *blocks]), "</body></html>\n"])


def _literal(text: str) -> str:
    escaped = re.sub(r"([\\|*<`$])", r"\\\1", text).replace("\n", "<br><br>")
    return f"**{escaped}**" if isinstance(text, Badge) else escaped


def _markdown(block: Element, folder: Path) -> str:
    match block:
        case Heading(level, text):
            return f"{'#' * level} {_literal(text)}"
        case Paragraph(text, warning):
            return f"> **{_literal(text)}**" if warning else _literal(text)
        case Bullets(items):
            return "\n".join(f"- {_literal(item)}" for item in items)
        case PageTable(header, rows):
            lines = [header, ["---"] * len(header), *rows]
            return "\n".join(f"| {' | '.join(map(_literal, line))} |" for line in lines)
        case Image(path, caption, _):
            return f"![{path.stem}]({path.relative_to(folder).as_posix()})\n\n{_literal(caption)}"
        case Fold(title, blocks):
            return "\n\n".join(_markdown(each, folder) for each in [Heading(3, title), *blocks])
        case Markup():
            return ""


def as_markdown(title: str, blocks: Sequence[Element], folder: Path) -> str:
    """Images are linked relative to `folder`."""
    return "\n\n".join(_markdown(block, folder) for block in [Heading(1, title), *blocks]) + "\n"
