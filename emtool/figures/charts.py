"""Charts as HTML. Marks are placed in percent and words are text, so they fit any width.

Every label is escaped here. A row or a line carries the class of its `Look`, by which a picker
shows or hides it.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from html import escape
from math import ceil, floor, isfinite, log, log10
from typing import NamedTuple

from emtool.figures.document import Markup
from emtool.studies.estimates import Estimate

CSS = """
.side-by-side { display: grid; gap: 1.5rem 2.5rem; margin: 1rem 0;
                grid-template-columns: repeat(auto-fit, minmax(min(100%, 26rem), 1fr)); }
.chart { font-size: 14px; margin: 0; min-width: 0; max-width: 52rem; }
.chart figcaption { color: #1a1a1a; font-weight: 600; margin-bottom: .5rem; }
.chart small { color: #666; font-size: 11px; font-weight: 400; }
.name { line-height: 1.1; overflow-wrap: anywhere; }
.name small { display: block; }
.row { display: grid; grid-template-columns: 38% 1fr 2.8rem; gap: 0 .6rem; align-items: center; }
.row .name, .row .value { text-align: right; padding: 2px 0; }
.track { position: relative; height: 2.1rem; align-self: stretch; min-height: 100%; }
.track > *, .plot > span, .plot > i { position: absolute; }
.rule { top: 0; bottom: 0; border-left: 1px solid #e6e6e6; }
.rule.one { border-color: #444; }
.interval { top: 50%; height: 3px; margin-top: -1.5px; background: currentColor; }
.point { top: 50%; width: 11px; height: 11px; margin: -5.5px; border-radius: 50%;
         background: currentColor; }
.absent { top: 50%; transform: translateY(-50%); color: #666; font-size: 12px; background: #fff; }
.tick { color: #555; font-size: 12px; transform: translateX(-50%); white-space: nowrap; }
.plot { position: relative; height: 15rem; margin: 0 1.4rem 2.8rem 3rem; }
.plot svg { width: 100%; height: 100%; display: block; border: solid #444;
            border-width: 0 0 1px 1px; }
.plot path { fill: none; vector-effect: non-scaling-stroke; stroke-linecap: round; }
.plot .tick { top: 100%; }
.plot .tick.left { right: 100%; transform: translate(-5px, -50%); }
.plot .tick.title { left: 50%; margin-top: 1.2rem; }
.legend { display: flex; flex-wrap: wrap; gap: .2rem 1.2rem; font-size: 14px; }
.swatch { display: inline-block; width: 1.3rem; border-top: 3px solid; vertical-align: middle;
          margin-right: .3rem; }
.heat { min-width: 0; table-layout: fixed; font-size: clamp(9px, 2.5vw, 14px); }
.heat th, .heat td { border: 1px solid #fff; padding: .3rem 0; text-align: center;
                     vertical-align: middle; font-weight: 400; }
.heat th:first-child { width: 26%; text-align: right; padding-right: .4rem; }
.heat thead th { vertical-align: bottom; }
.heat thead span { writing-mode: vertical-rl; rotate: 180deg; max-height: 7rem; font-size: 13px; }
.heat small { font-size: .8em; }
"""
_DASHES = {"-": "none", "--": "7 5", ":": "1 5", "-.": "8 4 1 4"}
_BORDERS = {"-": "solid", "--": "dashed", ":": "dotted", "-.": "double"}
_RATIO_TICKS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 16, 32)
_MOST_TICKS = 6
_HEAT_STEPS = (  # up to this multiple of the best: the cell's colour, and its text's
    (1.1, "#08519c", "#fff"),
    (1.5, "#3182bd", "#fff"),
    (2.0, "#9ecae1", "#000"),
    (4.0, "#d6e6f4", "#000"),
    (float("inf"), "#f4f8fc", "#000"),
)


class Look(NamedTuple):
    """How one algorithm appears."""

    label: str
    colour: str
    line_style: str
    css_class: str = ""


class Line(NamedTuple):
    look: Look
    x: Sequence[float]
    y: Sequence[float]


class Scale(NamedTuple):
    low: float
    high: float
    title: str = ""
    is_log: bool = True

    @classmethod
    def around(cls, values: Iterable[float], title: str = "", margin: float = 1.15) -> "Scale":
        """A logarithmic scale for those of the values that it can show."""
        shown = [value for value in values if 0 < value < float("inf")] or [1.0]
        return cls(min(shown) / margin, max(shown) * margin, title)

    def percent(self, value: float) -> float:
        if self.is_log:
            return 100 * log(value / self.low) / log(self.high / self.low)
        return 100 * (value - self.low) / (self.high - self.low)

    def ticks(self) -> list[float]:
        if not self.is_log:
            unit = 10 ** floor(log10(self.high / _MOST_TICKS))
            step = next(k * unit for k in (1, 2, 5, 10) if self.high / (k * unit) <= _MOST_TICKS)
            return [k * step for k in range(int(self.high / step) + 1)]
        powers = range(floor(log10(self.low)), ceil(log10(self.high)) + 1)
        for multiples in ((1, 2, 5), (1, 3), (1,)):
            ticks = [k * 10.0**power for power in powers for k in multiples]
            ticks = [tick for tick in ticks if self.low <= tick <= self.high]
            if len(ticks) <= _MOST_TICKS:
                break
        return ticks[:: ceil(len(ticks) / _MOST_TICKS) or 1]


def short_number(value: float) -> str:
    """Such as 0.03, 250 or 1e6."""
    if value == 0 or 0.001 <= value < 1000:
        return f"{value:.3g}"
    mantissa, power = f"{value:.1e}".split("e")
    return f"{float(mantissa):g}e{int(power)}"


def _name(look: Look) -> str:
    """What follows a plus sign is set smaller."""
    name, plus, aids = map(escape, look.label.partition(" + "))
    return f"{name}<small>{plus}{aids}</small>" if plus else name


def _figure(title: str, body: str) -> Markup:
    return Markup(f'<figure class="chart"><figcaption>{escape(title)}</figcaption>{body}</figure>')


def side_by_side(charts: Iterable[Markup]) -> Markup:
    """Or one below the other, where there is no room."""
    return Markup(f'<div class="side-by-side">{"".join(charts)}</div>')


def swatch(look: Look) -> str:
    style = f"color:{look.colour};border-top-style:{_BORDERS[look.line_style]}"
    return f'<i class="swatch" style="{style}"></i>{escape(look.label)}'


def legend(looks: Iterable[Look]) -> Markup:
    return Markup(
        f'<div class="legend">{"".join(f"<span>{swatch(x)}</span>" for x in looks)}</div>'
    )


def ratio_chart(title: str, rows: Sequence[tuple[Look, Estimate | str]]) -> Markup:
    """Each ratio as a point with its interval, or else a few words in its place."""
    ends = [end for _, ratio in rows if isinstance(ratio, Estimate) for end in ratio]
    within = (min(max(end, _RATIO_TICKS[0]), _RATIO_TICKS[-1]) for end in ends if isfinite(end))
    scale = Scale.around([1, 2, *within])
    ticks = [tick for tick in _RATIO_TICKS if scale.low <= tick <= scale.high]
    ticks = ticks if len(ticks) <= _MOST_TICKS else [x for x in ticks if x in _RATIO_TICKS[::2]]
    rules = "".join(
        f'<i class="{"rule one" if x == 1 else "rule"}" style="left:{scale.percent(x):.1f}%"></i>'
        for x in ticks
    )
    body = []
    for look, ratio in rows:
        if isinstance(ratio, str):
            marks = f'<span class="absent">{escape(ratio)}</span>'
            value = ""
        else:
            marks = _point_and_interval(ratio, scale)
            value = f"{ratio.value:.2f}"
        body.append(
            f'<div class="row {look.css_class}"><span class="name">{_name(look)}</span>'
            f'<div class="track" style="color:{look.colour}">{rules}{marks}</div>'
            f'<span class="value">{value}</span></div>\n'
        )
    labels = "".join(
        f'<span class="tick" style="left:{scale.percent(x):.1f}%">{Fraction(x)}×</span>'
        for x in ticks
    )
    return _figure(
        title, f'{"".join(body)}<div class="row"><i></i><div class="track">{labels}</div></div>'
    )


def _point_and_interval(ratio: Estimate, scale: Scale) -> str:
    def place(value: float) -> float:
        return scale.percent(min(max(value, scale.low), scale.high))

    point = f'<i class="point" title="{ratio:.2f}" style="left:{place(ratio.value):.1f}%"></i>'
    if not isfinite(ratio.low):
        return point
    extent = f"left:{place(ratio.low):.1f}%;right:{100 - place(ratio.high):.1f}%"
    return f'<i class="interval" style="{extent}"></i>{point}'


def line_chart(
    title: str,
    lines: Sequence[Line],
    x_scale: Scale,
    y_scale: Scale,
    dotted_x: float | None = None,
    dotted_y: float | None = None,
    with_points: bool = False,
) -> Markup:
    """A value that its scale cannot show leaves a gap."""

    def top(y: float) -> float:
        return 100 - y_scale.percent(y)

    grid = [f"M{x_scale.percent(x):.1f} 0V100" for x in x_scale.ticks()]
    grid += [f"M0 {top(y):.1f}H100" for y in y_scale.ticks()]
    dotted = f"M{x_scale.percent(dotted_x):.1f} 0V100" if dotted_x else ""
    dotted += f"M0 {top(dotted_y):.1f}H100" if dotted_y else ""
    marks = [
        f'<path d="{"".join(grid)}" stroke="#e6e6e6"/>',
        f'<path d="{dotted}" stroke="#444" stroke-dasharray="2 4"/>',
    ]
    for look, xs, ys in lines:
        curve = ""
        points = ""
        pen = "M"
        for x, y in zip(xs, ys, strict=True):
            if not 0 < y < float("inf"):
                pen = "M"
                continue
            place = f"{x_scale.percent(x):.1f} {top(y):.1f}"
            curve += pen + place
            points += f"M{place}h0" if with_points else ""
            pen = "L"
        marks.append(
            f'<g class="{look.css_class}" stroke="{look.colour}">'
            f"<title>{escape(look.label)}</title>"
            f'<path d="{curve}" stroke-width="2" stroke-dasharray="{_DASHES[look.line_style]}"/>'
            f'<path d="{points}" stroke-width="8"/></g>\n'
        )
    labels = [
        f'<span class="tick" style="left:{x_scale.percent(x):.1f}%">{short_number(x)}</span>'
        for x in x_scale.ticks()
    ]
    labels += [
        f'<span class="tick left" style="top:{top(y):.1f}%">{short_number(y)}</span>'
        for y in y_scale.ticks()
    ]
    labels.append(f'<span class="tick title">{escape(x_scale.title)}</span>')
    svg = f'<svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img">{"".join(marks)}</svg>'
    return _figure(title, f'<div class="plot">{svg}{"".join(labels)}</div>')


def heat_map(
    title: str, columns: Sequence[str], rows: Sequence[tuple[Look, Sequence[float]]]
) -> Markup:
    """The nearer a cell is to the least of its column, the darker. An infinite one shows a dash."""
    least = [min(column) for column in zip(*(values for _, values in rows), strict=True)]
    header = "".join(f"<th><span>{escape(name)}</span></th>" for name in columns)
    body = "".join(
        f'<tr class="{look.css_class}"><th class="name">{_name(look)}</th>'
        f"{''.join(map(_heat_cell, values, least))}</tr>\n"
        for look, values in rows
    )
    return _figure(
        title, f'<table class="heat"><thead><tr><th></th>{header}</tr></thead>{body}</table>'
    )


def _heat_cell(value: float, least: float) -> str:
    if not isfinite(value):
        return '<td style="background:#eee">–</td>'
    _, colour, ink = next(step for step in _HEAT_STEPS if not value > step[0] * least)
    shown, unit = (value, "") if value < 999.5 else (value / 1000, "k")
    number = f"{shown:.1f}{unit}" if shown < 9.95 else f"{shown:.0f}{unit}"
    return f'<td style="background:{colour};color:{ink}">{number}</td>'
