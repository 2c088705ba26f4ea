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
    """A menu of problems, a radio button for each axis, and a check box for each algorithm.

    Each choice has an id such as "problem-2", and what belongs to that choice has a CSS class of
    the same name. `css` hides the class while the choice is not checked.
    """

    problems: Sequence[str]
    axes: Sequence[str]
    algorithms: Sequence[Look]

    def switchable_looks(self) -> list[Look]:
        """The algorithms' looks, with the classes that make a chart follow the check boxes."""
        return [look._replace(css_class=f"algo-{k}") for k, look in enumerate(self.algorithms)]

    def shown_for(
        self, content: Markup, problem: str | None = None, axis: str | None = None
    ) -> Markup:
        """Wrap `content` so that it shows only while this problem and this axis are picked."""
        classes = []
        if problem is not None:
            classes.append(f"problem-{self.problems.index(problem)}")
        if axis is not None:
            classes.append(f"axis-{self.axes.index(axis)}")
        return Markup(f'<div class="{" ".join(classes)}">{content}</div>')

    @property
    def css(self) -> str:
        """The style of the controls, and the rule that hides whatever is not picked."""
        choices_by_kind = {"problem": self.problems, "axis": self.axes, "algo": self.algorithms}
        names = []
        for kind, choices in choices_by_kind.items():
            names += [f"{kind}-{k}" for k in range(len(choices))]
        selectors = ",\n".join(f"body:has(#{name}:not(:checked)) .{name}" for name in names)
        return f"{_CSS}{selectors} {{ display: none; }}\n"

    def controls(self) -> Markup:
        """The form, in which the first problem, the first axis and all algorithms start picked."""
        groups = {
            "Problem": self._problem_menu(),
            "Axis": self._axis_buttons(),
            "Algorithms": self._algorithm_boxes(),
        }
        fieldsets = "".join(
            f"<fieldset><legend>{name}</legend>{inputs}</fieldset>"
            for name, inputs in groups.items()
        )
        return Markup(f'<form class="picker">{fieldsets}</form>')

    def _problem_menu(self) -> str:
        options = "".join(
            f'<option id="problem-{k}">{escape(name)}</option>'
            for k, name in enumerate(self.problems)
        )
        return f'<select aria-label="Problem">{options}</select>'

    def _axis_buttons(self) -> str:
        buttons = []
        for k, name in enumerate(self.axes):
            checked = " checked" if k == 0 else ""
            button = f'<input type="radio" name="axis" id="axis-{k}"{checked}>'
            buttons.append(f"<label>{button} {escape(name)}</label>")
        return "".join(buttons)

    def _algorithm_boxes(self) -> str:
        return "".join(
            f'<label><input type="checkbox" id="{look.css_class}" checked> {swatch(look)}</label>'
            for look in self.switchable_looks()
        )
