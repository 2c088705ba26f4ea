"""Every figure by name, and drawing those that a set of results allows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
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
    drawn: list[Drawing] = field(default_factory=list)
    skipped: dict[str, str] = field(default_factory=dict)
    """Why, by name."""


def draw_all(
    results: Results,
    folder: Path,
    names: Sequence[str] = NAMES,
    formats: Sequence[str] = DEFAULT_FORMATS,
) -> Gallery:
    for kind, asked, known in (("figure", names, NAMES), ("format", formats, FORMATS)):
        for choice in asked:
            if choice not in known:
                raise unknown_name(kind, choice, known)
    require_writable(folder)
    gallery = Gallery()
    problems = cache(lambda: problems_in(results.metrics, results.runs))

    def figures(name: str) -> Iterator[tuple[str, Figure]]:
        if name in _OF_TRIALS:
            yield from _OF_TRIALS[name](results.complexity)
        elif not problems():
            raise Skip("it needs the metrics of 'emtool run'")
        elif name == "starts":
            yield from across_starts(results.metrics, results.runs)
        else:
            for problem in problems():
                suffix = problem.slug if len(problems()) > 1 else ""
                try:
                    yield suffix, _OF_A_PROBLEM[name](problem)
                except Skip as reason:
                    gallery.skipped[_joined(name, suffix)] = str(reason)

    with our_style():
        for name in names:
            try:
                for suffix, figure in figures(name):
                    gallery.drawn.append(save(figure, folder, _joined(name, suffix), formats))
            except Skip as reason:
                gallery.skipped[name] = str(reason)
    return gallery


def _joined(name: str, suffix: str) -> str:
    return f"{name}-{suffix}" if suffix else name
