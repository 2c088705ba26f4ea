"""The controls by which a reader picks a problem, an axis and the algorithms.

They work by CSS alone, so the page needs no script. A browser too old for that shows everything.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

from emtool.figures.charts import Look, swatch
from emtool.figures.document import Markup

_CSS = """
.picker { display: flex; flex-wrap: wrap; gap: .5rem 2rem; background: #f4f4f4;
          padding: .7rem 1rem; font-size: 14px; margin: 1rem 0; }
.picker fieldset { display: flex; flex-wrap: wrap; gap: .1rem 1rem; border: 0; margin: 0;
                   padding: 0; min-width: 0; }
.picker legend { font-weight: 600; padding: 0; }
.picker select { font: inherit; max-width: 100%; }
"""


@dataclass(frozen=True)
class Picker:
    problems: Sequence[str]
    axes: Sequence[str]
    algorithms: Sequence[Look]

    def looks(self) -> list[Look]:
        """The algorithms' own, for charts that follow their check boxes."""
        return [x._replace(css_class=f"algo-{k}") for k, x in enumerate(self.algorithms)]

    def shown_for(
        self, content: Markup, problem: str | None = None, axis: str | None = None
    ) -> Markup:
        classes = [] if problem is None else [f"problem-{self.problems.index(problem)}"]
        classes += [] if axis is None else [f"axis-{self.axes.index(axis)}"]
        return Markup(f'<div class="{" ".join(classes)}">{content}</div>')

    @property
    def css(self) -> str:
        kinds = {"problem": self.problems, "axis": self.axes, "algo": self.algorithms}
        names = [f"{kind}-{k}" for kind, choices in kinds.items() for k in range(len(choices))]
        hidden = ",\n".join(f"body:has(#{name}:not(:checked)) .{name}" for name in names)
        return f"{_CSS}{hidden} {{ display: none; }}\n"

    def controls(self) -> Markup:
        problems = "".join(
            f'<option id="problem-{k}">{escape(name)}</option>'
            for k, name in enumerate(self.problems)
        )
        axes = "".join(
            f'<label><input type="radio" name="axis" id="axis-{k}"{"" if k else " checked"}> '
            f"{escape(name)}</label>"
            for k, name in enumerate(self.axes)
        )
        algorithms = "".join(
            f'<label><input type="checkbox" id="{look.css_class}" checked> {swatch(look)}</label>'
            for look in self.looks()
        )
        groups = {
            "Problem": f'<select aria-label="Problem">{problems}</select>',
            "Axis": axes,
            "Algorithms": algorithms,
        }
        fields = (f"<fieldset><legend>{name}</legend>{x}</fieldset>" for name, x in groups.items())
        return Markup(f'<form class="picker">{"".join(fields)}</form>')
