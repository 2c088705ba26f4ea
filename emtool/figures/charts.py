"""Charts as HTML. Marks are placed in percent and words are text, so they fit any width.

Every label is escaped here. A row or a line carries the class of its `Look`, by which a picker
shows or hides it.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from html import escape
from math import ceil, floor, inf, isfinite, log, log10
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

# Matplotlib's line styles, as SVG dash arrays and as the styles of CSS borders.
_DASHES = {"-": "none", "--": "7 5", ":": "1 5", "-.": "8 4 1 4"}
_BORDERS = {"-": "solid", "--": "dashed", ":": "dotted", "-.": "double"}

_MOST_TICKS = 6
_RATIO_TICKS = (1 / 16, 1 / 8, 1 / 4, 1 / 2, 1, 2, 4, 8, 16, 32)
_SPARSE_RATIO_TICKS = _RATIO_TICKS[::2]


class _Shade(NamedTuple):
    """The colours of a heat map's cell that is at most `up_to` times the best of its column."""

    up_to: float
    background: str
    text: str


_SHADES = (
    _Shade(1.1, "#08519c", "#fff"),
    _Shade(1.5, "#3182bd", "#fff"),
    _Shade(2.0, "#9ecae1", "#000"),
    _Shade(4.0, "#d6e6f4", "#000"),
    _Shade(inf, "#f4f8fc", "#000"),
)


class Look(NamedTuple):
    """How one algorithm appears."""

    label: str
    colour: str
    line_style: str
    css_class: str = ""


class Line(NamedTuple):
    """One algorithm's points in a line chart."""

    look: Look
    x: Sequence[float]
    y: Sequence[float]


class Scale(NamedTuple):
    """An axis of a chart, which turns values into positions."""

    low: float
    high: float
    title: str = ""
    is_log: bool = True

    @classmethod
    def around(cls, values: Iterable[float], title: str = "", margin: float = 1.15) -> "Scale":
        """A logarithmic scale for the positive finite values, wider by a factor at each end."""
        shown = [value for value in values if 0 < value < inf] or [1.0]
        return cls(min(shown) / margin, max(shown) * margin, title)

    def percent(self, value: float) -> float:
        """The position of a value, from 0 at the low end to 100 at the high end."""
        if self.is_log:
            return 100 * log(value / self.low) / log(self.high / self.low)
        return 100 * (value - self.low) / (self.high - self.low)

    def ticks(self) -> list[float]:
        """A few round values to label."""
        return self._log_ticks() if self.is_log else self._linear_ticks()

    def _linear_ticks(self) -> list[float]:
        """Ticks from 0, at the smallest round step that gives few enough."""
        unit = 10 ** floor(log10(self.high / _MOST_TICKS))
        round_steps = [multiple * unit for multiple in (1, 2, 5, 10)]
        step = next(step for step in round_steps if self.high / step <= _MOST_TICKS)
        return [k * step for k in range(int(self.high / step) + 1)]

    def _log_ticks(self) -> list[float]:
        """Three ticks a decade, or two, or one. If those are too many, decades are skipped."""
        powers = range(floor(log10(self.low)), ceil(log10(self.high)) + 1)
        for multiples in ((1, 2, 5), (1, 3), (1,)):
            candidates = [multiple * 10.0**power for power in powers for multiple in multiples]
            ticks = [tick for tick in candidates if self.low <= tick <= self.high]
            if len(ticks) <= _MOST_TICKS:
                return ticks
        stride = ceil(len(ticks) / _MOST_TICKS)
        return ticks[::stride]


def short_number(value: float) -> str:
    """Write a number in few characters, such as 0.03, 250 or 1e6."""
    if value == 0 or 0.001 <= value < 1000:
        return f"{value:.3g}"
    mantissa, power = f"{value:.1e}".split("e")
    return f"{float(mantissa):g}e{int(power)}"


def _name_html(look: Look) -> str:
    """An algorithm's label, in which the aids after a plus sign are set smaller."""
    name, plus, aids = look.label.partition(" + ")
    if not plus:
        return escape(name)
    return f"{escape(name)}<small> + {escape(aids)}</small>"


def _titled_chart(title: str, body: str) -> Markup:
    return Markup(f'<figure class="chart"><figcaption>{escape(title)}</figcaption>{body}</figure>')


def _clipped(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


def side_by_side(charts: Iterable[Markup]) -> Markup:
    """Set charts beside each other, or one below the other where there is no room."""
    return Markup(f'<div class="side-by-side">{"".join(charts)}</div>')


def swatch(look: Look) -> str:
    """A sample of an algorithm's line, followed by its label."""
    style = f"color:{look.colour};border-top-style:{_BORDERS[look.line_style]}"
    return f'<i class="swatch" style="{style}"></i>{escape(look.label)}'


def legend(looks: Iterable[Look]) -> Markup:
    entries = "".join(f"<span>{swatch(look)}</span>" for look in looks)
    return Markup(f'<div class="legend">{entries}</div>')


def ratio_chart(title: str, rows: Sequence[tuple[Look, Estimate | str]]) -> Markup:
    """Chart each algorithm's ratio as a point with its interval. A text may replace a ratio."""
    scale = _ratio_scale([ratio for _, ratio in rows if isinstance(ratio, Estimate)])
    ticks = [tick for tick in _RATIO_TICKS if scale.low <= tick <= scale.high]
    if len(ticks) > _MOST_TICKS:
        ticks = [tick for tick in ticks if tick in _SPARSE_RATIO_TICKS]

    grid_lines = ""
    tick_labels = ""
    for tick in ticks:
        position = f"left:{scale.percent(tick):.1f}%"
        css_class = "rule one" if tick == 1 else "rule"
        grid_lines += f'<i class="{css_class}" style="{position}"></i>'
        tick_labels += f'<span class="tick" style="{position}">{Fraction(tick)}×</span>'

    body = "".join(_ratio_row(look, ratio, scale, grid_lines) for look, ratio in rows)
    axis = f'<div class="row"><i></i><div class="track">{tick_labels}</div></div>'
    return _titled_chart(title, body + axis)


def _ratio_scale(ratios: Iterable[Estimate]) -> Scale:
    """A scale that shows 1, 2 and the ratios' intervals, as far as there are ticks for them."""
    shown: list[float] = [1, 2]
    for ratio in ratios:
        for value in (ratio.value, ratio.low, ratio.high):
            if isfinite(value):
                shown.append(_clipped(value, _RATIO_TICKS[0], _RATIO_TICKS[-1]))
    return Scale.around(shown)


def _ratio_row(look: Look, ratio: Estimate | str, scale: Scale, grid_lines: str) -> str:
    """One row of a ratio chart: the algorithm's name, its marks, and the ratio as a number."""
    if isinstance(ratio, str):
        marks = f'<span class="absent">{escape(ratio)}</span>'
        value = ""
    else:
        marks = _point_and_interval(ratio, scale)
        value = f"{ratio.value:.2f}"
    return (
        f'<div class="row {look.css_class}"><span class="name">{_name_html(look)}</span>'
        f'<div class="track" style="color:{look.colour}">{grid_lines}{marks}</div>'
        f'<span class="value">{value}</span></div>\n'
    )


def _point_and_interval(ratio: Estimate, scale: Scale) -> str:
    """The marks of one ratio. Whatever lies beyond the scale is drawn at its end."""

    def position(value: float) -> float:
        return scale.percent(_clipped(value, scale.low, scale.high))

    point = f'<i class="point" title="{ratio:.2f}" style="left:{position(ratio.value):.1f}%"></i>'
    if not isfinite(ratio.low):
        return point
    extent = f"left:{position(ratio.low):.1f}%;right:{100 - position(ratio.high):.1f}%"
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
    """Chart lines over a grid, perhaps with a dotted line at one x or one y.

    The lines are SVG in a box of 100 by 100, which stretches to fit. The labels are HTML, so they
    do not stretch. A y that is not positive and finite leaves a gap.
    """
    grid = [_vertical_path(x, x_scale) for x in x_scale.ticks()]
    grid += [_horizontal_path(y, y_scale) for y in y_scale.ticks()]
    dotted = ""
    if dotted_x:
        dotted += _vertical_path(dotted_x, x_scale)
    if dotted_y:
        dotted += _horizontal_path(dotted_y, y_scale)

    marks = [
        f'<path d="{"".join(grid)}" stroke="#e6e6e6"/>',
        f'<path d="{dotted}" stroke="#444" stroke-dasharray="2 4"/>',
    ]
    marks += [_line_svg(line, x_scale, y_scale, with_points) for line in lines]
    svg = f'<svg viewBox="0 0 100 100" preserveAspectRatio="none" role="img">{"".join(marks)}</svg>'
    return _titled_chart(title, f'<div class="plot">{svg}{_axis_labels(x_scale, y_scale)}</div>')


def _percent_from_top(y: float, y_scale: Scale) -> float:
    return 100 - y_scale.percent(y)


def _vertical_path(x: float, x_scale: Scale) -> str:
    return f"M{x_scale.percent(x):.1f} 0V100"


def _horizontal_path(y: float, y_scale: Scale) -> str:
    return f"M0 {_percent_from_top(y, y_scale):.1f}H100"


def _line_svg(line: Line, x_scale: Scale, y_scale: Scale, with_points: bool) -> str:
    """One line as an SVG group, with a path for its curve and a path for its points."""
    curve = ""
    points = ""
    command = "M"  # in an SVG path, M moves to a position and L draws a line to it
    for x, y in zip(line.x, line.y, strict=True):
        if not 0 < y < inf:
            command = "M"
            continue
        position = f"{x_scale.percent(x):.1f} {_percent_from_top(y, y_scale):.1f}"
        curve += command + position
        command = "L"
        if with_points:
            points += f"M{position}h0"  # a stroke of no length shows as its round cap

    look = line.look
    return (
        f'<g class="{look.css_class}" stroke="{look.colour}">'
        f"<title>{escape(look.label)}</title>"
        f'<path d="{curve}" stroke-width="2" stroke-dasharray="{_DASHES[look.line_style]}"/>'
        f'<path d="{points}" stroke-width="8"/></g>\n'
    )


def _axis_labels(x_scale: Scale, y_scale: Scale) -> str:
    """The labels of both axes' ticks, and the title of the x axis."""
    labels = []
    for x in x_scale.ticks():
        left = x_scale.percent(x)
        labels.append(f'<span class="tick" style="left:{left:.1f}%">{short_number(x)}</span>')
    for y in y_scale.ticks():
        top = _percent_from_top(y, y_scale)
        labels.append(f'<span class="tick left" style="top:{top:.1f}%">{short_number(y)}</span>')
    labels.append(f'<span class="tick title">{escape(x_scale.title)}</span>')
    return "".join(labels)


def heat_map(
    title: str, columns: Sequence[str], rows: Sequence[tuple[Look, Sequence[float]]]
) -> Markup:
    """Chart a table whose cells are the darker, the nearer they are to their column's least.

    An infinite value shows as a dash.
    """
    values_by_row = [values for _, values in rows]
    least_by_column = [min(column) for column in zip(*values_by_row, strict=True)]
    titles = "".join(f"<th><span>{escape(name)}</span></th>" for name in columns)
    body = ""
    for look, values in rows:
        cells = "".join(map(_heat_cell, values, least_by_column))
        name = f'<th class="name">{_name_html(look)}</th>'
        body += f'<tr class="{look.css_class}">{name}{cells}</tr>\n'
    table = f'<table class="heat"><thead><tr><th></th>{titles}</tr></thead>{body}</table>'
    return _titled_chart(title, table)


def _heat_cell(value: float, least: float) -> str:
    if not isfinite(value):
        return '<td style="background:#eee">–</td>'
    # If the least is 0, the last shade's limit is NaN, which `not >` accepts and `<=` would not.
    shade = next(shade for shade in _SHADES if not value > shade.up_to * least)
    style = f"background:{shade.background};color:{shade.text}"
    return f'<td style="{style}">{_narrow_number(value)}</td>'


def _narrow_number(value: float) -> str:
    """Write a number for a narrow cell, such as 4.2, 310 or 1.5k."""
    suffix = ""
    if value >= 999.5:  # it would round to four digits
        value = value / 1000
        suffix = "k"
    decimals = 1 if value < 9.95 else 0
    return f"{value:.{decimals}f}{suffix}"
