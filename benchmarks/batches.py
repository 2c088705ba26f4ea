"""A conditional expectation in a mini-batch, over one in a full pass"""

from functools import partial
from math import ceil, sqrt
from threading import Event

from benchmarks.common import interleaved, overlapping, print_header, print_row, timed
from emtool.algorithms.launch import launch
from emtool.algorithms.path import SamplePath
from emtool.algorithms.tuning import Tuning
from emtool.datasets.rows import WeightedData
from emtool.models.families import gaussian_family
from emtool.running.recipes import ModelRecipe

SIZES = (1_000_000, 10_000_000)
SHAPES = (("full", 8, 6), ("diag", 3, 4))  # the model, p and g
SAMPLERS = ("online-em", "iem", "fiem", "sem-vr", "spider-em")
PASSES = 2


def seconds_per_pass(recipe: ModelRecipe, data: WeightedData, algo: str, sweep: bool) -> float:
    """On one core, after the opening pass and any shuffled copy. No outer step is included."""
    model, start = recipe.build(data, 1, Event())
    tuning = Tuning(ceil(sqrt(data.n)), 0.01, inner_steps=data.n, sweep=sweep)
    path = SamplePath(model, start, model.full_pass(start).s_bar, tuning, seed=0)
    path.pause_ce = (1 + PASSES) * data.n
    pauses = launch(algo, path)
    next(pauses)
    opening = path.seconds
    while path.ce_count < path.pause_ce:
        next(pauses)
    return (path.seconds - opening) / (path.passes - 1)


def seconds_to_copy(recipe: ModelRecipe, data: WeightedData) -> float:
    model, start = recipe.build(data, 1, Event())
    path = SamplePath(model, start, model.full_pass(start).s_bar, Tuning(sweep=True), seed=0)
    return timed(path.lay_out_for_sweep)


def main() -> None:
    print_header("model", "n", "a full pass, ns a row", "batches", *SAMPLERS, "the copy, once")
    for name, p, g in SHAPES:
        for n in SIZES:
            data = WeightedData(overlapping(n, p, g))
            family = gaussian_family(name, p)
            recipe = ModelRecipe(family, g, family.random_start(data.values, g, "rows", 0))
            runs = [("em", False), *((x, sweep) for sweep in (True, False) for x in SAMPLERS)]
            contenders = {run: partial(seconds_per_pass, recipe, data, *run) for run in runs}
            contenders["copy", True] = partial(seconds_to_copy, recipe, data)
            seconds = interleaved(contenders, rounds=3 if n > 1e6 else 7)
            full = seconds["em", False]
            for sweep, how in ((True, "sweep"), (False, "with replacement")):
                ratios = [f"{seconds[algo, sweep] / full:.2f}×" for algo in SAMPLERS]
                ratios.append(f"{seconds['copy', True] / full:.1f} passes" if sweep else "-")
                print_row(
                    f"{name}, p = {p}, g = {g}", f"{n:,}", f"{1e9 * full / n:.1f}", how, *ratios
                )
