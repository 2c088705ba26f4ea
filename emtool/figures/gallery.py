"""Every figure by name, and drawing those that a set of results allows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from matplotlib.figure import Figure

from emtool.errors import unknown_name
from emtool.figures import complexity, likelihood, mean_field, parameters
from emtool.figures.curves import ProblemCurves, problems_in
from emtool.figures.saving import Drawing, our_style, save
from emtool.figures.starts import across_starts
from emtool.figures.style import Skip
from emtool.store.results import Results
from emtool.support.files import require_writable

FORMATS = ("png", "pdf", "svg")
DEFAULT_FORMATS = ("png", "pdf")

# Figures of the trials of `emtool complexity`, and figures of one problem's runs of `emtool run`.
_OF_TRIALS = {"complexity": complexity.against_n, "accuracy": complexity.against_epsilon}
_OF_A_PROBLEM: dict[str, Callable[[ProblemCurves], Figure]] = {
    "quantiles": mean_field.quantiles,
    "boxplots-early": mean_field.early_boxplots,
    "boxplots-late": mean_field.late_boxplots,
    "mean-field-paths": mean_field.every_path,
    "likelihood": likelihood.mean_likelihood,
    "likelihood-paths": likelihood.single_paths,
    "weights-online-spider": parameters.weights_online_spider,
    "weights": parameters.weights,
    "eigenvalues": parameters.eigenvalues,
    "cost": mean_field.cost,
    "pl-rate": mean_field.restart_rate,
    "double-counting": mean_field.double_counting,
}
NAMES = (*_OF_TRIALS, *_OF_A_PROBLEM, "starts")


@dataclass
class Gallery:
    """The figures that were drawn, and those that the results did not allow."""

    drawn: list[Drawing] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    """The reason for skipping each figure, by its name."""


def draw_all(
    results: Results,
    folder: Path,
    names: Sequence[str] = NAMES,
    formats: Sequence[str] = DEFAULT_FORMATS,
) -> Gallery:
    """Draw the named figures into `folder`, as far as the results allow.

    One name can give several figures, such as one for each problem. Their files get suffixes.
    """
    _require_known("figure", names, NAMES)
    _require_known("format", formats, FORMATS)
    require_writable(folder)
    painter = _Painter(results, folder, formats)
    with our_style():
        for name in names:
            painter.draw(name)
    return painter.gallery


def _require_known(kind: str, asked: Sequence[str], known: Sequence[str]) -> None:
    unknown = [name for name in asked if name not in known]
    if unknown:
        raise unknown_name(kind, unknown[0], known)


@dataclass
class _Painter:
    """Draws figures of one set of results by name, and keeps the record in a `Gallery`."""

    results: Results
    folder: Path
    formats: Sequence[str]
    gallery: Gallery = field(default_factory=Gallery)

    @cached_property
    def problems(self) -> list[ProblemCurves]:
        return problems_in(self.results.metrics, self.results.runs)

    def draw(self, name: str) -> None:
        """Save every figure of this name, or record why there is none."""
        try:
            for suffix, figure in self._figures(name):
                drawing = save(figure, self.folder, _with_suffix(name, suffix), self.formats)
                self.gallery.drawn.append(drawing)
        except Skip as reason:
            self.gallery.skipped[name] = str(reason)

    def _figures(self, name: str) -> Iterator[tuple[str, Figure]]:
        """The figures of this name, one at a time, each after the suffix of its file's name."""
        if name in _OF_TRIALS:
            return _OF_TRIALS[name](self.results.complexity)
        if not self.problems:
            raise Skip("it needs the metrics of 'emtool run'")
        if name == "starts":
            return across_starts(self.results.metrics, self.results.runs)
        return self._figure_of_each_problem(name)

    def _figure_of_each_problem(self, name: str) -> Iterator[tuple[str, Figure]]:
        """Yield each problem's figure. A problem that is skipped does not stop the others."""
        for problem in self.problems:
            suffix = problem.slug if len(self.problems) > 1 else ""
            try:
                yield suffix, _OF_A_PROBLEM[name](problem)
            except Skip as reason:
                self.gallery.skipped[_with_suffix(name, suffix)] = str(reason)


def _with_suffix(name: str, suffix: str) -> str:
    return f"{name}-{suffix}" if suffix else name
