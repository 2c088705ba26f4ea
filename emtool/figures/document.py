"""A document as a list of blocks, written out as self-contained HTML or as Markdown."""

import re
from base64 import b64encode
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import NamedTuple


class Heading(NamedTuple):
    """A heading. Level 1 is the document's title."""

    level: int
    text: str


class Paragraph(NamedTuple):
    """A paragraph of plain text, which is highlighted if it is a warning."""

    text: str
    warning: bool = False


class Badge(str):
    """A table cell that stands out. Its text picks its colour."""


class Lines(str):
    """A table cell whose line breaks are kept."""


class Bullets(NamedTuple):
    """A bulleted list of plain texts."""

    items: Sequence[str]


class PageTable(NamedTuple):
    """A table of texts. A cell may be a plain string, a `Badge` or `Lines`."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]


class Image(NamedTuple):
    """A PNG image with its caption. HTML embeds the image, and Markdown links to its file."""

    path: Path
    caption: str
    content: bytes = b""
    """The bytes of the PNG. If there are none, they are read from `path`."""


class Markup(str):
    """HTML of our own making, in which all users' text has been escaped. Markdown leaves it out."""


class Fold(NamedTuple):
    """Blocks that a page shows only when the reader asks."""

    title: str
    blocks: Sequence["Element"]


Element = Heading | Paragraph | Bullets | PageTable | Image | Markup | Fold

# A cell up to this long is never wrapped; a table that gets too wide scrolls instead.
_SHORT_CELL_CHARACTERS = 24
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


def as_html(title: str, blocks: Sequence[Element], more_css: str = "") -> str:
    """Render a document as one HTML page, which needs no other file."""
    head = (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"<title>{escape(title)}</title><style>{_CSS}{more_css}</style></head><body>"
    )
    body = [_html(block) for block in [Heading(1, title), *blocks]]
    return "\n".join([head, *body, "</body></html>\n"])


def _html(block: Element) -> str:
    """Render one block as HTML. All text is escaped, except for `Markup`."""
    match block:
        case Heading(level, text):
            return f"<h{level}>{escape(text)}</h{level}>"
        case Paragraph(text, warning):
            tag = '<p class="warning">' if warning else "<p>"
            return f"{tag}{escape(text)}</p>"
        case Bullets(items):
            bullets = "".join(f"<li>{escape(item)}</li>" for item in items)
            return f"<ul>{bullets}</ul>"
        case PageTable(header, rows):
            titles = "".join(f"<th>{escape(title)}</th>" for title in header)
            body = "".join(_html_row(row) for row in rows)
            return f'<div class="scroll"><table><tr>{titles}</tr>\n{body}</table></div>'
        case Image(path, caption, content):
            encoded = b64encode(content or path.read_bytes()).decode()
            text = escape(caption)
            image = f'<img alt="{text}" src="data:image/png;base64,{encoded}">'
            return f"<figure>{image}<figcaption>{text}</figcaption></figure>"
        case Fold(title, blocks):
            inside = "\n".join(_html(inner) for inner in blocks)
            return f"<details><summary>{escape(title)}</summary>\n{inside}</details>"
        case Markup():
            return block


def _html_row(row: Sequence[str]) -> str:
    cells = "".join(_html_cell(cell) for cell in row)
    return f"<tr>{cells}</tr>\n"


def _html_cell(cell: str) -> str:
    if isinstance(cell, Badge):
        css_class = escape(cell.replace(" ", "-"))
        return f'<td><span class="badge {css_class}">{escape(cell)}</span></td>'
    lines = cell.split("\n") if isinstance(cell, Lines) else [cell]
    content = "<br><br>".join(escape(line) for line in lines)
    tag = '<td class="short">' if len(cell) <= _SHORT_CELL_CHARACTERS else "<td>"
    return f"{tag}{content}</td>"


def as_markdown(title: str, blocks: Sequence[Element], folder: Path) -> str:
    """Render a document as Markdown, with links to its images relative to `folder`."""
    return _markdown_blocks([Heading(1, title), *blocks], folder) + "\n"


def _markdown_blocks(blocks: Sequence[Element], folder: Path) -> str:
    return "\n\n".join(_markdown(block, folder) for block in blocks)


def _markdown(block: Element, folder: Path) -> str:
    """Render one block as Markdown. A `Fold` becomes a subsection, and `Markup` is left out."""
    match block:
        case Heading(level, text):
            return f"{'#' * level} {_markdown_text(text)}"
        case Paragraph(text, warning):
            escaped = _markdown_text(text)
            return f"> **{escaped}**" if warning else escaped
        case Bullets(items):
            return "\n".join(f"- {_markdown_text(item)}" for item in items)
        case PageTable(header, rows):
            separator = ["---"] * len(header)
            return "\n".join(_markdown_row(row) for row in [header, separator, *rows])
        case Image(path, caption):
            link = path.relative_to(folder).as_posix()
            return f"![{path.stem}]({link})\n\n{_markdown_text(caption)}"
        case Fold(title, blocks):
            return _markdown_blocks([Heading(3, title), *blocks], folder)
        case Markup():
            return ""


def _markdown_row(row: Sequence[str]) -> str:
    cells = " | ".join(_markdown_text(cell) for cell in row)
    return f"| {cells} |"


def _markdown_text(text: str) -> str:
    """Escape the characters that Markdown would interpret, and set a `Badge` in bold."""
    escaped = re.sub(r"([\\|*<`$])", r"\\\1", text)
    escaped = escaped.replace("\n", "<br><br>")
    return f"**{escaped}**" if isinstance(text, Badge) else escaped
