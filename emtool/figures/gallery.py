"""Every figure by name, and drawing those that a set of results allows."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure

from emtool.errors import unknown_name
from emtool.figures import complexity, likelihood, mean_field, parameters
from emtool.figures.curves import Problem, problems_in
from emtool.figures.starts import across_starts
from emtool.figures.style import RC, Skip
from emtool.files import atomic_file, require_writable
from emtool.store.results import Results

FORMATS = ("png", "pdf", "svg")
DEFAULT_FORMATS = ("png", "pdf")

_OF_TRIALS = {"complexity": complexity.against_n, "accuracy": complexity.against_epsilon}
_OF_A_PROBLEM: dict[str, Callable[[Problem], Figure]] = {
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


class Drawing(NamedTuple):
    name: str
    files: list[Path]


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

    with rc_context(RC), warnings.catch_warnings():
        # Such as a glyph that the font lacks, or ‖h‖² = 0 on a logarithmic axis.
        warnings.simplefilter("ignore", UserWarning)
        for name in names:
            try:
                for suffix, figure in figures(name):
                    gallery.drawn.append(_save(figure, folder, _joined(name, suffix), formats))
            except Skip as reason:
                gallery.skipped[name] = str(reason)
    return gallery


def _joined(name: str, suffix: str) -> str:
    return f"{name}-{suffix}" if suffix else name


def _save(figure: Figure, folder: Path, name: str, formats: Sequence[str]) -> Drawing:
    files = [folder / f"{name}.{extension}" for extension in formats]
    for path, extension in zip(files, formats, strict=True):
        with atomic_file(path) as stream:
            figure.savefig(stream, format=extension)
        figure.set_layout_engine("none")  # the first save has found the layout
    return Drawing(name, files)
